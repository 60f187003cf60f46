import errno
import hashlib
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from ferrogate.common.errors import FileError
from ferrogate.common.status import Status
from ferrogate.jobs.convert import convert_tape, read_tape
from ferrogate.tape.jobs.save import save_reel
from ferrogate.tape.media.reel import Block, TapeMark
from tests.software.containers import simh, tbin
from tests.software.tape.heads import RECORDS, Head, block, contents, silenced

BAD = Block(b"damaged" * 5, Status.BAD)


def report(name):
    return json.loads(Path(f"{name}.report.json").read_text(encoding="utf-8"))


def image(name, records):
    with Path(name).open("wb") as file:
        simh.write(file, records)
    return name


def test_a_capture_becomes_an_image_and_a_report(cli):
    records = [block(80), TapeMark(), silenced(block(300), (4, 6), 150, 200)]
    capture = Head().save(Path("in.dat"), records)
    assert "2 blocks: 1 good, 1 corrected; 1 tape mark" in cli("convert", capture, "o.TAP").output
    assert list(simh.read(Path("o.TAP"))) == [block(80), TapeMark(), block(300)]
    made = report("o.TAP")
    assert [(b["length"], b["status"], b["decoder"], b["tracks"]) for b in made["blocks"]] == [
        (80, "good", "host", []),
        (300, "corrected", "host", [4, 6]),
    ]
    digest = hashlib.sha256(capture.read_bytes()).hexdigest()
    assert (made["complete"], made["provenance"]["inputs"][0]["sha256"]) == (True, digest)
    assert "--force" in cli("convert", capture, "o.TAP", status=1).output


def test_a_capture_keeps_its_samples_in_a_tbin(cli):
    Head(raw=True).save(Path("in.tbin"))
    cli("convert", "in.tbin", "out.tbin")
    before, after = (tbin.read(Path(name)).read(0, 1 << 30) for name in ("in.tbin", "out.tbin"))
    assert np.array_equal(before, after)
    assert len(report("out.tbin")["blocks"]) == 3


@pytest.mark.parametrize("through", ["b.aws", "b.tbin"])
def test_a_bad_block_stays_bad_through_any_format(cli, through):
    result = cli("convert", image("a.tap", [block(20), BAD, block(21)]), through, status=3)
    assert ("cannot flag" in result.output) == (through == "b.aws")
    cli("convert", through, "c.tap", status=3)
    assert Path("c.tap").read_bytes() == Path("a.tap").read_bytes()


def test_a_reconstructed_block_keeps_its_status_on_its_next_conversion(cli):
    save_reel([Block(b"pieced together", Status.RECONSTRUCTED)], Path("first.tap"), {})
    assert "1 reconstructed" in cli("convert", "first.tap", "second.aws").output


def test_a_report_that_is_stale_is_ignored_and_one_that_is_damaged_is_refused(cli):
    cli("convert", image("a.tap", [block(20), BAD]), "b.aws", status=3)
    text = Path("b.aws.report.json").read_text(encoding="utf-8")
    Path("b.aws.report.json").write_text(text[: text.rindex("\n  {")], encoding="utf-8")
    assert "is damaged" in cli("info", "b.aws", status=1).output
    Path("b.aws").write_bytes(Path("b.aws").read_bytes().replace(b"damaged", b"mended!"))
    assert "ignored" in cli("info", "b.aws").output


def test_every_distinct_bad_reading_is_exported(cli):
    other = Block(b"damaged" * 4 + b"again", Status.BAD)
    takes = [[block(20), TapeMark(), reading] for reading in (BAD, other, BAD)]
    names = [image(f"{n}.tap", take) for n, take in enumerate(takes)]
    cli("convert", *names, "out.tap", "--bad-readings", "bad", status=3)
    files = list(Path("bad").iterdir())
    assert sorted(file.read_bytes() for file in files) == sorted([BAD.data, other.data])
    assert all(file.name.startswith("block000002-") for file in files)


def test_a_truncated_input_is_lost_data_unless_another_is_whole(cli):
    whole = Head().save(Path("whole.tbin")).read_bytes()
    Path("cut.tbin").write_bytes(whole[:400_001])  # in the first gap
    assert "truncated at byte 400001" in cli("convert", "cut.tbin", "a.tap", status=3).output
    assert not report("a.tap")["complete"]
    cli("convert", "cut.tbin", "whole.tbin", "b.tap")
    assert list(simh.read(Path("b.tap"))) == RECORDS


def test_a_tbin_that_is_cut_after_a_sample_like_its_end_marker_is_truncated(tmp_path):
    whole = Head().save(path := tmp_path / "a.tbin", [block(20)]).read_bytes()
    assert not tbin.read(path).truncated
    path.write_bytes(whole[:-8] + whole[-2:])
    assert tbin.read(path).truncated


def test_info_maps_a_tape(cli):
    path = image("a.tap", [block(20), BAD, TapeMark(), TapeMark(), block(9)])
    lines = cli("info", path, status=3).output
    assert [" ".join(line.split()) for line in lines.splitlines()[2:]] == [
        "1 55 20 to 35 2 blocks: 1 good, 1 bad (at 2)",
        "2 empty",
        "3 9 9 1 block: 1 good; no tape mark follows",
        "3 blocks: 2 good, 1 bad; 2 tape marks",
    ]
    described = cli("info", Head(raw=True).save(Path("a.tbin"))).output
    assert "raw head signals, about 50 in/s, tracks 765391824" in described
    assert "not a track order" in cli("info", "a.tbin", "--order", "12", status=2).output


def interrupted():
    yield block(20)
    raise KeyboardInterrupt


def test_what_was_read_before_ctrl_c_is_saved(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        save_reel(interrupted(), tmp_path / "a.tap", {})
    assert list(read_tape(tmp_path / "a.tap")) == [block(20)]
    assert not report(tmp_path / "a.tap")["complete"]


def test_ctrl_c_never_replaces_an_older_image(tmp_path):
    out, warnings = tmp_path / "a.tap", []
    save_reel(RECORDS, out, {})
    with pytest.raises(KeyboardInterrupt):
        save_reel(interrupted(), out, {}, force=True, warn=warnings.append)
    assert (list(read_tape(out)), report(out)["complete"]) == (RECORDS, True)
    assert list(read_tape(tmp_path / "a.tap.partial")) == [block(20)]
    assert "a.tap.partial" in warnings[0]


def test_a_full_disk_never_harms_an_older_image(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    out = image(tmp_path / "a.tap", RECORDS)
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(FileError, match=r"No space.*a\.tap\.partial"):
        save_reel([block(20)], out, {}, force=True)
    assert list(read_tape(out)) == RECORDS


def test_an_image_streams(tmp_path):
    source = image(tmp_path / "a.tap", [block(8000)] * 1000)
    tracemalloc.start()
    summary = convert_tape(source, tmp_path / "b.aws")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert summary.counts == {Status.GOOD: 1000}
    assert peak < 2_000_000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gcr-long-blocks.tap", "gcr-43-blocks.tap", "error-record.tap"])
def test_the_samples_through_a_capture(cli, samples, name):
    status = 3 if name.startswith("error") else 0
    cli("convert", samples / "tape" / name, "reel.tbin", status=status)
    cli("convert", "reel.tbin", "out.tap", status=status)
    assert contents(read_tape("out.tap")) == contents(read_tape(samples / "tape" / name))
