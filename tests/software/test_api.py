import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import ferrogate
from ferrogate.floppy.formats.registry import save_floppy
from tests.manual import examples, page
from tests.software.floppy.disks import change, make_disk, report

MANUAL = page("api")
OF_VOLUMES = ferrogate.list_files, ferrogate.check_medium


def spelled(function):
    bare = [
        parameter.replace(default=parameter.empty, annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return f"`{function.__name__}{inspect.Signature(bare)}`"


@pytest.mark.parametrize("name", ferrogate.__all__)
def test_each_public_name_exists_and_is_documented(name):
    assert getattr(ferrogate, name).__name__ == name
    assert re.search(rf"`{name}[`(]", MANUAL)


@pytest.mark.parametrize("unit", [ferrogate.TapeUnit, ferrogate.FloppyUnit])
def test_the_manual_gives_each_method_with_its_arguments(unit):
    section = MANUAL.split(f"Method of `{unit.__name__}`")[1].split("\n\n")[0]
    for name in (name for name in dir(unit) if not name.startswith("_")):
        assert spelled(getattr(unit, name)) in section


def test_the_manual_gives_each_function_with_its_arguments():
    functions = [getattr(ferrogate, name) for name in ferrogate.__all__ if name.islower()]
    assert [spelled(each) for each in functions if spelled(each) not in MANUAL] == []


def test_other_names_do_not_leak():
    assert not hasattr(ferrogate, "open_file")


def test_importing_the_package_loads_no_numpy():
    code = "import sys, ferrogate; ferrogate.FileError; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Runs one of the manual's examples, and gives the lines that it prints."""
    monkeypatch.chdir(tmp_path)
    disk, _ = make_disk()
    save_floppy(disk, Path("disk.scp"))
    change(disk.tracks[1, 0], 3, status=ferrogate.Status.BAD)
    for name in "first.scp", "second.scp":
        save_floppy(disk, Path(name))
    Path("reel.tap").write_bytes(b"\2\0\0\0ab\2\0\0\0\0\0\0\0")

    def run(number):
        exec(examples("api", "python")[number], {})
        return capsys.readouterr().out.splitlines()

    return run


def test_the_examples_of_drives(example):
    assert example(2) == ["b'ab'", "mark", "16"]


@pytest.mark.slow
def test_the_examples_of_writing(example):
    assert len(examples("api", "python")) == 5
    assert example(3) + example(4) == ["b'two'", "300 rpm"]
    assert ferrogate.read_disk("disk.scp").tracks[1, 0].sectors[0].data == bytes(256)


def test_the_examples_of_files(example):
    assert example(0)[1:] + example(1) == ["1 0 3 bad", "2 good"]
    fields = page("reports")
    for written in report("disk.imd"), report("reel.aws"):
        [entry, *_] = written.get("sectors") or written["blocks"]
        assert [
            key for key in (*written, *written["provenance"], *entry) if f"`{key}`" not in fields
        ] == []


def test_a_missing_file_is_our_own_error(tmp_path):
    for call in ferrogate.read_disk, ferrogate.read_tape, ferrogate.file_kind, *OF_VOLUMES:
        with pytest.raises(ferrogate.FileError, match="cannot read"):
            call(tmp_path / "nothing")


@pytest.fixture
def packed(cli):
    Path("notes.txt").write_text("one\ntwo\n")
    cli("pack", "notes.txt", "--text", "--labels", "ibm", "--volume", "SHELF", "-o", "reel.tap")


def test_files_are_listed_and_extracted(packed):
    listing = ferrogate.list_files("reel.tap")
    [file] = listing.files
    assert (listing.volume, listing.labels, listing.damaged) == ("SHELF", "EBCDIC labels", False)
    assert (file.name, file.format, file.size) == ("NOTES.TXT", "VB", 4 + 2 * (4 + 3))
    assert ferrogate.extract_files("reel.tap", "out", text=True, code_page="IBM-500") == listing
    assert Path("out", file.path).read_text() == "one\ntwo\n"
    with pytest.raises(ferrogate.FileError, match="exists"):
        ferrogate.extract_files("reel.tap", "out")


@pytest.mark.parametrize(
    "keywords",
    [{"code_page": "cp500"}, {"text": True, "code_page": "utf-16"}, {"record_length": 80}],
)
def test_extracting_refuses_keywords_that_would_do_nothing(packed, keywords):
    with pytest.raises(ferrogate.FerrogateError, match=r"code page|record length"):
        ferrogate.extract_files("reel.tap", "out", **keywords)
    assert not Path("out").exists()


def test_extracting_never_replaces_the_medium(packed):
    whole = Path("reel.tap").rename("NOTES.TXT").read_bytes()
    with pytest.raises(ferrogate.FileError, match="never replaced"):
        ferrogate.extract_files("NOTES.TXT", ".", force=True)
    assert Path("NOTES.TXT").read_bytes() == whole


def test_damage_shows_in_the_listing_and_the_judgement(packed):
    judgement = ferrogate.check_medium("reel.tap")
    assert (judgement.standard, judgement.damaged) == ("ISO 5652", False)
    assert "pass" in {clause.verdict for clause in judgement.clauses}
    Path("cut.tap").write_bytes(Path("reel.tap").read_bytes()[:-30])
    assert ferrogate.check_medium("cut.tap").damaged
    assert ferrogate.list_files("cut.tap").damaged


def test_a_disk_is_checked_by_a_named_profile(tmp_path):
    disk, _ = make_disk()
    change(disk.tracks[1, 0], 3, status=ferrogate.Status.BAD)
    save_floppy(disk, path := tmp_path / "disk.imd")
    judgement = ferrogate.check_medium(path, profile="iso8378-2")
    assert (judgement.standard, judgement.damaged) == ("ISO 8378-2", True)
