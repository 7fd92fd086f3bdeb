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
