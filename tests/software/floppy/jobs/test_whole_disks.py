"""Whole disks, read and written through the gateware."""

import json
from dataclasses import replace

import numpy as np
import pytest

from ferrogate.common.errors import DeviceError, FileError
from ferrogate.common.status import Decoder, Status
from ferrogate.floppy.decode.track import decode_flux
from ferrogate.floppy.drives.drive import Effort
from ferrogate.floppy.drives.errors import FloppyError
from ferrogate.floppy.jobs import read as floppy_image
from ferrogate.floppy.jobs import write
from ferrogate.floppy.jobs.checkpoint import checkpoint_path
from ferrogate.floppy.jobs.read import image_disk
from ferrogate.floppy.jobs.reader import DiskReader
from ferrogate.floppy.jobs.write import write_disk
from ferrogate.floppy.layout.geometry import complete_disk
from ferrogate.floppy.layout.recording import track_flux
from ferrogate.floppy.media.disk import Disk, Encoding, Track
from ferrogate.floppy.media.flux import FluxDisk
from ferrogate.floppy.media.selection import Selection
from ferrogate.floppy.model.track import fit_format
from ferrogate.floppy.sim.disk import Revolution
from ferrogate.floppy.sim.drive import simulated_device
from ferrogate.floppy.sim.mechanism import Fault
from tests.software.containers import open_medium
from tests.software.floppy.disks import change
from tests.software.floppy.rig import (
    FM,
    MFM,
    PROFILE,
    REVOLUTION,
    RPM,
    content,
    image,
    recorded,
    rig,
    scratch,
    sectors,
    snapshot,
)
from tests.software.link.faults import FaultyTransport

SECOND_SECTOR = 0.45, 0.46


@pytest.fixture(autouse=True)
def _fast_drives(monkeypatch):
    monkeypatch.setattr(write, "DRIVE_RPMS", (RPM,))


def read(bench, **arguments):
    warnings = []
    reader = DiskReader(warn=warnings.append, **arguments)
    reader.read(bench.drive)
    return complete_disk(reader.disk(), reader.hints, warn=warnings.append), " ".join(warnings)


def save(bench, out, **arguments):
    return image_disk(bench.connect, out, provenance={}, **{"profile": PROFILE} | arguments)


def test_an_unknown_disk_is_read_to_its_end_whatever_each_track_holds():
    profile = replace(PROFILE, cylinders=2, exceptions={(0, 0): FM})
    bench = rig(recorded(profile))
    disk, warnings = read(bench)
    assert content(disk) == content(sectors(profile))
    assert {sector.decoder for sector in disk.sectors()} == {Decoder.GATEWARE}
    assert "blank from cylinder 2" in warnings
    assert bench.model.cylinder < 12


def test_double_stepping_is_found_out():
    profile = replace(PROFILE, cylinders=4)
    disk, _ = read(rig(recorded(profile, stride=2)), profile=profile)
    assert content(disk) == content(sectors(profile))


@pytest.mark.parametrize("bad", [(1, 3), (1, 2)])
def test_addresses_are_followed_past_bad_cylinders(bad):
    profile = replace(PROFILE, cylinders=7, spare_cylinders=2)
    written = sectors(profile, bad_cylinders=bad)
    disk, _ = read(rig(recorded(profile, written)), profile=profile)
    assert content(disk) == content(written)
    assert [cylinder for (cylinder, _), track in disk.tracks.items() if track.bad] == list(bad)


def test_a_drive_with_one_head_does_not_pass_side_0_off_as_side_1():
    profile = replace(PROFILE, cylinders=1, sides=2)
    disk, warnings = read(rig(recorded(profile), two_sided=False), profile=profile)
    assert [s.status for s in disk.sectors()] == [Status.GOOD] * 3 + [Status.MISSING] * 3
    assert "one head" in warnings


def test_a_missed_step_is_fixed_by_recalibrating():
    bench, reader = rig(recorded()), DiskReader(profile=PROFILE, double_step=False)

    def slip():
        if len(reader.tracks) == 2:
            bench.model.cylinder -= 1

    reader.read(bench.drive, after_cylinder=slip)
    assert content(reader.disk()) == content(sectors())


def test_retries_take_each_sector_from_the_revolution_that_has_it():
    medium = recorded()
    intact = medium.written[1, 0].angles
    revolutions = [
        Revolution(intact[np.abs(intact - hole) > 0.005], REVOLUTION) for hole in (0.2, 0.45, 0.75)
    ]
    revolutions[0] = Revolution(
        revolutions[0].angles[np.abs(revolutions[0].angles - 0.45) > 0.005], REVOLUTION
    )
    medium.revolution = lambda position, number: revolutions[number % 3]
    arguments = {"profile": PROFILE, "tracks": Selection((1,)), "double_step": False}
    once, _ = read(rig(medium), effort=Effort(0, recover=False), **arguments)
    again, _ = read(rig(medium), effort=Effort(6, recover=False), **arguments)
    assert once.lost
    assert content(again) == content(sectors())[3:6]


def test_the_host_recovers_what_the_gateware_cannot():
    medium, rng = recorded(), np.random.default_rng(1)
    intact = medium.written[0, 0].angles
    revolutions = [
        Revolution(intact[rng.random(len(intact)) > 0.004], REVOLUTION) for _ in range(7)
    ]
    medium.revolution = lambda position, number: revolutions[number % len(revolutions)]
    arguments = {"profile": PROFILE, "tracks": Selection((0,))}
    plain, _ = read(rig(medium), effort=Effort(1, recover=False), **arguments)
    recovered, _ = read(rig(medium), effort=Effort(1), **arguments)
    assert plain.lost
    assert {sector.decoder for sector in plain.sectors()} == {Decoder.GATEWARE}
    assert content(recovered) == content(sectors())[:3]
    assert (Status.RECONSTRUCTED, Decoder.HOST) in {
        (s.status, s.decoder) for s in recovered.sectors()
    }


def test_flux_that_overruns_the_link_is_done_without_unless_it_was_asked_for(tmp_path):
    bench, tracks = rig(recorded(), device=simulated_device(baud_rate=4_000_000)), Selection((0,))
    assert content(read(bench, profile=PROFILE, tracks=tracks)[0]) == content(sectors())[:3]
    with pytest.raises(FloppyError, match="overrun"):
        save(bench, tmp_path / "out.img", tracks=tracks, flux=tmp_path / "out.scp")
    assert not list(tmp_path.iterdir())


def test_a_blank_disk_is_an_error_and_leaves_no_file(tmp_path):
    with pytest.raises(DeviceError, match="blank"):
        save(rig(), tmp_path / "out.img")
    assert not list(tmp_path.iterdir())


def test_the_flux_of_the_same_read_is_kept(tmp_path):
    save(rig(recorded()), tmp_path / "out.img", flux=tmp_path / "out.scp", revolutions=3)
    kept = open_medium(tmp_path / "out.scp").tracks
    assert (tmp_path / "out.img").read_bytes() == image()
    assert [len(flux.index) for flux in kept.values()] == [4] * 3
    assert kept[1, 0].revolution_seconds == pytest.approx(REVOLUTION)


def test_resume_reads_only_what_was_lacking(tmp_path):
    out, medium = tmp_path / "out.img", recorded()
    scratch(medium, (1, 0), *SECOND_SECTOR)
    assert save(rig(medium), out, retries=0, recover=False).lost
    # Were the intact tracks or sectors read again, this disk would lose them.
    medium = recorded()
    del medium.written[0, 0], medium.written[2, 0]
    scratch(medium, (1, 0), 0.2, 0.21)
    assert not save(rig(medium), out, resume=True).lost
    assert out.read_bytes() == image()


class Unplugged:
    def __init__(self, bench, failure):
        self.now, self.write, self._bench, self._failure = bench.now, bench.write, bench, failure

    def read(self):
        if self._bench.drive.cylinder == 2:
            raise self._failure
        return self._bench.read()


@pytest.mark.parametrize("failure", [DeviceError("gone"), KeyboardInterrupt(), SystemExit(9)])
def test_a_read_that_breaks_off_keeps_what_it_had(failure, tmp_path, monkeypatch):
    monkeypatch.setattr(floppy_image, "_CHECKPOINT_SECONDS", 0)
    out, killed = tmp_path / "out.img", isinstance(failure, SystemExit)
    with pytest.raises(type(failure)):
        save(rig(recorded(), wrap=lambda b: Unplugged(b, failure)), out, double_step=False)
    assert (out.exists(), checkpoint_path(out).exists()) == (not killed, killed)
    if not killed:
        assert not json.loads(out.with_name("out.img.report.json").read_text())["complete"]
    with pytest.raises(FileError, match="--force"):
        save(rig(), out)

    rest = recorded()
    del rest.written[0, 0], rest.written[1, 0]
    assert not save(rig(rest), out, resume=True, double_step=False).lost
    assert out.read_bytes() == image()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.img", "out.img.report.json"]


def test_a_read_that_breaks_off_does_not_replace_an_older_image(tmp_path):
    out = tmp_path / "out.img"
    out.write_bytes(b"an older image")
    bench = rig(recorded(), wrap=lambda bench: Unplugged(bench, KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        save(bench, out, double_step=False, force=True)
    assert out.read_bytes() == b"an older image"
    assert not save(rig(recorded()), out, resume=True, force=True, double_step=False).lost
    assert out.read_bytes() == image()


@pytest.mark.parametrize("seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3, 4))])
def test_a_faulty_link_writes_and_reads_nothing_wrong(seed):
    links = []

    def faulty(bench):
        links.append(FaultyTransport(bench, seed=seed, to_device=2e-3, to_host=6e-5))
        return links[0]

    bench = rig(wrap=faulty)
    assert not write_disk(bench.drive, sectors(), PROFILE).failed
    assert content(read(bench, profile=PROFILE)[0]) == content(sectors())
    assert links[0].faults >= 3


def test_lost_sectors_stay_lost_on_the_new_disk():
    disk, bench = sectors(), rig()
    first, second, _ = (track := disk.tracks[1, 0]).sectors
    track.sectors[:2] = (
        replace(first, status=Status.BAD),
        replace(second, status=Status.MISSING, data=None),
    )
    assert not write_disk(bench.drive, disk, PROFILE).failed
    read_back, _ = read(bench, profile=PROFILE, effort=Effort(0, recover=False))
    assert [(s.status, s.data) for s in read_back.sectors()] == [
        (s.status, s.data) for s in disk.sectors()
    ]


def test_a_flaw_in_the_disk_fails_verification():
    bench = rig()
    splice = bench.medium.splice

    def flawed(position, *arguments):
        splice(position, *arguments)
        if position == (1, 0):
            scratch(bench.medium, position, *SECOND_SECTOR)

    bench.medium.splice = flawed
    summary = write_disk(bench.drive, sectors(), PROFILE)
    assert (len(summary.written), summary.failed) == (3, [(1, 0)])


def test_writing_in_place_leaves_other_tracks_and_the_id_fields_alone():
    bench, new = rig(recorded()), sectors(seed=1)
    before = bench.medium.written[1, 0].angles, snapshot(bench.medium)[0, 0]
    write_disk(bench.drive, Disk({(1, 0): new.tracks[1, 0]}), PROFILE, in_place=True)
    assert np.array_equal(bench.medium.written[1, 0].angles[:500], before[0][:500])
    assert snapshot(bench.medium)[0, 0] == before[1]
    assert content(read(bench, profile=PROFILE)[0])[3:6] == content(new)[3:6]


def test_flux_is_stretched_to_the_speed_of_the_drive():
    slow = replace(MFM, rate=250_000)
    captured = FluxDisk({(0, 0): track_flux(sectors().tracks[0, 0], slow, RPM // 2)})
    bench = rig()
    assert not write_disk(bench.drive, captured).failed
    disk, _ = read(bench, profile=PROFILE, tracks=Selection((0,)))
    assert content(disk) == content(sectors())[:3]


def test_a_drive_that_is_off_speed_is_not_written_on():
    bench = rig(fault=Fault.SLOW_MOTOR)
    with pytest.raises(DeviceError, match="2727 rpm"):
        write_disk(bench.drive, sectors(), PROFILE)
    assert not bench.medium.written


def test_two_sides_with_the_same_id_fields_and_nearly_the_same_data_are_both_read():
    profile = replace(PROFILE, cylinders=4, sides=2)
    front = sectors(replace(profile, sides=1))
    both = Disk({(c, side): replace(t) for (c, _), t in front.tracks.items() for side in (0, 1)})
    change(both.tracks[0, 1], 1, data=bytes(256))
    disk, warnings = read(rig(recorded(profile, both)), profile=profile)
    assert content(disk) == content(both) and not warnings


@pytest.mark.slow
def test_an_older_format_between_the_tracks_is_read_too(tmp_path):
    newer, older = sectors(replace(PROFILE, cylinders=4)), sectors(replace(PROFILE, cylinders=8), 1)
    both = Disk(older.tracks | {(2 * c, 0): track for (c, _), track in newer.tracks.items()})
    disk = save(rig(recorded(PROFILE, both)), tmp_path / "out.img", profile=None)
    assert content(disk) == content(newer)
    assert [each.position[0] for each in disk.left_out] == [1] * 3 + [3] * 3 + [5] * 3 + [7] * 3


def test_irregular_sectors_are_written_and_read_back():
    mfm = sectors().tracks[0, 0].sectors
    fm = sectors(replace(PROFILE, track=FM)).tracks[0, 0].sectors
    tracks = [
        Track(Encoding.MFM, MFM.rate, [mfm[0], replace(fm[1], mark=0xFA)]),
        Track(Encoding.MFM, MFM.rate, [replace(mfm[0], mark=0xFC), replace(mfm[1], size_code=0)]),
        Track(Encoding.FM, FM.rate, [replace(fm[0], mark=0xFC), replace(fm[1], mark=0xFD)]),
    ]
    for track in tracks:
        bench, layout = rig(), fit_format(track, RPM)[0]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(write, "track_formats", lambda *_, own=layout: ({(0, 0): own}, RPM))
            assert not write_disk(bench.drive, Disk({(0, 0): track})).failed
        back = decode_flux(bench.medium.written_flux((0, 0))).sectors
        assert [(s.address, s.data, s.mark) for s in back] == [
            (s.address, s.data, s.mark) for s in track.sectors
        ]
