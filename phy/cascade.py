"""Takes bursts down a list of attempts, until a block passes its CRC."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..dsp.arrays import Bytes, Floats
from .attempts import Attempt
from .decoding.crc import contributors
from .frontend.gain_steps import level
from .stages import ChannelEstimate, Decoded, SoftBits, Windows
from .sync.carriers import CarrierMemory
from .sync.evidence import Evidence

_ABSENT = 0.12  # Es/N0; a refit to noise alone stays below it
_ROUNDS_UNDER_LOAD = 2  # a decoder that takes more is left out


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
    def incomplete(self) -> list[int]:
        """The bursts with no good block, or with that of only one of the two nodes heard."""
        if all(self.decoded.flat):
            return []
        if not any(self.decoded.flat):
            return list(range(len(self.decoded)))
        return np.flatnonzero(self.decoded.sum(axis=1) < self.channel.heard.sum(axis=1)).tolist()


class Cascade:
    """Set `shed_load` to save time by leaving out turbo decoding."""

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
            soft = SoftBits(np.zeros((len(windows), layout.code.n), np.float32))
            return _outcome(windows, channel or rough, soft, None)
        return _outcome(windows, channel, soft, first.decoders[0][0].decode(layout, soft))

    def retry(self, window: Windows, rough: ChannelEstimate, first: Outcome) -> Outcome | None:
        """All the rest, on one burst that `first` left incomplete. None for a false alarm."""
        levelled, steps_db = level(window, rough)
        versions = [(levelled, steps_db), (window, ())] if steps_db else [(window, ())]
        outcomes, evidences = [], []
        for version, removed_db in versions:
            evidence = Evidence(version, self._memory, uneven=bool(steps_db) and not removed_db)
            evidences.append(evidence)
            found = self._outcomes(version, rough, evidence)
            outcomes += [replace(outcome, gain_steps_db=removed_db) for outcome in found]
            if outcomes and not outcomes[-1].incomplete:
                break
        best = min(
            [*outcomes, first],
            key=lambda each: (bool(each.incomplete), not each.decoded.any(), each is first),
        )
        if best.decoded.any():
            self._memory.wandering = best.drifting
        elif not any(evidence.certain() for evidence in evidences):
            return None
        else:
            best = next((each for each in outcomes if not each.drifting), best)
        self._memory.lose(best.channel.heard[0] & ~best.decoded[0])
        return best

    def _outcomes(
        self, window: Windows, rough: ChannelEstimate, evidence: Evidence
    ) -> Iterator[Outcome]:
        """Of the attempts that are due, up to the first that is complete."""
        for attempt in self._retries:
            due = all(condition(evidence) for condition in attempt.when)
            outcome = due and self.attempt(attempt, window, rough)
            if outcome and outcome.channel.heard.any():  # a refit to erasures may leave no tap
                yield outcome
                evidence.drifting |= outcome.drifting and not outcome.decoded.any()
                if not outcome.incomplete:
                    return

    def attempt(self, attempt: Attempt, window: Windows, rough: ChannelEstimate) -> Outcome | None:
        """One attempt at one burst, to its last round. None if a stage passes it on."""
        channel = attempt.estimator.estimate(window, rough)
        soft = channel and attempt.equaliser.equalise(window, channel)
        if not (channel and soft):
            return None
        best, prior = _outcome(window, channel, soft, None), None
        for unaided, decoded in self._rounds(attempt, window, soft):
            outcome = _outcome(window, channel, unaided, decoded)
            if not outcome.incomplete:
                best, prior = outcome, decoded.prior
                break
            best = best if best.decoded.any() else outcome
        if soft.feedback is None:
            return best
        if best.decoded.any():
            best = replace(best, channel=soft.feedback.measure(prior))
            if best.incomplete:  # it is a lone burst, if its data shows the other node was noise
                taps, noise = best.channel.taps, best.channel.noise[:, None, :, None]
                present = best.decoded | (np.sum(np.abs(taps) ** 2 / noise, (2, 3)) > _ABSENT)
                taps = taps * present[..., None, None]
                best = replace(best, channel=replace(best.channel, taps=taps))
        return replace(best, drifting=soft.feedback.drifting)

    def _rounds(
        self, attempt: Attempt, window: Windows, unaided: SoftBits
    ) -> Iterator[tuple[SoftBits, Decoded]]:
        """Each guess, with the last soft bits that had no help from the code."""
        for decoder, rounds in attempt.decoders:
            if self.shed_load and rounds > _ROUNDS_UNDER_LOAD:
                continue
            soft = unaided
            decoded = decoder.decode(window.layout, soft)
            while decoded:
                yield unaided, decoded
                rounds -= 1
                if not rounds:
                    break
                soft = soft.feedback.iterate(decoded.prior) if soft.feedback else soft
                unaided = soft if decoded.prior is None else unaided
                decoded = (decoded.resume or partial(decoder.decode, window.layout))(soft)


def _outcome(
    windows: Windows, channel: ChannelEstimate, soft: SoftBits, decoded: Decoded | None
) -> Outcome:
    shape = len(windows), windows.layout.block_bytes
    blocks = decoded.blocks if decoded else np.zeros(shape, np.uint8)
    return Outcome(
        soft.channel or channel,
        soft.llr,
        blocks,
        contributors(windows.layout, blocks, len(windows.stations)),
    )
