"""The relay works out how many frames late a node uses its grants."""

import numpy as np
import pytest

from apnc.proto.control import Grant
from apnc.proto.ladder import frame_slots, train
from apnc.relay.grant_delay import GrantDelay

END = frame_slots(64, 1).frame_symbols


def play(delay, delays):
    """A node that is so many frames late in each frame, and misses some. Returns the estimates."""
    rng, grants, found = np.random.default_rng(1), {}, []
    for frame, late in enumerate(delays):
        grants[frame] = Grant.ending(END, 6, int(rng.choice([5, 5, 6])), 64)
        delay.given(frame, grants[frame])
        lowest = Grant.lowest(64)
        grant = grants.get(frame - late, lowest) if rng.random() < 0.9 else lowest
        for start, form in train(grant.rung, grant.blocks, 64, False).bursts:
            delay.observe(frame, grant.start + start + 3 * rng.random(), form)
        found.append(delay.frames)
    return found


def test_a_node_with_no_delay_is_never_taken_for_late():
    assert set(play(GrantDelay(64, 200), [0] * 300)) == {0}


@pytest.mark.parametrize(("before", "after"), [(3, 4), (20, 1)])
def test_a_delay_is_found_and_a_change_is_followed(before, after):
    found = play(GrantDelay(64, 200), [before] * 100 + [after] * 100)
    assert (set(found[50:100]), set(found[130:])) == ({before}, {after})


def test_a_burst_out_of_place_changes_nothing_and_is_told_its_place():
    delay, grant = GrantDelay(64, 200), Grant.ending(END, 6, 2, 64)
    for frame in range(10):
        delay.given(frame, grant)
    [(_, form)] = train(6, 2, 64, False).bursts
    assert delay.observe(9, grant.start - 500, form) == grant.start
    assert delay.frames == 0
