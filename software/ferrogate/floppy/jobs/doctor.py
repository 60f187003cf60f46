"""Finding what is wrong with a floppy drive and its cable. Nothing is written on the disk."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ferrogate.common.finding import Finding
from ferrogate.floppy.drives.drive import DriveOptions, Effort, FloppyDrive
from ferrogate.floppy.drives.errors import Failure, FloppyError, tolerating
from ferrogate.floppy.drives.spindle import Spindle
from ferrogate.floppy.jobs.write import nominal_rpm
from ferrogate.floppy.media.flux import Flux

_TEST_CYLINDER = 10
_RINGING_SECONDS = 0.8e-6  # no drive gives true pulses this close
_MOST_RINGING = 0.05
_FEWEST_REVERSALS = 1000
# A connector that is put back wrongly, or a drive that is switched on, can open the write gate.
_DISK_OUT = ". Take the disk out before you work on the drive or its cable"


def examine_floppy(drive: FloppyDrive) -> Iterator[Finding]:
    """Run the checks in order, and stop if one fails in a way that makes the rest meaningless."""
    yield from drive.self_test()
    if drive.sense(selected=False).is_stuck:
        yield Finding("select", False, Failure.LINES_STUCK.value)
        return
    try:
        for finding in _examine_drive(drive):
            yield finding if finding.passed else replace(finding, detail=finding.detail + _DISK_OUT)
    except FloppyError as error:
        check = "select" if error.failure is Failure.TWO_UNITS else "drive"
        yield Finding(check, False, str(error))


def _examine_drive(drive: FloppyDrive) -> Iterator[Finding]:
    spindle, found_track_0 = _spindle(drive), _finds_track_0(drive)
    other = None if spindle else _answering_unit(drive)
    if other or not (found_track_0 or spindle):
        yield Finding("select", False, _why_unselected(drive.options, other))
        return
    yield Finding("select", True, f"the drive answers as --drive {drive.options.unit}")
    yield _index_finding(spindle)
    if spindle:
        yield _speed_finding(spindle)
    if not found_track_0:
        yield Finding("track 0", False, _why_no_track_0(drive))
        return
    yield Finding("track 0", True, "found")
    yield _check_stepping(drive)
    if spindle:
        yield _check_flux(drive)


def _finds_track_0(drive: FloppyDrive) -> bool:
    try:
        drive.seek((0, 0), recalibrate=True)
    except FloppyError:
        return False
    return True


def _spindle(drive: FloppyDrive) -> Spindle | None:
    with tolerating(Failure.NO_INDEX):
        return drive.spindle()
    return None


def _answering_unit(drive: FloppyDrive) -> str | None:
    return next((other.options.unit for other in drive.other_units() if _spindle(other)), None)


def _why_unselected(options: DriveOptions, other: str | None) -> str:
    if other:
        return (
            f"a drive answers as --drive {other}, not {options.unit}: that is set by its "
            "select jumper, and by which side of the cable's twist it is on"
        )
    return (
        "no drive answers to any --drive: check its power, that the cable is plugged in, and "
        "that the controller's end of the cable has its terminators"
    )


def _index_finding(spindle: Spindle | None) -> Finding:
    if spindle and (holes := spindle.sector_holes):
        detail = f"{holes + 1} pulses per revolution: the disk is hard-sectored, so it is only read"
        return Finding("index", True, detail)
    if spindle:
        return Finding("index", True, "one pulse per revolution")
    return Finding(
        "index",
        False,
        "the drive is selected but gives no index: no disk is in, the door is open, the motor "
        "does not run (12 V, belt, motor jumper), or the index hole is covered",
    )


def _speed_finding(spindle: Spindle) -> Finding:
    measured = f"{spindle.rpm:.1f} rpm"
    if spindle.steady and nominal_rpm(spindle.revolution_seconds):
        return Finding("rpm", True, measured)
    if spindle.revolution_seconds < 0.1:
        cause = "Index is ringing, or the disk is hard-sectored and its index hole is covered"
    elif not spindle.steady:
        cause = "the speed varies, so the belt slips or the disk binds in its jacket"
    else:
        cause = "it should be 300 or 360, so the motor is off speed or its belt slips"
    return Finding("rpm", False, f"{measured}: {cause}")


def _why_no_track_0(drive: FloppyDrive) -> str:
    """Explain a missing track 0. The head has been stepped fully out, so read where it is."""
    try:
        address = drive.address_under_head()
    except FloppyError:
        address = None  # no disk is turning, so both causes are named
    if address == 0:
        return (
            "the head is on cylinder 0 but the drive does not signal it: clean its track 0 sensor"
        )
    if address:
        return f"the head stays on cylinder {address}: it is stuck, or Step or Direction is open"
    return "not found: the head is stuck, or the track 0 sensor is dirty or dead"


def _check_stepping(drive: FloppyDrive) -> Finding:
    try:
        drive.seek((_TEST_CYLINDER, 0))
        drive.seek((0, 0))
    except FloppyError as error:
        if error.failure is Failure.FALSE_TRACK_0:
            cause = "the head does not leave track 0: it is stuck, or Step or Direction is open"
        else:
            cause = "the head misses steps: lengthen --step-ms, and clean and oil its rails"
        return Finding("stepping", False, cause)
    return Finding("stepping", True, f"to cylinder {_TEST_CYLINDER} and back")


def _check_flux(drive: FloppyDrive) -> Finding:
    reading = drive.track_reader().read((0, 0), lambda _: (), Effort(retries=0, recover=False))
    track = reading.track
    if reading.overran or _rings(reading.flux):
        return Finding(
            "flux",
            False,
            "the read pulses are too close together: "
            "check the termination of Read Data, and the cable's length",
        )
    if len(reading.flux.times) < _FEWEST_REVERSALS:
        return Finding(
            "flux", False, "no read pulses: the head is not loaded, or Read Data is open"
        )
    if not (good := sum(not sector.lost for sector in track.sectors)):
        cause = "has a foreign format" if reading.recorded else "is blank, or the head is dirty"
        return Finding("flux", False, f"no sector on cylinder 0: the disk {cause}; try another")
    code = f"{(track.encoding or '').upper()} at {track.rate // 1000} kbit/s"
    return Finding("flux", True, f"{good} good sectors on cylinder 0, {code}")


def _rings(flux: Flux) -> bool:
    close = np.diff(flux.times) < _RINGING_SECONDS * flux.tick_rate
    return bool(close.sum() > _MOST_RINGING * len(close))
