"""A volume and its files, whichever medium holds them."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, field

from ferrogate.labels.fields import ASCII, EBCDIC
from ferrogate.labels.records import RecordFormat

LABEL_NAMES: dict[str | None, str] = {ASCII: "ASCII labels", EBCDIC: "EBCDIC labels"}

_MOST_NAMED = 3


@dataclass
class Faults:
    """Keeps the first few faults and counts the rest, so that memory does not grow with damage."""

    first: list[str] = field(default_factory=list)
    count: int = 0

    def add(self, fault: str) -> None:
        self.count += 1
        if self.count <= _MOST_NAMED:
            self.first.append(fault)

    def __bool__(self) -> bool:
        return self.count > 0

    def __str__(self) -> str:
        more = self.count - len(self.first)
        return "; ".join(self.first) + (f"; and {more} more" if more else "")


@dataclass
class File:
    """`size` and `faults` are complete only when `blocks` has been read to its end."""

    name: str  # as in the label, so it may be unsafe in a path or on a terminal
    format: RecordFormat = field(default_factory=RecordFormat)
    code: str = ASCII  # the character code of its label
    created: datetime.date | None = None
    blocks: Iterator[bytes] = field(default_factory=lambda: iter(()))
    size: int = 0
    faults: Faults = field(default_factory=Faults)
    notes: list[str] = field(default_factory=list)  # remarks that do not mean any data was lost

    def remarks(self) -> list[str]:
        return [str(self.faults), *self.notes] if self.faults else self.notes

    def finish(self) -> None:
        for _ in self.blocks:
            pass


@dataclass
class Volume:
    """`files` can be iterated once. Taking the next file reads the previous one to its end."""

    name: str | None = None  # None without a volume label
    owner: str = ""
    code: str | None = None  # the character code of its labels; None if it has none
    files: Iterator[File] = field(default_factory=lambda: iter(()))
    faults: Faults = field(default_factory=Faults)  # those that belong to no single file
    dos11: bool = False  # its labels are DOS-11's headers

    @property
    def labels(self) -> str:
        return "DOS-11 headers" if self.dos11 else LABEL_NAMES.get(self.code, "no labels")
