from apnc.nodes.link.arq import WINDOW_SEGMENTS, Receiver, Sender
from apnc.nodes.link.frame import Ack, Segment


def sender_with(tags):
    sender = Sender()
    for slot, tag in enumerate(tags):
        sender.sent(tag, slot, sender.add(bytes([slot])))
    return sender


def lost(sender):
    return [segment.sequence for segment in iter(sender.next_lost, None)]


def test_one_acknowledgement_settles_all_earlier_blocks_across_a_wrap():
    sender = sender_with([65534, 65535, 1, 2, 3])
    assert sender.acknowledge(Ack(2, 0b010), slot=40) == 2
    assert lost(sender) == [0, 2]
    assert sender.round_trip_slots == 37


def test_blocks_older_than_the_history_are_sent_again():
    sender = sender_with(range(1, 21))
    sender.acknowledge(Ack(20, 0xFFFF), slot=50)
    assert lost(sender) == [0, 1, 2]


def test_repeated_and_impossible_acknowledgements_change_nothing():
    sender = sender_with([10, 11, 12])
    assert sender.acknowledge(Ack(10, 0), slot=36) == 1
    assert sender.acknowledge(Ack(10, 0xFFFF), slot=37) == 0
    assert sender.acknowledge(Ack(13, 0xFFFF), slot=38) == 0
    assert lost(sender) == []


def test_a_late_acknowledgement_still_counts_and_corrects_the_timeout():
    sender = sender_with([1])
    assert sender.next_overdue(100) is None
    segment = sender.next_overdue(300)
    assert segment == Segment(0, b"\0")
    sender.sent(2, 300, segment)
    assert sender.acknowledge(Ack(1, 0), slot=500) == 1
    sender.sent(3, 500, sender.add(b"x"))
    assert sender.next_overdue(1000) is None
    assert sender.next_overdue(1100) == Segment(1, b"x")


def test_the_oldest_missing_segment_holds_the_window():
    sender = Sender()
    for tag in range(1, WINDOW_SEGMENTS + 1):
        assert sender.has_room
        sender.sent(tag, tag, sender.add(b"x"))
        if tag > 1:
            sender.acknowledge(Ack(tag, 0), tag)
    assert not sender.has_room
    sender.sent(tag + 1, tag + 1, sender.next_lost())
    sender.acknowledge(Ack(tag + 1, 0), tag + 1)
    assert sender.has_room


def test_history_skips_tag_zero_and_forgets_old_blocks():
    receiver = Receiver(65534)
    for tag in (65535, 2, 2, 1):
        receiver.heard(tag)
    assert receiver.ack == Ack(2, 0b110)
    receiver.heard(19)
    assert receiver.ack == Ack(19, 0)


def test_segments_come_out_in_order_and_once():
    receiver = Receiver(1)
    assert receiver.accept(Segment(1, b"b")) == []
    assert not receiver.is_new(Segment(1, b"b"))
    assert receiver.accept(Segment(0, b"a")) == [Segment(0, b"a"), Segment(1, b"b")]
    assert not receiver.is_new(Segment(0, b"a"))
    assert not receiver.is_new(Segment(2 + WINDOW_SEGMENTS, b"z"))
