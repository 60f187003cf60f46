"""`ferrogate.open_tape`, and the unit that it gives."""

import json
import signal
from pathlib import Path

import pytest

import ferrogate
from ferrogate import Block, DeviceError, FerrogateError, FileError, Status, open_tape
from ferrogate.common.unit import Access
from ferrogate.tape.jobs.unit import TapeUnit
from tests.software.tape import images, rig
from tests.software.tape.rig import MARK, blocks, contents

RECORDS = [*blocks(80, 81), MARK, *blocks(20, 21, 22), MARK, *blocks(30), MARK, MARK]
MORE = blocks(40)
slow = pytest.mark.slow


@pytest.fixture
def reel(benches):
    tape = [getattr(record, "data", None) for record in RECORDS]
    Path("reel.tap").write_bytes(images.joined(images.simh(tape)))
    return Path("reel.tap").read_bytes()


def mounted(records=RECORDS, **more):
    """A unit on the simulation that tests share, which starts sooner than one of its own."""
    bench = rig.pertec(records, at_bot=True, **more)
    return bench, TapeUnit(bench.connect(), Access(writable=True))


@slow
def test_the_example_on_a_bare_transport(reel):
    with open_tape("sim:reel.tap") as drive:
        assert drive.status() == {"ready": True, "bot": True, "eot": False, "file_protect": False}
        assert contents(drive.read()) == contents(RECORDS)


def test_nothing_is_written_unasked_or_after_the_block(reel):
    with open_tape("sim:reel.tap", interface="pertec") as drive:
        for write, what in (drive.write, MORE), (drive.erase, 1), (drive.write_test_pattern, 1):
            with pytest.raises(DeviceError, match="writable=True"):
                write(what)
        unfinished = drive.read()
        next(unfinished)
    for call in drive.rewind, drive.read, drive.status, lambda: next(unfinished):
        with pytest.raises(DeviceError, match=r"closed|ended this read"):
            call()
    assert Path("reel.tap").read_bytes() == reel


def test_an_image_is_saved_but_never_over_the_simulated_tape(reel):
    with open_tape("sim:reel.tap", interface="pertec") as drive:
        drive.skip(files=1)
        with pytest.raises(FileError, match="never replaced"):
            drive.save("reel.tap", force=True)
        assert drive.save("second.tap", here=True, files=1).counts == {Status.GOOD: 3}
        assert drive.save("whole.tap").tape_marks == 4
    assert Path("whole.tap").read_bytes()[: len(reel)] == reel == Path("reel.tap").read_bytes()
    provenance = json.loads(Path("whole.tap.report.json").read_text())["provenance"]
    assert provenance["device"] == "sim:reel.tap"


def test_what_was_written_outlives_an_error_in_the_script(benches):
    with pytest.raises(ZeroDivisionError):
        with open_tape("sim:new.tap", interface="pertec", writable=True) as drive:
            assert drive.write(iter(RECORDS)).blocks == 6
            raise ZeroDivisionError
    assert list(ferrogate.read_tape("new.tap")) == RECORDS


@pytest.mark.parametrize("is_caught_inside", [False, True])
def test_ctrl_c_in_a_write_shuts_the_gate_and_stops_the_tape(benches, is_caught_inside):
    def write(drive):
        benches.latest.press_ctrl_c_when("write_enable")
        drive.write(blocks(*[2000] * 20))

    with pytest.raises(KeyboardInterrupt), open_tape("sim:new.tbin", writable=True) as drive:
        if is_caught_inside:
            with pytest.raises(KeyboardInterrupt):
                write(drive)
            assert not benches.latest.active("write_enable", "forward", "reverse")
            raise KeyboardInterrupt
        write(drive)
    assert not benches.latest.active("write_enable", "forward", "reverse")


def test_ctrl_c_in_the_scripts_own_code_stops_the_tape(reel, benches):
    with pytest.raises(KeyboardInterrupt), open_tape("sim:reel.tap") as drive:
        records = drive.read()  # this reference keeps the read alive until the block ends
        next(records)
        assert benches.latest.active("forward")
        signal.raise_signal(signal.SIGINT)
    assert not benches.latest.active("write_enable", "forward", "reverse")


def test_ctrl_c_stops_a_formatter(benches):
    with pytest.raises(KeyboardInterrupt):
        with open_tape("sim:new.tap", interface="pertec", writable=True) as drive:
            benches.latest.press_ctrl_c_when("write")
            drive.write(blocks(*[2000] * 20))
    benches.latest.stall(0.01)
    position = benches.latest.drive.position
    benches.latest.stall(0.05)
    assert not benches.latest.active("write", "go")
    assert benches.latest.drive.position == position


@pytest.mark.parametrize(
    "keywords",
    [
        {"interface": "scsi"},
        {"decoder": "host"},
        {"ips": 0},
        {"ips": float("nan")},
        {"address": 8},
        {"blank_feet": 0.1},
        {"rewrites": 8},
        {"order": "123"},
        {"sim": ["stal=1"]},
    ],
    ids=str,
)
def test_a_wrong_keyword_is_refused_before_anything_is_opened(keywords):
    with pytest.raises(FerrogateError, match=r"must be|track order|cannot read 'stal"):
        with open_tape("sim:absent.tap", **keywords):
            pass


def test_sim_needs_a_simulated_drive(tmp_path):
    with pytest.raises(FerrogateError, match="sim:FILE"):
        with open_tape(str(tmp_path / "port"), sim=["stall=1"]):
            pass


def test_file_after_file_and_then_nothing():
    bench, drive = mounted()
    files = [contents(drive.read(files=1)) for _ in range(5)]
    assert files == [contents(RECORDS[a:b]) for a, b in ((0, 3), (3, 7), (7, 9), (9, 10), (10, 10))]
    position = bench.model.position
    assert (list(drive.read()), bench.model.position) == ([], position)
    assert drive.skip(files=2, reverse=True) == 2
    assert list(drive.read()) == [MARK, MARK]


@slow
def test_a_script_may_pause():
    bench, drive = mounted(records := blocks(*range(20, 60)))
    read = []
    for record in drive.read():
        read.append(record)
        bench.wait(0.6 * (len(read) == 2))
    assert contents(read) == contents(records)


def test_a_loop_that_is_left_early_leaves_the_position_in_doubt():
    bench, drive = mounted()
    for _ in drive.read():
        break
    for call in (
        lambda: next(drive.read()),
        lambda: drive.skip(blocks=1),
        lambda: drive.write(MORE, here=True),
        lambda: drive.erase(1, here=True),
    ):
        with pytest.raises(DeviceError, match="in doubt"):
            call()
    drive.rewind()
    assert contents(drive.read()) == contents(rig.on_tape(bench)) == contents(RECORDS)


def test_a_call_within_the_loop_ends_the_read_with_an_error():
    _, drive = mounted()
    with pytest.raises(DeviceError, match="ended this read"):
        for _ in drive.read():
            assert drive.status()["ready"]


def test_an_old_loop_does_not_stop_a_new_one():
    _, drive = mounted()
    old = drive.read()
    next(old)
    drive.rewind()
    new = drive.read()
    first = next(new)
    old.close()
    assert contents([first, *new]) == contents(RECORDS)


@pytest.mark.parametrize("how", ["read", *(pytest.param(h, marks=slow) for h in ("skip", "save"))])
def test_appending_needs_the_end_of_the_data(how, tmp_path):
    bench, drive = mounted(eot=60, chosen={"blank_feet": 1.5, "stated_ips": 125})
    if how == "skip":
        with pytest.raises(DeviceError, match="passed 4 tape marks only"):
            drive.skip(files=5)
    else:
        list(drive.read()) if how == "read" else drive.save(tmp_path / "out.tap")
    with pytest.raises(DeviceError, match=r"skip\(end=True\)"):
        drive.write(MORE, here=True)
    drive.skip(end=True)
    drive.write(MORE, here=True)
    assert rig.on_tape(bench) == RECORDS + MORE
    assert bench.model.extents[-1].start - bench.model.extents[-2].stop < 1


def test_what_cannot_be_written_is_refused_before_the_tape_moves():
    bench, drive = mounted()
    with pytest.raises(TypeError, match="not bytes"):
        drive.write([*MORE, b"bare bytes"])
    with pytest.raises(FerrogateError, match="flagged"):
        drive.write([*MORE, Block(b"worn", Status.BAD)])
    with pytest.raises(FerrogateError, match="bad_blocks"):
        drive.write(MORE, bad_blocks="keep")
    assert bench.model.position == 0
    drive.skip(blocks=1)
    with pytest.raises(DeviceError, match="not at BOT"):
        drive.write(MORE)
    assert rig.on_tape(bench) == RECORDS


def test_a_blank_tape_is_an_error():
    _, drive = mounted([], eot=40, chosen={"blank_feet": 1.5, "stated_ips": 125})
    with pytest.raises(DeviceError, match="blank"):
        list(drive.read())


def test_a_density_is_selected_once_at_bot():
    profile = {"densities": {1600: frozenset({"IRTH1"})}}
    _, drive = mounted(chosen={"profile": profile, "density": 1600})
    drive.skip(files=1)
    assert contents(drive.read(files=1)) == contents(RECORDS[3:7])


def test_a_motion_that_fails_leaves_the_position_in_doubt(monkeypatch):
    def fail_part_way(self, *_, **__):
        skip_blocks(self, 1)
        raise DeviceError("off line")

    _, drive = mounted()
    skip_blocks = type(drive._drive).skip_blocks
    monkeypatch.setattr(type(drive._drive), "skip_blocks", fail_part_way)
    with pytest.raises(DeviceError, match="off line"):
        drive.skip(blocks=2)
    with pytest.raises(DeviceError, match="in doubt"):
        drive.write(MORE, here=True)


def test_a_tape_that_ran_past_the_last_mark_wanted_is_in_doubt(monkeypatch):
    _, drive = mounted()
    read = type(drive._drive).read
    monkeypatch.setattr(type(drive._drive), "read", lambda self, **_: read(self))
    assert contents(drive.read(files=1)) == contents(RECORDS[:3])
    with pytest.raises(DeviceError, match="in doubt"):
        drive.write(MORE, here=True)


def test_a_tape_that_is_at_bot_is_never_in_doubt():
    _, drive = mounted()
    with pytest.raises(DeviceError, match=r"test pattern|ninetrack|transport"):
        drive.write_test_pattern(1)
    assert contents(drive.read(files=1)) == contents(RECORDS[:3])


@pytest.mark.parametrize(
    "keywords", [{}, {"blocks": 1, "files": 1}, {"end": True, "reverse": True}], ids=str
)
def test_a_skip_that_says_two_things_or_none_is_refused(keywords):
    with pytest.raises(FerrogateError, match="give one of"):
        mounted()[1].skip(**keywords)


def test_a_read_is_not_resumed_from_the_middle(tmp_path):
    with pytest.raises(FerrogateError, match="leave out here"):
        mounted()[1].save(tmp_path / "out.tap", resume=True, here=True)
