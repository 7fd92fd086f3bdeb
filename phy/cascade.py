"""Takes bursts down a list of attempts, until a block passes its CRC or the budget is spent."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..dsp.arrays import Bytes, Floats, Reals
from .attempts import Attempt
from .decoding.crc import contributors
from .frontend.gain_steps import level
from .stages import ChannelEstimate, Decoded, SoftBits, Windows
from .sync.carriers import CarrierMemory
from .sync.evidence import Evidence

_ABSENT = 0.12  # Es/N0; a refit to noise alone stays below it
_VANISHED = 0.01  # and below this, the preamble was only the edge of something far louder
# What one burst may cost after the first pass, in rounds of equaliser and decoder.
_BUDGET, _BUDGET_UNDER_LOAD = 200, 5


@dataclass(frozen=True, slots=True)
class Outcome:
    """What an attempt made of a batch."""

    channel: ChannelEstimate
    llr: Floats  # before any help from the code
    blocks: Bytes
    decoded: NDArray[np.bool_]  # [burst, station]: whose data a good block holds
    drifting: bool = False  # see `Feedback`
    gain_steps_db: tuple[float, ...] = ()  # that were taken out first

    def __getitem__(self, part: slice) -> "Outcome":
        return Outcome(self.channel[part], self.llr[part], self.blocks[part], self.decoded[part])

    @property
    def ok(self) -> bool:
        """Whether its first burst has a good block."""
        return True in self.decoded[0].tolist()

    @property
    def incomplete(self) -> list[int]:
        """The bursts with no good block, or with that of only one of the two nodes heard."""
        good = np.count_nonzero(self.decoded)
        if good in (0, self.decoded.size):
            return [] if good else list(range(len(self.decoded)))
        return np.flatnonzero(self.decoded.sum(axis=1) < self.channel.heard.sum(axis=1)).tolist()


@dataclass(slots=True)
class _Budget:
    rounds: int


class Cascade:
    """It only reads the `memory`, so threads may share it. Set `shed_load` to cut the budget."""

    def __init__(self, attempts: Sequence[Attempt], memory: CarrierMemory) -> None:
        self._memory, first = memory, attempts[0]
        self._first = None if first.when else first
        exhausted = self._first and [rounds for _, rounds in first.decoders] == [1]
        self._retries = attempts[1:] if exhausted else attempts
        self.shed_load = False

    def decode_batch(self, windows: Windows, rough: ChannelEstimate) -> Outcome:
        """One pass through the first attempt, if that depends on nothing that bursts teach."""
        first, layout = self._first, windows.layout
        channel = first and first.estimator.estimate(windows, rough)
        soft = first and channel and first.equaliser.equalise(windows, channel)
        if not (first and channel and soft):
            llr = np.zeros((len(windows), layout.code.n), np.float32)
            return Outcome(channel or rough, llr, *_checked(windows, None))
        decoded = first.decoders[0][0].decode(layout, soft)
        return Outcome(soft.channel or channel, soft.llr, *_checked(windows, decoded))

    def retry(self, window: Windows, rough: ChannelEstimate, first: Outcome) -> Outcome | None:
        """All the rest, on one burst that `first` left incomplete. None for a false alarm."""
        levelled, steps_db = level(window, rough)
        versions = [(levelled, steps_db), (window, ())] if steps_db else [(window, ())]
        outcomes, evidences = [], []
        budget = _Budget(_BUDGET_UNDER_LOAD if self.shed_load else _BUDGET)
        for version, removed_db in versions:
            evidence = Evidence(version, self._memory, uneven=bool(steps_db) and not removed_db)
            evidences.append(evidence)
            for outcome in self._outcomes(version, rough, evidence, budget):
                outcomes.append(
                    replace(outcome, gain_steps_db=removed_db) if removed_db else outcome
                )
                if not outcome.incomplete:
                    return outcomes[-1]
        if salvaged := next((each for each in (*outcomes, first) if each.ok), None):
            return salvaged
        if not any(evidence.certain() for evidence in evidences):
            return None
        best = min(outcomes, key=lambda each: each.drifting, default=first)
        return best if _esn0(best.channel).max() > _VANISHED else None

    def _outcomes(
        self, window: Windows, rough: ChannelEstimate, evidence: Evidence, budget: _Budget
    ) -> Iterator[Outcome]:
        """Of the attempts that are due, the likeliest first."""
        for attempt in self._retries:
            if budget.rounds <= 0:
                return
            for condition in attempt.when:
                if not condition(evidence):
                    break
            else:
                # A chosen estimator gets the detector's estimate, as it does in the first pass.
                start = evidence.channel if attempt.when else rough
                if outcome := self.attempt(attempt, window, start, budget):
                    yield outcome
                    evidence.drifting |= outcome.drifting

    def attempt(
        self,
        attempt: Attempt,
        window: Windows,
        rough: ChannelEstimate,
        budget: _Budget | None = None,
    ) -> Outcome | None:
        """One attempt at one burst, to its last round. None if a stage passes it on."""
        channel = attempt.estimator.estimate(window, rough)
        heard = int(np.count_nonzero(channel.heard)) if channel else 0  # erasures may leave none
        soft = attempt.equaliser.equalise(window, channel) if channel and heard else None
        if not (channel and soft):
            return None
        budget = budget or _Budget(_BUDGET)
        budget.rounds -= attempt.cost
        best, count, prior = None, -1, None
        for unaided, decoded in _rounds(attempt, window, soft, budget):
            blocks, nodes = _checked(window, decoded)
            if (good := int(np.count_nonzero(nodes))) > count or not count:
                best, count = (unaided, blocks, nodes), good
            if good >= heard:
                prior = decoded.prior
                break
        unaided, blocks, nodes = best or (soft, *_checked(window, None))
        if not (feedback := soft.feedback):
            return Outcome(unaided.channel or channel, unaided.llr, blocks, nodes)
        drifting = feedback.drifting and count < heard
        channel = feedback.measure(prior) if count > 0 else feedback.channel()
        if 0 < count < heard:  # it is a lone burst, if its data shows the other node was noise
            present = nodes | (_esn0(channel) > _ABSENT)
            channel = replace(channel, taps=channel.taps * present[..., None, None])
        return Outcome(channel, unaided.llr, blocks, nodes, drifting or feedback.drifting)


def _rounds(
    attempt: Attempt, window: Windows, unaided: SoftBits, budget: _Budget
) -> Iterator[tuple[SoftBits, Decoded]]:
    """Each guess, with the last soft bits that had no help from the code.

    Each decoder gets its first round even so, as that needs nothing more of the equaliser.
    """
    feedback = unaided.feedback
    for index, (decoder, rounds) in enumerate(attempt.decoders):
        soft = unaided = (
            feedback.finish() if feedback and index >= attempt.quick else None
        ) or unaided
        decoded = decoder.decode(window.layout, soft)
        while decoded:
            yield unaided, decoded
            rounds -= 1
            if not rounds or budget.rounds <= 0:
                break
            budget.rounds -= 1
            if not (soft := feedback.iterate(decoded.prior) if feedback else unaided):
                return
            unaided = soft if decoded.prior is None else unaided
            decoded = (decoded.resume or partial(decoder.decode, window.layout))(soft)


def _esn0(channel: ChannelEstimate) -> Reals:
    """[burst, station]"""
    return np.sum(np.abs(channel.taps) ** 2 / (channel.noise[:, None, :, None] + 1e-300), (2, 3))


def _checked(windows: Windows, decoded: Decoded | None) -> tuple[Bytes, NDArray[np.bool_]]:
    """The blocks, and whose data each holds if it is good."""
    layout = windows.layout
    blocks = decoded.blocks if decoded else np.zeros((len(windows), layout.block_bytes), np.uint8)
    return blocks, contributors(layout, blocks, len(windows.stations))
