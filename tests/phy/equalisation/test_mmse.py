"""The first pass is the linear MMSE estimate, for the signal that `ChannelEstimate` describes."""

import numpy as np
import pytest

from apnc.dsp.pulse import raised_cosine
from apnc.phy.equalisation import beliefs, expectation
from apnc.phy.equalisation.beliefs import Beliefs
from apnc.phy.estimation import responses
from apnc.phy.layout import Layout
from apnc.phy.stages import ChannelEstimate
from apnc.proto.settings import Settings
from support.uplink import one_window

MARGIN = 24  # symbols


def complex_normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def columns_of(layout, estimate, station, times):
    """[antenna, sample, symbol]: what a symbol of 1 adds."""
    k, taps = np.arange(layout.burst_symbols), estimate.taps[0, station]
    lags = times[:, None] - estimate.time[0, station] - k
    pulses = [raised_cosine(lags - tap / 2, layout.rolloff) for tap in range(taps.shape[1])]
    return np.tensordot(taps, pulses, 1) * np.exp(2j * np.pi * estimate.carrier[0, station] * k)


def dense_case(layout, stations, estimate, rng):
    """Samples; and each sign's posterior, if its prior is a unit Gaussian."""
    times = np.arange(2 * (layout.burst_symbols + 2 * MARGIN)) / 2
    powers, modes = np.linalg.eigh(raised_cosine(times[:, None] - times, layout.rolloff))
    powers, modes = powers[powers > 1e-6], modes[:, powers > 1e-6]
    sigmas, known, unknown = np.sqrt(estimate.noise[0])[:, None], 0, []
    for index, station in enumerate(stations):
        columns = columns_of(layout, estimate, index, times)
        known = known + columns[..., : layout.preamble_symbols] @ layout.preambles[station]
        data = columns[..., layout.preamble_symbols :, None] * layout.axes
        unknown.append(data.reshape(*columns.shape[:2], -1))
    unknown = np.concatenate(unknown, axis=2)
    noise = sigmas * (complex_normal(rng, len(sigmas), len(powers)) * np.sqrt(powers)) @ modes.T
    rest = unknown @ rng.choice([-1, 1], unknown.shape[2]) + noise

    whiten = (modes / np.sqrt(powers)).T
    model = np.concatenate(whiten @ unknown / sigmas[..., None])
    seen = (rest @ whiten.T / sigmas).ravel()
    covariance = np.linalg.inv(2 * (model.conj().T @ model).real + np.eye(model.shape[1]))
    return known + rest, covariance @ (2 * (model.conj().T @ seen).real), covariance


def extrinsic_logs(layout, stations, means, covariance):
    """[label, bit]: the posterior of each bit's signs, less their own prior, descrambled."""
    own = np.arange(len(means)).reshape(len(stations), -1).T
    precisions = np.linalg.inv(covariance[own[:, :, None], own[:, None]])
    labels = 1 - 2 * np.array(list(np.ndindex((2,) * len(stations))))
    errors = labels[:, None] * np.transpose([layout.signs[s] for s in stations]) - means[own]
    return -np.einsum("lbs,bst,lbt->lb", errors, precisions, errors) / 2


@pytest.mark.parametrize(
    ("stations", "antennas", "times", "air"),
    [
        ("R", 1, [0], {}),
        ("AB", 1, [0, 0], {}),
        ("AB", 2, [0, 0], {"modulation": "qpsk", "rolloff": 0.35, "code": "none:384"}),
        ("AB", 2, [0.3, -1.15], {"modulation": "qpsk", "rolloff": 0.35, "code": "none:384"}),
        ("AB", 1, [0, 0], {"sequence_length": 127, "code": "none:96"}),
    ],
    ids=["downlink", "collision", "qpsk, two antennas", "between samples", "mostly preamble"],
)
def test_the_first_pass_is_the_dense_linear_mmse(stations, antennas, times, air, monkeypatch):
    monkeypatch.setattr(responses, "_NEGLIGIBLE", (0.0, 0.0))  # keep taps under the noise
    monkeypatch.setattr(beliefs, "_LEFT_OUT", 0.0)
    monkeypatch.setattr(expectation, "run_up", lambda *_: 28)
    layout, rng = Layout(Settings(**{"code": "none:192"} | air)), np.random.default_rng(1)
    estimate = ChannelEstimate(
        time=MARGIN - 2 + np.array([times], float),
        taps=complex_normal(rng, 1, len(stations), antennas, 7) / np.sqrt(7),
        carrier=np.array([[0.045, -0.04][: len(stations)]]),
        clock=np.zeros((1, len(stations))),
        noise=np.array([[0.2, 0.5][:antennas]]),
    )
    samples, *posterior = dense_case(layout, stations, estimate, rng)
    logs = extrinsic_logs(layout, stations, *posterior)

    window = one_window(layout, stations, samples)
    mmse = Beliefs(responses.MultipathModel(window, estimate, 0), estimate.carrier[0], None)
    mmse.infer()
    llr, pairs = mmse.soft_bits()
    llr = llr[0]

    # Our pulse is cut short, and taps between samples are interpolated.
    if pairs is None:
        assert llr == pytest.approx(logs[0] - logs[1], abs=0.01)
    else:
        expected = np.logaddexp(logs[0], logs[3]) - np.logaddexp(logs[1], logs[2])
        assert np.linalg.norm(llr - expected) < 0.02 * np.linalg.norm(expected)
        assert pairs[0] == pytest.approx(np.exp(logs - np.logaddexp.reduce(logs)), abs=0.05)
