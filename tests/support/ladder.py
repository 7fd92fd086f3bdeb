"""Seeded bursts of either air interface, through the trial channel."""

from typing import NamedTuple

import numpy as np

from apnc.channel.trial import TrialChannel
from apnc.phy.transmitter import Transmitter
from apnc.proto.block import Block
from apnc.proto.control import wanted_rung_bytes
from apnc.proto.ladder import LADDER, BurstFormat


class Content(NamedTuple):
    form: BurstFormat | None
    control: bytes
    blocks: tuple


def fullest(rung, downlink=False):
    return BurstFormat(rung, LADDER[rung].most_blocks, 64, downlink)


def contents(bursts):
    return [Content(burst.form, burst.control, burst.blocks) for burst in bursts]


def stream(settings, forms, senders="AB", seed=1):
    """What a receiver should find, and the samples. A form of None is air interface 1."""
    rng = np.random.default_rng(seed)
    channel = TrialChannel(settings, rng, "A" if senders == "R" else "R")
    transmitters = {sender: Transmitter(settings, sender) for sender in senders}
    sent, samples = [], [channel.idle(2000).samples]
    for form in forms:
        size, count = (form.block_bytes, form.blocks) if form else (64, 1)
        control, blocks, waves = 0, [Block(0, 0, bytes(size - 8))] * count, {}
        for sender, transmitter in transmitters.items():
            node = "B" if sender == "B" else "A"
            own = [Block.from_node(node, 1 + n, rng.bytes(size - 8)) for n in range(count)]
            blocks = [a ^ b for a, b in zip(blocks, own, strict=True)]
            if form:
                said = (
                    rng.bytes(form.control_bytes) if form.downlink else wanted_rung_bytes(node, 5)
                )
                control ^= int.from_bytes(said)
                waves[sender] = transmitter.ladder_burst(form, own, said)
            else:
                waves[sender] = transmitter.burst(own[0])
        sent.append(Content(form, control.to_bytes(form.control_bytes if form else 0), (*blocks,)))
        samples.append(channel.send(waves, 0.5).samples)
    return sent, np.concatenate(samples)
