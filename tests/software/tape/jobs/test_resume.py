"""A read that is cut short, and `tape read --resume`."""

import json
import signal
from dataclasses import replace

import pytest

from ferrogate.common.errors import DeviceError, FileError
from ferrogate.common.status import Decoder, Status
from ferrogate.jobs.convert import read_tape
from ferrogate.tape.formats.tbin import Tbin
from ferrogate.tape.jobs.journal import (
    afterwards,
    journal_path,
    journalled,
    read_journal,
    spooled,
    write_journal,
)
from ferrogate.tape.jobs.read import ReadPlan, image_tape
from ferrogate.tape.jobs.resume import check_resumable, recover_journal
from ferrogate.tape.jobs.save import save_reel
from ferrogate.tape.media.reel import Block
from tests.remote import board, host
from tests.software.containers import aws, simh
from tests.software.tape.rig import MARK, blocks, contents, pertec, statuses

A, B, C = blocks(30, 31, 32)
RECORDS = [A, replace(B, status=Status.BAD), A, MARK, A, C, MARK]
RESUME = ReadPlan(resume=True)


def mount(records=RECORDS):
    return pertec(records, at_bot=True, ips=1500, chosen={"profile": {"ips": 125}})


def report(out):
    return json.loads(out.with_name(out.name + ".report.json").read_text(encoding="utf-8"))


def pull_the_cable(out):
    def pull():
        raise DeviceError("the board has gone")

    rig = mount()
    journal = journal_path(out)
    rig.when(lambda: journal.exists() and len(list(read_journal(journal))) >= 3, pull)
    with pytest.raises(DeviceError, match="has gone"):
        image_tape(rig.connect(), out, ReadPlan())
    assert not report(out)["complete"]
    assert 3 <= len(report(out)["blocks"]) + report(out)["tape_marks"] < len(RECORDS)


@pytest.mark.parametrize("keeps_journal", [True, False])
@pytest.mark.parametrize("name", ["out.tap", "out.aws"])
def test_resuming_gives_the_image_and_statuses_of_an_unbroken_read(tmp_path, name, keeps_journal):
    pull_the_cable(out := tmp_path / name)
    if not keeps_journal:
        journal_path(out).unlink()
    image_tape(mount().connect(), out, RESUME)
    read = list(read_tape([out]))
    assert (contents(read), statuses(read)) == (contents(RECORDS), statuses(RECORDS))
    assert report(out)["complete"]
    assert {path.name for path in tmp_path.iterdir()} == {name, f"{name}.report.json"}


def test_a_block_that_reads_well_only_on_resuming_is_kept(tmp_path):
    pull_the_cable(out := tmp_path / "out.tap")
    cleaned = [A, B, replace(A, status=Status.BAD), *RECORDS[3:]]
    image_tape(mount(cleaned).connect(), out, RESUME)
    read = list(read_tape([out]))
    assert (contents(read), set(statuses(read))) == (contents(RECORDS), {Status.GOOD})


@pytest.mark.parametrize("other", [[A, B, C, MARK], RECORDS[:2]])
def test_another_tape_is_refused_and_nothing_changes(tmp_path, other):
    pull_the_cable(out := tmp_path / "out.tap")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(DeviceError, match="not the tape that was being read"):
        image_tape(mount(other).connect(), out, RESUME)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_only_an_unfinished_read_is_resumed_and_it_is_not_started_again_unasked(tmp_path):
    out = tmp_path / "out.tap"
    with pytest.raises(FileError, match="no unfinished read"):
        image_tape(mount().connect(), out, RESUME)
    list(journalled([A], journal_path(out)))
    with pytest.raises(FileError, match="give --resume"):
        image_tape(mount().connect(), out, ReadPlan())


def test_a_journal_that_is_cut_anywhere_gives_whole_records_only(tmp_path):
    path = tmp_path / "journal"
    records = [Block(b"a\nb", Status.CORRECTED, Decoder.GATEWARE, (2, 7), 5), MARK, A]
    list(journalled(records, path))
    whole, counts = path.read_bytes(), set()
    for length in range(len(whole) + 1):
        path.write_bytes(whole[:length])
        found = list(read_journal(path))
        assert found == records[: len(found)]
        counts.add(len(found))
    assert counts == {0, 1, 2, 3}


@pytest.mark.parametrize("tail", [b"?", bytes(40)], ids=["wrong byte", "zeros"])
def test_a_journal_ends_where_a_power_cut_has_spoilt_it(tmp_path, tail):
    write_journal(path := tmp_path / "journal", [A])
    start = path.read_bytes()
    write_journal(path, [A, B])
    path.write_bytes(path.read_bytes()[:-1] + tail if any(tail) else start + tail)
    assert list(read_journal(path)) == [A]


def test_another_file_is_not_taken_for_a_journal(tmp_path):
    journal_path(out := tmp_path / "out.tap").write_text("Dear diary", "utf-8")
    with pytest.raises(FileError, match="not the journal"):
        recover_journal(out, pytest.fail)


def test_bad_blocks_at_the_break_give_way_to_what_is_read_next(tmp_path):
    journal, bad = journal_path(out := tmp_path / "out.tap"), RECORDS[1]
    write_journal(journal, [C, A, bad, bad])
    assert recover_journal(out, pytest.fail) == 2
    assert list(afterwards(journalled([bad], journal, keep=2), journal, skip=2)) == [bad]
    assert list(read_journal(journal)) == [C, A, bad]


def test_resuming_does_not_replace_a_complete_image_unasked(tmp_path):
    save_reel([C], out := tmp_path / "out.tap", {})
    write_journal(journal_path(out), [A])
    with pytest.raises(FileError, match="give --force"):
        check_resumable(out, force=False)


def test_with_no_journal_the_longest_partial_image_is_resumed(tmp_path):
    for name, records in ("out.tap.partial", [A, C]), ("out.tap.partial2", [A]):
        with (tmp_path / name).open("wb") as file:
            simh.write(file, records)
    assert recover_journal(tmp_path / "out.tap", pytest.fail) == 2


def test_a_partial_image_that_cannot_say_which_blocks_are_bad_is_not_resumed(tmp_path):
    with (tmp_path / "out.aws.partial").open("wb") as file:
        aws.write(file, RECORDS)
    with pytest.raises(FileError, match="no journal and no report"):
        recover_journal(tmp_path / "out.aws", pytest.fail)
    assert not journal_path(tmp_path / "out.aws").exists()


def test_spooled_records_are_made_once_and_can_be_used_twice():
    with spooled(iter(RECORDS)) as reel:
        assert list(reel) == list(reel) == RECORDS


def test_signals_are_encoded_only_after_the_tape_has_been_read(tmp_path, monkeypatch):
    out, journalled_before = tmp_path / "out.tbin", []

    def write_transitions(self, file, stretches, *_, **__):
        journalled_before.extend(read_journal(journal_path(out)))
        list(stretches)

    monkeypatch.setattr(Tbin, "write_transitions", write_transitions)
    image_tape(mount().connect(), out, ReadPlan())
    assert contents(journalled_before) == contents(RECORDS)


@pytest.mark.slow
def test_a_killed_host_is_resumed_while_the_drive_runs_on(tmp_path):
    records = [*blocks(*[2000] * 4), *[A] * 8, MARK, MARK]
    with (tmp_path / "reel.tap").open("wb") as file:
        simh.write(file, records)
    read = "tape", "read", "out.tap", "--interface", "pertec", "--ips", 125, "--marks", 2
    with board(tmp_path, *read, "--device", "sim:reel.tap"):
        assert host(tmp_path, *read, signal=signal.SIGKILL, after=0.165).returncode < 0
        assert 0 < len(list(read_journal(tmp_path / "out.tap.journal"))) < len(records)
        resumed = host(tmp_path, *read, "--resume")
        assert resumed.returncode == 0, resumed.stderr
    assert list(simh.read(tmp_path / "out.tap")) == records
