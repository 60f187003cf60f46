"""The protocols of floppy containers: how much of a disk a file holds, and how it is written."""

import enum
from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol, runtime_checkable

from ferrogate.common.callbacks import Warn
from ferrogate.common.container import Container, Source
from ferrogate.common.errors import FileError
from ferrogate.common.packing import Packing, packing_of
from ferrogate.floppy.layout.geometry import Hints, complete_disk, flat_disk
from ferrogate.floppy.layout.recording import flux_disk, recordable
from ferrogate.floppy.media.disk import Disk, Sector
from ferrogate.floppy.media.flux import FluxDisk
from ferrogate.floppy.media.profile import Profile

MAX_CYLINDERS = 256

Offsets = Sequence[tuple[Sector, int]]
"""Each sector whose bytes lie in a file just as they are, with their offset."""


class Detail(enum.IntEnum):
    """How much of a disk a container holds. Each level includes those before it."""

    BYTES = enum.auto()  # the data of the sectors, and nothing else
    SECTORS = enum.auto()  # their ID fields, order and marks too
    CELLS = enum.auto()  # the gaps and CRCs too, but with ideal timing
    FLUX = enum.auto()


@runtime_checkable
class DiskContainer(Container[Disk | FluxDisk], Protocol):
    detail: Detail

    def bare_sectors(self, path: Path) -> bytes | None:
        """The data of every sector in number order, if the file has no layout of its own."""
        return None


@runtime_checkable
class DiskWriter(DiskContainer, Protocol):
    """A container in which sectors can be saved."""

    def fit(self, disk: Disk, hints: Hints, warn: Warn) -> Disk:
        """What a file would hold of these tracks as they were read. The rest is its `left_out`."""
        lay_out = flat_disk if self.detail is Detail.BYTES else complete_disk
        return lay_out(disk, hints, warn=warn)

    @abstractmethod
    def write(
        self, disk: Disk, path: Path, *, profile: Profile | None, force: bool, warn: Warn
    ) -> Offsets:
        """Write a disk that `fit` has returned, and warn of any detail of it that is not kept.

        Returns the offsets for the report, or none if the file says where its sectors are.
        """

    def check_name(self, path: Path) -> None:
        """Raise FileError if an output cannot have this name, although its suffix is right."""
        return None


@runtime_checkable
class FluxWriter(DiskWriter, Protocol):
    """A container in which flux can be saved without decoding it."""

    cylinders: int  # the most that a file can hold

    def fit(self, disk: Disk, hints: Hints, warn: Warn) -> Disk:
        return recordable(super().fit(disk, hints, warn), hints.profile, self.cylinders)

    def fit_capture(self, disk: Disk, hints: Hints, warn: Warn) -> Disk:
        """As `fit`, for a disk whose own flux is to be stored, and not encoded afresh."""
        return complete_disk(disk, hints, warn=warn)

    @abstractmethod
    def write_flux(self, flux: FluxDisk, path: Path, *, force: bool, warn: Warn) -> None: ...

    def write(
        self, disk: Disk, path: Path, *, profile: Profile | None, force: bool, warn: Warn
    ) -> Offsets:
        self.write_flux(flux_disk(disk, profile), path, force=force, warn=warn)
        return ()

    def flux_to_keep(self, flux: FluxDisk, disk: Disk, profile: Profile | None) -> FluxDisk:
        """The flux to store for a capture that decoded as `disk`, so that no sector is lost."""
        return flux


class DiskSource(Source[Disk | FluxDisk]):
    """An opened file that holds a disk."""

    @property
    def detail(self) -> Detail:
        """How much of the disk the file holds. An analyser's capture always holds flux."""
        return self.container.detail if isinstance(self.container, DiskContainer) else Detail.FLUX

    def bare_sectors(self) -> bytes | None:
        container = self.container
        return container.bare_sectors(self.path) if isinstance(container, DiskContainer) else None


class BrokenError(Exception):
    """The rest of a track, or of the file, cannot be read. The message goes into a warning."""


def is_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return packing_of(file.read(16)) is Packing.ZIP


def more_than_a_floppy(path: Path) -> FileError:
    return FileError(f"{path} holds more than any floppy; the file is damaged")


def read_whole(path: Path, limit: int, *, header: int = 0) -> bytes:
    """The bytes of a file, which must have at least `header` of them and at most `limit`."""
    if (size := path.stat().st_size) > limit:
        raise FileError(
            f"{path} has {size} bytes, but the limit for this kind of file is {limit}; "
            "is it the right file?"
        )
    if len(data := path.read_bytes()) < header:
        raise FileError(f"{path} ends inside its header; was it copied in full?")
    return data
