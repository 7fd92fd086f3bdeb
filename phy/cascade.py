"""Decodes one burst under one guess at its carriers, with the cheapest means that works.

XOR-CD gives the code only each pair's XOR. Joint decoding gives it the whole pair, and feeds what
it learns back to the trellis and the gains. Salvage settles for one node's block.
"""

from dataclasses import dataclass

import numpy as np

from ..dsp.arrays import Floats, Reals
from ..proto.block import Block
from ..proto.settings.receiver import ReceiverSettings
from ..proto.stream import Station
from .codes import Decoded
from .equalisation.beliefs import Equaliser
from .estimation.single_path import Channel
from .estimation.tracking import Freedom, refit, retime
from .layout import Layout

_TURBO_ROUNDS = 16
_ROUND_ITERATIONS = 4
DRIFTING = 4.0  # see `Refit.drift`
_TRUNCATION_MATTERS = 0.02  # of the noise


@dataclass(frozen=True, slots=True)
class Outcome:
    channel: Channel
    llr: Floats  # of the XOR, or the lone station, before any help from the code
    block: Block | None = None
    salvaged: bool = False  # the block is one node's, though both were heard
    drifting: bool = False  # the gains did not keep to the fit, so the carriers are wrong


class Cascade:
    def __init__(self, layout: Layout, settings: ReceiverSettings) -> None:
        self._layout = layout
        self._settings = settings
        # A code can remove no more doubt than it has checks. Past this, trying is a waste.
        self._hopeless = 1 - layout.code.k / layout.code.n + 0.04

    def decode(self, equaliser: Equaliser, freedom: Freedom | None, thorough: bool) -> Outcome:
        """`freedom` says what may be refitted. Unless `thorough`, joint decoding is left out."""
        decoder, drifting = self._settings.decoder, False
        pair = len(equaliser.stations) == 2
        self._equalise(equaliser)
        llr, block = self._xor_cd(equaliser)
        if freedom and not block:
            drifting = self._refine(equaliser, freedom)
            llr, block = self._xor_cd(equaliser)
        if block:
            return Outcome(equaliser.channel, llr, block)
        if decoder == "xor-cd" or not pair:
            return Outcome(equaliser.channel, llr, drifting=drifting)

        llrs = [equaliser.llr(station) for station in equaliser.stations]
        if (thorough and not drifting) or decoder == "joint":
            block = self._decode_jointly(equaliser, freedom)
            if block and block.nodes == "AB":
                return Outcome(equaliser.channel, llr, block)
        for own in sorted(llrs, key=_entropy):
            block = block or self._decode_alone(own, equaliser)
        return Outcome(equaliser.channel, llr, block, block is not None, drifting)

    def _xor_cd(self, equaliser: Equaliser) -> tuple[Floats, Block | None]:
        if self._settings.detector == "viterbi":
            equaliser.decide()
        llr = equaliser.llr()
        left_out = self._settings.decoder == "joint" and len(equaliser.stations) == 2
        return llr, None if left_out else self._decode_alone(llr, equaliser)

    def _equalise(self, equaliser: Equaliser) -> None:
        """Repeats the trellis while the taps beyond it, which each pass cancels better, matter."""
        channel = equaliser.channel
        matters = equaliser.truncated * channel.power > _TRUNCATION_MATTERS * channel.noise
        for _ in range(2 if matters else 1):
            equaliser.infer()

    def _refine(self, equaliser: Equaliser, freedom: Freedom) -> bool:
        """Refits the channel to the soft symbols. True if the gains drift more than they may."""
        equaliser.adopt(refit(equaliser, freedom).channel)
        equaliser.infer()
        fit = refit(equaliser, freedom)
        retime(equaliser, fit.channel)
        equaliser.infer()
        return freedom is Freedom.GAIN and fit.drift > DRIFTING

    def _decode_alone(self, llr: Floats, equaliser: Equaliser) -> Block | None:
        code = self._layout.code
        if code.k < code.n and _entropy(llr) > self._hopeless:
            return None
        return self._checked(code.decode(llr, self._settings.iterations), equaliser.stations)

    def _decode_jointly(self, equaliser: Equaliser, freedom: Freedom | None) -> Block | None:
        """The XOR, or failing that one node's block."""
        decoder = self._layout.code.joint_decoder()
        if decoder is None:
            return self._decode_alone(equaliser.llr(), equaliser)
        likelihoods = equaliser.pair_posteriors()
        if self._beyond_capacity(equaliser, likelihoods):
            return None
        lone = None
        for round_number in range(_TURBO_ROUNDS):
            result = decoder.run(likelihoods.astype(np.float32), _ROUND_ITERATIONS)
            if block := self._checked(result.xor, equaliser.stations):
                equaliser.infer(_usable_prior(result.extrinsic, equaliser.sees_pairs))
                return block
            for decoded in (result.a, result.b):
                lone = lone or self._checked(decoded, equaliser.stations)
            prior = _usable_prior(result.extrinsic, equaliser.sees_pairs)
            equaliser.infer(prior)
            likelihoods = equaliser.pair_posteriors() / prior
            if freedom and round_number % 2:
                retime(equaliser, refit(equaliser, freedom).channel)
            elif freedom:
                equaliser.adopt(refit(equaliser, freedom).channel)
        equaliser.infer()
        return lone

    def _beyond_capacity(self, equaliser: Equaliser, posteriors: Reals) -> bool:
        """Whether the code has too few checks for the XOR, and for the pair too."""
        if _entropy(equaliser.llr()) < self._hopeless:
            return False
        both = -np.sum(posteriors * np.log2(posteriors)) / posteriors.shape[1]
        clearer = min(_entropy(equaliser.llr(station)) for station in equaliser.stations)
        # Each pair taken alone overstates the doubt, and the more so if the trellis splits it.
        slack = 0.05 if equaliser.sees_pairs else 0.2
        return max(both / 2, both - clearer) > self._hopeless + slack

    def _checked(self, decoded: Decoded, stations: list[Station]) -> Block | None:
        block = self._layout.block(decoded.bits)
        return block if block and (block.nodes or stations == ["R"]) else None


def _usable_prior(extrinsic: Floats, pairs: bool) -> Floats:
    """What the trellis can take of it: only the marginals, if it does not see the pairs."""
    prior = np.maximum(extrinsic, np.float32(1e-6))
    if pairs:
        return prior
    table = prior.reshape(2, 2, -1)
    return (table.sum(axis=1)[:, None] * table.sum(axis=0)).reshape(4, -1)


def _entropy(llr: Floats) -> float:
    """The doubt left in each bit, on average, in bits."""
    size = np.minimum(np.abs(llr), np.float32(30))
    odds = np.exp(-size)
    return float(np.mean(np.log(1 + odds) + size * odds / (1 + odds))) / np.log(2)
