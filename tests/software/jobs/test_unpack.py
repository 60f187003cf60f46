"""Packed inputs."""

import bz2
import errno
import gzip
import hashlib
import io
import json
import lzma
import random
import shutil
import struct
import tempfile
import zipfile
from functools import partial
from pathlib import Path

import pytest

import ferrogate
from ferrogate import Block, FileError, Status, TapeMark
from ferrogate.common import scratch
from ferrogate.common.packing import Damaged
from ferrogate.common.zip import Zip
from ferrogate.jobs import unpack
from tests.conftest import ROOT
from tests.software.containers import simh, write_as_tbin

STORED = ROOT / "tests/released/dc392f1/stored"
SEEDED = random.Random(1)
RECORDS = [*(Block(bytes(SEEDED.choices(b"ABCDEFGH", k=300))) for _ in range(6)), TapeMark()]
SECTORS = bytes(SEEDED.choices(b"ABCDEFGH", k=368_640))


class Pipe(io.BytesIO):
    """A zip that is written to this has its sizes after its data, as macOS's have."""

    def seek(self, *_):
        raise OSError


def zipped(members, method=zipfile.ZIP_DEFLATED, file=io.BytesIO):
    with zipfile.ZipFile(content := file(), "w", method) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return content.getvalue()


def zip_of(data, name="reel.tap", **options):
    return zipped({name: data}, **options)


STREAMS = {"gz": partial(gzip.compress, mtime=0), "bz2": bz2.compress, "xz": lzma.compress}
PACKERS = STREAMS | {
    "zip": zip_of,
    "stored.zip": partial(zip_of, method=zipfile.ZIP_STORED),
    "bzip2.zip": partial(zip_of, method=zipfile.ZIP_BZIP2),
    "lzma.zip": partial(zip_of, method=zipfile.ZIP_LZMA),
    "streamed.zip": partial(zip_of, file=Pipe),
}


def image(records=RECORDS, write=simh.write):
    write(file := io.BytesIO(), records)
    return file.getvalue()


def save(name, content):
    Path(name).write_bytes(content)
    return name


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(folder := tmp_path / "scratch"))
    folder.mkdir()
    return folder


@pytest.mark.parametrize("kind", PACKERS)
def test_a_packed_tape_is_known_by_its_content(kind):
    assert ferrogate.file_kind(save("reel", PACKERS[kind](image()))) == "SIMH tape image"
    reel = ferrogate.read_tape("reel")
    assert list(reel) == list(reel) == RECORDS
    assert not reel.broke_off()


@pytest.mark.parametrize("kind", STREAMS)
def test_streams_that_are_joined_and_padded(kind):
    pack = STREAMS[kind]
    save("reel", pack(image()[:999]) + pack(image()[999:]) + bytes(512))
    assert ferrogate.convert_tape("reel", "out.tap").complete
    assert Path("out.tap").read_bytes() == image()


def test_packing_within_packing():
    assert list(ferrogate.read_tape(save("a", zip_of(bz2.compress(image()))))) == RECORDS
    with pytest.raises(FileError, match="more than 3 times"):
        ferrogate.read_tape(save("a", zip_of(zip_of(zip_of(zip_of(image()))))))


@pytest.mark.parametrize(
    "command",
    ["info", "ls", "extract _ files", "report _ -o a.html", "check", "convert _ a.aws"],
)
def test_each_command_takes_a_packed_file_as_it_does_a_plain_one(command, cli):
    def output(name):
        first, *rest = command.split()
        force = ["--force"] * bool(rest)
        return cli(first, name, *rest[1:], *force).output.replace(name, "")

    assert output(save("a.tap.xz", lzma.compress(image()))) == output(save("a.tap", image()))


def test_a_packed_capture():
    save("a.tbin.gz", gzip.compress(image(RECORDS[-2:], write_as_tbin), 1))
    assert next(iter(ferrogate.read_tape("a.tbin.gz"))).data == RECORDS[-2].data


def test_the_inner_names_suffix_counts():
    data = b"IMD " + SECTORS[4:]
    with gzip.open("disk.img", "wb") as file:
        file.write(data)
    with Path("named.gz").open("wb") as raw, gzip.GzipFile("DISK.IMA", "wb", fileobj=raw) as file:
        file.write(data)
    save("disk.img.xz", lzma.compress(data, preset=0))
    for name in "disk.img", "disk.img.xz", "named.gz", save("a.zip", zip_of(data, "b/disk.img")):
        assert b"".join(sector.data for sector in ferrogate.read_disk(name).sectors()) == data


def test_bare_sectors_may_begin_as_an_archive_does():
    data = gzip.compress(image()).ljust(len(SECTORS), b"\0")
    assert ferrogate.file_kind(save("disk.img", data)) == "sector image"


def test_kryoflux_streams():
    assert ferrogate.file_kind(STORED / "track.zip") == "KryoFlux streams"
    save("a.zip.gz", gzip.compress((STORED / "track.zip").read_bytes()))
    assert (
        ferrogate.read_disk("a.zip.gz").tracks == ferrogate.read_disk(STORED / "track.zip").tracks
    )
    with zipfile.ZipFile(STORED / "track.zip") as archive:
        save("track00.0.raw.gz", gzip.compress(archive.read(archive.namelist()[0])))
    with pytest.raises(FileError, match="one file of a set"):
        ferrogate.read_disk("track00.0.raw.gz")


def test_notes_and_litter_in_a_zip():
    litter = "a/", "README", "a/label.JPG", "__MACOSX/a/._reel.tap", ".DS_Store"
    members, warnings = dict.fromkeys(litter, b"") | {"a/reel": image()}, []
    assert (
        list(ferrogate.read_tape(save("a.zip", zipped(members)), warn=warnings.append)) == RECORDS
    )
    assert not warnings
    save("a.zip", zipped({"other.dat": b"", "reel.tap": image()}))
    assert list(ferrogate.read_tape("a.zip", warn=warnings.append)) == RECORDS
    assert warnings == ["a.zip: only 'reel.tap' is read, and not 'other.dat'"]
    with pytest.raises(FileError, match=r"holds '1\.tap', '2\.tap'; unpack it"):
        ferrogate.read_tape(save("a.zip", zipped({"1.tap": image(), "2.tap": image()})))


def statuses(path):
    if "aws" in str(path):
        return [record.status for record in ferrogate.read_tape(path) if isinstance(record, Block)]
    return [sector.status for sector in ferrogate.read_disk(path).sectors()]


@pytest.mark.parametrize("place", ["{}.report.json", "{}.gz.report.json", "packed", "zipped"])
@pytest.mark.parametrize("name", ["flagged.aws", "worn.img"])
def test_a_report_still_applies(name, place, cli):
    data, report = ((STORED / f"{name}{end}").read_bytes() for end in ("", ".report.json"))
    packed = save(f"{name}.gz", gzip.compress(data))
    if place == "zipped":
        packed = save(f"{name}.zip", zipped({f"a/{name}.report.json": report, f"a/{name}": data}))
    elif place == "packed":
        save(f"{name}.report.json.gz", gzip.compress(report))
    else:
        save(place.format(name), report)
    assert Status.BAD in statuses(packed)
    assert statuses(packed) == statuses(STORED / name)
    assert "changed" not in cli("report", packed, "-o", "a.html", status=3).output
    assert "Made: program" in Path("a.html").read_text("utf-8")


def test_the_provenance_is_of_the_file_that_was_named():
    packed = gzip.compress(image())
    ferrogate.convert_tape(save("a.tap.gz", packed), "b.tap")
    assert json.loads(Path("b.tap.report.json").read_text())["provenance"]["inputs"] == [
        {"name": "a.tap.gz", "bytes": len(packed), "sha256": hashlib.sha256(packed).hexdigest()}
    ]


def test_messages_name_the_users_file(cli):
    said = cli("convert", save("a.gz", gzip.compress(image()[:999])), "b.tap", status=3).stderr
    assert said.startswith("warning: a.gz ")
    assert "scratch" not in said
    assert "/proc" not in said


@pytest.mark.parametrize("kind", [kind for kind in PACKERS if "bz" not in kind])
def test_a_truncated_archive_gives_what_it_holds(kind, cli):
    packed = PACKERS[kind](image())
    said = cli("convert", save("a", packed[: len(packed) * 2 // 3]), "b.tap", status=3).stderr
    assert "a is truncated" in said
    assert list(ferrogate.read_tape("b.tap"))[:2] == RECORDS[:2]
    assert not json.loads(Path("b.tap.report.json").read_text())["complete"]


@pytest.mark.parametrize(
    "command", ["info a", "ls a", "extract a b", "check a", "report a -o b.htm"]
)
def test_an_archive_that_lacks_only_its_end_is_incomplete(command, cli):
    save("a", gzip.compress(image())[:-5])
    assert "a is truncated" in cli(*command.split(), status=3).stderr


def test_a_whole_copy_makes_up_for_a_truncated_one(cli):
    cli("convert", save("a", gzip.compress(image())[:-5]), save("b", image()), "c.tap")
    assert Path("c.tap").read_bytes() == image()


def test_data_that_fails_the_check_sum_is_kept_but_bad():
    def spoilt(data):
        packed = bytearray(gzip.compress(data))
        packed[-8] ^= 1
        return packed

    *blocks, _ = ferrogate.read_tape(save("a.tap.gz", spoilt(image())))
    assert blocks == [Block(block.data, Status.BAD) for block in RECORDS[:-1]]
    disk = ferrogate.read_disk(save("a.img.gz", spoilt(SECTORS)))
    assert {sector.status for sector in disk.sectors()} == {Status.BAD}
    assert b"".join(sector.data for sector in disk.sectors()) == SECTORS


def test_the_blocks_of_bzip2_before_a_damaged_one_are_good():
    records = [Block(SECTORS[at : at + 4096]) for at in range(0, len(SECTORS), 4096)]
    packed = bytearray(bz2.compress(image(records), 1))
    packed[len(packed) * 2 // 3] ^= 1
    reel = ferrogate.read_tape(save("a", packed))
    assert [block for block in reel if block.status.trusted] == records[:48]
    assert reel.broke_off()


@pytest.mark.parametrize("kind", PACKERS)
def test_no_damage_passes_as_good(kind):
    packed, seeded = PACKERS[kind](image()), random.Random(2)
    for at in [*range(0, len(packed), 11), *range(len(packed) - 30, len(packed))]:
        damaged = bytearray(packed)
        damaged[at] ^= 1 << seeded.randrange(8)
        try:
            found = list(reel := ferrogate.read_tape(save("a", damaged)))
        except FileError:
            continue
        assert all(r in RECORDS for r in found if isinstance(r, Block) and r.status.trusted), at
        assert found == RECORDS or reel.broke_off(), at


def test_the_limit(monkeypatch):
    monkeypatch.setattr(unpack, "ALWAYS_BYTES", 1 << 20)
    with pytest.raises(FileError, match="a unpacks to over 1 MiB"):
        ferrogate.file_kind(save("a", bz2.compress(bytes(1 << 21))))


def test_a_full_scratch_disk(monkeypatch):
    def full(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "mkstemp", full)
    with pytest.raises(FileError, match=r"cannot unpack a in .*No space left.*TMPDIR"):
        ferrogate.file_kind(save("a", gzip.compress(image())))


@pytest.mark.parametrize("nameless", [True, False])
def test_no_temporary_file_is_left(nameless, scratch_folder, monkeypatch):
    if not nameless:
        monkeypatch.setattr(scratch, "_OPEN_FILES", "absent")
    assert not ferrogate.convert_tape(save("a", gzip.compress(image())), "b.tap").lost
    assert not any(scratch_folder.iterdir())


def test_a_simulated_drive_reads_a_packed_file(cli):
    save("a.gz", gzip.compress(image()))
    cli("tape", "read", "b.tap", "--device", "sim:a.gz", "--interface", "pertec")
    assert Path("b.tap").read_bytes() == image()


@pytest.mark.parametrize(
    ("command", "medium"),
    [
        ("tape write in.tap", "a.tap"),
        ("tape erase --feet 1", "a.tap.gz"),
        ("floppy write in.imd", "a.zip"),
        ("floppy format --format ibm.360", "a.img"),
    ],
)
def test_a_simulated_drive_does_not_write_into_one(command, medium, cli):
    save("in.tap", image())
    shutil.copy(STORED / "worn.imd", "in.imd")
    packed = zip_of(SECTORS, "a.img") if "floppy" in command else gzip.compress(image())
    said = cli(*command.split(), "--device", f"sim:{save(medium, packed)}", status=1).stderr
    assert f"cannot write into {medium}; unpack it" in said
    assert Path(medium).read_bytes() == packed


def test_a_bzip2_block_that_fails_late_is_dropped_whole():
    """Long runs make a block so large that most of it has been given before it is checked."""
    packed = bytearray(bz2.compress(image([Block(bytes([n]) * 60_000) for n in range(60)])))
    packed[10] ^= 1  # the block's CRC
    with pytest.raises(FileError, match="none of it can be unpacked"):
        ferrogate.read_tape(save("a", packed))


def test_a_stream_that_runs_through_its_check_sum_is_not_taken_for_a_truncated_one():
    packed, length = bytearray(gzip.compress(image(), 0)), len(image()) + 8
    packed[11:15] = struct.pack("<HH", length, length ^ 0xFFFF)
    found = [r for r in ferrogate.read_tape(save("a", packed)) if isinstance(r, Block)]
    assert found[:6] == [Block(block.data, Status.BAD) for block in RECORDS[:-1]]


def test_a_member_is_not_unpacked_beyond_its_stated_size():
    packed = bytearray(zip_of(bytes(5 << 20)))
    struct.pack_into("<I", packed, packed.rindex(b"PK\1\2") + 24, 100)
    with pytest.raises(Damaged):
        next(Zip(Path(save("a", packed))).read("reel.tap"))


@pytest.mark.parametrize(
    ("content", "out"),
    [
        (lambda: gzip.compress((STORED / "track.scp").read_bytes(), 1)[:-5], "b.imd"),
        (lambda: gzip.compress(image(RECORDS[-2:], write_as_tbin), 1)[:-5], "b.tap"),
        (lambda: zip_of(image())[:-30], "b.tap"),
        (lambda: gzip.compress(lzma.compress(image()))[:-5], "b.tap"),
    ],
    ids=["flux", "signals", "a zip's directory", "the outer of two"],
)
def test_the_report_says_that_the_archive_was_cut_short(content, out, cli):
    cli("convert", save("a", content()), out, status=3)
    assert not json.loads(Path(f"{out}.report.json").read_text())["complete"]


def test_an_image_is_not_read_with_a_damaged_report():
    save("a.aws.gz", gzip.compress((STORED / "flagged.aws").read_bytes()))
    report = gzip.compress((STORED / "flagged.aws.report.json").read_bytes())
    save("a.aws.report.json.gz", report[:-5])
    with pytest.raises(FileError, match=r"the report in .* is damaged"):
        ferrogate.read_tape("a.aws.gz")


def test_a_packed_report_is_an_input_too(cli):
    for suffix in "aws", "aws.report.json":
        save(f"a.{suffix}.gz", gzip.compress((STORED / f"flagged.{suffix}").read_bytes()))
    Path("b.html").symlink_to("a.aws.report.json.gz")
    assert "never replaced" in cli("report", "a.aws.gz", "-o", "b.html", "--force", status=1).stderr
