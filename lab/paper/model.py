"""The paper's equations at the symbol rate, with a switch for each way to read them.

This half draws the channel and estimates the timing (section III). There is no waveform, so a trial
is far cheaper than a sweep's. A case's defaults are what `--solution` does when told the gains.
"""

from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...dsp.arrays import Complexes, Reals
from ...dsp.pulse import pulse_span, raised_cosine
from ...phy.paper.whitening import LOADING
from ...phy.sequences import preamble, zadoff_chu
from ...proto.stream import NODES

SQUARED_ERROR_LIMITS = (1e-3, 4e-3, 1)  # those of Fig. 8

_WINDOW = np.arange(-3, 5)  # the lags about the peak, for d = 4
_REACH = 10  # of the correlation, in half symbols each way
_LAGS = np.arange(-_REACH, _REACH + 1) / 2
_WIDER_LAGS = np.arange(-_REACH - 2, _REACH + 3) / 2
_OFFSETS = np.linspace(-1, 1, 513)  # candidate times, from the peak


@dataclass(frozen=True)
class Case:
    """One curve. `estimator` and `decoder` are samples a symbol."""

    esn0_db: tuple[float, ...]
    bursts: int  # in each batch
    rolloff: float = 1
    fading_power: float = 0  # the mean of |h|² in Rayleigh fading, or 0 for h = 1

    estimator: int = 0  # or 0 for exact timing
    length: int = 31  # Q, with G = Q // 3
    span: int = 0  # symbols each side at which the preambles' pulse is cut, if not our own
    whole_known: bool = False  # the search keeps to the right symbol, and not to ±1 of the peak
    time_b: Literal["anywhere", "on a sample", "known"] = "anywhere"
    preamble_db: float = 0  # how much less noise the estimator meets than the decoder

    decoder: int = 0  # or 0 to score the estimator alone
    truncation: int = 4  # L
    a_first: bool = False  # in each pair, as (33) has it, and not the earlier node
    loading: float = LOADING  # of the diagonal of (37)
    metric_noise: float = 1  # in N0: (43) with the σ² of (5) has 2
    coded: bool = False
    regular: bool = False  # the code is a regular (3, 6) one, and not 5G NR's


class Draws(NamedTuple):
    times: Reals  # [burst, node], from a baud-rate sample
    gains: Complexes  # [burst, node]
    weights: Reals  # [burst]: deep fades are drawn too often, and count for less


def draw(case: Case, batch: int) -> Draws:
    """A randomly shifted lattice, which covers the channels more evenly than independent draws.

    Here and below `batch` alone decides the luck, so a shorter batch is the start of a longer one.
    """
    shift = np.random.default_rng([batch, 0]).random(5)
    points = (shift + np.arange(case.bursts)[:, None] * np.sqrt([2, 3, 5, 7, 11])) % 1
    time_b = (points[:, 1] - 0.5) * (case.time_b == "anywhere")
    times = np.column_stack([time_b + points[:, 0] - 0.5, time_b])
    if not case.fading_power:
        return Draws(times, np.ones(times.shape, np.complex128), np.ones(case.bursts))
    roots = points[:, 2:4]  # of each power's quantile
    gains = np.sqrt(-case.fading_power * np.log1p(-(roots**2))).astype(np.complex128)
    gains[:, 0] *= np.exp(2j * np.pi * points[:, 4])
    return Draws(times, gains, np.prod(2 * roots, axis=1))


def score_estimator(case: Case, batch: int) -> Reals:
    """As [Es/N0, score]: the MSE of (26) or (27), then the share of errors over each limit."""
    draws = draw(case, batch)
    errors = timing_errors(case, batch, draws)
    squared = (errors[..., 0] - errors[..., 1]) ** 2
    scores = [squared, *(squared >= limit for limit in SQUARED_ERROR_LIMITS)]
    return np.average(scores, axis=2, weights=draws.weights).T


def timing_errors(case: Case, batch: int, draws: Draws) -> Reals:
    """Each estimate less the truth, as [Es/N0, burst, node]."""
    errors = np.zeros((len(case.esn0_db), *draws.times.shape))
    if not case.estimator:
        return errors
    # Each correlator counts its lags from the sample nearest to its own node.
    wholes = np.floor(draws.times + 0.5).astype(np.int64)
    times, kept = draws.times - wholes, 2 * (1 + wholes[..., None]) + np.arange(len(_LAGS))
    clean = np.take_along_axis(_correlations(case, batch, draws.times, draws.gains), kept, axis=2)
    factor = _noise_factor(case.rolloff, case.length)
    white = np.random.default_rng([batch, 1]).normal(size=(case.bursts, 2 * len(factor)))
    noise = (white.view(np.complex128) @ factor.T / np.sqrt(2)).reshape(clean.shape)
    for point, esn0_db in enumerate(case.esn0_db):
        heard = (clean + noise * 10 ** (-(esn0_db + case.preamble_db) / 20)) / draws.gains[
            ..., None
        ]
        for node in range(1 if case.time_b == "known" else 2):
            errors[point, :, node] = _fit(case, heard[:, node], times[:, node]) - times[:, node]
    return errors


def _correlations(case: Case, batch: int, times: Reals, gains: Complexes) -> Complexes:
    """(8) and (18) over Q, as [burst, correlator, lag], with the tails that (9) leaves out."""
    length, guard, span = case.length, case.length // 3, case.span or pulse_span(case.rolloff)
    far = span + _REACH // 2 + 1
    shifts = np.arange(-far, far + 1)
    distances = np.arange(_WIDER_LAGS[0] - far, _WIDER_LAGS[-1] + far + 0.5, 0.5)
    places = np.searchsorted(distances, _WIDER_LAGS[:, None] - shifts)
    # A burst, after silence and as far as it reaches the correlator, times these gives each shift.
    start = max(far, guard)
    padded = np.pad(_sequences(length).conj() / length, [(0, 0), (start + far, start + far)])
    shifted = sliding_window_view(padded, length + 2 * start, axis=1)[:, ::-1]

    total = np.zeros((case.bursts, 2, len(_WIDER_LAGS)), np.complex128)
    for node, station in enumerate(NODES):
        rng = np.random.default_rng([batch, 2 + node])
        data = np.sign(rng.random((case.bursts, start - guard)) - 0.5)
        known = np.r_[np.zeros(start - guard), preamble(station, length, guard)]
        products = shifted[..., : len(known)] @ known + np.tensordot(
            data, shifted[..., len(known) :], (1, 2)
        )
        away = distances - times[:, node, None]
        pulses = (raised_cosine(away, case.rolloff) * (np.abs(away) <= span))[:, places]
        sums = products.real @ pulses.mT + 1j * (products.imag @ pulses.mT)
        total += gains[:, node, None, None] * sums
    return total


def _sequences(length: int) -> Complexes:
    return np.array([zadoff_chu(station, length) for station in NODES], np.complex128)


@cache
def _noise_factor(rolloff: float, length: int) -> Complexes:
    """Colours both correlators' noise exactly, where (10) and (19) take Q as large."""
    instants = np.arange(2 * length + len(_LAGS)) / 2
    taps = np.zeros((2, len(_LAGS), len(instants)), np.complex128)
    for lag in range(len(_LAGS)):
        taps[:, lag, lag : lag + 2 * length : 2] = _sequences(length).conj() / length
    taps = taps.reshape(-1, len(instants))
    covariance = taps @ raised_cosine(instants[:, None] - instants, rolloff) @ taps.conj().T
    return np.linalg.cholesky(covariance + 1e-12 * np.eye(len(covariance))).astype(np.complex128)


def _fit(case: Case, heard: Complexes, times: Reals) -> Reals:
    """(11) or (24), on one correlator's output over its gain. `times` only bound the peak."""
    step = 2 // case.estimator
    nearby = np.arange(_REACH - 2, _REACH + 3, step)
    centres, reach = (np.zeros_like(times), 0.5) if case.whole_known else (times, 1)
    allowed = np.abs(_LAGS[nearby] - centres[:, None]) <= reach
    peaks = nearby[np.argmax(np.abs(heard[:, nearby]) * allowed, axis=1), None]
    window = np.take_along_axis(heard.real, peaks + step * _WINDOW, axis=1)
    whitened, energies = _templates(case.rolloff, case.estimator)
    likelihoods, candidates = 2 * window @ whitened - energies, _LAGS[peaks] + _OFFSETS
    if case.whole_known:
        likelihoods[np.abs(candidates) > 0.5] = -np.inf
    return candidates[np.arange(len(heard)), likelihoods.argmax(axis=1)]


@cache
def _templates(rolloff: float, rate: int) -> tuple[Reals, Reals]:
    """Σ₀⁻¹v as [lag, offset], and vᵀΣ₀⁻¹v, with the Σ₀ of (20)."""
    lags = _WINDOW[:, None] / rate
    pulses = raised_cosine(lags - _OFFSETS, rolloff)
    covariance = raised_cosine(lags - lags.T, rolloff) + LOADING * np.eye(len(lags))
    whitened = np.linalg.solve(covariance, pulses).astype(np.float64)
    return whitened, np.sum(whitened * pulses, axis=0)
