"""Drives that behave as some real ones do, where their manuals are silent."""

from contextlib import nullcontext
from dataclasses import replace

import pytest

from ferrogate.common.errors import DeviceError
from ferrogate.common.status import Status
from ferrogate.tape.drives.drive import EndOfTapeError
from ferrogate.tape.drives.profile import Code, DriveOptions
from ferrogate.tape.drives.retries import read_with_retries
from ferrogate.tape.media.reel import Block
from ferrogate.tape.sim.quirks import FormatterQuirk as Quirk
from ferrogate.tape.sim.quirks import TransportQuirk
from ferrogate.tape.sim.tape import Flaw
from ferrogate.tape.sim.transport import MARKER_INCHES
from tests.software.tape.rig import (
    CLEAR_OF_BOT,
    MARK,
    blocks,
    contents,
    ninetrack,
    on_tape,
    pertec,
    statuses,
)

A, B, C = blocks(30, 31, 32)
BAD, LOST = replace(B, status=Status.BAD), Block(b"", Status.MISSING)
MIXED = [A, BAD, C, MARK, replace(A, status=Status.CORRECTED), LOST, *blocks(2), MARK, MARK]
slow = pytest.mark.slow


def same(read, records):
    return (contents(read), statuses(read)) == (contents(records), statuses(records))


def hurried(**profile):
    """The controller times by the speed that it is told, so at this one "58 in" take 39 ms."""
    return {"profile": {"ips": 1500, **profile}, "blank_feet": 6}


@pytest.mark.parametrize("quirk", Quirk)
def test_a_quirk_changes_nothing_that_is_read_in_either_direction(quirk):
    rig = pertec(MIXED, quirks={quirk}, retry_seconds=0.002)
    drive, went_back = rig.connect(), []
    rig.when(lambda: rig.pin("reverse"), lambda: went_back.append(True))
    assert same(list(drive.read()), MIXED)
    assert not went_back
    assert same([drive.read_one(reverse=True) for _ in MIXED], MIXED[::-1])


@slow
@pytest.mark.parametrize("block", [BAD, LOST])
def test_a_hard_error_that_comes_late_does_not_end_the_read(block):
    records = [A, block, C, MARK]
    rig = pertec(records, quirks={Quirk.SLOW_ERROR}, retry_seconds=0.041, chosen=hurried())
    assert same(list(rig.connect().read()), records)


@pytest.mark.parametrize("block", [BAD, LOST])
def test_a_drive_that_retries_for_longer_than_blank_tape_takes_is_not_taken_for_it(block):
    records, read = [A, MARK, MARK, block, C], []
    rig = pertec(records, quirks={Quirk.SLOW_ERROR}, chosen={"blank_feet": 0.15})
    with pytest.raises(DeviceError, match="still busy with a block"):
        read.extend(rig.connect().read())
    assert same(read, records[: 4 if block.data else 3])


@slow
@pytest.mark.parametrize("declared", [True, False])
def test_only_a_profile_can_say_that_late_errors_mean_blank_tape(declared):
    records, read = [A, MARK, MARK], []
    rig = pertec(records, eot=1000, gives_up_after=5.2, chosen=hurried(gives_up_on_blank=declared))
    with nullcontext() if declared else pytest.raises(DeviceError, match="blank tape or unread"):
        read.extend(rig.connect().read())
    assert same(read, records)


def test_a_slow_drive_at_the_default_speed_passes_the_longest_legal_gap():
    options = DriveOptions()
    assert options.blank_inches / options.ips * 12.5 > 15 * 12
    assert replace(options, stated_ips=50).blank_inches == 25 * 12


@slow
def test_writes_that_leave_nothing_neither_remove_nor_double_identical_records():
    rig, records = pertec(at_bot=True, ips=1500, quirks={Quirk.VOID_WRITE}), [A, A, A, MARK, MARK]
    assert [written.rewrites for written in rig.connect().write(records)] == [0, 1, 1, 1, 1]
    assert on_tape(rig) == records


def test_away_from_bot_a_write_stops_where_identical_records_leave_its_position_in_doubt():
    rig = pertec([A, A, A], eot=100, quirks={Quirk.VOID_WRITE})
    drive = rig.connect()
    drive.skip_blocks(3)
    with pytest.raises(DeviceError, match="position is in doubt"):
        list(drive.write([A, A]))
    assert on_tape(rig) == [A] * 4


@pytest.mark.parametrize("records", [[A, B], [A, A], [A, B, C], [A, MARK, MARK]])
@pytest.mark.parametrize("fault", [{"flaws": [Flaw(13.4, 13.6, ())]}, {}], ids=["flaw", "void"])
def test_an_error_that_a_cache_reports_late_never_passes(records, fault):
    quirks = {Quirk.CACHED} if fault else {Quirk.CACHED, Quirk.VOID_WRITE}
    rig = pertec(at_bot=True, ips=1500, quirks=quirks, **fault)
    try:
        list(rig.connect().write(records))
    except DeviceError as error:
        assert "write cache" in str(error) or "in doubt" in str(error)
        assert on_tape(rig)[0] == A
    else:
        assert on_tape(rig) == records


def test_an_error_that_comes_several_records_late_is_traced():
    rig = pertec(ips=1500)
    extents, stuck = rig.model.extents, rig.model.electronics.stuck

    def report_late():
        extents[0] = replace(extents[0], record=BAD)
        stuck["hard_error"] = 1
        rig.when(lambda: rig.pin("reverse"), stuck.clear)

    rig.when(lambda: len(extents) == 4, report_late)
    with pytest.raises(DeviceError, match="record 1 passed as written"):
        list(rig.connect().write(blocks(20, 21, 22, 23)))


def test_a_cache_keeps_its_last_record_when_the_host_leaves_or_another_comes():
    rig = pertec(quirks={Quirk.CACHED})
    writing = rig.connect().write([A])
    next(writing)
    rig.wait(0.002)
    rig.connect()
    assert on_tape(rig) == [A]


@pytest.mark.parametrize(
    ("record", "message", "lenient"),
    [
        (A, "had to correct", {"accept_corrected": True}),
        (MARK, "does not confirm a tape mark", None),
    ],
)
def test_a_corrected_block_or_an_unconfirmed_mark_is_not_verified(record, message, lenient):
    rig = pertec(flaws=[Flaw(0, 100, (1,))], chosen={"rewrites": 0})
    with pytest.raises(DeviceError, match=message):
        list(rig.connect().write([record]))
    if lenient:
        assert len(list(rig.connect(**lenient).write([record]))) == 1


@pytest.mark.parametrize(
    ("mount", "quirk", "start"),
    [
        (pertec, Quirk.EOT_PULSE, 13.0),
        pytest.param(ninetrack, TransportQuirk.EOT_PULSE, CLEAR_OF_BOT, marks=slow),
    ],
)
def test_an_eot_marker_that_passes_within_a_block_is_remembered(mount, quirk, start):
    rig, records, written = mount(eot=start + 0.7, quirks={quirk}), blocks(20, 11_000, 21), []
    with pytest.raises(EndOfTapeError):
        written.extend(w.record for w in rig.connect().write(records))
    assert written == records[:2]
    drive = rig.connect()
    assert rig.model.position > start + 0.7 + MARKER_INCHES
    assert drive.sense().eot
    assert drive.skip_files(2, reverse=True) == 2
    assert drive.sense().eot
    assert drive.skip_blocks(1, reverse=True) == 1
    assert not drive.sense().eot


@pytest.mark.parametrize("neighbour", [A, B], ids=["different", "identical"])
def test_a_retry_replaces_a_block_whose_beginning_was_wrong(neighbour):
    garbled = Block(bytes(31), Status.BAD)
    rig = pertec([C, neighbour, garbled, neighbour])
    extents = rig.model.extents

    def clean():
        extents[2] = replace(extents[2], record=B)

    rig.when(lambda: rig.pin("reverse"), clean)
    read = list(read_with_retries(rig.connect(), 2, stop_at_marks=False))
    assert same(read, [C, neighbour, B, neighbour])


def test_high_speed_is_refused_where_its_line_selects_the_density():
    profile = {"densities": {6250: Code({"IHISP"})}}
    rig = pertec(at_bot=True)
    with pytest.raises(DeviceError, match="selects the density"):
        rig.connect(profile=profile, high_speed=True)
    rig.connect(profile=profile, density=6250).select_density()
    assert rig.pin("high_speed")


@pytest.mark.parametrize(
    "work",
    [
        lambda drive: list(drive.write([C])),
        lambda drive: list(drive.write([MARK, MARK])),
        lambda drive: drive.erase(3),
    ],
    ids=["block", "marks", "erase"],
)
def test_a_write_with_the_jumper_out_says_so(work):
    records = [A, MARK, B, MARK, MARK]
    rig = pertec(records, at_bot=True, ips=1500, eot=100, quirks={Quirk.JUMPER_OUT})
    with pytest.raises(DeviceError, match="WRITE jumper"):
        work(rig.connect())
    assert on_tape(rig) == records
