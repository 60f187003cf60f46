"""Reading a disk from a drive into an image and its report, keeping what was read on a failure."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from itertools import chain
from pathlib import Path

from ferrogate.common.callbacks import Progress, Warn, Warnings, ignore
from ferrogate.common.errors import DeviceError, FerrogateError
from ferrogate.common.output import refuse_existing
from ferrogate.floppy.decode.foreign import why_no_sectors
from ferrogate.floppy.drives.drive import Effort, FloppyDrive
from ferrogate.floppy.formats.registry import (
    check_output,
    flux_writer_for,
    holds_flux,
    save_floppy,
    writer_for,
)
from ferrogate.floppy.jobs.checkpoint import Checkpoint, Earlier
from ferrogate.floppy.jobs.findings import foreign_tracks, odd_sizes
from ferrogate.floppy.jobs.reader import DiskReader
from ferrogate.floppy.jobs.save import save_disk
from ferrogate.floppy.layout.geometry import complete_disk
from ferrogate.floppy.media.disk import Disk
from ferrogate.floppy.media.flux import FluxDisk
from ferrogate.floppy.media.profile import Profile
from ferrogate.floppy.media.selection import ALL_TRACKS, Selection

_CHECKPOINT_SECONDS = 2.0


def check_image(out: Path, flux: Path | None, *, resume: bool, force: bool) -> None:
    """Fail now, before a drive is opened, if the disk could not be saved under these names."""
    check_output(out, force=force or resume)
    Checkpoint(out).check(may_exist=force or resume)
    if flux:
        flux_writer_for(flux).check_name(flux)
        refuse_existing(flux, force=force or resume)


def image_disk(
    connect: Callable[[], AbstractContextManager[FloppyDrive]],
    out: Path,
    *,
    provenance: dict[str, object],
    profile: Profile | None = None,
    tracks: Selection = ALL_TRACKS,
    retries: int = Effort.retries,
    recover: bool = True,
    flux: Path | None = None,
    revolutions: int = 2,
    double_step: bool | None = None,
    resume: bool = False,
    force: bool = False,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> Disk:
    """Read a disk into `out`, and its flux into `flux`.

    After a failure, what was read is saved there too. But if that would replace an existing file,
    it is kept in the checkpoint.
    """
    checkpoint, warnings = Checkpoint(out), Warnings(warn)
    check_image(out, flux, resume=resume, force=force)
    flux_is_out = holds_flux(out)
    flux_outputs = [path for path in (out if flux_is_out else None, flux) if path]
    earlier = checkpoint.load(flux_outputs, force=force, warn=warn) if resume else Earlier()
    if flux:
        refuse_existing(flux, force=force or earlier.has_saved(flux))
    reader = DiskReader(
        profile=profile,
        tracks=tracks,
        effort=Effort(retries, recover, revolutions if flux_outputs else 0),
        double_step=double_step,
        earlier=earlier.disk,
        earlier_flux=earlier.flux,
        earlier_double_step=earlier.double_step,
        warn=warnings,
    )
    # A partial read must not replace a file that may hold the whole disk.
    replacing = force and any(path.exists() for path in (out, flux) if path)
    last_checkpoint = -math.inf if flux_outputs else time.monotonic()
    flux_files = earlier.flux_files

    def has_sectors() -> bool:
        return any(track.sectors for track in reader.tracks.values())

    def about() -> dict[str, object]:
        measured = {"rpm": round(reader.rpm or 0, 1), "double_step": reader.double_step}
        return provenance | measured | ({"flux_files": flux_files} if flux_files else {})

    def save_checkpoint(*, now: bool = False) -> None:
        nonlocal last_checkpoint
        notes = about() | {"replacing": replacing}
        if has_sectors() and (now or time.monotonic() - last_checkpoint >= _CHECKPOINT_SECONDS):
            disk = reader.disk(quietly=True)
            checkpoint.save_sectors(disk, reader.hints, notes, earlier.left_out)
            last_checkpoint = time.monotonic()
        if reader.flux:
            checkpoint.save_flux(reader.flux, notes)

    def save_image(captured: FluxDisk | None) -> Disk:
        found = reader.disk()
        if has_sectors():
            for finding in chain(odd_sizes(found), foreign_tracks(found, reader.unread)):
                warnings(finding)
        if flux_is_out:
            disk = complete_disk(found, reader.hints, warn=warnings)
        else:
            disk = writer_for(out).fit(found, reader.hints, warnings)
        if has_sectors() or (captured and flux_is_out):
            save_disk(
                disk,
                out,
                about(),
                profile=profile,
                flux=captured if flux_is_out else None,
                force=force or resume,
                warn=warn,
                warnings=warnings,
                left_out_before=earlier.left_out,
            )
        return disk

    def save() -> Disk:
        nonlocal flux_files
        captured = FluxDisk(dict(sorted(reader.flux.items()))) if reader.flux else None
        try:  # the flux goes first, so that the report can name it
            if flux and captured:
                save_floppy(captured, flux, force=force or resume, warn=warn)
                flux_files = [writer_for(flux).describe(flux)]
        finally:
            disk = save_image(captured)
        if has_sectors() or (captured and (flux_is_out or not disk.truncated)):
            checkpoint.remove(flux_too=bool(captured))
        elif captured:  # there is no report from which to resume
            checkpoint.save_flux(reader.flux, about())
        return disk

    try:
        with connect() as drive:
            reader.read(drive, progress=progress, after_cylinder=save_checkpoint)
    except (FerrogateError, KeyboardInterrupt):
        if reader.rpm and (has_sectors() or reader.flux):
            if replacing:
                save_checkpoint(now=True)
                homes = checkpoint.sectors, checkpoint.flux
            else:
                save()
                homes = out, flux or out
            held = zip(homes, (has_sectors(), bool(reader.flux)), strict=True)
            where = " and ".join(dict.fromkeys(str(path) for path, holds in held if holds))
            warn(f"what was read is in {where}; continue with --resume{' --force' * replacing}")
        raise
    disk = save()
    if not has_sectors():
        kept = flux or (out if flux_is_out else None)
        raise DeviceError(
            f"no sector was found: {why_no_sectors(reader.first_flux)}; "
            + (f"its flux is in {kept}" if kept else "keep its flux with --flux")
        )
    return disk
