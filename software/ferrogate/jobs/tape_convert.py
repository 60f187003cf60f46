"""From tape images and captures to a stream of records, and on to a new image."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ferrogate.errors import FileError
from ferrogate.files.registry import open_medium
from ferrogate.jobs.tape_save import check_output, save_reel
from ferrogate.media.capture import TapeCapture
from ferrogate.media.reel import Record, Reel, ReelSummary
from ferrogate.media.status import Progress, Warn, ignore
from ferrogate.recovery.tape_channel import open_channel
from ferrogate.recovery.tape_merge import Witness, line_up, settle
from ferrogate.recovery.tape_survey import Survey
from ferrogate.report.record import describe_file


def as_tape(
    medium: object,
    path: Path,
    *,
    order: str | None = None,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> Reel | Survey:
    """What `open_medium(path)` gave, ready to stream: an image's records or a capture's survey."""
    if isinstance(medium, Reel):
        return medium
    if not isinstance(medium, TapeCapture):
        raise FileError(f"{path} holds a floppy disk, not a tape")
    try:
        return Survey(open_channel(medium, order, warn), progress)
    except FileError as error:
        raise FileError(f"cannot decode {path}: {error}") from error


def _witnesses(tape: Reel | Survey, source: int) -> Iterator[Witness]:
    if isinstance(tape, Reel):
        return (Witness(record, source) for record in tape)
    return (Witness(s.record, source, s.evidence) for s in tape if s.record)


def read_tape(
    inputs: Sequence[Path],
    *,
    order: str | None = None,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> Reel:
    """The blocks and tape marks of an image or a capture. Several of one tape are merged."""
    tapes = [
        as_tape(open_medium(path, warn=warn), path, order=order, warn=warn, progress=progress)
        for path in inputs
    ]

    def records() -> Iterator[Record]:
        return map(settle, line_up([_witnesses(tape, n) for n, tape in enumerate(tapes)]))

    return Reel(records)


def convert_tape(
    inputs: Sequence[Path],
    out: Path,
    *,
    order: str | None = None,
    bad_readings: Path | None = None,
    force: bool = False,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> ReelSummary:
    """Write the merged `inputs` as `out`, and its report."""
    check_output(out, force=force)
    reel = read_tape(inputs, order=order, warn=warn, progress=progress)
    provenance = {"inputs": [describe_file(path) for path in inputs]}
    return save_reel(reel, out, provenance, force=force, warn=warn)
