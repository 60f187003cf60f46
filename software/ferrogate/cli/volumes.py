"""What `ls`, `extract` and `pack` share: the --code-page option, and the table of files."""

import click

from ferrogate.cli import common
from ferrogate.common.wording import counted
from ferrogate.labels.extract import Listing
from ferrogate.labels.names import printable
from ferrogate.labels.records import RecordFormat
from ferrogate.labels.text import find_code_page
from ferrogate.labels.volume import LABEL_NAMES

code_page_option = click.option(
    "--code-page",
    "--encoding",
    metavar="NAME",
    type=find_code_page,
    help="Use this code page, such as cp500 or latin-1, for the text on the medium. "
    "By default the code page of the labels is used.",
)
"""Passes `code_page: str | None`."""


def show_files(listing: Listing) -> None:
    """Exits with 3 if anything is damaged."""
    click.echo(printable(_heading(listing)))
    click.echo(f"{'bytes':>10}  {'created':10}  {'records':15}  name")
    for file in listing.files:
        name = printable(file.name) + (f" (as {file.path})" if file.path != file.name else "")
        flag = click.style("  DAMAGED", fg="red") if file.damaged else ""
        records = RecordFormat(file.format, file.block_length, file.record_length)
        click.echo(f"{file.size:>10}  {file.created or ''!s:10}  {records!s:15}  {name}{flag}")
        for remark in file.remarks:
            common.warn(printable(f"{file.path}: {remark}"))
    for remark in listing.remarks:
        common.warn(remark)
    size = sum(file.size for file in listing.files)
    total = f"{counted(len(listing.files), 'file')}, {counted(size, 'byte')}"
    damaged = sum(file.damaged for file in listing.files)
    click.echo(f"{total}, {damaged} damaged" if damaged else total)
    common.exit_if_lost(listing.damaged)


def _heading(listing: Listing) -> str:
    if listing.labels not in LABEL_NAMES.values():
        return listing.labels
    name = listing.volume
    volume = "no volume label" if name is None else f"volume {name or '(unnamed)'}"
    owner = f", owner {listing.owner}" if listing.owner else ""
    return f"{volume}{owner}, {listing.labels}"
