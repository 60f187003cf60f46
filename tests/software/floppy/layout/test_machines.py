"""The profiles of particular machines, and DEC's double density."""

import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ferrogate import FerrogateError, read_disk
from ferrogate.common.status import Status
from ferrogate.floppy.decode.track import decode_flux
from ferrogate.floppy.jobs.save import save_disk
from ferrogate.floppy.layout.profiles import all_profiles, builtin_profiles, load_profile
from ferrogate.floppy.layout.recording import flux_disk
from ferrogate.floppy.model.rx02 import as_mfm, modulate_rx02
from tests.manual import page
from tests.software.floppy.disks import (
    BYTE,
    change,
    contents,
    erased,
    essence,
    jittered,
    make_disk,
    make_track,
    record,
    revolutions,
    scrambled,
)

MACHINES = [name for name in all_profiles() if name not in builtin_profiles()]
NOT_IN_GREASEWEAZLE = re.compile(r"amstrad|trs80|pc98\.640")


@pytest.mark.parametrize("name", [*MACHINES, "dec.rx02"])
def test_each_is_recorded_and_read_back(name):
    disk, _ = make_disk(name)
    flux = flux_disk(disk, load_profile(name))
    for position, track in disk.tracks.items():
        read = decode_flux(flux.tracks[position], recover=False)
        assert [(s.address, s.data, s.mark) for s in read.sectors] == [
            (s.address, s.data, s.mark) for s in track.sectors
        ]


def test_the_manual_names_each():
    named, stem = set(), ""
    for name in re.findall(r"`([a-z0-9.-]+)`", page("floppy/profiles")):
        stem = stem if name.startswith(".") else name.rpartition(".")[0]
        named.add(stem + name if name.startswith(".") else name)
    assert named >= set(all_profiles())


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        n
        for n in (*MACHINES, "dec.rx02", "acorn.dfs.ss", "pc98.2hd")
        if not NOT_IN_GREASEWEAZLE.match(n)
    ],
)
def test_greaseweazle_makes_the_same_image(peer, cli, name):
    def gw(*files, tracks="c=0-2"):
        command = [peer("gw"), "convert", "--format", name, "--tracks", tracks, *files]
        subprocess.run(command, check=True, capture_output=True)

    image, start = make_disk(name, load_profile(name).cylinders)[1], make_disk(name, 3)[1]
    Path("a.img").write_bytes(image)
    gw("a.img", "theirs.scp")
    cli("convert", "theirs.scp", "b.img", "--format", name, "--tracks", "c=0-2")
    assert Path("b.img").read_bytes() == image[: len(start)]
    cli("convert", "a.img", "ours.scp", "--format", name, "--tracks", "c=0-2")
    gw("ours.scp", "c.img")
    theirs = Path("c.img").read_bytes()
    assert len(theirs) == len(image) and theirs[: len(start)] == image[: len(start)]


def test_a_side_may_have_its_own_numbers_and_a_track_its_own_sizes():
    kaypro, mirage = make_disk("kaypro.dsdd.40")[0], make_disk("ensoniq.mirage")[0]
    assert [s.address for s in kaypro.tracks[1, 1].sectors] == [(1, 0, n, 2) for n in range(10, 20)]
    assert [s.size_code for s in mirage.tracks[1, 0].sectors] == [3, 3, 3, 3, 3, 2]


def test_a_mistyped_name_gets_the_nearest_ones():
    with pytest.raises(FerrogateError, match=r"nearest are atarist\.720, .*`ferrogate formats`"):
        load_profile("atari.720")
    with pytest.raises(FerrogateError, match=r"nearest are kaypro\.ssdd\.40, kaypro\.dsdd\.40"):
        load_profile("Kaypro")


def test_an_image_that_several_machines_could_own_names_them(cli):
    Path("a.img").write_bytes(bytes(204_800))
    assert "acorn.dfs.ss80, acorn.dfs.ds" in cli("convert", "a.img", "a.scp", status=1).stderr


def test_formats_lists_profiles_and_files(cli):
    lines = cli("formats").output.splitlines()
    assert {line.split()[0] for line in lines if line} >= set(all_profiles())
    assert re.search(r"\.mfi +floppy +read$", "\n".join(lines), re.MULTILINE)
    assert re.search(r"\.tap +tape +read and write$", "\n".join(lines), re.MULTILINE)


def test_four_ones_between_zeros_have_their_own_code():
    # From the data bit of the first zero to that of the last, as Eric Smith gives it on cctalk.
    assert "".join(map(str, modulate_rx02(b"\x3c")[3:14])) == "01000100010"
    assert "".join(map(str, as_mfm(modulate_rx02(b"\x3c"))[3:14])) == "00101010100"
    assert np.array_equal(modulate_rx02(b"\x3e"), as_mfm(modulate_rx02(b"\x3e")))


@pytest.mark.parametrize("fill", [None, 0x00, 0xFF, 0xE5, 0x7B, 0xDE])
@pytest.mark.parametrize("out", ["b.hfe", "b.scp", "b.img"])
def test_an_rx02_disk_needs_no_options(cli, fill, out):
    disk, _ = make_disk("dec.rx02", fill=fill)
    change(disk.tracks[1, 0], 3, mark=0xF9, deleted=True)
    change(disk.tracks[1, 0], 4, status=Status.BAD)
    save_disk(disk, Path("a.scp"), {})
    cli("convert", "a.scp", out, status=3)
    assert essence(read_disk(out)) == essence(disk)


def test_an_rx02_image_is_known_by_its_size(cli):
    Path("a.img").write_bytes(image := make_disk("dec.rx02", 77)[1])
    cli("convert", "a.img", "a.scp", "--tracks", "c=0-1")
    assert not cli("convert", "a.scp", "b.img").stderr
    assert Path("b.img").read_bytes() == image[: 2 * 26 * 256]


def test_a_worn_rx02_track_keeps_every_sector_in_its_place(cli):
    track, flux = make_track("dec.rx02")
    fast = replace(flux, tick_rate=41e6)
    holes = [erased(at, at + 3000) for at in (flux.length // 4, flux.length // 2)]
    assert contents(decode_flux(revolutions(fast, jittered(0.03), *holes))) == contents(track)
    change(track, 7, data=None, status=Status.MISSING)
    read = decode_flux(revolutions(record(track, "dec.rx02"), holes[1]))
    assert len(read.sectors) == 26 and contents(read).items() < contents(track).items()


def test_one_garbled_mark_does_not_make_a_worn_fm_track_an_rx02_one():
    track, _ = make_track("iso5654-2")
    change(track, 4, mark=0xF9, deleted=True)
    flux = record(track, "iso5654-2")
    start = round(decode_flux(flux).sectors[3].angle * flux.length) + 40 * BYTE
    read = decode_flux(revolutions(flux, scrambled(start, start + 90 * BYTE)), recover=False)
    assert (read.sectors[3].status, read.sectors[3].size) == (Status.BAD, 128)


def test_fm_behind_decs_marks_stays_fm():
    track, _ = make_track("iso5654-2")
    change(track, 3, mark=0xFD)
    change(track, 4, mark=0xF9, deleted=True, status=Status.BAD)
    read = decode_flux(record(track, "iso5654-2"), recover=False)
    assert [sector.data for sector in read.sectors] == [sector.data for sector in track.sectors]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dec.rx02", "kaypro.dsdd.40", "ensoniq.mirage"])
def test_an_image_is_written_to_a_drive_and_read_back(cli, name):
    Path("a.img").write_bytes(image := make_disk(name, 1)[1])
    options = "--format", name, "--tracks", "c=0", "--device", "sim:disk.scp"
    cli("floppy", "write", "a.img", *options)
    cli("floppy", "read", "b.img", *options)
    assert Path("b.img").read_bytes() == image


def test_an_rx02_sector_with_a_valid_crc_behind_wrong_clocks_is_not_good():
    _, flux = make_track("dec.rx02", fill=0)
    start = round(decode_flux(flux).sectors[3].angle * flux.length) + 40 * BYTE
    read = decode_flux(revolutions(flux, erased(start, start + 100)), recover=False).sectors[3]
    assert (read.status, read.data) == (Status.BAD, bytes(256))
