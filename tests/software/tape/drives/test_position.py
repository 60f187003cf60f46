"""Rereading, retracing and the backlog, on lists that stand in for a drive and its link.

Faults can be put anywhere here, and in far more ways than there is time to simulate.
"""

from collections import deque
from dataclasses import replace
from itertools import islice, product, takewhile
from types import SimpleNamespace

import pytest

from ferrogate.common.errors import DeviceError
from ferrogate.common.status import Status
from ferrogate.link.frames import pack
from ferrogate.tape.drives.backlog import Backlog
from ferrogate.tape.drives.loss import PositionLostError, lost_replies
from ferrogate.tape.drives.replies import Reply, outcome_of, request
from ferrogate.tape.drives.rereading import Reading, Rereader
from ferrogate.tape.drives.trail import Trail, in_doubt
from ferrogate.tape.media.reel import Block
from ferrogate_gateware.protocol.tape import CHUNK_BYTES, Operation, Outcome, Result
from tests.software.tape.rig import MARK, blocks

A, B, C, D, LONG, OTHER_LONG = blocks(30, 31, 32, 33, 2500, 2500)
BAD = Block(b"garbled", Status.BAD)


def reply(result=Result.OK, lost=False, **fields):
    return Reply(b"", outcome_of(pack(Outcome, result=result, **fields)), lost=lost)


class Streaming:
    """A `Source` with three requests in flight. `faults` has the reads that the link spoils."""

    most_left_out = 0xFFFF
    room = 1000  # bytes of a block that come before an overrun

    def __init__(self, records, faults=(), *, reverse=False, from_bot=True, slip=0):
        self.records, self.faults, self.slip = list(records), dict(faults), slip
        self.reverse, self.from_bot = reverse, from_bot
        self.position = self.reads = self.rewinds = 0

    def read(self, left_out):
        requests = iter(left_out)
        sent = deque(islice(requests, 3))
        while sent and self.position < len(self.records):
            yield self._reading(sent.popleft())
            sent += islice(requests, 1)
        if sent:
            yield Reading(reply(Result.BLANK), [])

    def _reading(self, left_out):
        record, fault = self.records[self.position], self.faults.get(self.reads)
        self.position, self.reads = self.position + 1, self.reads + 1
        if fault == "lost":
            return Reading(reply(lost=True), [])
        if fault == "late error":
            return Reading(reply(Result.BLANK, True, seen={"latches": {"hard_error": 1}}), [])
        if fault == "count":
            raise in_doubt()
        if not isinstance(record := fault or record, Block):
            return Reading(reply(), [record])
        way = -1 if self.reverse else 1
        rest = record.data[::way][left_out:]
        part = replace(record, data=rest[: self.room][::way])
        return Reading(reply(overrun=len(rest) > self.room), [part])

    def go_back(self, count):
        self.position, self.slip = max(self.position - count - self.slip, 0), 0

    def go_on(self, count):
        self.position += count

    def rewind(self):
        self.position, self.rewinds = 0, self.rewinds + 1

    def reread(self):
        readings = takewhile(lambda reading: reading.passed, Rereader(self))
        return [record for reading in islice(readings, 20) for record in reading.records]


@pytest.mark.parametrize("fault", ["lost", "late error", "count"])
@pytest.mark.parametrize(
    "records", [[A] * 6, [A, BAD, BAD, B, MARK, MARK], [BAD, A, B, BAD, C, D]], ids=range(3)
)
def test_each_record_comes_once_whichever_two_reads_are_lost(records, fault):
    for first, second in product(range(6), range(1, 14, 3)):
        assert Streaming(records, {second: "lost", first: fault}).reread() == records


def test_the_way_back_is_counted_and_only_a_count_in_doubt_rewinds():
    for fault, rewinds in ("lost", 0), ("late error", 1), ("count", 1):
        source = Streaming([A, B, C, D], {2: fault})
        assert (source.reread(), source.rewinds) == ([A, B, C, D], rewinds)


@pytest.mark.parametrize("slip", [-1, 1])
def test_a_drive_that_miscounts_is_taken_back_to_bot_or_else_stopped(slip):
    records = [A, B, MARK, C, D]
    for lost in range(2, 5):
        assert Streaming(records, {lost: "lost"}, slip=slip).reread() == records
        with pytest.raises(PositionLostError):
            Streaming(records, {lost: "lost"}, slip=slip, from_bot=False).reread()


def test_with_no_intact_record_to_confirm_a_count_it_is_made_from_bot():
    assert Streaming([BAD, A, B], {1: "lost"}, slip=-1).reread() == [BAD, A, B]


@pytest.mark.parametrize("reverse", [False, True])
def test_the_parts_of_a_long_block_are_joined(reverse):
    assert Streaming([A, LONG, B], reverse=reverse).reread() == [A, LONG, B]


def test_a_part_of_another_block_is_not_joined_on():
    assert Streaming([LONG], {2: OTHER_LONG}).reread() == [LONG]


@pytest.mark.parametrize("part", [1, 2, 3])
@pytest.mark.parametrize("status", [Status.CORRECTED, Status.BAD])
def test_a_block_is_as_bad_as_its_worst_part(part, status):
    worse = replace(LONG, status=status)
    assert Streaming([LONG], {part: worse}).reread() == [worse]


def test_rereading_gives_up_in_the_end():
    with pytest.raises(DeviceError, match="lost one block 24 times"):
        Streaming([A], dict.fromkeys(range(99), "lost")).reread()
    source = Streaming([LONG])
    source.most_left_out = 0
    with pytest.raises(DeviceError, match="faster than the link"):
        source.reread()


class Stepping:
    """A `Drive` whose tape has `before`, then the trail's records, and then `beyond` on it."""

    def __init__(self, records, beyond=(), *, before=(), written=True):
        self.position, self.forward = len(before), {}
        self.trail = Trail(self, written=written)
        for record in records:
            self.trail.add(record)
        self.records = [*before, *records, *beyond]
        self.position = len(self.records)

    def is_at_bot(self):
        return not self.position

    def read_one(self, *, reverse=False):
        if not 0 <= (at := self.position - reverse) < len(self.records):
            return None
        self.position += -1 if reverse else 1
        return self.records[at] if reverse else self.forward.get(at, self.records[at])


@pytest.mark.parametrize("before", [[], [A], [C, A]], ids=len)
@pytest.mark.parametrize("beyond", [[], [BAD], [A], [BAD, BAD]], ids=range(4))
def test_retracing_ends_after_the_last_record_or_says_that_it_cannot(before, beyond):
    for records in product([A, B, MARK], repeat=3):
        drive = Stepping(records, beyond, before=before)
        try:
            assert drive.trail.retrace(A) == beyond[::-1]
        except PositionLostError:
            assert before and len(set(records)) < 3
        else:
            assert drive.position == len(before) + len(records)


def test_a_bad_block_confirms_no_count():
    drive = Stepping([C, BAD], [D], written=False)
    drive.records[:2] = A, B
    with pytest.raises(PositionLostError):
        drive.trail.retrace()


def test_blank_tape_on_the_way_back_is_not_taken_for_bot():
    drive = Stepping([A, A], [BAD])
    drive.records[:0], drive.position = [C, None], drive.position + 2
    drive.forward[1] = A
    with pytest.raises(PositionLostError):
        drive.trail.retrace(A)


@pytest.mark.parametrize(("found", "message"), [(C, "in doubt"), (BAD, "does not read back")])
def test_the_way_forward_must_meet_what_was_written(found, message):
    drive = Stepping([A, B], [BAD])
    drive.forward[1] = found
    with pytest.raises(DeviceError, match=message):
        drive.trail.retrace(D)


class Writing:
    """A `Session` that sends three requests ahead. `halts` has the replies that are not OK."""

    def __init__(self, halts, *, can_resend=True):
        self.link = SimpleNamespace(identity=SimpleNamespace(can_resend=can_resend))
        self.halts, self.count, self.written = halts, 0, []
        self.backlog = Backlog(self, range(30), encode=lambda n: bytes([n]), seconds=float)

    def stream(self, requests, **_):
        sent = deque(islice(requests, 3))
        while sent:
            (tag, raw), halt = sent.popleft(), self.halts.get(self.count)
            self.count += 1
            self.written += raw if tag[0] is Operation.WRITE and not halt else ()
            yield tag, halt or reply()
            if halt:
                return
            sent += islice(requests, 1)

    def carry_out(self):
        return [(item, answer.result) for item, answer in self.backlog.carry_out(timeout=1)]


def test_a_controller_that_disarms_after_every_record_writes_each_once():
    session = Writing(dict.fromkeys(range(2, 88, 3), reply(Result.NOT_ARMED)))
    assert session.carry_out() == [(n, Result.OK) for n in range(30)]
    assert session.written == [*range(30)]


@pytest.mark.parametrize(("begun", "can_resend"), [(1, True), (0, False)])
def test_a_write_that_may_have_begun_is_not_simply_repeated(begun, can_resend):
    session = Writing({2: reply(Result.NOT_ARMED, seen={"begun": begun})}, can_resend=can_resend)
    assert session.carry_out() == [(0, Result.OK), (1, Result.NOT_ARMED)]
    assert list(session.backlog) == [*range(1, 30)]


@pytest.mark.parametrize(
    ("halts", "message"),
    [
        ({0: reply(Result.PROTECTED)}, "no write ring"),
        ({31: reply(Result.NOT_READY)}, "not ready"),  # while the tape comes to rest
        (dict.fromkeys(range(1, 99, 2), reply(Result.NOT_ARMED)), "shut the write gate"),
    ],
)
def test_a_backlog_that_cannot_be_carried_out_raises(halts, message):
    with pytest.raises(DeviceError, match=message):
        Writing(halts).carry_out()


class Halted:
    """A `Link` whose controller sends these pieces, and then leaves so many bytes untaken."""

    identity = SimpleNamespace(can_resend=True)

    def __init__(self, untaken, *pieces):
        self.untaken, self._pieces = untaken, deque(pieces)

    def send(self, raw):
        self.untaken += len(raw)

    def idle(self, seconds):
        pass

    def receive_some(self, timeout):
        if not self._pieces:
            raise DeviceError("nothing has come")
        return self._pieces.popleft()


def ending(result, chunk=bytes(CHUNK_BYTES + 1)):
    return chunk + pack(Outcome, result=result)


@pytest.mark.parametrize("finished", range(3))
def test_the_bytes_that_are_left_untaken_count_the_requests_that_succeeded(finished):
    size = len(request(Operation.READ))
    # The bytes of a block may look like a halt for a moment.
    link = Halted((2 - finished) * size, ending(Result.BOT), ending(Result.BLANK))
    results = [each.result for each in lost_replies(link, [size] * 3, timeout=1)]
    assert results == [*[Result.OK] * finished, Result.BLANK]


@pytest.mark.parametrize(
    "last", [ending(Result.OK), ending(Result.BLANK, b"\1" * (CHUNK_BYTES + 1))], ids=range(2)
)
def test_a_controller_that_stops_with_no_halt_leaves_the_position_in_doubt(last):
    with pytest.raises(PositionLostError):
        lost_replies(Halted(0, last), [4], timeout=1)
