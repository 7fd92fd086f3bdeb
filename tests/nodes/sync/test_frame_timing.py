import numpy as np
import pytest

from apnc.nodes.sync.frame_timing import HOLDOVER_FRAMES, LOCK_BURSTS, FrameTiming
from apnc.proto.slots import Slots

SLOTS = Slots(1075, 2.0)


@pytest.mark.parametrize("ppm", [0, 50, -50, 400])
def test_it_predicts_the_frames_through_noise_and_losses(ppm):
    rng = np.random.default_rng(2)
    period = SLOTS.frame_samples / (1 + 1e-6 * ppm)
    timing = FrameTiming(SLOTS, 1000.3, 0.0)
    errors = []
    for frame in range(1, 2000):
        if frame < LOCK_BURSTS or rng.random() > 0.3:
            timing.observe(1000.3 + frame * period + rng.normal(0, 0.06), rng.normal(15e3, 100))
            assert timing.frame == frame
        if frame > 100:
            errors.append(timing.sample_at(frame + 8) - 1000.3 - (frame + 8) * period)
    assert np.sqrt(np.mean(np.square(errors))) < 0.03  # half of one measurement's noise
    assert timing.clock_ppm == pytest.approx(ppm, abs=0.5)
    assert timing.carrier_hz == pytest.approx(15e3, abs=50)


def test_its_start_is_the_least_squares_line():
    samples = SLOTS.frame_samples * np.arange(12) + np.random.default_rng(3).normal(0, 0.1, 12)
    timing = FrameTiming(SLOTS, samples[0], 0.0)
    for sample in samples[1:]:
        timing.observe(sample, 0.0)
    line = np.polyfit(np.arange(12), samples, 1)
    assert timing.sample_at(20) == pytest.approx(np.polyval(line, 20), abs=1e-6)


@pytest.mark.parametrize("jump_frames", [0.006, 0.4, -0.4, HOLDOVER_FRAMES + 0.0])
def test_a_break_unlocks_it_until_the_new_timing_is_known(jump_frames):
    timing = FrameTiming(SLOTS, 0.0, 0.0)
    for frame in range(1, 100):
        timing.observe(frame * SLOTS.frame_samples, 0.0)
    locks = []
    for frame in range(100, 100 + LOCK_BURSTS):
        timing.observe((frame + jump_frames) * SLOTS.frame_samples, 700.0)
        locks.append(timing.locked)
    assert locks == [False] * (LOCK_BURSTS - 1) + [True]
    assert timing.sample_at(timing.frame + 1) == pytest.approx(
        (frame + 1 + jump_frames) * SLOTS.frame_samples
    )
    assert timing.carrier_hz == 700


def follow(delays):
    """Observes one burst a frame, so many symbols late. Gives the timing, and if it was locked."""
    timing, locks = FrameTiming(SLOTS, 2.0 * delays[0], 0.0), []
    for frame, delay in enumerate(delays[1:], 1):
        timing.observe(frame * SLOTS.frame_samples + 2 * delay, 0.0)
        locks.append(timing.locked)
    return timing, locks


def symbols_late(timing):
    return SLOTS.wrap(timing.sample_at(timing.frame + 1) / 2)


@pytest.mark.parametrize(("delay", "bursts"), [(1.5, 15), (5, 30), (11.5, 1), (-5, 2)])
def test_it_stays_locked_and_all_but_still_while_another_path_is_the_strongest(delay, bursts):
    timing, locks = follow([0] * 60 + [delay] * bursts)
    assert all(locks[LOCK_BURSTS:])
    assert symbols_late(timing) == pytest.approx(0, abs=0.4)


@pytest.mark.parametrize(("delay", "bursts"), [(-5, 3), (5, 800)])
def test_an_earlier_path_soon_takes_over_and_a_later_one_in_the_end(delay, bursts):
    timing, locks = follow([0] * 60 + [delay] * bursts)
    assert all(locks[LOCK_BURSTS:])
    assert symbols_late(timing) == pytest.approx(delay, abs=0.1)
    assert timing.clock_ppm == pytest.approx(0, abs=0.5)


def test_it_does_not_creep_though_the_peak_slides_one_way_and_jumps_back():
    timing, locks = follow(np.tile(np.r_[np.linspace(0, 1.6, 30), [0] * 30, [5] * 20], 50))
    assert all(locks[LOCK_BURSTS:])
    assert 0 < symbols_late(timing) < 1.6


@pytest.mark.parametrize("delay", [1.5, 3, 9])
def test_it_locks_soon_though_two_paths_take_turns_at_random(delay):
    waits = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        timing, locks = follow(delay * rng.integers(2, size=200) + rng.normal(0, 0.03, 200))
        waits.append(locks.index(True))
        assert all(locks[waits[-1] :])
        assert symbols_late(timing) == pytest.approx(0, abs=0.3)
    # Eight bursts in a row on one path would take 255 on average.
    assert np.mean(waits) < 30


def test_after_a_long_fade_it_starts_from_the_burst_that_it_hears():
    timing, _ = follow([0] * 20 + [5] * 20)
    timing.observe((40 + HOLDOVER_FRAMES) * SLOTS.frame_samples + 2 * 2.5, 0.0)
    assert not timing.locked
    assert symbols_late(timing) == pytest.approx(2.5)
