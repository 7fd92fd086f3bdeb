"""Which stages make a receiver: its attempts at a burst, cheapest first."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..proto.errors import InputError
from ..proto.settings import Settings
from ..proto.stream import Station
from .decoding.joint import Joint, Salvage
from .decoding.separate import Separate
from .decoding.xor import MinSum, SumProduct
from .equalisation.bcjr import check_size
from .equalisation.max_log import MaxLog
from .equalisation.trellis import trellis_memory
from .equalisation.turbo import OnePass, Turbo
from .estimation.carrier_search import CarrierSearch
from .estimation.preamble import AsDetected, Multipath, SinglePath
from .estimation.tracking import Freedom
from .layout import Layout
from .stages import Decoder, Equaliser, Estimator
from .sync.carriers import CarrierMemory
from .sync.evidence import Evidence

_TURBO_ROUNDS, _REFIT_ROUNDS = 16, 3
_ACQUISITION_COST = 6
_PAPER_RATES = {"baud-rate": 1, "double-baud-rate": 2}  # samples a symbol
# The estimator and the PNC decoder of each solution in the paper's Table I.
_SOLUTIONS = {
    "I": ("baud-rate", "baud-rate"),
    "II": ("double-baud-rate", "baud-rate"),
    "III": ("baud-rate", "double-baud-rate"),
    "IV": ("double-baud-rate", "double-baud-rate"),
}

Decoders = Sequence[tuple[Decoder, int]]  # each with its most rounds with the equaliser


@dataclass(frozen=True)
class Attempt:
    """Its decoders take turns at one equaliser's soft bits."""

    estimator: Estimator
    equaliser: Equaliser
    decoders: Decoders
    when: Sequence[Callable[[Evidence], bool]] = ()  # all must hold
    cost: int = 1  # of its first soft bits, in rounds
    quick: int = 1  # decoders that try the equaliser's first pass, before it has finished


def attempts(
    settings: Settings,
    layout: Layout,
    stations: Sequence[Station],
    memory: CarrierMemory,
    own: Mapping[str, Any],
) -> list[Attempt]:
    """`own` holds the user's stages, by kind."""
    check_size(2 * layout.code.n, trellis_memory(settings.truncation, layout.bits_per_symbol))
    if _is_chosen(settings, stations, own):
        return [chosen_attempt(settings, layout, stations, own)]
    fast = [Attempt(AsDetected(), (MaxLog, OnePass)[layout.bits_per_symbol - 1](), [(MinSum(), 1)])]
    suits = not own and _fast_path_suits(settings, layout, stations)
    turbo = Turbo(settings.truncation, settings.detector == "viterbi", Freedom.GAIN)
    decoders = _fast_decoders(settings) if suits else _decoders(settings, own, _REFIT_ROUNDS)
    return fast * suits + _retries(turbo, decoders, memory)


def ladder_attempts(
    settings: Settings, stations: Sequence[Station], memory: CarrierMemory, own: Mapping[str, Any]
) -> list[Attempt]:
    """For air interface 2."""
    if own or not reads_ladder(settings, stations):
        return []
    turbo = Turbo(Settings().truncation, freedom=Freedom.WANDER)
    first, *rest = _fast_decoders(settings)
    if settings.decoder == "xor-cd":
        return _retries(turbo, [first, *rest], memory)
    every = _retries(
        turbo,
        [first, (Separate(promising_only=True), 1), (Separate(), _TURBO_ROUNDS), *rest],
        memory,
    )
    return [replace(attempt, quick=2) for attempt in every]


def reads_ladder(settings: Settings, stations: Sequence[Station]) -> bool:
    """It does not if the user chose the stages, or another preamble."""
    usual = (settings.sequence_length, settings.cyclic_guard) == (31, 10)
    return usual and not _is_chosen(settings, stations, {}) and ":" not in settings.decoder


def _is_chosen(settings: Settings, stations: Sequence[Station], own: Mapping[str, Any]) -> bool:
    solution = len(stations) == 2 and settings.solution
    return bool(solution or settings.estimator or settings.equaliser or own.keys() - {"decoder"})


def _retries(tracking: Turbo, decoders: Decoders, memory: CarrierMemory) -> list[Attempt]:
    acquiring, search = (
        replace(tracking, freedom=Freedom.WANDER, acquires=True),
        CarrierSearch(memory),
    )
    best, second, third = (partial(search.carriers, rank) for rank in range(3))
    return [
        Attempt(
            estimator(carriers),
            equaliser,
            decoders,
            [due, suits],
            _ACQUISITION_COST if equaliser.acquires else 1,
        )
        for carriers, equaliser, due in (
            (memory.recall, acquiring, Evidence.carriers_wander),
            (memory.recall, tracking, Evidence.carriers_may_hold),
            (best, acquiring, Evidence.carriers_moved),
            (second, acquiring, Evidence.carriers_unknown),
            (third, acquiring, Evidence.carriers_unknown),
        )
        for estimator, suits in (
            (Multipath, Evidence.needs_taps),
            (SinglePath, Evidence.may_be_one_path),
            (Multipath, Evidence.may_have_echoes),
        )
    ]


def chosen_attempt(
    settings: Settings,
    layout: Layout,
    stations: Sequence[Station],
    own: Mapping[str, Any],
    *,
    gains_known: bool = False,
) -> Attempt:
    """Exactly the stages named. Nothing refits the estimate, so it is the estimator's own."""
    estimator_rate, equaliser_rate = _paper_rates(settings, stations)
    if settings.estimator == "multipath" and (equaliser_rate or settings.equaliser == "trellis"):
        raise InputError("that equaliser takes one path a node: leave out --estimator multipath")
    viterbi, decoders = settings.detector == "viterbi", _decoders(settings, own)
    method = settings.equaliser if settings.equaliser in ("trellis", "mmse") else None
    estimator = Multipath() if settings.estimator == "multipath" else AsDetected()
    equaliser = Turbo(settings.truncation, viterbi, method=method)
    if estimator_rate:
        from .paper.estimator import PaperEstimator  # only now, as it loads SciPy

        estimator = PaperEstimator(
            estimator_rate, settings.estimator_window, gains_known=gains_known
        )
    if equaliser_rate and "equaliser" not in own:
        from .paper.decoder import PaperEqualiser

        if layout.bits_per_symbol > 1:
            raise InputError("the paper's receivers take BPSK only: leave out --solution for QPSK")
        if settings.decoder == "joint":
            raise InputError(
                "the paper's receivers stop at XOR-CD: leave out --solution or --decoder joint"
            )
        equaliser = PaperEqualiser(equaliser_rate, settings.truncation, viterbi)
        decoders = decoders[:1]
    return Attempt(own.get("estimator", estimator), own.get("equaliser", equaliser), decoders)


def takes_one_antenna(settings: Settings, stations: Sequence[Station]) -> bool:
    return any(_paper_rates(settings, stations)) or settings.equaliser == "trellis"


def _paper_rates(settings: Settings, stations: Sequence[Station]) -> list[int | None]:
    """Of the estimator and of the equaliser, where they are the paper's."""
    solution = _SOLUTIONS.get((len(stations) == 2 and settings.solution) or "", ("", ""))
    names = settings.estimator or solution[0], settings.equaliser or solution[1]
    return [_PAPER_RATES.get(name) for name in names]


def _decoders(settings: Settings, own: Mapping[str, Any], rounds: int = 1) -> Decoders:
    """`rounds` are XOR-CD's, between which the equaliser may refit the channel."""
    plain = SumProduct(settings.iterations, collisions=settings.decoder != "joint")
    if "decoder" in own or settings.decoder == "xor-cd":
        xor_cd = own.get("decoder", plain)
        return [(xor_cd, 1), (xor_cd, rounds)][: 1 + (rounds > 1)]
    lone = [(replace(plain, collisions=False), rounds)] * (rounds > 1)
    return [(plain, 1), (Joint(), _TURBO_ROUNDS), (Salvage(plain), 1), *lone]


def _fast_decoders(settings: Settings) -> Decoders:
    """Min-sum stands in for XOR-CD, if the settings leave that as it is."""
    usual = _decoders(settings, {}, _REFIT_ROUNDS)
    if (settings.decoder, settings.iterations) != ("cascade", Settings().iterations):
        return usual
    return [(MinSum(), 1), *usual[1:]]


def _fast_path_suits(settings: Settings, layout: Layout, stations: Sequence[Station]) -> bool:
    """It has parameters of its own, so it stands in only where the others have their defaults."""
    names = ["iterations", "detector", "truncation"][: 1 + len(stations)]
    default = Settings(profile=settings.profile)
    usual = all(getattr(settings, name) == getattr(default, name) for name in names)
    return usual and MinSum.suits(layout) and settings.decoder != "joint"
