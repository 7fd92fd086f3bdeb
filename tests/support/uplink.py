"""Sends seeded bursts through the trial channel to a receiver, and scores what comes out."""

from dataclasses import dataclass
from functools import reduce
from operator import xor

import numpy as np
from scipy import stats

from apnc.channel.trial import TrialChannel
from apnc.phy.frontend.chain import filtered
from apnc.phy.layout import Layout
from apnc.phy.receiver import Receiver
from apnc.phy.stages import Windows
from apnc.phy.sync.carriers import CarrierMemory
from apnc.phy.sync.detector import Detector, Search
from apnc.phy.transmitter import Transmitter
from apnc.proto.block import Block
from apnc.proto.settings import Settings


@dataclass
class Sent:
    blocks: dict
    trial: object
    lead_samples: int

    @property
    def block(self):
        return reduce(xor, self.blocks.values())

    def sample(self, node):
        return self.trial.truth.arrivals[node].sample + self.lead_samples


def send(settings, count, seed=1, nodes="AB", tau=None, gap_symbols=100):
    rng = np.random.default_rng(seed)
    channel = TrialChannel(settings, rng, gap_symbols=gap_symbols)
    transmitters = {node: Transmitter(settings, node) for node in nodes}
    for tag in range(1, count + 1):
        blocks = {
            node: Block.from_node(node, tag, rng.bytes(transmitter.body_bytes))
            for node, transmitter in transmitters.items()
        }
        trial = channel.send({node: transmitters[node].burst(blocks[node]) for node in nodes}, tau)
        yield Sent(blocks, trial, transmitters[nodes[0]].lead_samples)


def stream(settings, count, **how):
    """What was sent, and all its samples."""
    sent = list(send(settings, count, **how))
    return sent, np.concatenate([each.trial.samples for each in sent])


def receive(samples, settings=None):
    receiver = Receiver(settings or Settings())
    return receiver.feed(samples) + receiver.flush()


def detections(settings, samples):
    """All the bursts, as one batch for the stages."""
    output = np.pad(filtered(settings, samples, tail=1000), (200, 0))[None]
    detector = Detector(Layout(settings), ("A", "B"), CarrierMemory(2), slotted=False)
    return detector.detect(output, Search(100), 1000)[0]


def exchange(count, seed=1, nodes="AB", tau=None, **settings):
    """Each burst sent, with the good burst that came of it or None. A wrong block is an error."""
    sent, samples = stream(Settings(**settings), count, seed=seed, nodes=nodes, tau=tau)
    found = [None] * count
    for burst in receive(samples, Settings(**settings)):
        if burst.ok:
            index = max(burst.block.tag_a, burst.block.tag_b) - 1
            assert burst.block in (sent[index].block, *sent[index].blocks.values())
            found[index] = burst
    return list(zip(sent, found, strict=True))


def lost(results):
    return sum(burst is None or burst.block != sent.block for sent, burst in results)


def allowed(count, rate):
    """The most errors that a true error rate of `rate` gives in 99% of runs."""
    return stats.binom.ppf(0.99, count, rate)


def one_window(layout, stations, samples):
    """All these samples of the matched filter's output, as a batch of one burst."""
    rows, zero = np.atleast_2d(samples).astype(np.complex64), np.zeros(1, np.int64)
    return Windows(layout, tuple(stations), rows, zero, rows.shape[1], zero, np.zeros(1))
