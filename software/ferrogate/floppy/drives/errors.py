"""The ways in which an operation on a floppy drive can fail, whichever device runs it."""

import enum
from collections.abc import Iterator
from contextlib import contextmanager

from ferrogate.common.errors import DeviceError

_DOCTOR = "Run `ferrogate doctor` to find the cause"


class Failure(enum.Enum):
    """Each value is the message for the user."""

    BAD_REQUEST = "the bitstream cannot do this; load a new one with `ferrogate build`"
    NO_INDEX = f"no index pulse: is a disk in, the door shut, and --drive right? {_DOCTOR}"
    NO_TRACK_0 = f"track 0 not found: does the drive have power, and is --drive right? {_DOCTOR}"
    FALSE_TRACK_0 = f"the drive signals track 0 on another track: does its head move? {_DOCTOR}"
    BEYOND_TRAVEL = "that cylinder is beyond the head's travel; narrow --tracks"
    WRITE_PROTECTED = "the disk is write-protected; if it may be overwritten, unprotect it"
    NOT_ARMED = "the host stopped answering, so the write gate was shut; write the disk again"
    UNDERRUN = "underrun: the link fell behind while writing; try another USB port"
    OVERRUN = "overrun: the link is too slow for the data from the drive; try another USB port"
    TRACK_TOO_LONG = "the track does not fit one revolution; check --format"
    SECTOR_NOT_FOUND = "the sector's ID field is not on the track; format the disk first"
    READ_ONLY = "the bitstream is read-only; build one without --read-only"
    RATE_TOO_HIGH = "this board cannot write so high a data rate; use one with a faster clock"
    TOO_DENSE = "the link is too slow to write this flux; convert it to sectors, and write those"
    TWO_UNITS = (
        "--drive a would select units 0 and 2 of this Shugart bus together; give --drive 0 or 2"
    )
    UNCOUNTED_HOLES = (
        "the disk is hard-sectored, and this bitstream cannot count so many index pulses; "
        "load a new one with `ferrogate build --flash`"
    )
    # Turning over a cable that was right would ground Write Gate and Select, and erase a track.
    LINES_STUCK = (
        "every input is low with no drive selected. Take the disk out before you touch the cable. "
        "Then measure the adapter's 5 V, without which every input is low. Only if that is there "
        "may the cable be upside down: with the power off, check that pin 1 meets pin 1"
    )


_WHILE_WRITING = (
    Failure.NO_INDEX,
    Failure.WRITE_PROTECTED,
    Failure.NOT_ARMED,
    Failure.UNDERRUN,
    Failure.TRACK_TOO_LONG,
)


class FloppyError(DeviceError):
    """The device refused or abandoned an operation. It is ready for the next one."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure.value)
        self.failure = failure

    @property
    def came_before_writing(self) -> bool:
        """Whether a write that failed so is known not to have opened the gate."""
        return self.failure not in _WHILE_WRITING


@contextmanager
def tolerating(failure: Failure) -> Iterator[None]:
    """This one failure ends the block quietly."""
    try:
        yield
    except FloppyError as error:
        if error.failure is not failure:
            raise
