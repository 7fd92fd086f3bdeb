"""Endless exchanges through real waveforms, receivers and link layers, with every byte checked."""

import cmath
import functools
import hashlib
import operator
import random
from collections import Counter

import numpy as np

from apnc.channel.noise import WhiteNoise
from apnc.nodes.link.endpoint import Link
from apnc.phy.receiver import Receiver
from apnc.phy.transmitter import Transmitter

SLOTS_A_ROUND = 16  # about the real network's delay, and enough to keep the receivers efficient
_TAIL_SAMPLES = 400  # of noise, which lets a round's last burst out of the receiver
_PAGE_BYTES = 4096


@functools.lru_cache(maxsize=8)
def _page(sender, number):
    return hashlib.shake_128(f"{sender}{number}".encode()).digest(_PAGE_BYTES)


def _stream(sender, start, count):
    first, skip = divmod(start, _PAGE_BYTES)
    pages = range(first, (start + count) // _PAGE_BYTES + 1)
    return b"".join(_page(sender, number) for number in pages)[skip : skip + count]


class Checker:
    """A link's application. It sends an endless known stream, and compares its peer's."""

    def __init__(self, node, peer, counts):
        self._node, self._peer, self._counts = node, peer, counts
        self._sent = self._received = 0

    def pull(self, limit):
        self._sent += limit
        return _stream(self._node, self._sent - limit, limit)

    def push(self, data):
        expected = _stream(self._peer, self._received, len(data))
        self._received += len(data)
        self._counts["bytes"] += len(data)
        if data != expected:
            self._counts["wrong bytes"] += sum(map(operator.ne, data, expected))

    def reset(self):
        self._sent = self._received = 0
        self._counts["reconnections"] += 1


class Soak:
    """An exchange is one collision at the relay, and its broadcast to both nodes if it decodes.

    The channel is white noise, with a fresh phase and a fresh delay of up to half a symbol for
    each burst. The relay passes on whatever has a good CRC, right or wrong: the truth only counts.
    """

    def __init__(self, settings):
        self.counts = Counter()
        self._random = random.Random(settings.seed)
        self._per_symbol = settings.samples_per_symbol
        variance = self._per_symbol * 10 ** (-settings.esn0_db / 10)
        self._noise = WhiteNoise(variance, np.random.default_rng(settings.seed))
        self._senders = {station: Transmitter(settings, station) for station in "ABR"}
        self._slot = round((self._senders["A"].burst_symbols + 40) * self._per_symbol)
        self._receivers = {
            station: Receiver(settings, "uplink" if station == "R" else "downlink")
            for station in "ABR"
        }
        body_bytes = self._senders["A"].body_bytes
        self.links = {
            node: Link(node, body_bytes, settings.seed, Checker(node, peer, self.counts))
            for node, peer in ("AB", "BA")
        }

    def run(self, exchanges):
        goal = self.counts["exchanges"] + exchanges
        while self.counts["exchanges"] < goal:
            slots = [slot for _ in range(SLOTS_A_ROUND) if (slot := self._offers())]
            self.counts["exchanges"] += sum(len(slot) == 2 for slot in slots)
            relayed = self._hear("R", self._air(slots))
            self._score("uplink", relayed, slots)
            slots = [{"R": block} for block in relayed]
            broadcast = self._air(slots)
            for node, link in self.links.items():
                heard = self._hear(node, broadcast)
                self._score("downlink", heard, slots)
                for block in heard:
                    link.receive(block)

    def _offers(self):
        return {node: block for node, link in self.links.items() if (block := link.next_block())}

    def _air(self, slots):
        samples = np.zeros(len(slots) * self._slot + _TAIL_SAMPLES, np.complex64)
        for index, slot in enumerate(slots):
            for station, block in slot.items():
                delay = self._random.random() * self._per_symbol / 2
                burst = self._senders[station].burst(block, delay_samples=delay)
                burst *= cmath.rect(1, self._random.random() * cmath.tau)
                samples[index * self._slot :][: len(burst)] += burst
        return samples

    def _hear(self, station, samples):
        bursts = self._receivers[station].feed(samples + self._noise.take(len(samples)))
        return [burst.block for burst in bursts if burst.block]

    def _score(self, link, heard, slots):
        wholes = {functools.reduce(operator.xor, slot.values()) for slot in slots}
        strays = set(heard) - wholes
        self.counts[f"{link} bursts"] += len(slots)
        self.counts[f"{link} lost"] += len(wholes) - len(set(heard)) + len(strays)
        self.counts["wrong blocks"] += sum(
            all(block not in slot.values() for slot in slots) for block in strays
        )
