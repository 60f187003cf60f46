"""Imaging a tape in a drive."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from itertools import chain, islice
from pathlib import Path

from ferrogate.common.callbacks import Progress, Warn, ignore
from ferrogate.common.errors import DeviceError, FileError
from ferrogate.common.output import refuse_existing
from ferrogate.tape.drives.drive import TapeDrive
from ferrogate.tape.drives.retries import read_with_retries
from ferrogate.tape.formats.container import SignalWriter
from ferrogate.tape.formats.registry import check_output, writer_for
from ferrogate.tape.jobs.journal import afterwards, journal_path, journalled, read_journal
from ferrogate.tape.jobs.resume import check_resumable, pass_known, recover_journal
from ferrogate.tape.jobs.save import save_reel
from ferrogate.tape.media.reel import Block, Record, ReelSummary


@dataclass(frozen=True)
class ReadPlan:
    """Reading always ends at blank tape, and sooner if `marks` or `files` says so."""

    here: bool = False  # start at the tape's current position, not at BOT
    marks: int | None = None  # tape marks in a row
    files: int | None = None  # tape marks in all
    retries: int = 0
    resume: bool = False  # keep what an unfinished read has left, and add the rest


def records_from_here(drive: TapeDrive, plan: ReadPlan) -> Iterator[Record]:
    drive.require_ready()
    drive.select_density()
    counting = bool(plan.marks or plan.files)
    if plan.retries:
        records = read_with_retries(drive, plan.retries, stop_at_marks=counting)
    else:
        records = drive.read(stop_at_marks=counting)
    files = in_a_row = 0
    for record in records:
        yield record
        files += not isinstance(record, Block)
        in_a_row = 0 if isinstance(record, Block) else in_a_row + 1
        if files == plan.files or in_a_row == plan.marks:
            return


def no_records(drive: TapeDrive) -> DeviceError:
    cause = "the tape is blank, or the drive gives no signal"
    if drive.toggled:
        cause = f"there is a signal but no record at {drive.options.ips:g} in/s; check --ips"
    return DeviceError(f"{cause}; `ferrogate doctor` can tell more")


def check_image(out: Path, plan: ReadPlan, *, force: bool) -> None:
    """Fail now, before a drive is opened, if the tape could not be saved as `out`."""
    if plan.resume:
        return check_resumable(out, force=force)
    if journal_path(out).exists() and not force:
        raise FileError(
            f"a read into {out} is unfinished; give --resume to carry on, or --force to start again"
        )
    check_output(out, force=force)
    return refuse_existing(journal_path(out), force=True)


def image_tape(
    drive: TapeDrive,
    out: Path,
    plan: ReadPlan,
    *,
    provenance: Mapping[str, object] | None = None,
    force: bool = False,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> ReelSummary:
    """Read the tape into `out` and its report. After a failure, what was read is still saved.

    Until the read is complete, `OUT.journal` holds each record too, so that not even a kill loses
    one. Resuming reads the tape from BOT, and adds what follows the journal's count of records.
    """
    check_image(out, plan, force=force)
    options = drive.options
    about: dict[str, object] = {
        **(provenance or {}),
        "interface": drive.interface,
        "drive": options.profile.name,
        "ips": options.ips,
        "blank_feet": options.blank_feet,
        **asdict(plan),
    }

    def watched() -> Iterator[Record]:
        if not plan.here:
            drive.rewind()
        done, record = 0, None
        for record in records_from_here(drive, plan):
            yield record
            if isinstance(record, Block):
                done += len(record.data)
                progress(done, None)
        if record is None:
            raise no_records(drive)

    tape, journal = watched(), journal_path(out)
    kept = recover_journal(out, warn) if plan.resume else 0
    pass_known(tape, out, kept)
    fresh = journalled(tape, journal, keep=kept)
    if isinstance(writer_for(out), SignalWriter):  # encoding takes so long that the tape would wait
        fresh = afterwards(fresh, journal, skip=kept)
    records = chain(islice(read_journal(journal), kept), fresh)
    summary = save_reel(
        records, out, about, force=force or plan.resume, warn=warn, warnings=drive.warnings
    )
    journal.unlink(missing_ok=True)
    return summary
