"""Streaming records into an image and its report, so that nothing that was read is lost."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from types import ModuleType
from typing import Any

from ferrogate.errors import FileError
from ferrogate.files.output import new_file, refuse_existing
from ferrogate.files.tape_containers import CONTAINERS
from ferrogate.media.reel import Record, ReelSummary
from ferrogate.media.status import Warn, ignore
from ferrogate.report.record import Report, report_path


def check_output(out: Path, *, force: bool) -> ModuleType:
    """Fail now if `out` cannot be written; otherwise give the module of its format."""
    writable = {suffix: c for c in CONTAINERS if c.writable for suffix in c.suffixes}
    if out.suffix.lower() not in writable:
        raise FileError(f"cannot write a tape as {out.name}; end it in {', '.join(writable)}")
    refuse_existing(out, force=force)
    return writable[out.suffix.lower()].load()


def save_reel(
    records: Iterable[Record],
    out: Path,
    provenance: Mapping[str, Any],
    *,
    force: bool = False,
    warn: Warn = ignore,
    warnings: Sequence[str] = (),
) -> ReelSummary:
    """Write `out`, in the format of its suffix, and `OUT.report.json`.

    If `records` raises, what it gave is saved, the report says `complete: false`, and the
    exception goes on; if it gave nothing, no file is touched. `provenance` and `warnings` go into
    the report as they stand at the end, so the source of the records may add to them.
    """
    writer = check_output(out, force=force)
    source = iter(records)
    first = list(islice(source, 1))
    failure: BaseException | None = None

    def until_failure(report: Report) -> Iterator[Record]:
        nonlocal failure
        try:
            for record in chain(first, source):
                report.add_record(record)
                yield record
        except (Exception, KeyboardInterrupt) as error:
            failure = error

    with Report("blocks") as report:
        with new_file(out, force=force, keep_partial=True) as file:
            writer.write(file, until_failure(report))
        summary = ReelSummary(report.counts, report.tape_marks)
        report.warnings += warnings
        if summary.lost and not writer.HOLDS_STATUS:
            report.warnings.append(
                f"{out.name} cannot flag a bad block and holds {summary.lost}; "
                f"only {report_path(out).name} says which"
            )
            warn(report.warnings[-1])
        report.save(out, provenance, complete=failure is None)
    if failure is not None:
        raise failure
    return summary
