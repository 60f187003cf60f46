"""What a tape unit and a floppy unit share: permission to write, and stopping after a failure."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.errors import DeviceError, FerrogateError
from ferrogate.common.interrupt import uninterrupted

Range = tuple[Any, Any]
"""The least and the most, both whole numbers or not."""


class Stoppable(Protocol):
    def stop(self) -> None:
        """Shut the write gate and stop the motor, whatever the drive is doing. It stays usable."""


Drive = TypeVar("Drive", bound=Stoppable)
_AnyUnit = TypeVar("_AnyUnit", bound="Unit[Any]")


@dataclass(frozen=True)
class Access:
    """How a drive was opened."""

    writable: bool = False
    provenance: Mapping[str, object] = field(default_factory=dict)  # for reports
    inputs: tuple[Path, ...] = ()  # the files of a simulated medium, which no output may replace
    warn: Warn = ignore


class Unit(Generic[Drive]):
    """A drive as scripts and the command line use it. Every public name here is promised."""

    def __init__(self, drive: Drive, access: Access) -> None:
        self._drive, self._access = drive, access
        self._is_open = True

    @contextmanager
    def _operating(self, *, writing: bool = False) -> Iterator[Drive]:
        """A script may catch an error or Ctrl-C and go on, so the drive is stopped at once."""
        self._require(writing=writing)
        try:
            yield self._drive
        except BaseException:
            self._stop()
            raise

    def _require(self, *, writing: bool) -> None:
        if not self._is_open:
            raise DeviceError("the drive is closed; use it only inside its `with` block")
        if writing and not self._access.writable:
            raise DeviceError("the drive is open only for reading; open it with writable=True")

    def _stop(self) -> None:
        # A device that cannot be reached stops by itself.
        with uninterrupted(), suppress(DeviceError):
            self._drive.stop()

    def _close(self) -> None:
        self._is_open = False


@contextmanager
def for_one_block(unit: _AnyUnit) -> Iterator[_AnyUnit]:
    """A unit that outlived its block would run a simulation whose medium is no longer saved."""
    try:
        yield unit
    finally:
        unit._close()


def check_ranges(ranges: Mapping[str, Range], **given: float | None) -> None:
    """Refuse an argument that lies outside its range. None stands for the default."""
    for name, value in given.items():
        least, most = ranges[name]
        if value is not None and not least <= value <= most:
            raise FerrogateError(f"{name} must be from {least:g} to {most:g}, not {value!r}")
