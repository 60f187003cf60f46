"""Nothing that was read before a break is lost, and a later run adds to it."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from ferrogate.common.errors import DeviceError, FileError
from ferrogate.floppy.decode.disk import decode_disk
from ferrogate.floppy.drives.drive import DriveOptions
from ferrogate.floppy.media.selection import Selection
from ferrogate.floppy.sim.disk import SimulatedDisk
from tests.software.containers import open_medium
from tests.software.floppy.disks import report
from tests.software.floppy.rig import PROFILE, RPM, content, image, recorded, scratch, sectors
from tests.software.floppy.sampler import Sampler, read

IMAGE, FLUX = Path("out.img"), Path("out.scp")
BREAKS = DeviceError, KeyboardInterrupt, SystemExit  # nothing is saved after the last, as in a kill


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Drive(Sampler):
    options = DriveOptions(fastest_rpm=2 * RPM)

    def __init__(self, disk=None, failure=None):
        super().__init__(disk or recorded())
        self.failure, self.cylinders = failure, set()

    def capture(self, position, index_pulses):
        if position == (2, 0) and self.failure:
            raise self.failure("broken")
        self.cylinders |= {position[0]} if position else set()
        return super().capture(position, index_pulses)


def run(drive=None, out=IMAGE, **options):
    drive = drive or Drive()
    read(drive, out, **{"profile": PROFILE, "double_step": False} | options)
    return drive.cylinders


def broken(failure=DeviceError, disk=None, **options):
    warnings = []
    with pytest.raises(failure, match="broken"):
        run(Drive(disk, failure), warn=warnings.append, **options)
    return " ".join(warnings)


def revolutions(path):
    return [len(flux.index) - 1 for flux in open_medium(Path(path)).tracks.values()]


def files():
    return {path.name for path in Path().iterdir() if not path.name.endswith(".report.json")}


@pytest.mark.parametrize("failure", BREAKS)
@pytest.mark.parametrize(("out", "flux"), [(IMAGE, FLUX), (FLUX, None), (IMAGE, Path("out.zip"))])
def test_flux_is_carried_on(failure, out, flux, monkeypatch):
    monkeypatch.setattr("ferrogate.floppy.jobs.read._CHECKPOINT_SECONDS", 0)
    broken(failure, out=out, flux=flux)
    assert revolutions(f"{out}.checkpoint.flux" if failure is SystemExit else flux or out) == [2, 2]
    assert run(out=out, flux=flux, resume=True) == {2}
    assert revolutions(flux or out) == [2, 2, 2]
    assert content(decode_disk(open_medium(flux or out))) == content(sectors())
    assert report(str(out))["complete"]
    assert files() == {path.name for path in (out, flux) if path}


@pytest.mark.parametrize("failure", BREAKS)
def test_force_keeps_the_old_files_and_the_new_flux_until_the_read_is_whole(failure):
    run(Drive(recorded(disk=sectors(seed=1))), flux=FLUX)
    old = IMAGE.read_bytes(), FLUX.read_bytes()
    said = broken(failure, flux=FLUX, force=True)
    assert (
        failure is SystemExit or "out.img.checkpoint.flux; continue with --resume --force" in said
    )
    assert revolutions("out.img.checkpoint.flux") == [2, 2]
    with pytest.raises(FileError, match="--resume --force"):
        run(flux=FLUX, resume=True)
    assert (IMAGE.read_bytes(), FLUX.read_bytes()) == old

    assert 0 not in run(flux=FLUX, resume=True, force=True)
    assert IMAGE.read_bytes() == image()
    assert content(decode_disk(open_medium(FLUX))) == content(sectors())
    assert files() == {"out.img", "out.scp"}


def test_a_track_that_is_read_again_keeps_the_revolutions_of_both_runs():
    scratch(medium := recorded(), (1, 0), 0.45, 0.46)
    run(Drive(medium), flux=FLUX, retries=0, recover=False)
    assert run(flux=FLUX, resume=True) == {1}
    assert (revolutions(FLUX), IMAGE.read_bytes()) == ([2, 4, 2], image())


def test_tracks_that_were_read_without_flux_are_read_again_for_it():
    broken()
    assert run(flux=FLUX, resume=True) == {0, 1, 2}
    assert revolutions(FLUX) == [2, 2, 2]


def test_a_run_without_flux_leaves_the_earlier_flux_to_a_later_one():
    broken(flux=FLUX)
    run(resume=True)
    assert run(flux=FLUX, resume=True) == {2}


def test_flux_of_another_read_is_not_added_to():
    broken(flux=FLUX)
    run(Drive(recorded(disk=sectors(seed=1))), Path("other.img"), flux=FLUX, force=True)
    with pytest.raises(FileError, match=r"out\.scp exists"):
        run(flux=FLUX, resume=True)


def test_flux_that_was_stepped_differently_is_not_added_to():
    broken(flux=FLUX)
    before = FLUX.read_bytes()
    with pytest.raises(FileError, match="stepped differently"):
        run(flux=FLUX, resume=True, double_step=True)
    assert FLUX.read_bytes() == before


def test_a_fresh_read_takes_nothing_from_an_old_checkpoint():
    broken(SystemExit, recorded(disk=sectors(seed=1)), flux=FLUX)
    broken(SystemExit, flux=FLUX, force=True, tracks=Selection((1, 2)))
    run(flux=FLUX, resume=True)
    assert content(decode_disk(open_medium(FLUX))) == content(sectors())


def test_the_flux_of_a_disk_with_no_sectors_is_carried_on():
    broken(disk=SimulatedDisk(rpm=RPM), flux=FLUX)
    assert revolutions(FLUX) == [2, 2]
    with pytest.raises(DeviceError, match=r"its flux is in out\.scp"):
        run(Drive(SimulatedDisk(rpm=RPM)), flux=FLUX, resume=True, tracks=Selection((2,)))
    assert (revolutions(FLUX), files()) == ([2, 2, 2], {"out.scp"})


@pytest.mark.parametrize("flux", [None, FLUX], ids=["not read again", "read again"])
def test_what_was_left_out_stays_listed_once(flux):
    disk = sectors()
    extra = disk.tracks[0, 0].sectors
    extra[2] = replace(extra[2], number=9)
    narrow = replace(PROFILE, track=replace(PROFILE.track, sectors=2))
    broken(disk=recorded(disk=disk), profile=narrow, tracks=Selection((0, 2)))
    [entry] = report("out.img")["left_out"]
    for _ in range(2):
        run(Drive(recorded(disk=disk)), profile=narrow, flux=flux, resume=True)
        listed = report("out.img")["left_out"]
        assert (listed.count(entry), len(listed)) == (1, 3)


def test_a_damaged_list_of_what_was_left_out_is_refused():
    broken()
    path = Path("out.img.report.json")
    path.write_text(json.dumps(report("out.img") | {"left_out": [{"track": 3}]}))
    with pytest.raises(FileError, match="damaged"):
        run(resume=True)


def test_a_checkpoint_is_not_overwritten_unasked():
    broken(SystemExit, flux=FLUX)
    with pytest.raises(FileError, match="interrupted read; give --resume or --force"):
        run()
    assert revolutions("out.img.checkpoint.flux") == [2, 2]


def test_a_file_in_the_way_of_the_checkpoint_is_named_before_the_read():
    Path("out.img.checkpoint.flux").write_text("notes")
    with pytest.raises(FileError, match="in the way"):
        run(flux=FLUX, force=True)


def test_a_run_without_flux_leaves_the_checkpoints_flux_to_a_later_one():
    broken(SystemExit, flux=FLUX)
    run(resume=True)
    assert revolutions("out.img.checkpoint.flux") == [2, 2]
    assert run(flux=FLUX, resume=True) == {2}


def test_the_checkpoint_keeps_the_flux_of_a_track_that_is_read_again():
    scratch(medium := recorded(), (1, 0), 0.45, 0.46)
    broken(SystemExit, medium, flux=FLUX, retries=0, recover=False)
    broken(SystemExit, flux=FLUX, resume=True, retries=0, recover=False)
    assert revolutions("out.img.checkpoint.flux") == [2, 4]


def test_two_runs_that_lose_different_sectors_make_a_whole_track():
    for resume, start in (False, 0.15), (True, 0.45):
        scratch(medium := recorded(), (1, 0), start, start + 0.01)
        run(Drive(medium), resume=resume, retries=0, recover=False)
        assert (IMAGE.read_bytes() == image()) == resume
