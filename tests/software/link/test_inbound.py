"""Joining the device's stream, in the cases that a simulated link seldom reaches."""

from ferrogate.link.frames import pack
from ferrogate.link.inbound import CountedStream, OffsetStream
from ferrogate_gateware.protocol.link import StreamPosition

WRAP = 1 << 23  # docs/protocol.md


def give(stream, offset, payload, *, forgotten=0):
    stream.accept({"echo": 7}, pack(StreamPosition, offset=offset, forgotten=forgotten) + payload)


def test_the_offset_wraps_as_the_devices_does():
    stream = OffsetStream()
    stream.offset = WRAP - 2
    give(stream, WRAP - 2, b"abc")
    give(stream, 3, b"fg")
    assert (stream.has_gap, stream.offset) == (True, 1)
    give(stream, WRAP - 1, b"bcde")
    assert (stream.has_gap, stream.received) == (False, b"abcde")


def test_nothing_is_taken_after_a_loss_until_it_is_skipped():
    """Once they have wrapped, the offsets of the device fit again."""
    stream = OffsetStream()
    stream.request = 7
    give(stream, 500, b"late", forgotten=1)
    give(stream, 0, b"much later")
    assert (stream.lost, stream.received) == (True, b"")


def test_the_first_releases_count_does_not_heal_when_it_wraps():
    stream = CountedStream()
    for count, payload in (0, b"first"), (2, b"third"), (1, b"much later"):
        stream.accept({"count": count}, payload)
    assert (stream.lost, stream.received) == (True, b"first")
