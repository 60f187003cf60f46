"""Making the HTML page that shows the health of any image or capture."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path

from ferrogate import __version__
from ferrogate.common.callbacks import Progress, Warn, ignore
from ferrogate.common.errors import FileError
from ferrogate.common.job import job
from ferrogate.common.output import new_file, protect_inputs, refuse_existing
from ferrogate.common.report_file import describe_file
from ferrogate.common.scratch import Unpacked
from ferrogate.common.status import Status, tally
from ferrogate.common.verdict import Judgement
from ferrogate.common.wording import counted
from ferrogate.floppy.conformance.standards import NoStandard
from ferrogate.floppy.formats.container import Detail, DiskSource
from ferrogate.floppy.jobs.check import check_disk, disk_as_read
from ferrogate.floppy.jobs.convert import decode_medium
from ferrogate.floppy.layout.geometry import Hints, flat_disk
from ferrogate.floppy.media.disk import Disk
from ferrogate.floppy.media.flux import FluxDisk
from ferrogate.floppy.media.profile import Profile
from ferrogate.jobs.files import open_file
from ferrogate.labels import diskette
from ferrogate.labels import tape as tape_labels
from ferrogate.report.floppy import DiskTiming, discs, sector_state
from ferrogate.report.page import MOST_ROWS, FileTable, Page
from ferrogate.report.provenance import recorded_provenance
from ferrogate.report.tape import TapeTrace
from ferrogate.tape.conformance.judge import TapeJudge
from ferrogate.tape.decode.capture import DecodedCapture
from ferrogate.tape.decode.reel import Tape, all_broke_off, as_tape
from ferrogate.tape.media.reel import Block, Record, Reel


@job()
def write_report(
    path: Path,
    out: Path,
    *,
    profile: Profile | None = None,
    ips: float | None = None,
    seven_bit: bool = False,
    order: str | None = None,
    force: bool = False,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> Page:
    """Write the page for `path` to `out`. The options are those of `check_medium`."""
    if out.suffix.lower() not in (".html", ".htm"):
        raise FileError(f"the report is a web page; name it {out.stem}.html")
    protect_inputs(path)
    refuse_existing(out, force=force)
    warnings: list[str] = []

    def note(message: str) -> None:
        if message not in warnings:
            warnings.append(message)
            warn(message)

    source = open_file(path, profile=profile, warn=note)
    about = {key: str(value) for key, value in source.describe().items()}
    provenance = {"File": about["name"], "Kind": source.container.name, "Bytes": about["bytes"]}
    provenance["SHA-256"] = about["sha256"]
    if isinstance(source, DiskSource):
        page = _disk_page(source.medium, source.detail, profile, note, progress)
    else:
        tape = as_tape(source.medium, path, order=order, warn=note, progress=progress)
        page = _tape_page(tape, ips, seven_bit)
        if isinstance(tape, DecodedCapture):
            provenance |= {f"Capture: {key}": str(fact) for key, fact in tape.describe().items()}
    image = describe_file(source.path) if isinstance(source.path, Unpacked) else about
    provenance |= recorded_provenance(source.path, str(image["sha256"]), note)
    provenance["This page"] = f"ferrogate {__version__}, {datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
    with new_file(out, force=force) as file:
        file.write(page.render(about["name"], provenance, warnings).encode())
    return page


def _disk_page(
    medium: Disk | FluxDisk,
    detail: Detail,
    profile: Profile | None,
    warn: Warn,
    progress: Progress,
) -> Page:
    as_read = disk_as_read(medium, progress)
    disk = decode_medium(as_read, profile=profile, warn=warn)
    figures = list(discs(disk))
    if isinstance(medium, FluxDisk) and detail is Detail.FLUX:
        figures += DiskTiming(as_read, medium.tracks, progress).figures()
    try:
        listing: FileTable | str = FileTable(diskette.read_volume(flat_disk(disk, Hints(profile))))
    except diskette.NoLabels as error:
        listing = str(error)
    try:
        judgement: Judgement | str = check_disk(medium, as_read, detail, profile, progress)
    except NoStandard as error:
        judgement = str(error)
    troubles = [
        f"cylinder {cylinder} side {side} sector {sector.number}: {sector_state(sector)}"
        for (cylinder, side), track in sorted(disk.tracks.items())
        for sector in track.sectors
        if sector.status is not Status.GOOD
    ]
    counts = Counter(sector.status for sector in disk.sectors())
    return Page(
        tally(counts, "sector"), disk.lost or not counts, figures, listing, judgement, troubles
    )


def _tape_page(tape: Tape, ips: float | None, seven_bit: bool) -> Page:
    """Check clauses, read labels and draw in one pass, because decoding a capture is slow."""
    trace = TapeTrace(ips or tape.ips if isinstance(tape, DecodedCapture) else None)
    judge = TapeJudge(tape, ips=ips, seven_bit=seven_bit, watch=trace.see_burst)
    troubles: list[str] = []

    def traced(records: Iterable[Record]) -> Iterator[Record]:
        for record in records:
            if isinstance(tape, Reel):
                trace.see_record(record)
            if (
                isinstance(record, Block)
                and not record.status.trusted
                and len(troubles) <= MOST_ROWS
            ):
                troubles.append(f"block {trace.counts.total()}: {record.status}")
            yield record

    listing = FileTable(tape_labels.read_volume(traced(judge.records)))
    summary = f"{tally(trace.counts, 'block')}; {counted(trace.tape_marks, 'tape mark')}"
    lost = bool(troubles) or all_broke_off([tape])
    return Page(summary, lost, list(trace.figures()), listing, judge.finish(), troubles)
