"""The host, the gateware and the strict formatter together."""

from dataclasses import replace
from itertools import islice

import pytest

from ferrogate.common.errors import DeviceError
from ferrogate.common.status import Decoder, Status
from ferrogate.tape.drives.drive import EndOfTapeError
from ferrogate.tape.drives.profile import ERASE_TO_END, Code
from ferrogate.tape.drives.profile_file import load_drive
from ferrogate.tape.drives.replies import request
from ferrogate.tape.jobs.write import write_test_pattern
from ferrogate.tape.media.reel import Block
from ferrogate.tape.sim.tape import Flaw, SimulatedTape
from ferrogate_gateware.link.device import SerialDevice
from ferrogate_gateware.protocol.tape import Operation, Result
from ferrogate_gateware.tape.payloads import Pattern
from ferrogate_gateware.tape.pertec.controller import PertecController
from tests.software.tape.rig import (
    CLOCK,
    MARK,
    PROFILE,
    bench_of,
    blocks,
    contents,
    extents,
    on_tape,
    pertec,
    statuses,
)


def test_a_megabyte_a_second_streams_both_ways():
    rig = pertec(byte_rate=1e6, chosen={"blank_feet": 0.1})
    records = [*blocks(1, 2, 63, 64, 65, 500), MARK, *blocks(1000, 1000), MARK, MARK]
    drive = rig.connect()
    assert [written.record for written in drive.write(records)] == records
    assert (on_tape(rig), rig.model.starts) == (records, 3)  # two are for the closing check
    assert contents(islice(drive.read(reverse=True, stop_at_marks=True), 1)) == [MARK]

    rig.model.position, rig.model.starts = 13.0, 0
    read = list(drive.read())
    assert (contents(read), rig.model.starts) == (contents(records), 2)  # one is on blank tape
    assert {(r.status, r.decoder) for r in read if r != MARK} == {(Status.GOOD, Decoder.DRIVE)}


def test_the_longest_block_is_written_and_a_longer_one_is_read():
    longest, longer = Block(b"\x7e" * 65536), blocks(70_000)[0]
    rig = pertec([longer], byte_rate=1e6, eot=100)
    drive = rig.connect()
    assert drive.read_one() == replace(longer, decoder=Decoder.DRIVE)
    list(drive.write([longest]))
    assert drive.read_one(reverse=True) == replace(longest, decoder=Decoder.DRIVE)
    with pytest.raises(DeviceError, match="70000 bytes is longer than this board's buffer"):
        drive.check_writable(70_000)


def test_the_formatters_flags_become_statuses():
    kinds = [Status.BAD, Status.GOOD, Status.CORRECTED, Status.GOOD]
    records = [replace(b, status=s) for b, s in zip(blocks(9, 9, 9, 9), kinds, strict=True)]
    records.insert(1, Block(b"", Status.MISSING))
    read = list(pertec(records).connect().read())
    assert (contents(read), statuses(read)) == (contents(records), statuses(records))


@pytest.mark.parametrize("wire", [0, 7, 8])
def test_a_parity_error_flags_its_block(wire):
    records = [Block(bytes(range(256))), Block(bytes([2, 4, 8]))]
    read = list(pertec(records, stuck_read_bits=1 << wire).connect().read())
    assert statuses(read) == ["bad", "good"]


def test_a_block_that_comes_with_ifmk_keeps_its_bytes():
    [block] = blocks(18)
    read = pertec([block], stuck={"tape_mark": 1}).connect().read_one()
    assert (contents([read]), statuses([read])) == ([block.data], ["bad"])


def test_a_reel_with_no_write_ring_is_refused_before_any_command():
    with pytest.raises(DeviceError, match="no write ring"):
        pertec(write_ring=False).connect().check_writable()


def test_reading_backward_ends_at_bot():
    records = [*blocks(30, 31), MARK]
    rig = pertec(records)
    drive = rig.connect()
    assert drive.skip_to_end() == 3
    assert contents(drive.read(reverse=True)) == contents(records[::-1])
    assert drive.sense().bot


def test_spacing_by_block_and_by_file_in_both_directions():
    a, b, c, d = blocks(20, 21, 22, 23)
    drive = pertec([a, b, MARK, c, MARK, d]).connect()
    assert drive.skip_blocks(1) == 1
    assert drive.skip_blocks(5) == 1
    assert drive.read_one().data == c.data
    assert drive.skip_files(1, reverse=True) == 1
    assert drive.skip_blocks(1, reverse=True) == 1
    assert drive.read_one().data == b.data
    assert drive.skip_files(2) == 2
    assert drive.read_one().data == d.data
    assert drive.skip_files(1) == 0


def test_a_search_may_pass_more_tape_than_counts_as_blank():
    drive = pertec([*blocks(9000, 9000), MARK], chosen={"blank_feet": 0.05}).connect()
    assert drive.skip_files(1) == 1


def test_blank_tape_is_aborted_after_the_stretch_asked_for():
    rig = pertec(blocks(20), eot=1000, chosen={"blank_feet": 0.25})
    assert len(list(rig.connect().read())) == 1
    # It spaces a third as far again, to be sure that the tape has moved.
    assert 3 < rig.model.position - rig.model.extents[0].stop < 4.2


def test_a_drive_that_gives_up_early_is_not_led_off_the_reel(monkeypatch):
    rig, read = pertec(blocks(20), gives_up_after=0.3), []
    with pytest.raises(EndOfTapeError, match="past the EOT marker"):
        read.extend(rig.connect().read())
    assert statuses(read) == ["good", "missing", "missing", "missing"]

    monkeypatch.setattr("ferrogate.tape.drives.drive._MOST_MISSING", 5)
    with pytest.raises(DeviceError, match="5 blocks in a row"):
        list(pertec(gives_up_after=0.3).connect().read())


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"online": False}, "off line"),
        ({"address": 1}, "off line"),
        ({"answers": False}, "does not answer"),
        ({"finishes": False}, "never finished"),
    ],
)
@pytest.mark.parametrize("work", ["read", "write"])
def test_a_drive_that_will_not_work_ends_in_a_clear_error(fault, message, work):
    rig = pertec(blocks(20), eot=100, chosen={"profile": {"patience_seconds": 0.05}}, **fault)
    drive = rig.connect()
    with pytest.raises(DeviceError, match=message):
        list(drive.read() if work == "read" else drive.write(blocks(5)))
    assert not rig.model.written
    assert not rig.pin("write")


def test_going_off_line_in_mid_block_keeps_what_was_read():
    records = blocks(20, 9000)
    rig = pertec(records)
    reading, read = rig.connect().read(), []
    rig.when(
        lambda: rig.model.position > 14, lambda: setattr(rig.model.electronics, "online", False)
    )
    with pytest.raises(DeviceError, match="off line"):
        read.extend(reading)
    assert statuses(read) == ["good", "bad"]
    assert records[1].data.startswith(read[1].data)


def test_no_write_ring():
    rig = pertec(write_ring=False)
    with pytest.raises(DeviceError, match="no write ring"):
        list(rig.connect().write(blocks(5)))


@pytest.mark.parametrize(
    ("before", "fault", "fields", "result"),
    [
        ([], {}, {}, Result.NOT_ARMED),
        ([Operation.ARM, Operation.READ], {}, {}, Result.NOT_ARMED),
        ([Operation.ARM], {"write_ring": False}, {}, Result.PROTECTED),
        ([Operation.ARM], {}, {"pattern": Pattern.BYTE, "length": 65537}, Result.BAD_REQUEST),
        (
            [Operation.ARM],
            {},
            {"lines": {"write_mark": 1, "edit": 1, "erase": 1}},
            Result.BAD_REQUEST,
        ),
    ],
)
def test_the_gateware_itself_refuses_to_write(before, fault, fields, result):
    rig = pertec(blocks(20), eot=100, **fault)
    session = rig.connect()._session
    for operation in before:
        assert session.ask(request(operation), timeout=1).result is Result.OK
    fields = {"pattern": Pattern.TAPE_MARK, "length": 1, "lines": {"write_mark": 1}} | fields
    assert session.ask(request(Operation.WRITE, **fields), timeout=1).result is result
    assert not rig.model.written


def test_erase_to_end_is_not_sent_even_if_a_profile_holds_it():
    commands = {**PROFILE.commands, "erase": ERASE_TO_END}
    rig = pertec(chosen={"profile": {"commands": commands}})
    with pytest.raises(DeviceError, match="refuses a request"):
        rig.connect().erase(1)
    assert not rig.model.written


def test_erasing_ends_at_the_eot_marker():
    rig = pertec(blocks(20, 20), eot=18)
    assert rig.connect().erase() == 7
    assert on_tape(rig) == []


@pytest.mark.parametrize(("rest", "ends"), [([MARK, MARK], True), ([MARK, *blocks(9)], False)])
def test_at_the_eot_marker_only_closing_marks_are_written(rest, ends):
    rig, records, written = pertec(eot=13.5), blocks(20, 21), []
    try:
        written.extend(w.record for w in rig.connect().write(records + rest))
    except EndOfTapeError:
        assert not ends
    assert written == records + rest * ends
    assert on_tape(rig) == [*records, MARK, MARK]


@pytest.mark.parametrize("records", [blocks(20, 21, 22), [*blocks(20), MARK, MARK]])
def test_a_hard_error_in_writing_is_erased_and_written_further_on(records):
    rig = pertec(at_bot=True, flaws=[Flaw(13.4, 14, ())])
    assert [written.rewrites for written in rig.connect().write(records)] == [0, 1, 0]
    assert on_tape(rig) == records


def test_rewriting_is_bounded():
    rig = pertec(at_bot=True, flaws=[Flaw(0, 100, ())], chosen={"rewrites": 1})
    with pytest.raises(DeviceError, match="hard error in writing, after 1 rewrite"):
        list(rig.connect().write(blocks(20)))


def test_a_block_that_the_formatter_cuts_short_is_not_taken_as_written():
    rig = pertec(longest_block=10)
    with pytest.raises(DeviceError, match="did not take a whole block"):
        list(rig.connect().write(blocks(20)))


def test_address_speed_and_density():
    densities = {**load_drive("coded-density").densities, 3200: Code({"IRTH2"})}
    rig = pertec(at_bot=True, address=6, ips=25)
    chosen = {"profile": {"densities": densities}, "address": 6, "high_speed": True}
    for density in 1600, 6250:
        rig.connect(**chosen, density=density).select_density()
        assert rig.model.density == density
    drive = rig.connect(**chosen, density=3200)
    list(drive.write([MARK]))
    assert (rig.model.density_lines, drive.sense().at_high_speed) == (2, 1)
    with pytest.raises(DeviceError, match="only at BOT"):
        drive.select_density()
    with pytest.raises(DeviceError, match="no way to select 800 cpi"):
        rig.connect(**chosen, density=800)


def test_rewind_unload_and_load():
    rig = pertec(blocks(20))
    drive = rig.connect()
    drive.rewind()
    assert rig.model.position == 0
    drive.unload()
    assert not drive.sense().online
    drive.load()
    assert drive.sense().ready


def test_the_decoder_needs_a_bitstream_with_the_probe():
    with pytest.raises(DeviceError, match="no decoder"):
        pertec().connect(probe=True)


@pytest.mark.slow
def test_the_probe_reads_what_the_formatter_gives_up_on():
    records = [*blocks(300, 300), MARK, *blocks(1200)]
    tape, at = SimulatedTape.of_records(records, bursts=False), extents(records)
    tape.flaws += [Flaw(0, 100, (3, 8)), Flaw(at[1][0] + 0.02, at[1][0] + 0.03, (1, 5))]
    order = (1, 0, 2, 3, 4, 5, 8, 6, 7)
    rig = pertec(tape=tape, probe_wiring=order)
    assert statuses(rig.connect().read()) == ["missing"] * 4

    drive = rig.connect(profile={"order": order}, probe=True)
    drive.rewind()
    read = list(drive.read())
    assert statuses(read) == ["corrected", "bad", "corrected"]
    assert contents(read[::2] + read[3:]) == contents(records[::2] + records[3:])
    assert (read[0].tracks, read[0].decoder) == ((3, 8), Decoder.GATEWARE)
    assert drive.read_one(reverse=True).data == records[-1].data


@pytest.mark.slow
def test_a_read_only_bitstream_has_no_write_path():
    controller = PertecController(clock_frequency=CLOCK, buffer_size=64, can_write=False)
    assert controller.interlock is None
    assert not {"write", "write_data", "last_word"} & set(controller.pins.signature.members)
    records = [*blocks(100), MARK]
    rig = pertec(records, bench=bench_of(SerialDevice(controller, baud_rate=12_000_000)))
    drive = rig.connect()
    assert contents(drive.read()) == contents(records)
    assert drive._session.ask(request(Operation.ARM), timeout=1).result is Result.BAD_REQUEST


def test_the_test_pattern_is_refused_without_first_asking_for_a_rewind():
    with pytest.raises(DeviceError, match="cannot write the test pattern"):
        write_test_pattern(pertec().connect(), 1)
