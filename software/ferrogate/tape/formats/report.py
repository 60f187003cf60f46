"""Writing a tape image's report, and reading back from it the statuses that an image lacks."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

from ferrogate.common.callbacks import Warn
from ferrogate.common.errors import FileError
from ferrogate.common.report_file import Report, describe_file, report_path
from ferrogate.common.report_reader import read_entries, read_fields
from ferrogate.common.status import Status
from ferrogate.tape.media.reel import Block, LeftOut, Record, Reel

_PARITIES: dict[object, str | None] = {None: None, "odd": "odd", "even": "even"}


class TapeReport(Report):
    def __init__(self) -> None:
        super().__init__("blocks")
        self.tape_marks = 0
        self.failing_tracks: Counter[int] = Counter()

    def add_record(self, record: Record) -> None:
        if isinstance(record, Block):
            entry: dict[str, object] = {"file": self.tape_marks, "length": len(record.data)}
            entry |= {"tracks": record.tracks}
            entry |= {"recording": record.recording, "density": record.density}
            entry |= {"parity": record.parity} if record.parity else {}
            self.add(record, **entry)
            if record.tracks:
                self.failing_tracks.update(record.tracks)
        else:
            self.tape_marks += 1

    def add_left_out(self, left_out: LeftOut) -> None:
        self.leave_out(None, **asdict(left_out), tracks=())


def _doubt(entry: dict[str, object]) -> float | None:
    if (doubt := entry.get("doubt")) is None:
        return None
    if not isinstance(doubt, int | float) or not 0 <= doubt <= 1:
        raise ValueError("a doubt is no chance")
    return float(doubt)


def _statuses(image: Path, warn: Warn) -> Iterator[tuple[Status, float | None, str | None]]:
    """Yield each block's status and doubt from the report, and its parity on seven tracks."""
    path = report_path(image)
    if not path.is_file():
        return
    try:
        head = read_fields(path, "output", "counts")
        statuses = {Status(name) for name, count in head["counts"].items() if count}
        if statuses <= {Status.GOOD} and not next(read_entries(path, "blocks", "parity"), None):
            return
        if head["output"]["sha256"] != describe_file(image)["sha256"]:
            warn(f"{image} has changed since {path.name} was written; the report is ignored")
            return
        due = sum(head["counts"].values())
        for entry in read_entries(path, "blocks", "status", "doubt", "parity"):
            due -= 1
            yield Status(str(entry["status"])), _doubt(entry), _PARITIES[entry.get("parity")]
        if due:
            raise ValueError("its entries are not those that it counts")
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise FileError(f"{path} is damaged; move it away to use {image} without it") from error


def with_statuses(reel: Reel, image: Path, warn: Warn) -> Reel:
    """The reel of `image`, with the statuses that the report beside it gives its blocks."""

    def records() -> Iterator[Record]:
        statuses = _statuses(image, warn)
        for record in reel:
            if isinstance(record, Block):
                status, doubt, parity = next(statuses, (Status.GOOD, None, None))
                if status is not Status.GOOD:
                    data = b"" if status is Status.MISSING else record.data
                    record = replace(record, status=status, data=data, doubt=doubt)
                record = replace(record, parity=parity) if parity else record
            yield record
        deque(statuses, 0)  # only its end shows that no entry was lost

    return replace(reel, records=records)
