"""Files built from the formats' descriptions, round trips, and exchanges with other tools."""

import re
import struct
import subprocess
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from ferrogate import convert_disk, read_disk
from ferrogate.common.errors import FileError
from ferrogate.common.status import Status
from ferrogate.floppy.formats.registry import save_floppy
from ferrogate.floppy.media.disk import Encoding
from ferrogate.floppy.media.flux import Flux, FluxDisk
from ferrogate.jobs.files import file_kind
from tests.benchmarks.floppy.speed import DISKDEFS
from tests.software.containers import open_medium
from tests.software.floppy.disks import (
    change,
    contents,
    erased,
    essence,
    iso_time,
    make_disk,
    make_track,
    revolutions,
    untouched,
)

FLUX_NAMES = ["a.scp", "a.hfe", "a.v3.hfe", "a.zip", "a00.0.raw"]


@pytest.fixture
def load(tmp_path):
    def opened(data, name="file"):
        (tmp_path / name).write_bytes(data)
        return open_medium(tmp_path / name, warn=opened.warnings.append)

    opened.warnings = []
    return opened


def scp(tracks, *, flags=1, sides=0, resolution=0, entries=168, checksum=0):
    offsets, body = [0] * entries, b""
    for number, held in tracks.items():
        offsets[number] = 16 + 4 * entries + len(body)
        body += b"TRK" + bytes([number])
        start = 4 + 12 * len(held)
        for words in held:
            body += struct.pack("<III", sum(w or 65536 for w in words), len(words), start)
            start += 2 * len(words)
        body += b"".join(struct.pack(f">{len(words)}H", *words) for words in held)
    fields = 0, 0x80, len(held), 0, max(tracks), flags, 0, sides, resolution, checksum
    return struct.pack(f"<3s9BI{entries}I", b"SCP", *fields, *offsets) + body


def test_scp_carries_resolution_and_a_short_table(load):
    flux = load(scp({3: [[100, 0, 5], [200]]}, resolution=1, entries=6)).tracks[1, 1]
    assert flux.times.tolist() == [100, 65641, 65841]
    assert (flux.index.tolist(), flux.tick_rate, load.warnings) == ([0, 65641, 65841], 20e6, [])


def test_scp_that_does_not_start_at_the_index_and_has_an_empty_revolution(load):
    flux = load(scp({0: [[100], [], [200]]}, flags=0)).tracks[0, 0]
    assert flux.index.tolist() == [100, 300]


def test_old_one_sided_scp_numbers_by_cylinder(load):
    assert list(load(scp({n: [[9]] for n in range(3)}, sides=2)).tracks) == [(0, 1), (1, 1), (2, 1)]


def test_scp_checksum_only_warns_and_extended_mode_is_refused(load):
    assert load(scp({0: [[9]]}, checksum=1)).tracks and "checksum" in load.warnings[0]
    with pytest.raises(FileError, match="tape or hard disk"):
        load(scp({0: [[9]]}, flags=0x41))


def block(kind, payload):
    return struct.pack("<BBH", 0x0D, kind, len(payload)) + payload


def test_kryoflux_codes_and_an_index_block_before_its_position(load):
    stream = [
        block(4, b"name=x, sck=48000000.5, ick=6000000\0"),
        block(2, struct.pack("<III", 9, 7, 0)),
        bytes([0x20, 0x01, 0x0D, 0x08, 0x09, 0x0D, 0x0A, 0x0C, 0x0C]),  # 32, 269 and padding
        bytes([0x0B, 0x0C, 0x12, 0x34, 0xFF]),
        block(2, struct.pack("<III", 1, 2, 0)),
        block(3, struct.pack("<II", 14, 0)),
        b"\x0d\x0d\x0d\x0d",
    ]
    flux = load(b"".join(stream), "DISK07.1.RAW").tracks[7, 1]
    assert np.diff(flux.times, prepend=0).tolist() == [32, 269, 65536 + 0x1234, 255]
    assert (flux.index.tolist(), flux.tick_rate, load.warnings) == ([34, 308], 48000000.5, [])


def hfe(magic, stream):
    header = struct.pack("<8sBBBBHHBBH", magic, 0, 1, 1, 0xFF, 250, 0, 0xFF, 1, 1)
    table = struct.pack("<HH", 2, 2 * len(stream))
    return header.ljust(512, b"\xff") + table.ljust(512, b"\xff") + stream.ljust(512, b"\x88")


def microseconds(flux):
    return (flux.times * 1e6 / flux.tick_rate).round(1).tolist()


def test_hfe_cells_go_low_bit_first(load):
    assert microseconds(load(hfe(b"HXCPICFE", b"\x09\x02")).tracks[0, 0]) == [1, 7, 19]


def test_hfe_opcodes(load):
    # Nothing; a byte; 1 us cells; a byte less 3 cells; weak cells; a rate with no operand.
    stream = bytes([0x0F, 0x01, 0x4F, 0x24, 0xCF, 0xC0, 0x11, 0x2F, 0x01, 0x4F])
    assert microseconds(load(hfe(b"HXCHFEV3", stream)).tracks[0, 0]) == [1, 17.5, 29.5]


def test_hfe_index_opcode_rotates_the_track(load):
    assert microseconds(load(hfe(b"HXCHFEV3", b"\x01\x8f\x02")).tracks[0, 0]) == [3, 17]


def test_imd_maps_and_every_record_type(load):
    numbers, records = bytes(range(9, 0, -1)), b"\0"
    for kind in range(1, 9):
        records += bytes([kind]) + bytes([kind]) * (128 if kind % 2 else 1)
    track = bytes([2, 5, 0xC1, 9, 0]) + numbers + b"\x06" * 9 + b"\0" * 9 + records
    read = load(b"IMD 1.17: x\r\n\x1a" + track + b"\x1a" * 50).tracks[5, 1]
    assert (read.encoding, read.rate, load.warnings) == (Encoding.FM, 125_000, [])
    assert [s.address for s in read.sectors] == [(6, 0, n, 0) for n in numbers]
    assert [s.data for s in read.sectors] == [None] + [bytes([k]) * 128 for k in range(1, 9)]
    assert [s.status for s in read.sectors] == ["missing"] + ["good"] * 4 + ["bad"] * 4
    assert [s.deleted for s in read.sectors[1:]] == [False, False, True, True] * 2


@pytest.mark.parametrize("file", [*FLUX_NAMES, "a.imd"])
@pytest.mark.parametrize("name", ["iso8378-2", "iso5654-2", "ibm.2d.1024"])
def test_statuses_survive_whatever_the_name(tmp_path, name, file):
    disk, _ = make_disk(name)
    change(disk.tracks[0, 0], 2, deleted=True)
    change(disk.tracks[1, 0], 3, status=Status.BAD)
    change(disk.tracks[1, 0], 4, status=Status.MISSING, data=None)
    save_floppy(disk, tmp_path / file)
    path = tmp_path if file.endswith("raw") else (tmp_path / file).rename(tmp_path / "A.TAP")
    assert essence(read_disk(path, recover=False)) == essence(disk)


@pytest.mark.parametrize("file", ["a.scp", "a.hfe", "a.imd"])
def test_a_conflict_is_never_stored_as_good(tmp_path, file):
    disk, _ = make_disk()
    change(disk.tracks[1, 0], 3, status=Status.CONFLICT)
    save_floppy(disk, tmp_path / file)
    assert read_disk(tmp_path / file).tracks[1, 0].sectors[2].status is Status.BAD


@pytest.mark.parametrize("file", ["a.scp", "a.zip"])
def test_long_and_short_intervals_keep_their_times(tmp_path, file):
    times = np.cumsum([7, 23, 300, 3000, 65536, 65537, 300_000, 80])
    flux = Flux(times, np.array([0, 70_000, times[-1] + 9]), times[-1] + 9, 40e6)
    save_floppy(FluxDisk({(2, 1): flux}), tmp_path / file)
    read = open_medium(tmp_path / file).tracks[2, 1]
    assert microseconds(read)[:8] == pytest.approx(microseconds(flux), abs=0.11)
    assert read.index / read.tick_rate == pytest.approx(flux.index / 40e6, abs=1e-7)


@pytest.mark.parametrize("file", [*FLUX_NAMES, "a.imd"])
def test_a_truncated_file_gives_what_it_holds(tmp_path, file):
    disk, _ = make_disk("iso5654-2", 1 if file.endswith("raw") else 3)
    path, warnings = tmp_path / file, []
    save_floppy(disk, path)
    path.write_bytes(cut := path.read_bytes()[: path.stat().st_size * 6 // 10])
    read = read_disk(path, recover=False, warn=warnings.append)
    good = {s.address: s.data for s in read.sectors() if s.status.trusted}
    assert good.items() <= {s.address: s.data for s in disk.sectors()}.items()
    assert len(good) > 0.45 * 26 * len(disk.tracks)
    assert "truncated" in warnings[0] and f"byte {len(cut)}" in warnings[0]
    assert read.lost


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"WOZ2\xff\n\r\n" + bytes(range(99)), "Apple WOZ"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (b"Dear reader,\n" * 9, "no capture or image"),
        (b"PK\x03\x04" + b"\xff" * 99, "damaged zip"),
    ],
)
def test_foreign_files_are_named(tmp_path, data, message):
    (tmp_path / "a.scp").write_bytes(data)
    with pytest.raises(FileError, match=message):
        file_kind(tmp_path / "a.scp")


def test_a_zip_bomb_is_refused_unopened(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("track00.0.raw", bytes((1 << 24) + 1))
    with pytest.raises(FileError, match="more than any floppy"):
        open_medium(tmp_path / "a.zip")


def test_an_imd_bomb_is_refused(load):
    track = bytes([5, 0, 0, 255, 7]) + bytes(range(255)) + b"\2x" * 255
    with pytest.raises(FileError, match="more than any floppy"):
        load(b"IMD \x1a" + track * 99)


def test_streams_of_two_disks_are_not_mixed(tmp_path):
    save_floppy(make_disk()[0], tmp_path / "a00.0.raw")
    with pytest.raises(FileError, match="would pass for a track of this disk"):
        save_floppy(make_disk(cylinders=1)[0], tmp_path / "a00.0.raw", force=True)
    save_floppy(make_disk(cylinders=1)[0], tmp_path / "b00.0.raw")
    assert len(open_medium(tmp_path / "b00.1.raw").tracks) == 2
    with pytest.raises(FileError, match="several disks"):
        open_medium(tmp_path)


def run(*command):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def gw_convert(peer, name, source, out):
    definitions = ["--diskdefs", DISKDEFS] if name.startswith("iso") else []
    run(peer("gw"), "convert", *definitions, "--format", name, "--tracks", "c=0-1", source, out)


@pytest.mark.parametrize("file", ["a.scp", "a.hfe", "a.v3.hfe", "a00.0.raw", "a.imd"])
@pytest.mark.parametrize(
    "name",
    ["iso8378-2", *(pytest.param(n, marks=pytest.mark.slow) for n in ("iso5654-2", "ibm.1440"))],
)
def test_greaseweazle_reads_ours(tmp_path, peer, name, file):
    disk, image = make_disk(name)
    save_floppy(disk, tmp_path / file)
    gw_convert(peer, name, tmp_path / file, tmp_path / "gw.img")
    assert (tmp_path / "gw.img").read_bytes()[: len(image)] == image


@pytest.mark.parametrize("file", ["a.scp", "a.hfe", "a.hfe::version=3", "a00.0.raw", "a.imd"])
def test_we_read_greaseweazles(tmp_path, peer, file):
    _, image = make_disk("ibm.360")
    (tmp_path / "in.img").write_bytes(image)
    gw_convert(peer, "ibm.360", tmp_path / "in.img", tmp_path / file)
    convert_disk(tmp_path / file.partition(":")[0], tmp_path / "out.img", tracks="c=0-1")
    assert (tmp_path / "out.img").read_bytes() == image


def test_libdsk_reads_our_imd(tmp_path, peer):
    disk, image = make_disk("ibm.360", 40)
    save_floppy(disk, tmp_path / "a.imd")
    run(
        peer("dsktrans"),
        "-itype",
        "imd",
        "-otype",
        "raw",
        "-format",
        "ibm360",
        tmp_path / "a.imd",
        tmp_path / "raw",
    )
    assert (tmp_path / "raw").read_bytes() == image
    save_floppy(make_disk("iso5654-2", interleave=13, fill=0xE5)[0], tmp_path / "b.imd")
    scan = run(peer("dskscan"), "-type", "imd", "-last", "1", tmp_path / "b.imd")
    assert "Encoding: fm" in scan and "Data rate: 500" in scan
    numbers = [int(n) for n in re.findall(r"Cyl 01 +Head 0 +Sec +(\d+) +size +128", scan)]
    assert numbers[numbers.index(1) :][:3] == [1, 14, 2] and len(numbers) == 26


@pytest.mark.parametrize("revolution", [0, 1])
def test_an_scp_file_warns_if_a_sector_is_valid_only_past_the_last_index(tmp_path, revolution):
    damages, warnings = [untouched, untouched], []
    damages[revolution] = erased(iso_time(2, 10), iso_time(2, 20))
    flux = revolutions(make_track()[1], *damages)
    flux = replace(flux, index=flux.index[:2])
    save_floppy(FluxDisk({(1, 0): flux}), tmp_path / "a.scp", warn=warnings.append)
    is_lost = read_disk(tmp_path / "a.scp", recover=False).lost
    assert is_lost == (revolution == 0) == any("only whole revolutions" in w for w in warnings)


def test_a_stream_that_fails_its_zips_check_sum_gives_the_sectors_that_pass_their_own(tmp_path):
    disk, warnings = make_disk("iso5654-2", 1)[0], []
    save_floppy(disk, stream := tmp_path / "track00.0.raw")
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.write(stream, stream.name)
    content = bytearray(path.read_bytes())
    content[30_000:30_100] = b"\x77" * 100
    path.write_bytes(content)
    read = read_disk(path, recover=False, warn=warnings.append)
    good = contents(read.tracks[0, 0])
    assert len(good) == 25 and good.items() < contents(disk.tracks[0, 0]).items()
    assert read.lost and len(warnings) == 1 and "fails the zip's check sum" in warnings[0]
