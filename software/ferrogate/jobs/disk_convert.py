"""Floppy captures and images to one disk, and that to a file."""

from collections.abc import Sequence
from pathlib import Path

from ferrogate.errors import FileError
from ferrogate.files.registry import open_medium
from ferrogate.jobs.disk_files import check_output, describe_input, save_bad_readings, save_disk
from ferrogate.media.disk import Disk
from ferrogate.media.flux import FluxDisk
from ferrogate.media.profile import Profile
from ferrogate.media.selection import ALL_TRACKS, Selection
from ferrogate.media.status import Progress, Warn, ignore
from ferrogate.model.floppy_merge import merge_disks
from ferrogate.model.floppy_places import complete_disk, double_stepped, undo_double_step
from ferrogate.recovery.floppy import decode_disk


def _open(path: Path, profile: Profile | None, tracks: Selection, warn: Warn) -> Disk | FluxDisk:
    medium = open_medium(path, warn=warn, profile=profile, tracks=tracks)
    if not isinstance(medium, Disk | FluxDisk):
        raise FileError(f"{path} is of a tape, not of a floppy disk; convert it to .tap or .aws")
    return medium


def decode_medium(
    *media: Disk | FluxDisk,
    profile: Profile | None = None,
    tracks: Selection = ALL_TRACKS,
    recover: bool = True,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> Disk:
    disks = [decode_disk(m) if isinstance(m, FluxDisk) else m for m in media]
    disks = [undo_double_step(d) if double_stepped(d.tracks) else d for d in disks]
    return complete_disk(merge_disks(*disks), profile, tracks, warn=warn)


def read_disk(
    inputs: Sequence[Path],
    *,
    profile: Profile | None = None,
    tracks: Selection = ALL_TRACKS,
    recover: bool = True,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> Disk:
    media = [_open(path, profile, tracks, warn) for path in inputs]
    return decode_medium(*media, profile=profile, tracks=tracks, warn=warn, progress=progress)


def convert_disk(
    inputs: Sequence[Path],
    out: Path,
    *,
    profile: Profile | None = None,
    tracks: Selection = ALL_TRACKS,
    recover: bool = True,
    force: bool = False,
    bad_readings: Path | None = None,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> Disk:
    check_output(out, force=force)
    disk = read_disk(inputs, profile=profile, tracks=tracks, warn=warn, progress=progress)
    provenance = {"inputs": [describe_input(path) for path in inputs]}
    save_disk(disk, out, provenance, profile=profile, force=force, warn=warn)
    if bad_readings:
        save_bad_readings(disk, bad_readings)
    return disk
