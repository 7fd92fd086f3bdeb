"""Faults of a radio, wrapped round a station's machine."""

import numpy as np

from apnc.proto.stream import Chunk


class Late:
    """A station whose samples come out of a pipe that is `samples` long, as in a flowgraph."""

    def __init__(self, machine, samples):
        self._machine, self._pipe = machine, np.zeros(samples, np.complex64)

    def step(self, heard):
        reply, events = self._machine.step(heard)
        joined = np.concatenate([self._pipe, reply.samples])
        self._pipe = joined[len(reply.samples) :]
        return Chunk(reply.start, joined[: len(reply.samples)]), events


class Renumbered:
    """A station whose radio's count began at another time."""

    def __init__(self, machine, offset):
        self._machine, self._offset = machine, offset

    def step(self, heard):
        reply, events = self._machine.step(Chunk(heard.start + self._offset, heard.samples))
        return Chunk(reply.start - self._offset, reply.samples), events


class Deaf:
    """A station whose receiver gives zeros."""

    def __init__(self, machine):
        self._machine = machine

    def step(self, heard):
        return self._machine.step(Chunk(heard.start, np.zeros_like(heard.samples)))
