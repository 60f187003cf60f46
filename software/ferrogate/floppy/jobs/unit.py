"""A floppy drive as scripts and the command line use it. docs/api.md describes it."""

import math
from collections.abc import Collection
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path

import numpy as np

from ferrogate.common.callbacks import Progress, ignore
from ferrogate.common.errors import DeviceError, FerrogateError
from ferrogate.common.job import job
from ferrogate.common.output import protect_inputs
from ferrogate.common.status import Status
from ferrogate.common.unit import Access, Range, Unit, check_ranges
from ferrogate.common.wording import counted
from ferrogate.floppy.drives.drive import Effort, FloppyDrive, TrackReader
from ferrogate.floppy.jobs.read import image_disk
from ferrogate.floppy.jobs.write import WriteSummary, write_disk
from ferrogate.floppy.layout.geometry import Hints, complete_disk, likely_shape
from ferrogate.floppy.media.disk import Disk, Track
from ferrogate.floppy.media.flux import Flux, FluxDisk, Position
from ferrogate.floppy.media.profile import Profile
from ferrogate.floppy.media.selection import ALL_TRACKS, Selection, as_selection, spell_tracks
from ferrogate_gateware.standards.floppy import LAST_CYLINDER

RANGES: dict[str, Range] = {
    "step_ms": (0.25, 63),
    "settle_ms": (0, 127),
    "start_ms": (0, 2040),
    "tg43_from": (0, 83),
    "precompensation_ns": (0, 300),
    "cylinder": (0, LAST_CYLINDER),
    "side": (0, 1),
    "revolutions": (1, 14),
    "retries": (0, math.inf),
}

_NOTHING_WRITTEN = "see that the adapter's WRITE jumper is in, or use another disk"


class VerifyError(DeviceError):
    """Every track was written, but some did not read back."""

    def __init__(self, summary: WriteSummary) -> None:
        fix = "use another disk" if summary.failed != summary.written else _NOTHING_WRITTEN
        super().__init__(f"{spell_tracks(summary.failed)} did not read back as written; {fix}")
        self.summary = summary


class FloppyUnit(Unit[FloppyDrive]):
    """An open floppy drive, which `open_floppy` gives.

    A method that takes a cylinder counts the head's steps, and does no double stepping.
    """

    def __init__(self, drive: FloppyDrive, access: Access, profile: Profile | None = None) -> None:
        super().__init__(drive, access)
        self._profile = profile
        self._reader: TrackReader | None = None

    def status(self) -> dict[str, bool]:
        """The drive's status lines by name."""
        with self._operating() as drive:
            return {name: bool(level) for name, level in asdict(drive.sense()).items()}

    def seek(self, cylinder: int, side: int = 0) -> None:
        """Move the head, and wait until it has settled."""
        position = _position(cylinder, side)
        with self._operating() as drive:
            drive.seek(position)

    def read_track(
        self, cylinder: int, side: int = 0, *, retries: int = Effort.retries, recover: bool = True
    ) -> Track:
        """Read one track's sectors. Those that the profile or the track calls for are `missing`."""
        position, profile, warn = _position(cylinder, side), self._profile, self._access.warn
        check_ranges(RANGES, retries=retries)

        def expected(track: Track) -> Collection[int]:
            if profile:
                return profile.track_format(*position).numbers
            return [sector.number for sector in likely_shape({position: track}, position)]

        with self._operating() as drive:
            self._reader = self._reader or drive.track_reader()
            track = self._reader.read(position, expected, Effort(retries, recover)).track
        hints = Hints(profile, Selection((cylinder,), (side,)), double_step=False)
        disk = complete_disk(Disk({position: track}), hints, warn=warn)
        for left in disk.left_out:
            warn(f"{spell_tracks([position])} has a sector {left.reason}, which is left out")
        return disk.tracks.get(position, track)

    def read_flux(self, cylinder: int, side: int = 0, *, revolutions: int = 1) -> Flux:
        """Capture so many whole revolutions of one track."""
        position = _position(cylinder, side)
        check_ranges(RANGES, revolutions=revolutions)
        with self._operating() as drive:
            return drive.read_flux(position, revolutions=revolutions)

    def save(
        self,
        out: str | PathLike[str],
        *,
        tracks: Selection | str = ALL_TRACKS,
        flux: str | PathLike[str] | None = None,
        revolutions: int = 2,
        retries: int = Effort.retries,
        recover: bool = True,
        double_step: bool | None = None,
        resume: bool = False,
        force: bool = False,
        progress: Progress = ignore,
    ) -> Disk:
        """Read the disk into the image `out` and its report, and its flux into the file `flux`."""
        check_ranges(RANGES, revolutions=revolutions, retries=retries)
        with job():
            protect_inputs(*self._access.inputs)
            return image_disk(
                self._operating,
                Path(out),
                provenance=dict(self._access.provenance),
                profile=self._profile,
                tracks=as_selection(tracks),
                retries=retries,
                recover=recover,
                flux=Path(flux) if flux else None,
                revolutions=revolutions,
                double_step=double_step,
                resume=resume,
                force=force,
                warn=self._access.warn,
                progress=progress,
            )

    def write(
        self,
        disk: Disk | FluxDisk,
        *,
        in_place: bool = False,
        verify: bool = True,
        double_step: bool | None = None,
        progress: Progress = ignore,
    ) -> int:
        """Write each track of `disk`, and return how many there were.

        If any does not read back, the rest are still written before a `DeviceError` is raised.
        """
        self._require(writing=True)
        if isinstance(disk, Disk):
            _check_sectors(disk)
        for position in disk.tracks:
            _position(*position)
        with self._operating(writing=True) as drive:
            summary = write_disk(
                drive,
                disk,
                self._profile,
                verify=verify,
                in_place=in_place,
                double_step=double_step,
                warn=self._access.warn,
                progress=progress,
            )
        if summary.failed:
            raise VerifyError(summary)
        return len(summary.written)

    def write_track(self, cylinder: int, side: int, track: Track, *, verify: bool = True) -> None:
        """Format one track, and write its sectors."""
        self._write_one(Disk({_position(cylinder, side): track}), verify)

    def write_flux(self, cylinder: int, side: int, flux: Flux, *, verify: bool = True) -> None:
        """Write the best revolution of `flux`, from index to index."""
        self._write_one(FluxDisk({_position(cylinder, side): _checked_flux(flux)}), verify)

    def _write_one(self, disk: Disk | FluxDisk, verify: bool) -> None:
        if not self.write(disk, verify=verify, double_step=False):
            raise FerrogateError("there is nothing to write; give flux, or an encoding and sectors")


def _position(cylinder: int, side: int) -> Position:
    check_ranges(RANGES, cylinder=cylinder, side=side)
    return cylinder, side


def _check_sectors(disk: Disk) -> None:
    """A `Sector` is missing unless it is told otherwise, and then no data field is written."""
    if count := sum(s.status is Status.MISSING and bool(s.data) for s in disk.sectors()):
        raise FerrogateError(
            f"the status of {counted(count, 'sector')} with data is missing; give Status.GOOD"
        )
    if any(track.sectors and not (track.encoding and track.rate) for track in disk.tracks.values()):
        raise FerrogateError("a track has sectors, but no encoding or no rate; give it both")


def _checked_flux(flux: Flux) -> Flux:
    times, index = (np.asarray(ticks, np.int64) for ticks in (flux.times, flux.index))
    in_order = all((np.diff(t, prepend=0, append=flux.length) >= 0).all() for t in (times, index))
    if not (in_order and flux.tick_rate > 0):
        raise FerrogateError("flux needs a tick rate, and times that ascend from 0 to its length")
    return replace(flux, times=times, index=index)
