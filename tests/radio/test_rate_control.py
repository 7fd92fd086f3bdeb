"""Link adaptation, on thresholds of its own: one rung every 2 dB."""

import random
from itertools import pairwise

import pytest

from apnc.proto.ladder import LADDER
from apnc.radio.rate_control import COLLISION_DB, LONE_DB, RateControl

THRESHOLDS_DB = [2.0 * rung for rung in range(len(LADDER))]


class Loop:
    """A link that loses a burst when its SINR, less `hidden_db`, is under the threshold."""

    def __init__(self):
        self.control, self.frame, self.lost = RateControl(THRESHOLDS_DB), 0, []
        self._random = random.Random(1)

    def run(self, frames, sinr_db, hidden_db=0.0, noise_db=0.0):
        """The rung of each frame."""
        rungs = []
        for _ in range(frames):
            rungs.append(rung := self.control.rung(self.frame))
            self.frame += 1
            for _ in range(3):
                self.lost.append(sinr_db - hidden_db < THRESHOLDS_DB[rung])
                measured = self._random.gauss(sinr_db, noise_db)
                self.control.observe(self.frame, rung, measured, self.lost[-1])
        return rungs


@pytest.mark.parametrize("thresholds", [LONE_DB, COLLISION_DB], ids=["lone", "collision"])
def test_each_rung_needs_more_than_the_last(thresholds):
    assert len(thresholds) == len(LADDER)
    assert all(low < high for low, high in pairwise(thresholds))


@pytest.mark.parametrize(("sinr_db", "best"), [(-30, 0), (1, 0), (11, 5), (90, len(LADDER) - 1)])
def test_it_starts_on_the_lowest_rung_and_settles_on_the_best(sinr_db, best):
    rungs = Loop().run(100, sinr_db, noise_db=0.2)
    assert (rungs[0], max(rungs), set(rungs[50:])) == (0, best, {best})


def test_it_follows_a_plunge_at_once_and_a_recovery_soon():
    loop = Loop()
    loop.run(50, 25)
    assert set(loop.run(50, 5)[4:]) <= {1, 2}
    assert min(loop.run(50, 25)[25:]) >= 11


def test_one_wild_estimate_does_not_raise_the_rung():
    loop = Loop()
    assert max(loop.run(50, 11) + loop.run(1, 40) + loop.run(20, 11)) == 5


def test_errors_that_the_sinr_does_not_explain_add_a_margin_while_they_last():
    loop = Loop()
    assert min(loop.run(600, 21, hidden_db=4)[100:]) >= 7
    assert sum(loop.lost[300:]) < 0.2 * len(loop.lost[300:])
    assert loop.run(600, 21)[-1] == 10


def test_silence_brings_the_lowest_rung():
    loop = Loop()
    assert loop.run(50, 21)[-1] == loop.control.rung(loop.frame + 1) == 10
    assert loop.control.rung(loop.frame + 64) == 0
