"""What a hard burst may cost, counted in passes of the equaliser, and who may work on it."""

import threading

import numpy as np
import pytest

from apnc.phy.cascade import Cascade
from apnc.phy.equalisation.beliefs import Beliefs
from apnc.phy.receiver import Receiver
from apnc.proto.settings import Settings
from support.uplink import stream


@pytest.fixture
def passes(monkeypatch):
    """Each entry is a pass over a whole burst, or None for one over a part."""
    log, infer = [], Beliefs.infer

    def logged(self, prior=None, steps=None):
        log.append(None if steps else self)
        infer(self, prior, steps)

    monkeypatch.setattr(Beliefs, "infer", logged)
    return log


def good_blocks(samples, shed_load=False):
    receiver = Receiver(Settings(swap_iq="no"))
    receiver.shed_load = shed_load
    return sum(
        burst.nodes == "AB" and burst.ok for burst in receiver.feed(samples) + receiver.flush()
    )


def test_load_shedding_saves_far_more_work_than_it_loses_bursts(passes):
    samples = stream(Settings(esn0_db=-0.75), 120)[1]
    good, work = good_blocks(samples), len(passes)
    passes.clear()
    assert good_blocks(samples, shed_load=True) >= 0.93 * good > 80
    assert len(passes) < 0.75 * work


def test_a_hopeless_burst_is_given_up_early(passes):
    assert good_blocks(stream(Settings(esn0_db=-3), 80)[1]) == 0
    assert len(passes) < 80 * 5  # where one attempt alone has 16 rounds


def test_spare_cores_give_the_very_results_of_one(monkeypatch):
    settings, threads, retry = (
        Settings(esn0_db=-0.25, carrier_offset_b_hz=300),
        set(),
        Cascade.retry,
    )
    pieces = np.array_split(stream(settings, 150)[1], 4)
    alone = Receiver(settings)
    expected = [burst for piece in pieces for burst in alone.feed(piece)] + alone.flush()

    def noted(*arguments):
        threads.add(threading.get_ident())
        return retry(*arguments)

    monkeypatch.setattr(Cascade, "retry", noted)
    found = [burst for run in Receiver(settings).read(pieces, cores=3) for burst in run]
    assert len(threads) > 1
    assert found == expected
    assert all(np.array_equal(a.llr, b.llr) for a, b in zip(found, expected, strict=True))
