"""FluxEngine's, Applesauce's and MAME's files."""

import struct
import subprocess
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest

from ferrogate import FileError, file_kind, read_disk
from ferrogate.floppy.formats.scp import Scp
from ferrogate.floppy.layout.recording import flux_disk
from ferrogate.floppy.media.flux import Flux
from ferrogate.jobs.files import open_disk_file
from tests.software.floppy.disks import contents, erased, essence, make_disk, revolutions, untouched
from tests.software.floppy.formats import flux_files as files

DISK, IMAGE = make_disk("iso5654-2", 3)
TRACKS = list(flux_disk(DISK).tracks.values())


def read(folder, data, **options):
    warnings = []
    (folder / "capture").write_bytes(data)
    return read_disk(folder / "capture", warn=warnings.append, **options), warnings


@pytest.mark.parametrize("name", files.MAKERS)
def test_an_intact_disk_is_known_by_its_content_and_read_whole(tmp_path, name):
    disk, warnings = read(tmp_path, files.MAKERS[name](TRACKS))
    assert essence(disk) == essence(DISK) and not warnings and not disk.lost
    assert {track.rate for track in disk.tracks.values()} == {250_000}


@pytest.mark.parametrize("name", files.MAKERS)
def test_a_truncated_file_gives_what_it_holds(tmp_path, name):
    data = files.MAKERS[name](TRACKS)
    disk, warnings = read(tmp_path, data[: len(data) * 5 // 6], recover=False)
    assert disk.truncated and len([line for line in warnings if "truncated" in line]) == 1
    assert [contents(disk.tracks[c, 0]) for c in (0, 1)] == [
        contents(DISK.tracks[c, 0]) for c in (0, 1)
    ]
    assert contents(disk.tracks[2, 0]).items() < contents(DISK.tracks[2, 0]).items()
    assert contents(disk.tracks[2, 0])


@pytest.mark.parametrize("name", files.MAKERS)
def test_a_file_that_ends_in_its_header_gets_one_line(tmp_path, name):
    with pytest.raises(FileError, match=r"\A.*\Z"):
        read(tmp_path, files.MAKERS[name](TRACKS[:1])[:20])


@pytest.mark.parametrize(
    "make",
    [
        lambda captures: files.a2r([(0, flux) for flux in captures]),
        lambda captures: files.a2r([(0, flux) for flux in captures], from_index=False),
        lambda captures: files.fluxengine({(0, 0): captures}),
        lambda captures: files.fluxengine({(0, 0): captures}, version=1),
        lambda captures: files.fluxengine_database({(0, 0): captures}),
    ],
)
def test_several_captures_of_a_track_make_up_for_each_other(tmp_path, make):
    length = TRACKS[0].length
    captures = [
        revolutions(TRACKS[0], erased(n * length // 5, n * length // 5 + 9000)) for n in (1, 2)
    ]
    assert read(tmp_path, make(captures[:1]), recover=False)[0].lost
    disk, _ = read(tmp_path, make(captures), recover=False)
    assert essence(disk) == {(0, 0): essence(DISK)[0, 0]}


def test_a_sector_across_the_index_survives_captures_that_do_not_meet_exactly(tmp_path):
    length = TRACKS[0].length
    twice = revolutions(TRACKS[0], *[lambda times: (times + length // 40) % length] * 2)
    longer = Flux(
        twice.times[twice.times < length * 1.25], np.array([0, length - 300]), length * 5 // 4, 40e6
    )
    disk, _ = read(tmp_path, files.a2r([(0, longer)] * 2), recover=False)
    assert contents(disk.tracks[0, 0]) == contents(DISK.tracks[0, 0])


@pytest.mark.parametrize("picoseconds", [25_000, 125_000])
def test_an_a2r_file_is_timed_by_its_own_resolution(tmp_path, picoseconds):
    (tmp_path / "a").write_bytes(files.a2r([(1, TRACKS[0])], picoseconds=picoseconds))
    [(position, flux)] = open_disk_file(tmp_path / "a").medium.tracks.items()
    assert position == (0, 1) and flux.revolution_seconds == pytest.approx(1 / 6, rel=1e-3)


@pytest.mark.parametrize(
    "data",
    [
        files.a2r([(0, TRACKS[0]), (1, TRACKS[0]), (4, TRACKS[1])], drive=1),
        files.mfi([TRACKS[0], TRACKS[0], TRACKS[1], None], fineness=1),
    ],
    ids=["a2r", "mfi"],
)
def test_captures_from_between_two_tracks_are_counted(tmp_path, data):
    disk, [warning] = read(tmp_path, data)
    assert list(disk.tracks) == [(0, 0), (1, 0)] and "1 capture from between two tracks" in warning


def test_files_that_unpack_without_end_are_refused_in_little_memory(tmp_path):
    bomb = zlib.compress(bytes(1 << 24))
    table = struct.pack("<4I", 32 + 16 * 160, len(bomb), 1 << 31, 0) * 160
    tracemalloc.start()
    with pytest.raises(FileError, match="more than any floppy"):
        read(tmp_path, struct.pack("<16sII8x", b"MAMEFLOPPYIMAGE", 80, 2) + table + bomb)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 26


def test_too_many_revolutions_of_one_track_are_refused_as_that(tmp_path, monkeypatch):
    for module in "captures", "fluxengine":
        monkeypatch.setattr(f"ferrogate.floppy.formats.{module}.MAX_TRACK_BYTES", 50_000)
    with pytest.raises(FileError, match="capture fewer revolutions"):
        read(tmp_path, files.fluxengine_database({(0, 0): TRACKS[:1]}))


def test_a_database_whose_query_never_ends_is_refused(tmp_path):
    import sqlite3

    with sqlite3.connect(tmp_path / "a.flux") as database:
        database.execute("CREATE TABLE zdata (track, side, data, compression)")
        database.execute(
            "CREATE VIEW properties AS WITH RECURSIVE n(key) AS "
            "(SELECT 1 UNION ALL SELECT key + 1 FROM n) SELECT key, 3 AS value FROM n"
        )
    database.close()
    with pytest.raises(FileError, match="holds no flux"):
        read_disk(tmp_path / "a.flux")


@pytest.mark.slow
def test_a_capture_in_a_simulated_drive(cli):
    Path("a.mfi").write_bytes(files.mfi(TRACKS[:1]))
    options = "--format", "iso5654-2", "--tracks", "c=0", "--device", "sim:a.mfi"
    cli("floppy", "read", "a.img", *options)
    assert Path("a.img").read_bytes() == IMAGE[: 26 * 128]
    assert "MAME floppy image" in cli("info", "a.mfi").output
    cli("report", "a.mfi", "-o", "a.html")


@pytest.mark.parametrize(("name", "same"), [("old", "worn"), ("new", "noisy-f6")])
def test_fluxengines_own_files(samples, name, same):
    path = samples / "floppy" / "containers" / f"{name}-fluxengine.flux"
    assert file_kind(path) == "FluxEngine flux"
    [(position, flux)] = open_disk_file(path).medium.tracks.items()
    [(at, other)] = Scp().read(samples / "floppy" / "damaged" / f"{same}.scp").tracks.items()
    assert position == at and flux.revolution_seconds == pytest.approx(
        other.revolution_seconds, rel=1e-4
    )
    assert (
        contents(read_disk(path, recover=False).tracks[at]).items()
        >= contents(
            read_disk(samples / "floppy" / "damaged" / f"{same}.scp", recover=False).tracks[at]
        ).items()
    )


def test_mames_own_file(samples, cli):
    cli("convert", samples / "floppy" / "containers" / "sector-test.mfi", "a.img")
    assert (
        Path("a.img").read_bytes() == (samples / "floppy/containers/sector-test.img").read_bytes()
    )


def test_what_floptool_writes(peer, cli):
    image = make_disk("ibm.180", 40)[1]
    Path("a.img").write_bytes(image)
    subprocess.run([peer("floptool"), "flopconvert", "pc", "mfi", "a.img", "a.mfi"], check=True)
    cli("convert", "a.mfi", "b.img")
    assert Path("b.img").read_bytes() == image


def test_greaseweazle_reads_the_same_a2r_file(peer, cli):
    captures = [(2 * c, revolutions(flux, untouched, untouched)) for c, flux in enumerate(TRACKS)]
    Path("a.a2r").write_bytes(files.a2r(captures))
    options = "--format", "dec.rx01", "--tracks", "c=0-2"
    subprocess.run([peer("gw"), "convert", *options, "a.a2r", "gw.img"], check=True)
    cli("convert", "a.a2r", "a.img")
    assert Path("a.img").read_bytes() == IMAGE == Path("gw.img").read_bytes()[: len(IMAGE)]


def _two_tracks():
    return files.a2r([(0, TRACKS[0]), (2, TRACKS[1])])


def test_an_a2r_file_ends_at_a_capture_with_no_header(tmp_path):
    disk, [warning] = read(tmp_path, _two_tracks().replace(b"C\3\2\0", b"?\3\2\0"))
    assert disk.truncated and "no valid header" in warning
    assert {s.cylinder for s in disk.sectors() if s.data} == {0}


@pytest.mark.parametrize(
    ("header", "what"), [(b"C\2\2\0", "of bits with no times"), (b"C\3\2\7", "that no disk has")]
)
def test_a_capture_that_is_no_flux_of_a_track_is_counted(tmp_path, header, what):
    disk, [warning] = read(tmp_path, _two_tracks().replace(b"C\3\2\0", header))
    assert list(disk.tracks) == [(0, 0)] and what in warning


def test_an_a2r_file_whose_tick_has_no_length(tmp_path):
    with pytest.raises(FileError, match="holds no flux"):
        read(tmp_path, _two_tracks().replace(struct.pack("<I", 62_500), bytes(4), 1))


def test_too_many_captures_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("ferrogate.floppy.formats.captures._MAX_CAPTURES", 1)
    with pytest.raises(FileError, match="more than any floppy"):
        read(tmp_path, _two_tracks())


def test_a_fluxengine_file_of_a_later_version_is_refused(tmp_path):
    with pytest.raises(FileError, match="of version 3"):
        read(tmp_path, files.fluxengine({(0, 0): TRACKS[:1]}, version=3))
