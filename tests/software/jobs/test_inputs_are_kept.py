"""No output replaces an input, even with --force."""

import gzip
import os
import shutil
import zipfile
from pathlib import Path

import pytest

import ferrogate
from ferrogate.common.job import job
from ferrogate.common.output import protect_inputs, refuse_existing
from tests.conftest import ROOT

STORED = ROOT / "tests/released/dc392f1/stored"
PERTEC = "--interface pertec"


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "flagged.aws", "flagged.aws.report.json", "own.toml", "own.img":
        shutil.copy(STORED / name, name)
    shutil.copy(STORED / "packed.tap", "a.tap")
    for name in "a.imd", "c.img.checkpoint.imd":
        shutil.copy(STORED / "worn.imd", name)
    Path("drive.toml").write_text("version = 1\n[drive.x]\nips = 125\n")
    Path("z.tap.gz").write_bytes(gzip.compress(Path("a.tap").read_bytes()))
    Path("set").mkdir()
    with zipfile.ZipFile(STORED / "track.zip") as archive:
        for name in "set/t00.0.raw", "set/t01.0.raw":
            Path(name).write_bytes(archive.read(archive.namelist()[0]))


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refused(cli, command):
    before = files()
    said = cli(*command.split(), status=1).stderr
    return "never replaced" in said and files() == before


@pytest.mark.parametrize(
    "command",
    [
        "convert a.tap a.tap",
        "convert a.tap a.tap --force",
        "convert a.tap set/../a.tap --force",
        "convert flagged.aws a.tap a.tap --force",
        "convert a.imd a.imd --force",
        "convert set/t00.0.raw set/t01.0.raw --force",
        "convert set set/t00.0.raw --force",
        f"tape read a.tap --device sim:a.tap {PERTEC} --force",
        f"tape read b.tap --device sim:a.tap {PERTEC} --vcd a.tap --force",
        f"tape read b.tap --device sim:flagged.aws {PERTEC} --vcd flagged.aws.report.json --force",
        f"tape read b.tap --device sim:a.tap {PERTEC} --drive drive.toml --vcd drive.toml --force",
        f"tape write a.tap --device sim:a.tap {PERTEC}",
        "floppy read a.imd --device sim:a.imd --force",
        "floppy read a.imd --device sim:a.imd --resume",
        "floppy read b.img --device sim:a.imd --vcd a.imd --force",
        "floppy read b.img --device sim:set --flux set/t01.0.raw --force",
        "floppy read c.img --device sim:c.img.checkpoint.imd --force",
        "floppy write a.imd --device sim:a.imd",
        "pack a.tap -o a.tap --force",
    ],
)
def test_an_output_that_is_an_input(command, cli):
    assert refused(cli, command)


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize(
    ("source", "name", "command"),
    [
        ("a.tap", "b.tap", "convert a.tap b.tap"),
        ("a.tap", "b.tap", "convert b.tap a.tap"),
        ("a.tap", "b.aws.report.json", "convert a.tap b.aws"),
        ("z.tap.gz", "b.tap", "convert z.tap.gz b.tap"),
        ("a.tap", "b.html", "report a.tap -o b.html"),
        ("own.toml", "b.imd", "convert own.img b.imd --format own.toml"),
        ("set/t01.0.raw", "u01.0.raw", "convert set u00.0.raw"),
    ],
)
def test_an_output_that_is_a_link_to_an_input(source, name, command, link, cli):
    link(source, name)
    assert refused(cli, f"{command} --force")


def test_an_extracted_file_that_is_an_input(cli):
    cli("pack", "own.img", "-o", "b.imd")
    name = cli("ls", "b.imd").stdout.splitlines()[2].split()[-1]
    shutil.copy("own.toml", name)
    assert refused(cli, f"extract b.imd . --format {name} --force")


def test_the_report_of_a_packed_input(cli):
    Path("flagged.aws.gz").write_bytes(gzip.compress(Path("flagged.aws").read_bytes()))
    Path("flagged.aws").unlink()
    assert refused(cli, "convert flagged.aws.gz flagged.aws")


@pytest.mark.parametrize(
    ("convert", "name"), [(ferrogate.convert_tape, "a.tap"), (ferrogate.convert_disk, "a.imd")]
)
def test_the_api(convert, name):
    before = files()
    with pytest.raises(ferrogate.FileError, match="never replaced"):
        convert(name, Path(name).absolute(), force=True)
    assert files() == before


def test_the_input_of_one_call_may_be_the_output_of_the_next():
    ferrogate.convert_tape("a.tap", "b.aws")
    assert ferrogate.convert_tape("b.aws", "a.tap", force=True).complete


def test_an_input_that_is_met_after_the_output_is_kept_too():
    with job():
        refuse_existing(Path("a.tap"), force=True)
        with pytest.raises(ferrogate.FileError, match="never replaced"):
            protect_inputs(Path("a.tap"))


def test_what_a_killed_run_left_is_not_written_over():
    Path("b.tap.partial").write_bytes(b"the only copy")
    ferrogate.convert_tape("a.tap", "b.tap")
    assert Path("b.tap.partial").read_bytes() == b"the only copy"
