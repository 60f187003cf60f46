"""`ferrogate.open_floppy`, and the unit that it gives, on the simulator and on a Greaseweazle."""

import os
import signal
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ferrogate
from ferrogate import DeviceError, Encoding, FerrogateError, Flux, Sector, Status, Track
from ferrogate.common.unit import Access
from ferrogate.floppy.formats.registry import save_floppy
from ferrogate.floppy.jobs.unit import FloppyUnit
from ferrogate.floppy.layout.profiles import load_profile
from ferrogate.floppy.sim.disk import SimulatedDisk
from ferrogate.floppy.sim.mechanism import Mechanism
from ferrogate_gateware.floppy import sequencer
from tests.software.floppy import rig
from tests.software.floppy.disks import contents, make_disk, report
from tests.software.floppy.drives.greaseweazle import mock
from tests.software.floppy.sampler import Sampler

DISK, IMAGE = make_disk("ibm.180")
READ_FLUX = 7


@pytest.fixture
def simulated(benches):
    save_floppy(DISK, Path("disk.scp"))
    return "sim:disk.scp"


@contextmanager
def on_greaseweazle(device, **keywords):
    with device.plugged_in() as port, ferrogate.open_floppy(f"gw:{port}", **keywords) as drive:
        yield drive


def sampled(disk=None, profile=None):
    disk = disk or SimulatedDisk(DISK)
    return disk, FloppyUnit(Sampler(disk), Access(writable=True), profile)


def test_the_example_through_a_greaseweazle(benches):
    device = mock.Greaseweazle(SimulatedDisk(DISK))
    with on_greaseweazle(device) as drive:
        assert contents(drive.read_track(1, 0)) == contents(DISK.tracks[1, 0])
        assert not drive.status()["track_0"]
        drive.seek(0)
        assert drive.status()["track_0"]
        flux = drive.read_flux(1, revolutions=2)
        assert (len(flux.index), round(60 / flux.revolution_seconds)) == (3, 300)
        assert not drive.save("out.img", tracks="c=0-1:h=0").lost
        with pytest.raises(DeviceError, match="writable=True"):
            drive.write_flux(1, 0, flux)
        assert not device.is_released
    assert device.is_released and mock.WRITE_FLUX not in device.commands
    assert Path("out.img").read_bytes() == IMAGE
    with pytest.raises(DeviceError, match="closed"):
        drive.status()


@pytest.mark.parametrize("command", [READ_FLUX, mock.WRITE_FLUX])
def test_ctrl_c_releases_a_greaseweazle_at_once(benches, command):
    device, track = mock.Greaseweazle(SimulatedDisk(DISK)), DISK.tracks[0, 0]
    with pytest.raises(KeyboardInterrupt), on_greaseweazle(device, writable=True) as drive:
        drive.seek(1)
        device.mishaps[command].append(lambda _: os.kill(os.getpid(), signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            drive.write_track(1, 0, track)
        assert device.is_released
        assert len(contents(drive.read_track(1, 0))) == 9  # the old track or the new, but whole
        assert not device.is_released
        signal.raise_signal(signal.SIGINT)
    assert device.is_released


def test_ctrl_c_on_a_board_shuts_the_gate_and_stops_the_motor(simulated, benches):
    lines = "write_gate", "motor", "select"
    with pytest.raises(KeyboardInterrupt):
        with ferrogate.open_floppy(simulated, writable=True) as drive:
            benches.latest.press_ctrl_c_when("write_gate")
            with pytest.raises(KeyboardInterrupt):
                drive.write_track(1, 0, DISK.tracks[0, 0])
            assert not benches.latest.active(*lines)
            assert contents(drive.read_track(1, 0)) == contents(DISK.tracks[0, 0])
            assert benches.latest.active(*lines) == ["select"]  # drive A's motor is on a select pin
            signal.raise_signal(signal.SIGINT)
    assert not benches.latest.active(*lines)


@pytest.mark.slow
def test_an_image_is_saved_but_never_over_the_simulated_disk(simulated):
    with ferrogate.open_floppy(simulated, profile="ibm.180", sim="unit=b", drive="B") as drive:
        with pytest.raises(ferrogate.FileError, match="never replaced"):
            drive.save("out.img", flux="disk.scp", force=True)
        drive.save("out.img", tracks="c=0")
    assert Path("out.img").read_bytes() == IMAGE[: 9 * 512]
    assert report("out.img")["provenance"]["drive"] == "b"


@pytest.mark.slow
def test_a_script_may_pause_until_the_board_stops_the_motor(monkeypatch):
    monkeypatch.setattr(sequencer, "IDLE_TIMEOUT", 1 << 15)  # half a second, not eight
    bench = rig.rig(rig.recorded())
    drive = FloppyUnit(bench.drive, Access())
    before = drive.read_track(2)
    bench.idle(1.1)
    assert not bench.bench.harness.get("pins.select")
    assert contents(drive.read_track(2)) == contents(before) != {}


def test_a_track_of_ones_own_and_its_flux():
    sectors = [Sector(7, 0, n, 1, bytes([n]) * 256, Status.GOOD) for n in (3, 1, 2)]
    _, drive = sampled()
    drive.write_track(7, 0, Track(Encoding.FM, 125_000, sectors))
    flux = drive.read_flux(7)
    drive.write_flux(8, 1, replace(flux, times=flux.times.tolist(), index=flux.index.tolist()))
    for position in (7, 0), (8, 1):
        read = drive.read_track(*position)
        assert [(s.address, s.data) for s in read.sectors] == [(s.address, s.data) for s in sectors]
    assert drive.read_track(9).sectors == []


def test_a_lost_sector_is_missing():
    track = replace(DISK.tracks[1, 0], sectors=DISK.tracks[1, 0].sectors[:-1])
    disk = SimulatedDisk(ferrogate.Disk({(1, 0): track}))
    _, drive = sampled(disk, load_profile("ibm.180"))
    assert [s.number for s in drive.read_track(1).sectors if s.status is Status.MISSING] == [9]
    assert [s.status for s in drive.read_track(5).sectors] == [Status.MISSING] * 9


def test_a_track_that_does_not_read_back_is_an_error(benches):
    device = mock.Greaseweazle(SimulatedDisk(), Mechanism(has_write_gate=False))
    with on_greaseweazle(device, writable=True) as drive:
        with pytest.raises(DeviceError, match="c=1:h=0 did not read back"):
            drive.write_track(1, 0, DISK.tracks[1, 0])


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("seek", (-1,), "cylinder must be"),
        ("read_track", (0, 2), "side must be"),
        ("write", (ferrogate.Disk({(-1, 0): DISK.tracks[0, 0]}),), "cylinder must be"),
        ("write_track", (0, 0, Track()), "nothing to write"),
        ("write_track", (0, 0, Track(sectors=DISK.tracks[0, 0].sectors)), "no encoding"),
        ("write_track", (0, 0, Track(Encoding.FM, 125_000, [Sector(0, 0, 1, 0, b"x")])), "GOOD"),
        ("write_flux", (0, 0, Flux(np.array([9, 5]), np.array([0, 10]), 10, 1e6)), "ascend"),
    ],
)
def test_nonsense_is_refused(method, arguments, message):
    disk, drive = sampled()
    with pytest.raises(FerrogateError, match=message):
        getattr(drive, method)(*arguments)
    assert not disk.written


@pytest.mark.parametrize(
    "keywords", [{"drive": 4}, {"pin2": "on"}, {"step_ms": 0}, {"precompensation_ns": 1e3}], ids=str
)
def test_a_wrong_keyword_is_refused_before_anything_is_opened(keywords):
    with pytest.raises(FerrogateError, match="must be"):
        with ferrogate.open_floppy("sim:absent.scp", **keywords):
            pass
