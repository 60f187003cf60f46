"""One page of HTML that needs no other file, and runs no script."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import jinja2

from ferrogate.common.verdict import Judgement
from ferrogate.labels.names import printable
from ferrogate.labels.volume import File, Volume
from ferrogate.report.figure import Figure

MOST_ROWS = 300


@dataclass
class FileTable:
    """The first files of a volume, and the first damaged ones among the rest."""

    volume: Volume
    files: list[File] = field(default_factory=list)
    count: int = 0
    damaged: int = 0

    def __post_init__(self) -> None:
        for file in self.volume.files:
            file.finish()
            self.count, self.damaged = self.count + 1, self.damaged + bool(file.faults)
            if self.count <= MOST_ROWS or (file.faults and self.damaged <= MOST_ROWS):
                self.files.append(file)


@dataclass
class Page:
    """The content of a page. A missing listing or judgement is a string that says why."""

    summary: str
    lost: bool
    figures: Iterable[Figure]
    listing: FileTable | str
    judgement: Judgement | str
    troubles: list[str] = field(default_factory=list)  # the damage that the figures show, as text

    def render(self, name: str, provenance: dict[str, str], warnings: list[str]) -> str:
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            finalize=lambda value: printable(value) if isinstance(value, str) else value,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        return environment.get_template("page.html").render(
            vars(self), name=name, provenance=provenance, warnings=warnings, most_rows=MOST_ROWS
        )
