"""TeleDisk, DSK, D88, DMK and WinImage: what each can say, and what real files do."""

import binascii
import gzip
import hashlib
import random
import struct
import tracemalloc
from dataclasses import replace
from pathlib import Path

import pytest

from ferrogate import FileError, convert_disk, file_kind, read_disk
from ferrogate.common.status import Status
from ferrogate.floppy.formats.registry import save_floppy
from ferrogate.floppy.jobs.check import disk_as_read
from ferrogate.floppy.jobs.save import load_disk
from ferrogate.floppy.media.disk import Disk, Encoding, Sector, Track
from tests.software.containers import open_medium
from tests.software.floppy import irregular
from tests.software.floppy.disks import change, essence, make_disk, report
from tests.software.floppy.formats import builders as build
from tests.software.floppy.formats.builders import d88_sector, record

ONE, TWO, THREE = (random.Random(seed).randbytes(256) for seed in range(3))
WRITTEN = "a.dsk", "a.d88", "a.dmk"


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def opened(content, name="nameless"):
    """The tracks as the file has them, and the warnings."""
    Path(name).write_bytes(content)
    warnings = []
    return disk_as_read(open_medium(Path(name), warn=warnings.append)), warnings


def listed(disk):
    return [(s.number, s.status, s.deleted, s.data) for s in disk.sectors()]


@pytest.mark.parametrize(
    ("name", "image"),
    [
        ("sector-test.td0", "sector-test.img"),
        ("sector-test.imz", "sector-test.img"),
        ("mfm-16x256.d77", "../mfm-16x256.img"),
    ],
)
def test_other_peoples_files(samples, name, image):
    folder = samples / "floppy/containers"
    assert not convert_disk(folder / name, "a.img").lost
    assert Path("a.img").read_bytes() == (folder / image).read_bytes()


def test_a_real_extended_dsk(samples):
    assert not convert_disk(samples / "floppy/containers/cpc.dsk", "a.img").lost
    assert hashlib.sha256(Path("a.img").read_bytes()).hexdigest() == (
        "3d8464d4165d1bf1cfe71ba55ba17c212127df86490475b06ece7db31b51cfe2"
    )


@pytest.mark.parametrize("name", ["sector-test.td0", "sector-test.imz"])
def test_half_of_a_real_compressed_file_gives_its_sectors(samples, name):
    folder = samples / "floppy/containers"
    content = (folder / name).read_bytes()
    disk, [warning] = opened(content[: len(content) // 2], name)
    image = b"".join(sector.data for sector in disk.sectors() if sector.status.trusted)
    assert disk.truncated and "truncated" in warning and len(image) > 100 * 512
    assert (folder / "sector-test.img").read_bytes().startswith(image)


@pytest.mark.parametrize("name", WRITTEN)
@pytest.mark.parametrize("profile", ["iso8378-2", "ibm.2d.1024", "ibm.1440"])
def test_statuses_marks_and_rates_go_both_ways(name, profile):
    disk = make_disk(profile)[0]
    change(disk.tracks[1, 0], 2, status=Status.BAD)
    change(disk.tracks[1, 0], 3, deleted=True)
    change(disk.tracks[1, 1], 4, data=None, status=Status.MISSING)
    change(disk.tracks[0, 0], 5, deleted=True, status=Status.BAD)
    save_floppy(disk, Path("a.imd"))
    convert_disk("a.imd", name)
    read = read_disk(Path(name).rename("nameless"))
    assert essence(read) == essence(disk) == essence(load_disk(Path("nameless").rename(name)))
    assert [(t.encoding, t.rate) for t in read.tracks.values()] == [
        (t.encoding, t.rate) for t in disk.tracks.values()
    ]


@pytest.mark.parametrize("name", WRITTEN)
def test_a_truncated_file_gives_what_it_holds(name):
    save_floppy(disk := make_disk("ibm.360")[0], Path(name))
    content = Path(name).read_bytes()
    read, [warning] = opened(content[: len(content) * 5 // 8])
    assert read.truncated and "is truncated" in warning and "cylinder 1" in warning
    good = [each for each in listed(read) if each[1].trusted]
    assert len(good) > 18 and good == listed(disk)[: len(good)]
    with pytest.raises(FileError, match="copied in full"):
        opened(content[:100], name)


@pytest.mark.parametrize(("name", "cylinder"), [("a.dsk", 204), ("a.d88", 82)])
def test_cylinders_past_the_table_are_left_out(name, cylinder):
    irregular.save_imd(irregular.disk((cylinder - 1, cylinder), [0], [1, 2], 256), "a.imd")
    convert_disk("a.imd", name)
    assert [entry["track"] for entry in report(name)["left_out"]] == [[cylinder, 0]] * 2
    assert {s.cylinder for s in read_disk(name).sectors() if s.data} == {cylinder - 1}


@pytest.mark.parametrize("lzw", [False, True])
def test_teledisks_encodings_flags_and_comment(lzw):
    runs = b"\2\0\4abcd\1\x7axy\2\2wxyz"
    sectors = [
        record((0, 0, 1, 1), ONE),
        record((0, 0, 2, 1), b"ab" * 128, 0x04, b"\1\x80\0ab"),
        record((0, 0, 3, 1), mixed := b"abcd" + b"xy" * 122 + b"wxyz" * 2, 0x02, runs),
        record((0, 0, 4, 1), flags=0x20),
        record((0, 0, 5, 1), flags=0x10),
        record((0, 0, 1, 1), ONE, 0x01),
    ]
    tracks = {(0, 0): sectors, (0, 0x81): [record((0, 1, 1, 1), bytes(256))]}
    disk, [warning] = opened(build.teledisk(tracks, comment=b"one\0two\0\0", density=2, lzw=lzw))
    assert listed(disk) == [
        (1, "good", False, ONE),
        (2, "good", True, b"ab" * 128),
        (3, "bad", False, mixed),
        (4, "missing", False, None),
        (5, "missing", False, None),
        (1, "good", False, bytes(256)),
    ]
    assert disk.comment == "one\ntwo" and "1 sector that DOS was not using" in warning
    assert [(t.encoding, t.rate) for t in disk.tracks.values()] == [
        ("mfm", 500_000),
        ("fm", 250_000),
    ]


def test_teledisks_made_up_id_field_is_not_believed():
    sectors = [record((0, 0, 101, 1), ONE, 0x40), record((0, 0, 1, 1), TWO)]
    [lone, _] = opened(build.teledisk({(0, 0): sectors}))[0].sectors()
    assert (lone.inferred, lone.status, lone.data) == (True, "bad", ONE)


@pytest.mark.parametrize(("lzw", "later"), [(False, "good"), (True, "bad")])
def test_what_fails_teledisks_crc_is_bad_and_so_is_what_may_copy_from_it(lzw, later):
    sectors = [record((0, 0, 1, 1), ONE, encoded=b"\0" + TWO), record((0, 0, 2, 1), THREE)]
    disk, [warning] = opened(build.teledisk({(0, 0): sectors}, lzw=lzw))
    assert [s.status for s in disk.sectors()] == ["bad", later] and "damaged" in warning


def test_a_dsks_status_bytes_weak_sectors_gaps_and_odd_sizes():
    check = binascii.crc_hqx(b"\xa1\xa1\xa1\xfb" + ONE, 0xFFFF).to_bytes(2)
    sectors = [
        ((0, 0, 1, 1), (0x80, 0), ONE),  # the end of the cylinder is no fault
        ((0, 0, 2, 1), (0x20, 0x20), ONE + TWO + ONE),
        ((0, 0, 3, 1), (0, 0), ONE + TWO),
        ((0, 0, 4, 1), (0, 0), ONE + check + b"\x4e" * 254),
        ((0, 0, 5, 1), (0, 0x40), ONE + b"gap"),
        ((0, 0, 6, 1), (1, 1), ONE),
        ((0, 0, 7, 6), (0x20, 0x20), ONE * 24),
    ]
    disk, warnings = opened(build.extended_dsk(sectors, []))
    assert not warnings and not disk.tracks[1, 0].sectors
    assert [(s.status, s.deleted, s.data, s.others) for s in disk.sectors()] == [
        ("good", False, ONE, ()),
        ("bad", False, ONE, (TWO,)),
        ("conflict", False, ONE, (TWO,)),
        ("good", False, ONE, ()),
        ("good", True, ONE, ()),
        ("missing", False, None, ()),
        ("bad", False, ONE * 24, ()),
    ]
    convert_disk("nameless", "a.dsk", tracks="c=0")
    assert [(s.address, s.data, s.others, s.lost) for s in read_disk("a.dsk").sectors()] == [
        (s.address, s.data, s.others, s.lost) for s in disk.sectors()
    ]


@pytest.mark.parametrize(("name", "left_out"), [("a.d88", []), ("a.dmk", [2]), ("a.hfe", [2])])
def test_a_sector_that_was_stored_short_is_kept_or_left_out(name, left_out):
    opened(build.extended_dsk([((0, 0, 1, 1), (0, 0), ONE), ((0, 0, 2, 1), (0, 0), TWO[:117])]))
    convert_disk("nameless", name)
    assert [entry["number"] for entry in report(name)["left_out"]] == left_out
    assert [s.data for s in read_disk(name).sectors()] == [ONE, TWO[:117]][: 2 - len(left_out)]


def test_a_dsk_of_36_sectors_has_longer_track_headers():
    warnings = []
    save_floppy(disk := make_disk("ibm.2880", 1)[0], Path("a.dsk"), warn=warnings.append)
    assert essence(read_disk("a.dsk")) == essence(disk) and "over 29 sectors" in warnings[0]


def test_a_dsks_damaged_track_does_not_end_it():
    tracks = [[((c, 0, 1, 1), (0, 0), ONE)] for c in range(3)]
    disk, [warning] = opened(build.extended_dsk(*tracks).replace(b"Track", b"Wreck", 1))
    assert [s.cylinder for s in disk.sectors()] == [1, 2] and disk.lost and "damaged" in warning


@pytest.mark.parametrize("options", [{}, {"entries": 160}, {"point_at_end": True}])
def test_a_d88s_densities_statuses_and_slips(options):
    track = b"".join(
        d88_sector((0, 0, number, 1), ONE, count=6, **fields)
        for number, fields in enumerate(
            [{"density": 0x40}, {"status": 0x10}, {"length": 0}]
            + [{"status": status} for status in (0xA0, 0xB0, 0xF0)]
        )
    )
    disk, warnings = opened(build.d88({0: track}, name="SCP 円盤".encode("cp932"), **options))
    assert not warnings and disk.comment == "SCP 円盤"
    assert [s.encoding for s in disk.sectors()] == ["fm", *["mfm"] * 5]
    assert [each[1:] for each in listed(disk)] == [
        ("good", False, ONE),
        ("good", True, ONE),
        ("good", False, ONE),
        ("bad", False, ONE),
        ("bad", False, ONE),
        ("missing", False, None),
    ]


@pytest.mark.parametrize(("medium", "stride"), [(0x30, 1), (0x30, 2), (0, 1), (0, 2)])
def test_a_one_sided_d88_may_use_every_entry(medium, stride):
    tracks = {stride * c: d88_sector((c, 0, 1, 1), ONE) for c in range(4)}
    assert list(opened(build.d88(tracks, medium=medium))[0].tracks) == [(c, 0) for c in range(4)]


@pytest.mark.parametrize(("name", "pack"), [("set.d88", bytes), ("set.d88.gz", gzip.compress)])
def test_each_disk_of_a_d88_can_be_named(cli, name, pack):
    disks = (build.d88({0: d88_sector((0, 0, 1, 1), data)}) for data in (ONE, TWO, THREE))
    Path(name).write_bytes(content := pack(b"".join(disks)))
    for number, data in ("", ONE), (":2", TWO), (":3", THREE):
        assert f"{name}:1 to {name}:3" in cli("convert", name + number, "a.img", "--force").stderr
        assert Path("a.img").read_bytes() == data
    assert "only disk 3" in str(report("a.img")) and "D88" in cli("info", f"{name}:2").output
    assert "holds 3 disks" in cli("info", f"{name}:4", status=1).stderr
    cli("info", "absent.d88:2", status=2)
    cli("convert", f"{name}:2", name, "--force", status=1)
    options = "--format", "ibm.360", "--device", f"sim:{name}"
    assert "cannot write into" in cli("floppy", "format", *options, status=1).stderr
    assert Path(name).read_bytes() == content


@pytest.mark.parametrize("position", [(0, 0), (1, 1), (2, 0), (40, 0)])
def test_an_scp_is_not_taken_for_a_d88(position):
    irregular.save_flux({position: irregular.track(*position, [1], 256)}, "a.scp")
    assert file_kind("a.scp") == file_kind(Path("a.scp").rename("a.d88")) != "D88"


def test_what_follows_a_d88s_last_disk_is_not_passed_over():
    _, [warning] = opened(build.d88({0: d88_sector((0, 0, 1, 1), ONE)}) + b"SECOND DISK")
    assert "11 bytes after" in warning


@pytest.mark.parametrize(("flags", "fm_step"), [(0x10, 2), (0x50, 1), (0x90, 1), (0x10, 1), (0, 2)])
def test_a_dmks_densities_and_marks(flags, fm_step):
    tracks = {
        (c, 0): irregular.track(c, 0, range(3), 256, fm=True, mark=0xFA)
        + irregular.track(c, 0, range(3, 9), 256)
        for c in range(2)
    }
    # Without its clock bits, a mark in the data looks like any other.
    irregular.alter(tracks[0, 0], 4, data=(bytes(12) + b"\xa1\xa1\xa1\xfb") * 16)
    blocks = [build.dmk_track(track, fm_step=fm_step) for track in tracks.values()]
    disk, warnings = opened(build.dmk(blocks, flags=flags))
    assert not warnings and list(disk.tracks) == list(tracks) and not disk.lost
    assert [(s.number, s.data, s.mark, s.encoding == "fm") for s in disk.sectors()] == [
        (s.number, s.data, s.mark, s.fm) for track in tracks.values() for s in track
    ]


def test_a_dmk_keeps_its_gaps_and_a_wrong_crc_through_flux():
    track = bytearray(build.dmk_track(irregular.track(0, 0, range(1, 10), 512), gap=31))
    track[400] ^= 1
    Path("a.dmk").write_bytes(content := build.dmk([track]))
    assert [s.status for s in read_disk("a.dmk").sectors()] == ["bad", *["good"] * 8]
    convert_disk("a.dmk", "a.scp")
    convert_disk("a.scp", "b.dmk", recover=False)
    assert Path("b.dmk").read_bytes() == content


def test_data_that_is_bad_only_by_its_clock_bits_stays_bad_in_a_dmk():
    flux = irregular.flux([irregular.Put(0, 0, n, bytes(256)) for n in (1, 2)])
    flux = replace(flux, times=flux.times[abs(flux.times - 16 * 80 * 200) > 80])
    irregular.save_flux({(0, 0): flux}, "a.scp")
    convert_disk("a.scp", "a.dmk", recover=False)
    assert [s.status for s in read_disk("a.dmk").sectors()] == ["bad", "good"]


@pytest.mark.parametrize(("stated", "warned"), [(1, False), (3, True)])
def test_a_dmk_may_miscount_its_cylinders_by_one(stated, warned):
    blocks = [build.dmk_track(irregular.track(c, 0, [1], 256)) for c in range(2)]
    disk, warnings = opened(build.dmk(blocks, cylinders=stated))
    assert (len(disk.tracks), disk.lost, bool(warnings)) == (2, False, warned)


def test_what_a_dmk_has_no_room_for():
    sectors = [Sector(0, 0, n, 0, ONE[:128], Status.GOOD) for n in range(65)]
    save_floppy(Disk({(0, 0): Track(Encoding.MFM, 500_000, sectors)}), Path("a.imd"))
    convert_disk("a.imd", "a.dmk")
    assert len(report("a.dmk")["left_out"]) + len(list(read_disk("a.dmk").sectors())) == 65
    with pytest.raises(FileError, match="cannot hold a track of 25000 bytes"):
        save_floppy(make_disk("ibm.2880", 1)[0], Path("b.dmk"))


@pytest.mark.parametrize("kept", [82, 3])
def test_winimages_boot_sector_gives_a_format_that_has_no_profile(kept):
    boot = build.boot_sector(82, 2, 21)
    disk, warnings = opened(build.winimage(boot.ljust(kept * 2 * 21 * 512, b"\xf6")))
    assert file_kind("nameless") == "WinImage" and not warnings and not disk.lost
    assert [len(track.sectors) for track in disk.tracks.values()] == [21] * 2 * kept


def _shared_d88_track():
    content = bytearray(build.d88({0: d88_sector((0, 0, 1, 7), bytes(65535), count=65535) * 2}))
    content[32:688] = struct.pack("<I", 688) * 164
    return bytes(content)


HOSTILE = {
    "filled.td0": lambda: build.teledisk(
        {(c, 0): [record((0, 0, 1, 7), b"", 0, b"\1\xff\xffab")] * 254 for c in range(9)}
    ),
    "lzhuf.td0": lambda: build.teledisk_header(b"td", 21) + random.Random(1).randbytes(1 << 20),
    "lzw.td0": lambda: build.teledisk_header(b"td", 11) + b"\xff" * (1 << 20),
    "many.d88": lambda: build.d88({}) * 300,
    "shared.d88": _shared_d88_track,
    "many.dsk": lambda: build.extended_dsk(*[[((0, 0, 1, 0), (0, 0), b"")] * 255] * 204),
    "empty.dmk": lambda: build.dmk([b"\xff" * 0x4000], cylinders=255, flags=0),
}


@pytest.mark.parametrize("name", HOSTILE)
def test_a_hostile_file_gets_one_line_and_little_memory(name):
    content = HOSTILE[name]()
    tracemalloc.start()
    try:
        with pytest.raises(FileError, match=rf"^{name} [^\n]*(damaged|copied in full)[^\n]*$"):
            opened(content, name)
        assert tracemalloc.get_traced_memory()[1] < 40 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["a.dsk", "a.d88"])
def test_a_track_that_is_blank_or_short_on_purpose_has_lost_nothing(cli, name):
    disk, _ = make_disk("ibm.180", 8)
    disk.tracks[1, 0] = Track()
    del disk.tracks[5, 0].sectors[3]
    save_floppy(disk, Path(name))
    assert "c=1,5:h=0 lack sectors" in cli("convert", name, "a.imd").stderr
    assert report("a.imd")["counts"]["missing"] == 0
    cli("convert", name, "b.imd", "--format", "ibm.180", status=3)
    cli("convert", name, "a.img", status=3)
    assert report("a.img")["counts"]["missing"] == 10


@pytest.mark.parametrize("name", ["b.dsk", "b.d88", "b.dmk", "b.imd"])
def test_rx02_sectors_are_kept_or_left_out(name):
    disk, _ = make_disk("dec.rx02")
    disk.tracks[0, 0] = make_disk("dec.rx01")[0].tracks[0, 0]
    save_floppy(disk, Path("a.scp"))
    convert_disk("a.scp", name)
    kept = [s.data for s in read_disk(name).sectors() if s.status.trusted]
    assert set(kept) <= {s.data for s in disk.sectors()}
    assert len(kept) + len(report(name)["left_out"]) == 52


def test_a_teledisk_track_header_that_fails_its_crc_ends_the_file():
    content = bytearray(build.teledisk({(c, 0): [record((c, 0, 1, 1), ONE)] for c in range(2)}))
    content[content.index(ONE) + len(ONE) + 1] = 7  # the second track's cylinder
    disk, [warning] = opened(content)
    assert list(disk.tracks) == [(0, 0)] and disk.lost and "track header fails" in warning


def test_a_teledisk_header_that_fails_its_crc_is_warned_of():
    content = bytearray(build.teledisk({(0, 0): [record((0, 0, 1, 1), ONE)]}))
    content[5] = 2
    assert "data rate may be wrong" in opened(content, "a.td0")[1][0]


def test_a_teledisk_sector_that_is_stored_short_is_bad_whatever_its_crc():
    disk, _ = opened(build.teledisk({(0, 0): [record((0, 0, 1, 1), ONE[:200])]}))
    assert listed(disk) == [(1, "bad", False, ONE[:200] + bytes(56))]


def test_teledisk_sectors_with_one_id_field_and_different_data_are_both_kept():
    sectors = [record((0, 0, 1, 1), data) for data in (ONE, TWO, ONE)]
    disk, _ = opened(build.teledisk({(0, 0): sectors}))
    assert listed(disk) == [(1, "good", False, ONE), (1, "good", False, TWO)]


def test_a_track_that_a_teledisk_file_holds_twice_has_the_sectors_of_both():
    first, second = (build.teledisk({(0, 0): [record((0, 0, n, 1), ONE)]}) for n in (1, 2))
    assert {s.number for s in opened(first[:-1] + second[12:])[0].sectors()} == {1, 2}


def test_a_teledisk_file_is_expanded_only_up_to_the_limit(monkeypatch):
    sectors = [record((0, 0, n, 1), bytes(256)) for n in range(20)]
    content = build.teledisk({(0, 0): sectors}, lzw=True)
    monkeypatch.setattr("ferrogate.floppy.formats.teledisk._MAX_BYTES", 2000)
    disk, [warning] = opened(content)
    assert disk.truncated and "expands to more than any floppy" in warning


def test_a_comment_that_ends_as_a_dos_text_file_does_not_break_an_imd():
    opened(build.teledisk({(0, 0): [record((0, 0, 1, 1), ONE)]}, comment=b"notes\x1a\0"))
    convert_disk("nameless", "a.imd")
    disk = read_disk("a.imd")
    assert (disk.comment, listed(disk)) == ("notes", [(1, "good", False, ONE)])


@pytest.mark.parametrize("first", [0x01, 0x04, 0x10, 0x20])
def test_an_error_in_a_dsks_first_status_register_alone_makes_a_sector_bad(first):
    disk, _ = opened(build.extended_dsk([((0, 0, 1, 1), (first, 0), ONE)]))
    assert listed(disk) == [(1, "bad", False, ONE)]


def _overlong_dsk():
    content = build.extended_dsk(*[[((c, 0, 1, 1), (0, 0), ONE)] for c in range(2)])
    return content.replace(bytes([0, 0, 1, 1, 0, 0, 0, 1]), bytes([0, 0, 1, 2, 0, 0, 0, 2]))


def _overlong_d88():
    return build.d88(
        {0: d88_sector((0, 0, 1, 2), ONE, length=512), 2: d88_sector((1, 0, 1, 1), ONE)}
    )


@pytest.mark.parametrize("make", [_overlong_dsk, _overlong_d88])
def test_a_sector_does_not_take_its_data_from_the_next_track(make):
    disk, [warning] = opened(make())
    assert [s.cylinder for s in disk.sectors()] == [1] and "longer than its track" in warning


@pytest.mark.parametrize("name", WRITTEN)
def test_a_conflict_is_never_stored_as_good(name):
    disk, _ = make_disk("ibm.180", 1)
    change(disk.tracks[0, 0], 3, status=Status.CONFLICT)
    save_floppy(disk, Path(name))
    assert [s.number for s in read_disk(name).sectors() if s.lost] == [3]


def test_what_a_dsks_track_has_no_room_for_is_left_out():
    irregular.save_imd(irregular.disk([0], [0], range(1, 5), 16384), "a.imd")
    convert_disk("a.imd", "a.dsk")
    assert [entry["number"] for entry in report("a.dsk")["left_out"]] == [4]


def test_a_foreign_track_that_a_dmk_cannot_hold_is_warned_of():
    sectors, warnings = irregular.track(1, 0, range(1, 10), 512), []
    tracks = {(0, 0): sectors, (1, 0): irregular.flux(sectors, checked_syncs=0)}
    convert_disk(irregular.save_flux(tracks, "a.scp"), "a.dmk", recover=False, warn=warnings.append)
    assert any("cannot hold all that is recorded on c=1:h=0" in line for line in warnings)


def test_sectors_that_a_truncated_dsk_lacks_are_missing():
    save_floppy(make_disk("ibm.180", 4)[0], Path("a.dsk"))
    Path("a.dsk").write_bytes(Path("a.dsk").read_bytes()[:-600])
    lost = [(s.cylinder, s.number) for s in read_disk("a.dsk").sectors() if s.lost]
    assert lost[:2] == [(3, 8), (3, 9)]


def test_a_format_that_differs_from_the_reports_does_not_make_lost_sectors_good():
    disk, _ = make_disk("ibm.160")
    change(disk.tracks[1, 0], 3, status=Status.BAD)
    save_floppy(disk, Path("a.imd"))
    convert_disk("a.imd", "a.img")
    with pytest.raises(FileError, match="shows lost sectors, and a layout other than"):
        read_disk("a.img", profile="ibm.180")
