"""The public functions that read and convert files. Each opens its inputs and hands them to a wing.

A wing's jobs are imported only when they are needed, so that the other's commands start sooner.
"""

from collections.abc import Sequence
from pathlib import Path

from ferrogate.common.callbacks import Progress, Warn, Warnings, ignore
from ferrogate.common.job import job
from ferrogate.common.output import protect_inputs, refuse_inputs
from ferrogate.floppy.formats import registry as floppy
from ferrogate.floppy.layout.geometry import Hints
from ferrogate.floppy.layout.profiles import as_profile
from ferrogate.floppy.media.disk import Disk
from ferrogate.floppy.media.profile import Profile
from ferrogate.floppy.media.selection import ALL_TRACKS, Selection, as_selection
from ferrogate.jobs.files import Name, as_paths, open_disk_file, open_tape_file
from ferrogate.tape.formats import registry as tape
from ferrogate.tape.media.reel import Reel, ReelSummary


def read_disk(
    inputs: Name | Sequence[Name],
    *,
    profile: Profile | str | None = None,
    tracks: Selection | str = ALL_TRACKS,
    recover: bool = True,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> Disk:
    """Decode and merge captures or images of one disk."""
    from ferrogate.floppy.jobs.convert import decode_medium

    profile, tracks = as_profile(profile), as_selection(tracks)
    sources = [
        open_disk_file(p, profile=profile, tracks=tracks, warn=warn) for p in as_paths(inputs)
    ]
    media = (source.medium for source in sources)
    return decode_medium(
        *media, profile=profile, tracks=tracks, recover=recover, warn=warn, progress=progress
    )


@job()
def convert_disk(
    inputs: Name | Sequence[Name],
    out: Name,
    *,
    profile: Profile | str | None = None,
    tracks: Selection | str = ALL_TRACKS,
    recover: bool = True,
    double_step: bool | None = None,
    force: bool = False,
    bad_readings: Name | None = None,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> Disk:
    """Write `out`, in the format of its suffix, and `OUT.report.json`."""
    from ferrogate.floppy.jobs.convert import convert

    paths, out, warnings = as_paths(inputs), Path(out), Warnings(warn)
    profile, tracks = as_profile(profile), as_selection(tracks)
    protect_inputs(*paths)
    floppy.check_output(out, force=force)
    refuse_inputs(*floppy.writer_for(out).files(out))
    return convert(
        [open_disk_file(path, profile=profile, tracks=tracks, warn=warnings) for path in paths],
        out,
        Hints(profile, tracks, double_step),
        recover=recover,
        force=force,
        bad_readings=Path(bad_readings) if bad_readings else None,
        warn=warnings,
        progress=progress,
    )


def read_tape(
    inputs: Name | Sequence[Name],
    *,
    order: str | None = None,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> Reel:
    """The blocks and tape marks of an image or a capture. Several of one tape are merged.

    `order` gives the ISO track in each column of a capture. Without it, the order is detected.
    """
    from ferrogate.tape.decode.reel import as_tape, merged_reel

    sources = [open_tape_file(path, warn=warn) for path in as_paths(inputs)]
    tapes = [as_tape(s.medium, s.path, order=order, warn=warn, progress=progress) for s in sources]
    return merged_reel(tapes, warn)


@job()
def convert_tape(
    inputs: Name | Sequence[Name],
    out: Name,
    *,
    order: str | None = None,
    density: int | None = None,
    bad_readings: Name | None = None,
    force: bool = False,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> ReelSummary:
    """Write the merged `inputs` as `out`, and its report.

    Each distinct reading of each lost block goes into the folder `bad_readings`. A capture is
    encoded at `density`, in characters an inch, if that is given.
    """
    from ferrogate.tape.jobs.convert import convert

    paths, out, warnings = as_paths(inputs), Path(out), Warnings(warn)
    protect_inputs(*paths)
    tape.check_output(out, force=force, density=density)
    return convert(
        [open_tape_file(path, warn=warnings) for path in paths],
        out,
        order=order,
        density=density,
        bad_readings=Path(bad_readings) if bad_readings else None,
        force=force,
        warn=warnings,
        progress=progress,
    )
