"""Faults of a radio, wrapped round a station's machine."""

import numpy as np

from apnc.proto.stream import Chunk, superposed


class Late:
    """A station whose samples come out of a pipe that is `samples` long, as in a flowgraph."""

    def __init__(self, machine, samples):
        self._machine, self._pipe = machine, np.zeros(samples, np.complex64)

    def slip(self, samples):
        """As after an underrun. A negative count shortens the pipe."""
        silence = np.zeros(max(samples, 0), np.complex64)
        self._pipe = np.concatenate([silence, self._pipe[max(-samples, 0) :]])

    def step(self, heard):
        reply, events = self._machine.step(heard)
        joined = np.concatenate([self._pipe, reply.samples])
        self._pipe = joined[len(reply.samples) :]
        return Chunk(reply.start, joined[: len(reply.samples)]), events


class Leaky:
    """One station whose radio hears what it sends, `gain_db` above the others."""

    def __init__(self, machine, gain_db):
        self._machine, self._gain, self._sent = machine, 10 ** (gain_db / 20), []

    def step(self, heard):
        leak = self._gain * superposed(self._sent, heard.start, heard.end)
        reply, events = self._machine.step(Chunk(heard.start, heard.samples + leak))
        self._sent = [chunk for chunk in (*self._sent, reply) if chunk.end > heard.end]
        return reply, events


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
