"""`ls`, `extract` and `pack`."""

import hashlib
import json
import os
import random
import subprocess
from pathlib import Path

import pytest

from ferrogate.common.status import Status
from ferrogate.tape.media.reel import Block, TapeMark
from tests.software.containers import simh
from tests.software.labels.test_dos11 import DATA, header
from tests.software.labels.test_tape import MARK, TAPE, VOL1, label, labelled, vms

POEM = "First line\n\n  indented, with [brackets]!\nlast\n"


def listing(cli, path, status=0):
    return json.loads(cli("ls", path, "--json", status=status).stdout)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def write_tape(name, records):
    with Path(name).open("wb") as file:
        simh.write(file, records)


@pytest.fixture
def files(cli):
    made = {f"F{n}.BIN": random.Random(n).randbytes(n) for n in (0, 1, 128, 2049, 5000)}
    made["CARETS"] = b"^" * 40 + b"\0 "
    for name, data in made.items():
        Path(name).write_bytes(data)
    return made


@pytest.mark.parametrize("labels", ["iso", "ibm"])
@pytest.mark.parametrize(
    "out",
    ["o.tap", "o.aws", "o.imd", "o.img", "o.img --format iso8378-2", "o.imd --format ibm.360"],
)
def test_pack_then_extract_returns_the_files(cli, files, out, labels):
    if "ibm.360" in out:
        files = dict(list(files.items())[3:5])
    cli("pack", *files, "--labels", labels, "--volume", "v1", "-o", *out.split())
    cli("extract", out.split()[0], "out")
    assert contents("out") == files
    listed = listing(cli, out.split()[0])
    assert listed["volume"] == "V1"
    assert [(f["name"], f["bytes"], f["damaged"]) for f in listed["files"]] == [
        (name, len(data), False) for name, data in files.items()
    ]


@pytest.mark.parametrize("out", ["o.tbin", "o.scp"])
def test_files_come_out_of_a_capture(cli, files, out):
    cli("pack", "F2049.BIN", "-o", out)
    cli("extract", out, "out")
    assert contents("out") == {"F2049.BIN": files["F2049.BIN"]}


def test_labels_are_written_as_the_manuals_lay_them_out(cli, files):
    os.utime("F5000.BIN", (629_467_200,) * 2)  # noon on 12 December 1989
    cli("pack", "F5000.BIN", "--volume", "TAPE01", "-o", "o.tap")
    blocks = [r.data for r in simh.read(Path("o.tap")) if isinstance(r, Block)]
    assert [label.decode().rstrip() for label in (blocks[0], *blocks[-2:])] == [
        "VOL1TAPE01              FERROGATE".ljust(79) + "4",
        "EOF1F5000.BIN        TAPE0100010001000100 89346 00000 000003FERROGATE",
        "EOF2U0204800000".ljust(50) + "00",
    ]


def test_no_block_is_too_short_for_the_tape(cli, files):
    cli("pack", "F2049.BIN", "-o", "o.tap")
    lengths = [len(r.data) for r in simh.read(Path("o.tap")) if isinstance(r, Block)]
    assert lengths == [80, 80, 80, 2031, 18, 80, 80]


@pytest.mark.parametrize(
    "options",
    [
        *(f"o.tap --record-format {name} --block-length 36" for name in "DS"),
        *(f"o.tap --labels ibm --record-format {name} --block-length 40" for name in ("VB", "VBS")),
        "o.tap --record-format F",
        "o.tap --labels ibm --record-format FB",
        "o.imd",
        "o.imd --labels ibm",
    ],
)
def test_text_goes_both_ways(cli, options):
    Path("poem").write_text(POEM)
    cli("pack", "poem", "--text", "-o", *options.split())
    cli("extract", options.split()[0], "out", "--text")
    assert contents("out") == {"POEM": POEM.encode()}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_text_as_other_systems_save_it_and_in_another_code_page(cli, encoding):
    Path("t").write_bytes("Grüße!\r\nb".encode(encoding))
    cli("pack", "t", "--text", "--labels", "ibm", "--code-page", "IBM-500", "-o", "o.tap")
    cli("extract", "o.tap", "right", "--text", "--code-page", "500")
    cli("extract", "o.tap", "usual", "--text")
    cli("extract", "o.tap", "bare", "--unblock")
    assert contents("right") == {"T": "Grüße!\nb\n".encode()}
    assert contents("usual") == {"T": "Grüße|\nb\n".encode()}
    assert contents("bare") == {"T": "Grüße!b".encode("cp500")}


def test_text_cut_into_blocks_gains_no_line_ends(cli):
    write_tape("t.tap", [Block(b"one\ntw"), Block(b"o"), Block(b"\n"), TapeMark(), Block(b"card")])
    cli("extract", "t.tap", "out", "--text")
    assert contents("out") == {"file-0001": b"one\ntwo\n", "file-0002": b"card\n"}


def test_bytes_outside_the_code_page_are_not_passed_as_good(cli):
    write_tape("t.tap", [Block(b"caf\xe9")])
    assert "--code-page" in cli("extract", "t.tap", "out", "--text", status=3).stderr


@pytest.mark.parametrize(
    ("content", "options", "status", "message"),
    [
        (b"\xff", "--text -o o.tap", 1, "not UTF-8"),
        ("é".encode(), "--text -o o.tap", 1, "line 1"),
        (b"x" * 81, "--text -o o.imd", 1, "--record-length"),
        (b"x" * 3000, "--text -o o.tap", 1, "--block-length"),
        (bytes(74 * 26 * 128 + 1), "-o o.imd", 1, "does not fit"),
        (b"", "f f -o o.img --format ibm.360", 1, "labels for 2 files"),
        (b"", "-o o.tap --volume TOOLONG", 1, "1 to 6"),
        (b"", "-o o.tap --text --record-format VB", 1, "no format VB"),
        (b"", "-o o.tap --text --code-page hex", 2, "no code page"),
        (b"", "-o o.tap --record-format F", 2, "need --text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_pack_refuses_and_leaves_nothing(cli, content, options, status, message):
    Path("f").write_bytes(content)
    assert message in cli("pack", "f", *options.split(), status=status).stderr
    assert list(contents(".")) == ["f"]


def test_damage_is_named_and_the_rest_comes_out(cli):
    write_tape("t.tap", [*TAPE[:4], Block(b"?" * 80, Status.BAD), *TAPE[5:]])
    assert [file["damaged"] for file in listing(cli, "t.tap", 3)["files"]] == [True, False]
    assert "ONE: block 1 is bad" in cli("extract", "t.tap", "out", status=3).stderr
    assert contents("out") == {"ONE": b"?" * 80 + b"2" * 80, "TWO": b"3" * 200}


def test_a_backup_tape_with_a_boot_block(cli):
    blocks = [b"3" * 80, b"4" * 512, b"5" * 4144]
    backup = labelled("BACKUP", *blocks, form="U0414400000")
    write_tape("t.tap", [VOL1, Block(b"b" * 512), *backup, MARK])
    cli("extract", "t.tap", "out")
    assert contents("out") == {"boot-block": b"b" * 512, "BACKUP": b"".join(blocks)}


def test_long_names_that_begin_alike(cli):
    ends = ["1987.TXT", "1988.DAT"]
    files = (vms("QUARTERLY_REPORT_", b"0005x", more=[f"HDR4{end:63}08"]) for end in ends)
    write_tape("t.tap", [VOL1, *(record for file in files for record in file), MARK])
    cli("extract", "t.tap", "out")
    assert sorted(contents("out")) == [f"QUARTERLY_REPORT_{end}" for end in ends]


def test_a_dos_11_tape(cli):
    write_tape("t.tap", [header("PIP", "SAV"), DATA, DATA, MARK] * 2)
    assert "DOS-11 headers" in cli("extract", "t.tap", "out").stdout
    assert contents("out") == {"PIP.SAV": b"c" * 1024, "PIP.SAV-2": b"c" * 1024}


def test_a_record_length_serves_the_files_whose_labels_give_none(cli):
    cards = b"".join(label(f"CARD {n}").data for n in range(10))
    bare = [r for n, r in enumerate(labelled("BARE", cards)) if n not in (1, 6)]
    forms = {"ZERO": "F0080000000", "U": "U0080000000", "OWN": "F0080000400"}
    files = (r for name, form in forms.items() for r in labelled(name, cards, form=form))
    write_tape("t.tap", [VOL1, *bare, *files, *labelled("D", b"0005a", form="D")])
    cli("extract", "t.tap", "out", "--text", "--record-length", "80")
    lines = {name: text.count(b"\n") for name, text in contents("out").items()}
    assert lines == {"BARE": 10, "ZERO": 10, "U": 10, "OWN": 2, "D": 1}
    assert "needs --text" in cli("extract", "t.tap", "o", "--record-length", "80", status=2).stderr


def test_what_a_record_length_leaves_over_is_kept(cli):
    write_tape("t.tap", [Block(b"abcde")])
    said = cli("extract", "t.tap", "out", "--text", "--record-length", "2", status=3).stderr
    assert contents("out") == {"file-0001": b"ab\ncd\ne\n"} and "at byte 4" in said


def says_in_every_command(cli, path, words):
    for command in ["ls", path], ["extract", path, "out"]:
        assert words in cli(*command, status=3).stderr
    assert words in str(listing(cli, path, 3)["remarks"])


def test_a_tape_image_that_is_cut_after_its_last_file_is_damaged(cli):
    write_tape("t.tap", [*TAPE, Block(bytes(100))])
    Path("t.tap").write_bytes(Path("t.tap").read_bytes()[:-50])
    says_in_every_command(cli, "t.tap", "cut short")


def test_a_bad_volume_label_is_damage(cli):
    write_tape("t.tap", [Block(VOL1.data, Status.BAD), *TAPE[1:]])
    says_in_every_command(cli, "t.tap", "labels are damaged")


def test_a_disk_image_that_is_cut_after_its_last_file_is_damaged(cli, files):
    cli("pack", "F128.BIN", "-o", "o.imd")
    Path("o.imd").write_bytes(Path("o.imd").read_bytes()[:-1])
    says_in_every_command(cli, "o.imd", "cut short")
    assert contents("out") == {"F128.BIN": files["F128.BIN"]}


def test_a_bad_sector_outside_every_file_is_damage(cli, files):
    cli("pack", "F128.BIN", "-o", "o.imd")
    image = bytearray(Path("o.imd").read_bytes())
    assert image[-2] == 2  # the last sector is one repeated byte; 6 adds a data error
    image[-2] = 6
    Path("bad.imd").write_bytes(image)
    says_in_every_command(cli, "bad.imd", "1 bad or missing sector")


def test_odd_names_stay_in_the_folder_and_off_the_terminal(cli):
    names = ["../UP", "/ABS", "A", "a", "A.partial", "\x1b[2J"]
    write_tape("t.tap", [VOL1, *(r for n in names for r in labelled(n, n.encode() * 20))])
    for command in ["ls"], ["ls", "--json"], ["extract", "out"]:
        shown = cli(command[0], "t.tap", *command[1:]).output
        assert "\\x1b[2J" in shown or "\\u001b[2J" in shown
    assert sorted(path.name for path in Path().iterdir()) == ["out", "t.tap"]
    assert sorted(contents("out").values()) == sorted(name.encode() * 20 for name in names)


def test_existing_files_are_kept(cli):
    write_tape("ONE", TAPE)
    assert "an input is never replaced" in cli("extract", "ONE", ".", "--force", status=1).stderr
    cli("extract", "ONE", "out")
    Path("out/ONE").write_bytes(b"mine")
    assert "--force" in cli("extract", "ONE", "out", status=1).stderr
    assert contents("out")["ONE"] == b"mine"
    cli("extract", "ONE", "out", "--force")
    assert len(contents("out")["ONE"]) == 160


@pytest.mark.parametrize("name", ["ibm-labels.aws", "ibm-labels.het"])
def test_the_ibm_sample(cli, samples, name):
    listed = listing(cli, samples / "tape" / name)["files"]
    assert [file["format"] for file in listed] == ["FB", "VS", "FB", "FB"]
    cli("extract", samples / "tape" / name, "out")
    assert hashlib.sha256(contents("out")[listed[0]["path"]]).hexdigest() == (
        "1f79b88474b5aa4b92230a888ffcd9267e01f46e8e426896af7a014ef8f880f0"
    )


def hetget(peer, *args):
    subprocess.run([peer("hetget"), *map(str, args)], check=True, capture_output=True, timeout=30)
    return Path("theirs").read_bytes()


@pytest.mark.parametrize(("ours", "theirs"), [([], []), (["--unblock"], ["-u"])])
def test_hetget_gives_the_same_bytes(cli, samples, peer, ours, theirs):
    tape = samples / "tape" / "ibm-labels.aws"
    cli("extract", tape, "out", *ours)
    for number, file in enumerate(listing(cli, tape)["files"], 1):
        if ours or file["format"] == "FB":
            assert contents("out")[file["path"]] == hetget(peer, *theirs, tape, "theirs", number)


@pytest.mark.parametrize("form", ["FB", "VB", "VBS"])
def test_hetget_reads_what_is_packed(cli, peer, form):
    Path("t").write_text("ONE\nTWO AND MORE\n" * 200)
    cli("pack", "t", "--text", "--labels", "ibm", "--record-format", form, "-o", "o.aws")
    width = 80 if form == "FB" else 0
    expected = ("ONE".ljust(width) + "TWO AND MORE".ljust(width)) * 200
    assert hetget(peer, "-u", "o.aws", "theirs", 1) == expected.encode("cp037")


@pytest.mark.parametrize(
    ("name", "volume", "files"),
    [
        ("floppy/8in-ebcdic-labels.IMD", "", {"TRANS-GL": 73 * 26 * 96}),
        (
            "floppy/8in-ascii-labels.IMD",
            "K01379",
            {"P6FWR3.0": 180 * 128, "P6FWO": 93 * 128, "P6SW": 1060 * 128, "P6FSYS  S": 564 * 128},
        ),
        ("tape/ansi-labels.tap", "JUNK", {"file-0001": 0, "file-0002": 54 * 512}),
    ],
)
def test_the_other_labelled_samples(cli, samples, name, volume, files):
    listed = listing(cli, samples / name)
    assert listed["volume"] == volume
    assert {file["name"]: file["bytes"] for file in listed["files"]} == files
    cli("extract", samples / name, "out")
    assert {name: len(data) for name, data in contents("out").items()} == files
