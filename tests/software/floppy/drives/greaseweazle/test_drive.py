"""The commands, through a Greaseweazle's serial protocol."""

import json
import os
import random
import signal
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from serial.tools import list_ports

from ferrogate.common.errors import DeviceError
from ferrogate.floppy.decode.track import decode_flux
from ferrogate.floppy.drives.drive import DriveOptions
from ferrogate.floppy.drives.greaseweazle import session
from ferrogate.floppy.layout.image import lay_out_image
from ferrogate.floppy.layout.profiles import load_profile
from ferrogate.floppy.media.selection import Selection
from ferrogate.floppy.sim.disk import SimulatedDisk
from ferrogate.floppy.sim.mechanism import EIGHT_INCH, HIGH_DENSITY, Fault, Mechanism
from ferrogate.jobs.devices import connect_floppy
from ferrogate_gateware.standards.floppy import LAST_CYLINDER
from tests.software.containers import open_medium
from tests.software.floppy.drives.greaseweazle import mock
from tests.software.floppy.drives.greaseweazle.mock import Greaseweazle

GET_INFO, READ_FLUX, GET_FLUX_STATUS = 0, 7, 9
FORMAT = "--format", "ibm.180", "--tracks", "c=0-1"
IMAGE = random.Random(0).randbytes(2 * 9 * 512)
READ, WRITE = ("floppy", "read", "out.img", *FORMAT), ("floppy", "write", "in.img", *FORMAT)


def recorded():
    return SimulatedDisk(lay_out_image(IMAGE, load_profile("ibm.180"), tracks=Selection((0, 1))))


def written(disk):
    tracks = (decode_flux(disk.written_flux(position)) for position in sorted(disk.written))
    return b"".join(s.data for t in tracks for s in sorted(t.sectors, key=lambda s: s.number))


def report(name="out.img"):
    return json.loads(Path(f"{name}.report.json").read_text())


@pytest.fixture
def run(cli):
    """Runs a command on a device, and checks what must hold however it ends."""
    Path("in.img").write_bytes(IMAGE.ljust(184_320, b"\0"))

    def run(device, *arguments, status=0):
        delays = list(device.delays)
        with device.plugged_in() as port:
            result = cli(*arguments, "--device", f"gw:{port}", status=status)
        assert device.is_released
        assert device.delays == delays
        if arguments[1:2] not in (("write",), ("format",)):
            assert not device.commands & {mock.WRITE_FLUX, mock.ERASE_FLUX}
        return result.output

    return run


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(session, "_ANSWER_SECONDS", 1.0)
    monkeypatch.setattr(session, "INDEX_SECONDS", 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mfm-16x256.scp", "pc360k-kryoflux.zip"])
def test_a_real_disk_with_overflows(run, samples, name):
    device = Greaseweazle(SimulatedDisk(open_medium(samples / "floppy" / name)))
    device.mishaps[READ_FLUX] += [None, *[mock.OVERFLOW, None, None, mock.OVERFLOW] * 8]
    run(device, "floppy", "read", "out.img")
    image = samples / "floppy" / f"{name.removesuffix('.scp').removesuffix('-kryoflux.zip')}.img"
    assert Path("out.img").read_bytes() == image.read_bytes()
    assert {sector["decoder"] for sector in report()["sectors"]} == {"host"}
    assert not device.mishaps[READ_FLUX]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["worn", "noisy-f6", "smeared"])
def test_a_worn_track_gives_what_convert_gets(run, cli, samples, name):
    def trusted(image):
        return {(s.number, s.data) for s in open_medium(Path(image)).sectors() if not s.lost}

    flux = open_medium(source := samples / "floppy" / "damaged" / f"{name}.scp")
    cli("convert", source, "file.imd", status=3)
    [(cylinder, side)] = flux.tracks
    options = "--tracks", f"c={cylinder}:h={side}", "--single-step"
    device = Greaseweazle(SimulatedDisk(flux))
    device.idle = lambda seconds: None  # or the host's speed would choose the revolutions
    run(device, "floppy", "read", "drive.imd", *options, status=3)
    # The drive starts elsewhere and samples anew, which can decide a sector at the search's limit.
    assert len(trusted("file.imd") - trusted("drive.imd")) <= (name == "noisy-f6")
    assert len(trusted("drive.imd")) >= 18


@pytest.mark.parametrize(
    "model",
    [{}, {"rate": 24_000_000}, {"rate": 84_000_000, "firmware": (0, 31), "delays": 5}],
    ids=str,
)
def test_a_read_with_its_flux(run, cli, model):
    run(Greaseweazle(recorded(), **model), *READ, "--flux", "out.scp")
    cli("convert", "out.scp", "again.img")
    assert Path("out.img").read_bytes() == Path("again.img").read_bytes() == IMAGE
    assert report()["provenance"]["rpm"] == 300


def test_a_device_that_cannot_read_its_pins(run):
    run(Greaseweazle(recorded(), last_command=19), *READ)
    assert Path("out.img").read_bytes() == IMAGE


@pytest.mark.parametrize(("unit", "given"), [("b", "b"), ("1", "1"), ("3", "3"), ("0", "a")])
def test_both_buses(run, unit, given):
    run(Greaseweazle(recorded(), Mechanism(unit)), *READ, "--drive", given)
    assert Path("out.img").read_bytes() == IMAGE


def test_two_units_of_a_shugart_bus_are_never_selected_together(run):
    device = Greaseweazle(recorded(), Mechanism("0", neighbour="2"))
    assert "give --drive 0 or 2" in run(device, *READ, status=1)
    run(device, *READ, "--drive", 0)
    assert Path("out.img").read_bytes() == IMAGE


def test_the_delays_follow_the_flags(run):
    slow = Mechanism(step_seconds=0.03, settle_seconds=0.05, start_seconds=1.5)
    timings = "--step-ms", 30, "--settle-ms", 50, "--start-ms", 1500
    run(device := Greaseweazle(SimulatedDisk(), slow), *WRITE, *timings)
    assert written(device.model.disk) == IMAGE


def test_a_write_is_precompensated_and_repeated_after_an_underflow(run):
    device = Greaseweazle(SimulatedDisk())
    device.mishaps[mock.WRITE_FLUX] += [mock.UNDERFLOW, mock.UNDERFLOW]
    assert "2 tracks written, 2 verified" in run(device, *WRITE, "--precompensation-ns", 250)
    assert written(device.model.disk) == IMAGE
    assert len(device.pin_2_at_writes) == 4
    microseconds = np.diff(device.model.disk.written[0, 0].angles) * 200_000
    assert microseconds.min() == pytest.approx(3.5, abs=0.02)
    assert microseconds.max() == pytest.approx(8.5, abs=0.02)


def test_pin_2(run):
    device = Greaseweazle(SimulatedDisk(rpm=360), EIGHT_INCH)
    options = "--format", "iso5654-2", "--tracks", "c=43-44", "--pin2", "tg43"
    run(device, "floppy", "format", *options)
    assert device.pin_2_at_writes == ["high", "low"]

    device = Greaseweazle(SimulatedDisk(rpm=360), HIGH_DENSITY)
    run(device, *WRITE)
    assert device.pin_2_at_writes == ["low", "low"]
    assert list(device.model.disk.written) == [(0, 0), (2, 0)]


def test_a_hard_sectored_disk(run):
    assert "hard-sectored" in run(Greaseweazle(recorded(), Mechanism(sector_holes=10)), *READ)
    assert Path("out.img").read_bytes() == IMAGE


@pytest.mark.parametrize("last_command", [22, 19])
def test_a_protected_disk(run, last_command):
    (disk := recorded()).protected = True
    output = run(Greaseweazle(disk, last_command=last_command), *WRITE, status=1)
    assert "write-protected" in output
    assert not disk.written


@pytest.mark.parametrize(
    ("fault", "cause", "check"),
    [
        (Fault.NO_DISK, "no index", "index"),
        (Fault.NO_TRACK_0, "track 0 not found", "track 0"),
        (Fault.HEAD_STUCK, "track 0 not found", "track 0"),
        (Fault.NO_POWER, "no index", "select"),
        (Fault.CABLE_REVERSED, "every input is low", "select"),
    ],
)
def test_a_faulty_drive(run, fault, cause, check):
    device = Greaseweazle(recorded(), Mechanism(fault=fault))
    assert cause in run(device, *READ, status=1)
    assert f"failed: {check}" in run(device, "doctor", status=1)


def test_doctor(run):
    output = run(Greaseweazle(recorded()), "doctor")
    assert "Greaseweazle V4, firmware 1.6, sampling at 72 MHz" in output
    assert "9 good sectors on cylinder 0" in output
    assert "answers as --drive b" in run(
        Greaseweazle(recorded(), Mechanism("b")), "doctor", status=1
    )


def test_a_host_that_pauses_until_the_watchdog_has_stopped_the_drive(run):
    device = Greaseweazle(recorded())
    device.mishaps[GET_FLUX_STATUS] += [lambda device: device.idle(60)] * 100
    run(device, *READ)
    assert Path("out.img").read_bytes() == IMAGE


def press_ctrl_c(_):
    os.kill(os.getpid(), signal.SIGINT)


@pytest.fixture
def ctrl_c():
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield press_ctrl_c
    signal.signal(signal.SIGINT, handler)


def test_ctrl_c_lets_a_track_be_finished(run, ctrl_c):
    device = Greaseweazle(SimulatedDisk())
    device.mishaps[mock.WRITE_FLUX].append(ctrl_c)
    run(device, *WRITE, status=1)
    assert written(device.model.disk) == IMAGE[: 9 * 512]


def falls_silent(_):
    return True


def babbles(device):
    return device.send(b"\x07\x00\x90\xff\x07\x01\x01\x01\x01\x00")


@pytest.mark.parametrize("mishap", [press_ctrl_c, falls_silent, babbles])
def test_a_read_that_breaks_off_is_resumed(run, impatient, ctrl_c, mishap):
    device = Greaseweazle(recorded())
    device.mishaps[READ_FLUX] += [None, None, None, mishap]
    assert "--resume" in run(device, *READ, "--single-step", status=1)
    assert Path("out.img").read_bytes().startswith(IMAGE[: 9 * 512])
    run(device, *READ, "--resume")
    assert Path("out.img").read_bytes() == IMAGE


def test_what_a_killed_program_left_in_the_port_is_dropped(run, impatient):
    device = Greaseweazle(recorded())
    device.mishaps[GET_INFO].append(lambda device: device.send(bytes(range(1, 250)) * 400))
    run(device, *READ)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"is_main": False}, "update mode"),
        ({"firmware": (0, 30)}, "too old"),
        ({"rate": 0}, "0 Hz"),
    ],
)
def test_a_device_that_cannot_work(run, change, words):
    vars(device := Greaseweazle(recorded())).update(change)
    assert words in run(device, *READ, status=1)


def listed(monkeypatch, *ports):
    class Port(SimpleNamespace):
        def __lt__(self, other):
            return self.device < other.device

    found = [Port(device=name, vid=vid, pid=pid, product=text) for name, vid, pid, text in ports]
    monkeypatch.setattr(list_ports, "comports", lambda: found)


@pytest.mark.parametrize(
    "identity", [(0x1209, 0x4D69, None), (0x1209, 1, "Greaseweazle"), (0x239A, 1, "My GW-Compat")]
)
@pytest.mark.parametrize("given", [(), ("--device", "gw")])
def test_it_is_found_unaided(cli, monkeypatch, identity, given):
    with Greaseweazle(recorded()).plugged_in() as port:
        listed(monkeypatch, ("modem", 0x1234, 0x4D69, "Modem"), (port, *identity))
        cli(*READ, *given)
    assert Path("out.img").read_bytes() == IMAGE


def test_none_or_several(monkeypatch):
    listed(monkeypatch)
    with pytest.raises(DeviceError, match="no Greaseweazle"), connect_floppy("gw", DriveOptions()):
        pass
    with pytest.raises(DeviceError, match="nor a Greasew"), connect_floppy(None, DriveOptions()):
        pass
    listed(monkeypatch, ("one", 0x1209, 0x4D69, None), ("two", 0x1209, 0x4D69, None))
    with pytest.raises(DeviceError, match="gw:one or gw:two"), connect_floppy(None, DriveOptions()):
        pass


def test_it_runs_no_tape(cli):
    assert "only floppy" in cli("tape", "read", "out.tap", "--device", "gw:none", status=1).output


def test_flux_is_written_as_it_is(run, cli):
    cli("convert", "in.img", "in.scp", *FORMAT)
    run(device := Greaseweazle(SimulatedDisk()), "floppy", "write", "in.scp")
    flux = open_medium(Path("in.scp")).tracks[0, 0].first_revolution()
    assert np.allclose(device.model.disk.written[0, 0].angles, flux.times / flux.length, atol=1e-6)


@contextmanager
def opened(device):
    with device.plugged_in() as port, connect_floppy(f"gw:{port}", DriveOptions()) as drive:
        yield drive


def test_the_head_is_not_sent_beyond_any_drives_travel():
    with opened(Greaseweazle(recorded())) as drive, pytest.raises(DeviceError, match="travel"):
        drive.seek((LAST_CYLINDER + 1, 0))


def test_a_head_that_stays_on_track_0_does_not_write_over_it(run):
    device = Greaseweazle(recorded(), Mechanism(first_cylinder=0, fault=Fault.HEAD_STUCK))
    assert "signals track 0 on another track" in run(device, *WRITE, "--single-step", status=1)
    assert written(device.model.disk) == IMAGE[: 9 * 512]


def test_recalibrating_makes_up_for_a_missed_step():
    with opened(device := Greaseweazle(recorded())) as drive:
        drive.seek((5, 0))
        device.model.cylinder = 4
        drive.seek((5, 0), recalibrate=True)
        assert device.model.cylinder == 5


def test_a_capture_that_overflowed_is_not_used():
    with opened(device := Greaseweazle(recorded())) as drive:
        drive.seek((0, 0))
        device.mishaps[READ_FLUX].append(mock.OVERFLOW)
        with pytest.raises(DeviceError, match="overrun"):
            drive.capture((0, 0), 2)


def test_noise_that_no_head_can_write_does_not_cut_a_write_short():
    seconds = np.arange(1, 40_000) * 5e-6
    with opened(device := Greaseweazle(SimulatedDisk())) as drive:
        drive.write_flux((0, 0), np.sort(np.append(seconds, seconds[::9] + 0.5e-6)), 0.2)
    assert np.allclose(device.model.disk.written[0, 0].angles * 0.2, seconds, atol=1e-7)


def test_an_underflow_is_noticed_without_verifying(run):
    device = Greaseweazle(SimulatedDisk())
    device.mishaps[mock.WRITE_FLUX].append(mock.UNDERFLOW)
    run(device, *WRITE, "--no-verify", "--single-step")
    assert written(device.model.disk) == IMAGE
