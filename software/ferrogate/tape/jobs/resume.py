"""Carrying on with a read that was cut short."""

import glob
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ferrogate.common.callbacks import Warn
from ferrogate.common.errors import DeviceError, FileError
from ferrogate.common.output import refuse_existing
from ferrogate.common.report_file import report_path
from ferrogate.common.report_reader import read_fields
from ferrogate.tape.decode.reel import as_tape, records_of
from ferrogate.tape.drives.trail import fingerprint, is_intact
from ferrogate.tape.formats.registry import check_output, writer_for
from ferrogate.tape.formats.report import with_statuses
from ferrogate.tape.jobs.journal import journal_path, read_journal, write_journal
from ferrogate.tape.media.reel import Block, Record, Reel


def check_resumable(out: Path, *, force: bool) -> None:
    """Fail now unless there is something to resume. Only an unfinished `out` needs no `force`."""
    if not (journal_path(out).exists() or _unfinished_images(out)):
        raise FileError(f"there is no unfinished read of {out} to resume; leave out --resume")
    check_output(out, force=force or _is_unfinished(out))
    refuse_existing(journal_path(out), force=True)


def recover_journal(out: Path, warn: Warn) -> int:
    """Make sure that `out` has a journal, and return how many of its records to keep.

    Bad blocks at its end may be due to the break itself, so they are read again.
    """
    journal = journal_path(out)
    if not journal.exists():
        image = max(_unfinished_images(out), key=lambda path: path.stat().st_size)
        write_journal(journal, _records_in(image, out, warn))
    records = enumerate(read_journal(journal), 1)
    return max((count for count, record in records if is_intact(record)), default=0)


def pass_known(tape: Iterator[Record], out: Path, count: int) -> None:
    """Take `count` records from `tape`, and raise if they cannot be those in the journal.

    A block that was lost before and is intact this time replaces its entry.
    """
    journal = journal_path(out)
    recovered: dict[int, Record] = {}
    for number, known in enumerate(islice(read_journal(journal), count), 1):
        record = next(tape, None)
        if record is None or len({fingerprint(record), fingerprint(known)} - {None}) > 1:
            what = "differs" if record else "is not reached"
            raise DeviceError(
                f"this is not the tape that was being read into {out}: record {number} {what}; "
                "load that tape and give the same options, or name another output"
            )
        if isinstance(record, Block) and is_intact(record) and not is_intact(known):
            recovered[number] = record
    if recovered:
        entries = enumerate(read_journal(journal), 1)
        write_journal(journal, (recovered.get(number, known) for number, known in entries))


def _is_unfinished(image: Path) -> bool:
    try:
        return not read_fields(report_path(image), "complete")["complete"]
    except (OSError, ValueError, LookupError):
        return False


def _unfinished_images(out: Path) -> list[Path]:
    partials = out.parent.glob(f"{glob.escape(out.name)}.partial*")
    found = [path for path in partials if path.suffix.startswith(".partial")]
    found += [out] * (out.is_file() and _is_unfinished(out))
    return [path for path in found if path.stat().st_size]


def _records_in(image: Path, out: Path, warn: Warn) -> Iterator[Record]:
    writer = writer_for(out)
    if not (writer.holds_status or report_path(image).exists()):
        raise FileError(
            f"{image} has no journal and no report to say which of its blocks are bad; "
            "read the tape again without --resume"
        )
    tape = as_tape(writer.read(image), image, warn=warn)
    return records_of(with_statuses(tape, image, warn) if isinstance(tape, Reel) else tape)
