"""The emulator does what was asked, measured from its samples alone."""

import numpy as np
import pytest
from scipy import signal, special

from apnc.channel.emulator import Emulator
from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from apnc.proto.stream import STATIONS, Chunk
from support.channel import error_db, play, probe

QUIET = Settings(esn0_db=200, seed=1)
TURNAROUND = QUIET.turnaround_samples
LINKS = [("A", "R"), ("B", "R"), ("R", "A"), ("R", "B")]


def probe_at(start):
    return np.concatenate([np.zeros(start), probe(np.arange(1000))])


def carrier(settings, sender, receiver, count):
    """The link's gain along time, from sending a constant."""
    skip = TURNAROUND + 1000
    return play(settings, {sender: np.ones(skip + count + 3000)}, skip + count)[receiver][skip:]


@pytest.mark.parametrize(
    ("sender", "receiver", "symbols", "gain_db", "degrees"),
    [("A", "R", 7.25, -6, 30), ("B", "R", 0, 3, -100), ("R", "A", 2.45, -20, 30),
     ("R", "B", 999.13, 1, -100)],
)  # fmt: skip
def test_delay_gain_and_phase(sender, receiver, symbols, gain_db, degrees):
    settings = QUIET.replace(
        delay_a_symbols=7.25,
        delay_b_symbols=0,
        downlink_delay_b_symbols=999.13,
        gain_a_db=-6,
        gain_b_db=3,
        downlink_gain_a_db=-20,
        downlink_gain_b_db=1,
        phase_a_deg=30,
        phase_b_deg=-100,
    )
    start = 4 * Emulator(settings).frame_samples - 500  # across the edge of a frame
    heard = play(settings, {sender: probe_at(start)}, start + 3000)[receiver][start:]
    gain = 10 ** (gain_db / 20) * np.exp(1j * np.radians(degrees))
    assert error_db(heard, gain * probe(np.arange(3000) - 2 * symbols)) < -46


def test_the_relay_hears_the_sum_and_the_nodes_do_not_hear_each_other():
    settings = QUIET.replace(phase_a_deg=0, phase_b_deg=90)
    heard = play(settings, {"A": probe_at(40_000), "B": probe_at(40_000)}, 41_000)
    time = np.arange(1000)
    assert error_db(heard["R"][40_000:], probe(time - 6.6) + 1j * probe(time - 2.2)) < -46
    assert max(abs(heard["A"]).max(), abs(heard["B"]).max()) < 1e-6


@pytest.mark.parametrize("ppm", [50, -1000])
def test_a_clock_offset_stretches_uplink_and_downlink_in_opposite_ways(ppm):
    settings = QUIET.replace(clock_offset_a_ppm=ppm, phase_a_deg=0)
    start, rate = 200_000, 1 + ppm * 1e-6
    heard = play(settings, {"A": probe_at(start), "R": probe_at(start)}, start + 1500)
    time = np.arange(start - 500, start + 1500)
    assert error_db(heard["R"][time], probe((time - 6.6) * rate - start)) < -46
    assert error_db(heard["A"][time], probe(time / rate - 4.9 - start)) < -46


def test_the_truth_is_where_a_pulse_arrives():
    settings = QUIET.replace(clock_offset_b_ppm=-37, delay_b_symbols=5.37)
    time = np.arange(101_000)
    power = abs(play(settings, {"B": np.exp(-(((time - 1e5) / 8) ** 2))}, len(time))["R"]) ** 2
    centre = np.average(time, weights=power.astype(float))
    assert centre == pytest.approx(Emulator(settings).uplinks["B"].arrival(100_000), abs=0.005)


@pytest.mark.parametrize(("ends", "hertz"), list(zip(LINKS, [15e3, -321, -15e3, 321], strict=True)))
def test_a_carrier_offset_is_unbroken_and_changes_sign_on_the_downlink(ends, hertz):
    settings = QUIET.replace(carrier_offset_a_hz="15k", carrier_offset_b_hz=-321)
    gain = carrier(settings, *ends, 50_000)
    assert error_db(gain, gain[0] * np.exp(2j * np.pi * hertz / 2e6 * np.arange(50_000))) < -80


def test_phases_are_random_unless_given():
    phases = np.array([carrier(QUIET.replace(seed=seed), "A", "R", 1)[0] for seed in range(36)])
    assert abs(phases) == pytest.approx(1, abs=0.01)
    assert abs(phases.mean()) < 0.5  # uniform phases exceed this with probability exp(-9)


def test_phase_noise_has_the_linewidth_asked():
    phase = np.unwrap(np.angle(carrier(QUIET.replace(linewidth_hz=100), "A", "R", 1_000_000)))
    for lag in (1, 100):
        steps = np.diff(phase[::lag])
        expected = 2 * np.pi * 100 * lag / 2e6
        assert steps.var() == pytest.approx(expected, rel=4 * np.sqrt(2 / len(steps)))
    assert abs(np.diff(phase)).max() < 7 * np.sqrt(2 * np.pi * 100 / 2e6)  # no jump at frames


@pytest.mark.parametrize(("fading", "k"), [("rayleigh", 0), ("rician", 4)])
def test_fading_has_clarkes_statistics(fading, k):
    settings = QUIET.replace(fading=fading, rician_k_db=10 * np.log10(4), doppler_hz=4000)
    gain = carrier(settings, "B", "R", 1_000_000)  # 2000 Doppler cycles
    power = abs(gain) ** 2
    assert power.mean() == pytest.approx(1, abs=0.07)
    for level in (0.1, 0.5, 2):
        rice = special.chndtr(2 * (k + 1) * level, 2, 2 * k)
        assert np.mean(power < level) == pytest.approx(rice, abs=0.025)
    for lag in (50, 191, 305, 500):
        expected = (k + special.j0(2 * np.pi * 4000 / 2e6 * lag)) / (k + 1)
        assert np.mean(gain[lag:] * gain[:-lag].conj()) == pytest.approx(expected, abs=0.07)
    assert abs(np.diff(gain)).max() < 0.05  # no jump at frames


@pytest.mark.parametrize(("rate", "esn0_db"), [(2e6, 3), (5e6, -2)])
def test_noise_is_n0_after_a_matched_filter_and_independent_between_stations(rate, esn0_db):
    count = 400_000
    heard = play(Settings(sample_rate_hz=rate, esn0_db=esn0_db, seed=2), {}, count)
    per_symbol = rate / 1e6
    lag = np.arange(-100, 101) / per_symbol
    matched = (np.sinc(2 * lag + 0.5) + np.sinc(2 * lag - 0.5)) / per_symbol
    for noise in heard.values():
        filtered = signal.oaconvolve(noise, matched, "valid")
        tolerance = 4 * np.sqrt(per_symbol / count)
        assert filtered.var() == pytest.approx(10 ** (-esn0_db / 10), rel=tolerance)
    correlation = np.corrcoef([heard[station] for station in STATIONS]) - np.eye(3)
    assert abs(correlation).max() < 4 / np.sqrt(count)


def test_coloured_noise_adds_its_density_near_the_carrier():
    noise = play(Settings(esn0_db=0, coloured_noise=9, seed=3), {}, 1_000_000)["R"]
    hertz, density = signal.welch(noise, 2e6, nperseg=500, detrend=False, return_onesided=False)
    for at, expected in [(0, 10), (1e5, 5.5), (-1e5, 5.5), (9e5, 1.2)]:
        measured = density[abs(hertz - at) < 9e3].mean() * 1e6
        assert measured == pytest.approx(expected, rel=0.06)


def test_dc_offset():
    for heard in play(QUIET.replace(dc_offset=0.3), {}, 1000).values():
        assert abs(heard.mean()) == pytest.approx(0.3)


def test_the_converter_rounds_and_clips():
    ramp = {"A": np.linspace(-20, 20, 100_000) * (1 + 1j)}
    settings = QUIET.replace(phase_a_deg=0)
    exact = play(settings, ramp, 90_000)["R"].view(np.float32)
    rounded = play(settings.replace(adc_bits=4), ramp, 90_000)["R"].view(np.float32)
    full_scale = 3 * np.sqrt(2)
    assert np.unique(rounded) == pytest.approx((np.arange(-8, 8) + 0.5) * full_scale / 8)
    assert abs(rounded - exact)[abs(exact) < full_scale].max() <= full_scale / 16 * 1.001


def test_swapped_i_and_q():
    settings, sent = Settings(seed=4), {"A": probe_at(40_000)}
    plain = play(settings, sent, 41_000)["R"]
    assert np.array_equal(
        play(settings.replace(iq_swapped=True), sent, 41_000)["R"], 1j * plain.conj()
    )


def test_drops_are_gaps_at_the_rate_asked_and_move_no_other_sample():
    settings, sent = Settings(seed=5, turnaround_ms=2), {"A": probe_at(40_000)}
    whole = play(settings, sent, 1_000_000)["R"]
    holed = play(settings.replace(drop_rate_hz=400), sent, 1_000_000)["R"]
    lost = np.isnan(holed)
    assert np.count_nonzero(lost[1:] & ~lost[:-1]) == pytest.approx(200, abs=4 * np.sqrt(200))
    assert np.array_equal(holed[~lost], whole[~lost])


def run_raggedly(settings, rng, frames=30):
    """Stations answer in random order, in random pieces, and leave some silence unsent."""
    emulator = Emulator(settings)
    stream = np.tile(np.concatenate([probe(np.arange(1000)), np.zeros(900)]), 40)
    written = dict.fromkeys(STATIONS, settings.turnaround_samples)
    allowed = dict(written)
    heard = {station: [] for station in STATIONS}
    while len(heard["R"]) < frames:
        for station, chunk in emulator.advance().items():
            heard[station].append((chunk.start, chunk.samples.tobytes()))
            allowed[station] = chunk.end + settings.turnaround_samples
        station = STATIONS[rng.integers(3)]
        start, end = written[station], min(allowed[station], written[station] + rng.integers(1500))
        if stream[start:end].any() or end == allowed[station]:
            emulator.transmit(station, Chunk(start, stream[start:end]))
        written[station] = end
    return heard


@pytest.mark.parametrize("preset", ["none", "realistic"])
def test_the_samples_depend_on_the_seed_but_not_on_chunks_or_order(preset):
    settings = Settings(preset=preset, seed=6, turnaround_ms=1)
    first = run_raggedly(settings, np.random.default_rng(1))
    assert first == run_raggedly(settings, np.random.default_rng(2))
    assert first != run_raggedly(settings.replace(seed=7), np.random.default_rng(1))


def test_a_run_without_a_seed_can_be_repeated():
    emulator = Emulator(Settings())
    again = Emulator(Settings(seed=emulator.seed))
    assert np.array_equal(emulator.advance()["A"].samples, again.advance()["A"].samples)


def test_the_shortest_turnaround_does_not_deadlock():
    settings = Settings(
        sample_rate_hz=1e6,
        symbol_rate_hz=5e5,
        turnaround_ms=0.128,
        clock_offset_a_ppm=1000,
        clock_offset_b_ppm=-1000,
        drop_rate_hz=1e6,
        seed=1,
    )
    play(settings, {}, 10_000)
    with pytest.raises(InputError, match="turnaround_ms"):
        Emulator(settings.replace(turnaround_ms=0.1))


def test_a_live_station_is_waited_for_and_a_dead_one_is_silence():
    emulator = Emulator(QUIET)

    def answer_until_held_up():
        heard = []
        while emulator.now < 200_000 and (frames := emulator.advance()):
            heard.append(frames["R"].samples)
            for station in "AR":
                chunk = frames[station]
                emulator.transmit(station, Chunk(chunk.start + TURNAROUND, 0 * chunk.samples))
        return np.concatenate(heard)

    emulator.transmit("B", Chunk(TURNAROUND, np.ones(5000, np.complex64)))
    answer_until_held_up()
    assert emulator.waiting_for() == ["B"]
    assert emulator.now < TURNAROUND + 5000
    emulator.leave("B")
    assert np.sum(abs(answer_until_held_up()) ** 2) == pytest.approx(5000, rel=0.01)
    assert emulator.join("B") == emulator.now == emulator.advance()["B"].start


def test_late_and_far_too_early_chunks_are_refused():
    emulator = Emulator(QUIET)
    for start, word in [(TURNAROUND - 1, "late"), (2 * TURNAROUND, "credit")]:
        with pytest.raises(ValueError, match=word):
            emulator.transmit("A", Chunk(start, np.ones(10, np.complex64)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [np.nan, np.inf, 3e38])
def test_a_bad_sample_spoils_only_its_neighbours(value):
    settings = Settings(preset="realistic", drop_rate_hz=0, seed=8)
    stream = np.zeros(40_001, np.complex64)
    stream[-1] = value
    spoilt = play(settings, {"A": stream}, 80_000)["R"] != play(settings, {}, 80_000)["R"]
    assert 0 < np.count_nonzero(spoilt) <= 50
