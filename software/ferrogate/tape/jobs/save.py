"""Streaming records into an image and its report, so that nothing that was read is lost."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.output import new_file
from ferrogate.common.report_file import report_path
from ferrogate.tape.decode.capture import DecodedCapture
from ferrogate.tape.formats.container import SignalWriter
from ferrogate.tape.formats.registry import check_output, write_records
from ferrogate.tape.formats.report import TapeReport
from ferrogate.tape.media.reel import ImageReel, Record, Reel, ReelSummary


class _KeepOlder(Exception):
    """Raised to leave `new_file` without replacing the existing file."""


def save_reel(
    records: Iterable[Record],
    out: Path,
    provenance: Mapping[str, object],
    *,
    capture: DecodedCapture | None = None,
    density: int | None = None,
    force: bool = False,
    warn: Warn = ignore,
    warnings: Sequence[str] = (),
) -> ReelSummary:
    """Write `out`, in the format of its suffix, and `OUT.report.json`.

    If `records` raises, the records so far are saved, the report says `complete: false`, and the
    exception propagates. An existing `out` is then kept, and what was read goes to `OUT.partial`.
    `provenance` and `warnings` are copied into the report at the end, so the source of the records
    may add to them. If the output holds signals, it gets the samples of `capture`, from which the
    records were decoded, unless they are to be encoded afresh at `density`.
    """
    writer = check_output(out, force=force)
    source = iter(records)
    first = list(islice(source, 1))
    failure: BaseException | None = None

    def until_failure(report: TapeReport) -> Iterator[Record]:
        nonlocal failure
        try:
            for record in chain(first, source):
                report.add_record(record)
                yield record
        except (Exception, KeyboardInterrupt) as error:
            failure = error

    with TapeReport() as report:
        saved = out
        try:
            with new_file(out, force=force, keep_partial=True) as file:
                if capture and not density and isinstance(writer, SignalWriter):
                    writer.write_capture(file, capture.for_copying(), capture.recording)
                    deque(until_failure(report), 0)
                else:
                    write_records(writer, file, until_failure(report), density)
                if failure and out.exists():
                    saved = Path(file.name)
                    raise _KeepOlder
        except _KeepOlder:
            warn(f"{out} is unchanged; what was read is in {saved}")
        complete = not failure and not (isinstance(records, Reel) and records.broke_off())
        summary = ReelSummary(report.counts, report.tape_marks, complete, report.failing_tracks)
        if isinstance(records, ImageReel) and not failure:
            for left_out in records.left_out():
                report.add_left_out(left_out)
        report.warnings += warnings
        if summary.lost and not writer.holds_status:
            report.warnings.append(
                f"{out.name} cannot flag a bad block and holds {summary.lost}; "
                f"only {report_path(saved).name} says which"
            )
            warn(report.warnings[-1])
        report.save(saved, provenance, complete=complete, tape_marks=report.tape_marks)
    if failure:
        raise failure
    return summary
