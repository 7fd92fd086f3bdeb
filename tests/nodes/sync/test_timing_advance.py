import pytest

from apnc.nodes.sync.timing_advance import TimingAdvance
from apnc.proto.control import Report
from apnc.proto.slots import MAX_LATENCY_FRAMES, Slots

SLOTS = Slots(1075, 2.0)
TURNAROUND = 7


@pytest.mark.parametrize("echoes", [True, False])
@pytest.mark.parametrize("latency", [0, 5, MAX_LATENCY_FRAMES])
def test_a_report_in_every_frame_moves_the_node_once_for_each_change(latency, echoes):
    advance = TimingAdvance("A", SLOTS, TURNAROUND)
    late = {}
    moves = []
    for frame in range(600):
        delay = 6 if frame < 300 else 4
        late[frame + TURNAROUND] = delay - advance.symbols
        advance.sent(frame + TURNAROUND, tag=frame + TURNAROUND)
        measured = frame - latency - TURNAROUND - 1
        if measured in late:
            if echoes:
                advance.echoed(frame, tag=measured)
            if moved := advance.reported(frame, Report(late[measured], TURNAROUND + 1)):
                moves.append(moved.symbols)
    assert moves == [6, -2]


def test_only_a_node_that_goes_unnoticed_searches():
    unnoticed, echoed = TimingAdvance("B", SLOTS, TURNAROUND), TimingAdvance("B", SLOTS, TURNAROUND)
    offsets = set()
    for frame in range(1, 300):
        unnoticed.sent(frame, frame)
        offsets.add(abs(unnoticed.symbols))
        assert echoed.sent(frame, frame) is None
        echoed.echoed(frame, frame - 15)
    assert offsets == {0, SLOTS.slot_symbols}


def test_a_node_that_hears_itself_keeps_near_its_latency():
    advance = TimingAdvance("A", SLOTS, TURNAROUND)
    advance.calibrate(3 * SLOTS.frame_symbols + 700.5)
    assert advance.symbols == pytest.approx(700, abs=1)
    assert advance.reported(500, Report(300, 5)) is None
    assert advance.reported(501, Report(20, 5)).symbols == 20
    advance.calibrate(None)
    assert advance.reported(1000, Report(300, 5)).symbols == 300


@pytest.mark.parametrize(("peer_is_heard", "pauses"), [(True, 0), (False, 36)])
def test_a_node_pauses_now_and_then_while_the_other_is_not_heard(peer_is_heard, pauses):
    advance, paused = TimingAdvance("A", SLOTS, TURNAROUND), 0
    for frame in range(3 * (2 * TURNAROUND + MAX_LATENCY_FRAMES + 12) + 5):
        if advance.pauses(frame):
            paused += 1
        else:
            advance.sent(frame, tag=frame + 1)
        if peer_is_heard and frame % 50 == 0:
            advance.heard_peer()
    assert paused == pauses
