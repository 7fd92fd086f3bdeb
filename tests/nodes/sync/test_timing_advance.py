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
