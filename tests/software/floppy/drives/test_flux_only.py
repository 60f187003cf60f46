"""The jobs need no more of a device than seeking, reading flux and writing flux."""

from dataclasses import replace

import numpy as np
import pytest

from ferrogate.common.errors import DeviceError
from ferrogate.common.status import Decoder
from ferrogate.floppy.drives.drive import DriveOptions, Effort
from ferrogate.floppy.drives.errors import Failure, FloppyError
from ferrogate.floppy.drives.flux_only import FluxOnlyDrive
from ferrogate.floppy.jobs.doctor import examine_floppy
from ferrogate.floppy.jobs.write import write_disk
from ferrogate.floppy.layout.image import blank_disk
from ferrogate.floppy.layout.profiles import load_profile
from ferrogate.floppy.layout.recording import flux_disk
from ferrogate.floppy.media.selection import Selection
from ferrogate.floppy.sim.disk import Revolution, SimulatedDisk
from tests.software.containers import open_medium
from tests.software.floppy.disks import assert_cell_for_cell, essence, make_disk
from tests.software.floppy.sampler import TICK_RATE, Sampler, read


def test_a_real_disk_is_read_to_its_end(samples, tmp_path):
    drive = Sampler(SimulatedDisk(open_medium(samples / "floppy" / "mfm-16x256.scp")))
    disk = read(drive, tmp_path / "out.img")
    image = samples / "floppy" / "mfm-16x256.img"
    assert (tmp_path / "out.img").read_bytes() == image.read_bytes()
    assert {sector.decoder for sector in disk.sectors()} == {Decoder.HOST}


@pytest.mark.parametrize(
    ("name", "rpm"), [("iso8378-2", 300), ("iso8378-2", 360), ("iso5654-2", 360)]
)
def test_a_disk_is_written_verified_and_read_back(name, rpm, tmp_path):
    profile, (disk, image) = load_profile(name), make_disk(name)
    drive = Sampler(SimulatedDisk(rpm=rpm))
    summary = write_disk(drive, disk, profile)
    assert (summary.written, summary.failed) == (list(disk.tracks), [])
    windows = 2 * profile.track.rate * 60 // profile.rpm
    written = drive.disk.written[1, 0].angles * windows
    assert_cell_for_cell(written, disk.tracks[1, 0], profile.track, profile.rpm)

    options = {"profile": profile, "tracks": Selection((0, 1)), "flux": tmp_path / "out.scp"}
    assert essence(read(drive, tmp_path / "out.img", **options)) == essence(disk)
    assert (tmp_path / "out.img").read_bytes() == image
    assert len(open_medium(tmp_path / "out.scp").tracks[1, 0].index) == 3


def test_retries_and_recovery_get_what_one_revolution_does_not():
    disk, rng = make_disk()[0], np.random.default_rng(1)
    medium = SimulatedDisk(disk)
    whole = medium.revolution((1, 0), 0)

    def lost(share, effort):
        medium.revolution = lambda *_: Revolution(
            whole.angles[rng.random(len(whole.angles)) > share], whole.seconds
        )
        track = Sampler(medium).track_reader().read((1, 0), lambda _: range(1, 17), effort).track
        return 16 - sum(not sector.lost for sector in track.sectors)

    assert lost(1e-4, Effort(0, recover=False)) > 0
    assert lost(1e-4, Effort(8, recover=False)) == 0
    assert lost(3e-3, Effort(8, recover=False)) > 0
    assert lost(3e-3, Effort(0, recover=True)) == 0


def test_writing_in_place_is_refused_and_changes_nothing():
    disk, _ = make_disk()
    drive = Sampler(SimulatedDisk(disk))
    with pytest.raises(DeviceError, match="whole tracks"):
        write_disk(drive, disk, in_place=True)
    assert not drive.disk.written


def test_the_doctor_needs_nothing_more():
    found = [(f.check, f.passed) for f in examine_floppy(Sampler(SimulatedDisk(make_disk()[0])))]
    checks = "select", "index", "rpm", "track 0", "stepping", "flux"
    assert found == [(check, True) for check in checks]


def test_a_drive_that_lacks_a_method_cannot_be_made():
    with pytest.raises(TypeError, match=r"capture.*seek.*sense.*write_flux"):
        FluxOnlyDrive()


def read_two_cylinders(drive, folder, **options):
    options |= {"profile": load_profile("iso8378-2"), "tracks": Selection((0, 1))}
    read(drive, folder / "out.img", flux=folder / "out.scp", **options)
    assert (folder / "out.img").read_bytes() == make_disk()[1]
    for flux in open_medium(folder / "out.scp").tracks.values():
        assert np.diff(flux.index) / flux.tick_rate == pytest.approx([0.2, 0.2])


@pytest.mark.parametrize(("holes", "first"), [(10, 0), (16, 1), (32, -1)])
def test_sector_holes_are_not_taken_for_revolutions(holes, first, tmp_path):
    drive, warnings = Sampler(SimulatedDisk(make_disk()[0])), []
    angles = np.array([0, *((hole + 0.5) / holes for hole in range(holes))])
    drive.holes = sorted((angles - angles[first]) % 1)
    assert drive.spindle().sector_holes == holes
    assert np.diff(drive.read_flux((0, 0), revolutions=2).index) == pytest.approx(0.2 * TICK_RATE)
    read(drive, tmp_path / "out.img", tracks=Selection((0,), (0,)), warn=warnings.append)
    assert f"{holes} sector holes" in warnings[0]
    with pytest.raises(DeviceError, match="hard-sectored"):
        write_disk(drive, make_disk()[0])
    assert not drive.disk.written


def test_the_speed_is_taken_only_once_it_is_steady():
    drive = Sampler(SimulatedDisk())
    drive.slowness = lambda revolution: 1 + 0.01 * max(6 - revolution, 0)
    assert drive.spindle().rpm == pytest.approx(300)

    drive = Sampler(SimulatedDisk())
    drive.slowness = lambda revolution: 1 + 0.02 * (revolution % 2)
    with pytest.raises(DeviceError, match="unsteadily"):
        write_disk(drive, make_disk()[0])


class Overrun(Sampler):
    """Its link loses every second capture, and every one that is longer than `longest`."""

    captures, longest = 0, 99

    def capture(self, position, index_pulses):
        self.captures += 1
        if self.captures % 2 or (position and index_pulses > self.longest):
            raise FloppyError(Failure.OVERRUN)
        return super().capture(position, index_pulses)


@pytest.mark.parametrize("longest", [99, 2])
def test_what_the_link_lost_is_captured_again(longest, tmp_path):
    drive = Overrun(SimulatedDisk(make_disk()[0]))
    drive.longest = longest
    read_two_cylinders(drive, tmp_path, retries=0)


def test_a_link_that_loses_every_revolution_is_blamed(tmp_path):
    drive = Overrun(SimulatedDisk(make_disk()[0]))
    drive.longest = 1
    with pytest.raises(FloppyError, match="overrun"):
        read(drive, tmp_path / "out.img")


@pytest.mark.parametrize(
    ("name", "rpm", "given", "level"),
    [
        ("ibm.360", 360, "auto", "low"),
        ("ibm.360", 360, "high", "high"),
        ("ibm.360", 300, "auto", "auto"),
        ("ibm.1200", 360, "auto", "auto"),
        ("iso5654-2", 360, "auto", "auto"),
    ],
)
def test_pin_2_is_low_only_for_double_density_at_360_rpm(name, rpm, given, level):
    drive, levels, profile = Sampler(SimulatedDisk(rpm=rpm)), set(), load_profile(name)
    drive.options = DriveOptions(pin_2=given)
    drive.write_flux = lambda *_: levels.add(drive.options.pin_2)
    disk = blank_disk(profile, tracks=Selection((0,), (0,)))
    for medium in disk, flux_disk(disk, profile):
        write_disk(drive, medium, profile, verify=False)
    assert (levels, drive.options.pin_2) == ({level}, given)


@pytest.mark.slow
def test_an_unknown_disk_at_360_rpm_is_not_stepped_past_an_8_in_drives_end(tmp_path):
    known = load_profile("iso5654-2")
    odd = replace(known, track=replace(known.track, sectors=23), exceptions={})
    drive, warnings = Sampler(SimulatedDisk(blank_disk(odd), odd)), []
    read(drive, tmp_path / "out.imd", tracks=Selection(None, (0,)), warn=warnings.append)
    assert drive.position == (76, 0)
    assert "--tracks c=0-79" in warnings[0]


def test_the_head_is_recalibrated_before_the_last_retry():
    class Astray(Sampler):
        """Its head is over a damaged track until it has been to track 0."""

        def seek(self, position, *, recalibrate=False):
            if recalibrate:
                self.disk.written.clear()
            return super().seek(position)

    drive = Astray(SimulatedDisk(make_disk()[0]))
    drive.disk.splice((1, 0), 0, 0.45, 0.46, np.zeros(0))
    reading = drive.track_reader().read((1, 0), lambda _: (), Effort(1, recover=False))
    assert reading.is_whole(lambda _: range(1, 17))


def test_the_speed_is_measured_again_when_pin_2_changes():
    drive = Sampler(SimulatedDisk(rpm=360))
    drive.slowness = lambda _: 1.2 if drive.options.pin_2 == "low" else 1
    assert drive.spindle().rpm == pytest.approx(360)
    drive.options = DriveOptions(pin_2="low")
    assert drive.spindle().rpm == pytest.approx(300)
