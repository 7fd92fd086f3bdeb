"""Signals known in closed form, and a loop that plays them through the emulator."""

import numpy as np

from apnc.channel.emulator import Emulator
from apnc.proto.stream import STATIONS, Chunk, silence

SYMBOLS = np.random.default_rng(7).choice([-1.0, 1.0], 300)


def probe(time):
    """BPSK at roll-off 1, 2 samples a symbol and unit power, at any real sample count.

    It is centred in 0..1000, and computed from the pulse's formula: no filter of ours is in it.
    """
    lag = np.asarray(time, float)[:, None] / 2 - 100 - np.arange(len(SYMBOLS))
    pulse = np.sinc(2 * lag + 0.5) + np.sinc(2 * lag - 0.5)
    return (pulse @ SYMBOLS).astype(np.complex64)


def error_db(measured, expected):
    return 10 * np.log10(np.sum(abs(measured - expected) ** 2) / np.sum(abs(expected) ** 2))


def play(settings, streams, count):
    """What each station hears in `count` samples, when each sends `streams[station]`.

    A stream is indexed by its station's count. Dropped samples come back as NaN.
    """
    emulator = Emulator(settings)
    room = count + 4 * settings.turnaround_samples
    heard = {station: silence(room, settings.antennas) + np.nan for station in STATIONS}
    sent = {station: np.zeros(room, np.complex64) for station in STATIONS}
    for station, stream in streams.items():
        sent[station][: len(stream)] = stream
    covered = dict.fromkeys(STATIONS, settings.turnaround_samples)
    while emulator.now < 1.002 * count:
        frames = emulator.advance()
        assert frames, f"deadlock: waiting for {emulator.waiting_for()}"
        for station, chunk in frames.items():
            heard[station][chunk.start : chunk.end] = chunk.samples
            start, covered[station] = covered[station], chunk.end + settings.turnaround_samples
            emulator.transmit(station, Chunk(start, sent[station][start : covered[station]]))
    return {station: samples[:count] for station, samples in heard.items()}
