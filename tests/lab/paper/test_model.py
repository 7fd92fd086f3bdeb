"""The model against the waveform, the service's graph, and figures from a model written apart."""

from dataclasses import replace

import numpy as np
import pytest

from apnc.dsp.pulse import timing_bound
from apnc.lab.paper import model, model_decoder
from apnc.lab.paper.curves import jackknife
from apnc.lab.paper.model import Case, draw, score_estimator, timing_errors
from apnc.lab.paper.model_decoder import score_decoder
from apnc.phy.paper.graph import Graph
from apnc.phy.sequences import preamble, zadoff_chu

TIMES, GAINS = np.array([0.31, -0.12]), np.array([0.3 - 0.9j, -0.7 + 0.1j])


def consistent(scores, reference, reference_share):
    """At about 99.7%. The reference had `reference_share` times as many bursts."""
    others = (np.sum(scores) - np.array(scores)) / (len(scores) - 1)
    value, _, high = jackknife(np.r_[np.mean(scores), others])
    return abs(value - reference) < 1.5 * (high - value) * np.sqrt(1 + 1 / reference_share)


@pytest.mark.parametrize(("length", "span"), [(31, 4), (127, 30)])
def test_correlations_are_those_of_the_waveform(length, span):
    guard = length // 3  # and the span is too short to reach the data
    case = Case((10,), 1, rolloff=0, length=length, span=span)
    [found] = model._correlations(case, 0, TIMES[None], GAINS[None])
    instants = model._WIDER_LAGS[:, None] + np.arange(length)
    heard = 0
    for node, time, gain in zip("AB", TIMES, GAINS, strict=True):
        away = instants[..., None] - time - np.arange(-guard, length + guard)
        heard += gain * (np.sinc(away) * (abs(away) <= span)) @ preamble(node, length, guard)
    wanted = [heard @ zadoff_chu(node, length).conj() / length for node in "AB"]
    assert found == pytest.approx(np.array(wanted), abs=1e-5)


@pytest.mark.parametrize(("rate", "reference"), [(1, 3.6e-3), (2, 5.9e-4)])
def test_misalignment_mse(rate, reference):
    scores = [score_estimator(Case((10,), 150, estimator=rate), batch)[0, 0] for batch in range(20)]
    assert consistent(scores, reference, 0.5)


def test_the_sincs_tails_spoil_as_many_estimates_as_in_the_service():
    case = Case((10,), 150, rolloff=0, estimator=2)
    scores = [score_estimator(case, batch)[0, 1] for batch in range(20)]
    assert consistent(scores, 0.552, 2 / 3)  # a sweep, with a fresh scrambler for each burst


def test_with_the_pulse_cut_one_time_is_found_at_its_bound():
    case = Case((10,), 200, rolloff=0, estimator=2, span=10, time_b="known")
    scores = [score_estimator(case, batch)[0, 0] for batch in range(20)]
    assert consistent(scores, timing_bound(10, 31, 0), np.inf)


def test_the_weights_undo_the_drawing_of_deep_fades():
    _, gains, weights = draw(Case((10,), 20_000, fading_power=2), 0)
    deep = np.average(abs(gains) ** 2 < 0.1, axis=0, weights=weights)
    assert deep == pytest.approx(1 - np.exp(-0.05), rel=0.03)


def test_a_shorter_batch_is_the_start_of_a_longer_one():
    cases = [Case((5,), bursts, rolloff=0, estimator=1, fading_power=1) for bursts in (7, 20)]
    short, long = (timing_errors(case, 3, draw(case, 3)) for case in cases)
    assert short == pytest.approx(long[:, :7])


@pytest.mark.parametrize("decoder", [model_decoder._baud_rate, model_decoder._double_baud_rate])
def test_the_recursion_is_the_graphs(decoder):
    clusters = decoder(Case((), 1), TIMES, TIMES + 0.05, GAINS)
    rate = len(clusters.taps)
    heard = np.random.default_rng(1).normal(size=(rate, 100)).view(complex)
    graph = Graph(heard.T.ravel(), np.tile(clusters.taps, (50, 1)), clusters.shared)
    pairs = np.exp(graph.pairs(0.7, clusters.pair, rate, viterbi=False))
    wanted = np.log((pairs[:, 0, 0] + pairs[:, 1, 1]) / (pairs[:, 0, 1] + pairs[:, 1, 0]))
    assert model_decoder._soft_xor(heard, clusters, 0.7) == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize(
    ("estimator", "decoder", "reference"),
    [(1, 1, 3.9e-2), (2, 1, 2.7e-2), (1, 2, 9.6e-3), (2, 2, 5.2e-3), (0, 2, 4.8e-3)],
)
def test_uncoded_symbol_error_rates(estimator, decoder, reference):
    case = Case((6,), 10, estimator=estimator, decoder=decoder)
    assert consistent([score_decoder(case, batch)[0, 0] for batch in range(20)], reference, 1)


def test_stopping_at_a_bursts_first_success_loses_no_errors():
    case = Case((0.5, 1.5), 100, estimator=1, decoder=2, coded=True)
    alone = score_decoder(replace(case, esn0_db=(1.5,)), 0)[0]
    assert alone.all()
    assert score_decoder(case, 0)[1] == pytest.approx(alone)


def test_the_regular_code_is_what_it_says():
    code = model_decoder._code(coded=True, regular=True)
    rows, columns, shape, *_ = code.parity_checks()
    checks = np.zeros(shape, np.float32)
    checks[rows, columns] = 1
    assert (code.n, code.k, {*checks.sum(axis=0)}, {*checks.sum(axis=1)}) == (1024, 512, {3}, {6})
    assert np.triu(checks @ checks.T, 1).max() == 1  # no cycle of four
