"""Echoes are as the profiles state them, measured from samples alone."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from apnc.channel.emulator import Emulator
from apnc.channel.trial import TrialChannel
from apnc.lab.montecarlo.plan import plan
from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from apnc.proto.settings.multipath import profiles
from apnc.proto.stream import Chunk
from support.channel import error_db, play, probe

QUIET = Settings(esn0_db=200, seed=1)
Z = stats.norm.isf(0.5e-5)  # a 99.999% interval, as there are some 250 comparisons
WIDTH = 1.5  # of the sounding pulse, in samples
# Worked out apart from our table. The scalable ones are asked for 300 ns.
RMS_DELAY_SPREAD_NS = {
    **dict.fromkeys(["TDL-A", "TDL-B", "TDL-C", "TDL-E"], 300),
    "TDL-D": 298.1,
    "TDLA30": 30,
    "TDLB100": 100.4,
    "TDLC300": 300.3,
    "EPA": 43.1,
    "EVA": 356.7,
    "ETU": 990.9,
    "COST207-RA": 126.4,
    "COST207-TU": 1067.8,
    "COST207-BU": 2391.5,
    "COST207-HT": 5035.2,
}


def pulse(time):
    """A Gaussian with unit energy."""
    return np.exp(-((time / WIDTH) ** 2) / 4) / (2 * np.pi * WIDTH**2) ** 0.25


def sound(settings, count, node="A"):
    """For each trial: the samples of a pulse, and their times after its first arrival."""
    channel = TrialChannel(settings, np.random.default_rng(1), gap_symbols=2)
    sent = pulse(np.arange(-12, 13)).astype(np.complex64)
    for _ in range(count):
        trial = channel.send({node: sent})
        first = trial.truth.arrivals[node].sample + 12 - trial.start
        yield trial.samples, np.arange(len(trial.samples)) - first


def tap_gains(settings, count, delays):
    """As [trial, tap] or [trial, tap, antenna], for taps that are well apart."""
    return np.array(
        [pulse(time - np.c_[delays]) @ samples for samples, time in sound(settings, count)]
    )


def within_interval(draws, expected):
    margin = Z * np.std(draws, axis=0) / math.sqrt(len(draws))
    return np.all(abs(np.mean(draws, axis=0) - expected) <= margin)


@pytest.mark.parametrize("name", profiles())
def test_a_profile_has_its_tap_powers_and_its_delay_spread(name):
    profile = profiles()[name]
    delays_ns = np.array(profile.get("delays_ns") or 300 * np.array(profile["normalised_delays"]))
    powers = 10 ** (np.array(profile["powers_db"]) / 10)
    powers /= powers.sum()
    per_ns = 150 / delays_ns.max()  # samples, so that the taps are resolved
    spread = {} if "delays_ns" in profile else {"delay_spread_ns": 300}
    settings = QUIET.replace(multipath=name, symbol_rate_hz=per_ns * 5e8, antennas=4, **spread)
    delays = per_ns * delays_ns
    centre = powers @ delays

    at_taps, energies, moments = [], [], []
    for samples, time in sound(settings, 250):
        at_taps += list(abs(samples.T @ pulse(time[:, None] - delays)) ** 2)
        energies += list(np.sum(abs(samples) ** 2, axis=0))
        moments += list(((time - centre) ** 2 - WIDTH**2) @ abs(samples) ** 2)
    overlap = np.exp(-((delays[:, None] - delays) ** 2) / (4 * WIDTH**2))
    assert within_interval(at_taps, overlap @ powers)
    assert within_interval(energies, 1)
    assert within_interval(moments, (per_ns * RMS_DELAY_SPREAD_NS[name]) ** 2)
    # The interval on the samples is wide enough to hide a slip in the table. This is not.
    stated = math.sqrt(powers @ (delays - centre) ** 2) / per_ns
    assert stated == pytest.approx(RMS_DELAY_SPREAD_NS[name], abs=0.06)


@pytest.mark.parametrize(
    ("values", "k_factor"),
    [
        ({"multipath": "COST207-RA", "symbol_rate_hz": 5e7}, 10**0.69),
        ({"multipath": "0:0/10:-2", "fading": "rician"}, 10),
        ({"multipath": "0:0/10:-2", "fading": "rayleigh"}, 0),
    ],
)
def test_the_first_tap_has_the_k_factor_and_the_next_is_rayleigh(values, k_factor):
    settings = QUIET.replace(antennas=4, **values)
    gains = tap_gains(settings, 150, [0, 20])
    for tap, k in enumerate([k_factor, 0]):
        power = abs(gains[:, tap].ravel()) ** 2 / settings.taps[tap].power
        rice = stats.kstest(power, lambda x, k=k: special.chndtr(2 * (k + 1) * x, 2, 2 * k))
        assert rice.pvalue > 1e-3
    # Taps, antennas and successive trials are independent.
    columns = np.c_[gains[1:].reshape(149, -1), gains[:-1].reshape(149, -1)]
    assert abs(np.corrcoef(columns.T) - np.eye(16)).max() < Z / math.sqrt(149)


def test_steady_taps_keep_their_amplitude_and_draw_a_phase_unless_it_is_given():
    gains = tap_gains(QUIET.replace(multipath="0:0/8:-3/16:-6:90"), 200, [0, 16, 32])
    assert abs(gains) ** 2 == pytest.approx(np.tile([0.5707, 0.286, 0.1433], (200, 1)), abs=2e-3)
    assert np.angle(gains[:, 2] / gains[:, 0]) == pytest.approx(np.pi / 2, abs=0.01)
    turns = np.angle(gains[:, 1] / gains[:, 0])
    assert stats.kstest(turns, stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


def test_each_tap_of_each_link_has_clarkes_spectrum():
    """ETU at 20 Mbaud, where its last three taps are well apart, sounded every 250 samples."""
    period, count, doppler = 250, 4000, 0.1  # in cycles a period
    settings = QUIET.replace(
        multipath="ETU",
        symbol_rate_hz=2e7,
        doppler_hz=doppler * 4e7 / period,
        turnaround_ms=0.25,
        delay_a_symbols=0,
        downlink_delay_a_symbols=0,
        downlink_delay_b_symbols=0,
    )
    comb = np.tile(pulse(np.arange(period) - 12), count + 100)
    heard = play(settings, {"A": comb, "R": comb}, (count + 50) * period)
    taps = pulse(np.arange(period)[:, None] - 12 - [64, 92, 200])
    gains = np.hstack([heard[at].reshape(-1, period)[50:] @ taps for at in "RAB"])
    # About 800 independent values a tap.
    margin = Z / math.sqrt(2 * doppler * count)
    power = np.mean(abs(gains) ** 2, axis=0)
    assert power == pytest.approx(np.tile([0.0783, 0.0494, 0.0312], 3), rel=margin)
    assert abs(np.corrcoef(gains.T) - np.eye(9)).max() < margin
    for lag in (1, 2, 4, 6, 9):
        measured = np.mean(gains[lag:] * gains[:-lag].conj(), axis=0) / power
        assert measured == pytest.approx(special.j0(2 * np.pi * doppler * lag), abs=margin)
    spectrum = abs(np.fft.fft(gains * np.hanning(count)[:, None], axis=0)) ** 2
    shift = abs(np.fft.fftfreq(count)) / doppler
    for share in (0.3, 0.6, 0.9):
        inside = spectrum[shift < share].sum() / spectrum.sum()
        assert inside == pytest.approx(2 / np.pi * np.arcsin(share), abs=margin / 3)
    assert spectrum[shift > 1.02].sum() < 1e-4 * spectrum.sum()


@pytest.mark.parametrize("ppm", [0, 50, -1000])
def test_echoes_are_as_exact_as_a_flat_link_also_across_frames(ppm):
    settings = QUIET.replace(
        multipath="0:0/1.3:0:90/400.15:0:180", phase_a_deg=0, clock_offset_a_ppm=ppm
    )
    start, rate = 4 * Emulator(settings).frame_samples - 1100, 1 + ppm * 1e-6
    sent = np.r_[np.zeros(start), probe(np.arange(1000))]
    time = np.arange(start - 200, start + 2200)
    expected = sum(
        gain / math.sqrt(3) * probe((time - 6.6 - 2 * delay) * rate - start)
        for delay, gain in [(0, 1), (1.3, 1j), (400.15, -1)]
    )
    assert error_db(play(settings, {"A": sent}, time[-1] + 1)["R"][time], expected) < -46


def test_a_trials_truth_rebuilds_every_antenna():
    settings = QUIET.replace(multipath="COST207-HT", antennas=3, carrier_offset_a_hz="20k")
    channel = TrialChannel(settings, np.random.default_rng(1))
    for _ in range(2):
        trial = channel.send(dict.fromkeys("AB", probe(np.arange(1000))))
        expected = 0
        for arrival in trial.truth.arrivals.values():
            time = trial.start + np.arange(len(trial.samples)) - arrival.sample
            echoes = np.transpose([probe(time - delay) for delay in arrival.delays])
            turn = np.exp(2j * np.pi * arrival.carrier_hz / 2e6 * time)
            expected += turn[:, None] * (echoes @ arrival.gains)
        assert error_db(trial.samples, expected) < -44


def test_a_running_emulator_takes_and_drops_echoes():
    emulator = Emulator(QUIET, stations="AR")

    def arrivals(**changes):
        """How many pulses the relay hears for each that A sends."""
        emulator.adjust(replace(emulator.controls, **changes))
        for _ in range(4):
            frames = emulator.advance()
            for station, heard in frames.items():
                reply = pulse(np.arange(len(heard.samples)) - 100) * (station == "A")
                emulator.transmit(station, Chunk(heard.start + 32_000, reply.astype("c8")))
        high = abs(frames["R"].samples) > 0.1
        return np.count_nonzero(high[1:] & ~high[:-1])

    assert [arrivals(), arrivals(multipath="0:0/9:0"), arrivals(multipath="none")] == [1, 2, 1]


def test_spellings_and_lists_in_a_sweep():
    points = plan({"multipath": "etu, cost207_bu,None,0:0/1.50:-3.0,4.3:0 / 0:0"})
    names = ["ETU", "COST207-BU", "none", "0:0/1.5:-3", "0:0/4.3:0"]
    assert [point["multipath"] for point in points] == names
    points = plan({"multipath": "tdl-a", "delay_spread_ns": "30,0.3us,400:500:100"})
    assert [point["delay_spread_ns"] for point in points] == [30, 300, 400, 500]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"multipath": "ETV"}, "one of TDL-A, .* ETU"),
        ({"multipath": "1.5:-3"}, "begin with one at 0"),
        ({"multipath": "0:0/-1:0"}, "begin with one at 0"),
        ({"multipath": "0:0,1.5:-3"}, "slashes between them"),
        ({"multipath": "0:0/1:nan"}, "DELAY:POWER"),
        ({"multipath": "0:9999"}, "within 200 dB"),
        ({"multipath": "/".join(f"{n}:0" for n in range(33))}, "at most 32 taps"),
        ({"multipath": "ETU", "symbol_rate_hz": 1e9}, "10000 samples late"),
        ({"multipath": "ETU", "delay_spread_ns": 300}, "only TDL-A to TDL-E"),
        ({"multipath": "TDL-A", "delay_spread_ns": 300e-9}, "300ns"),
        ({"antennas": 5}, "antennas = 5"),
    ],
)
def test_faults_are_named(values, cause):
    with pytest.raises(InputError, match=cause):
        Settings(**values)
