"""`ferrogate ls`."""

import json
from pathlib import Path
from typing import Any

import click

from ferrogate.cli import common
from ferrogate.cli.floppy import disks
from ferrogate.cli.tape import reels
from ferrogate.cli.volumes import show_files
from ferrogate.jobs.volumes import list_files
from ferrogate.labels.extract import ListedFile


@click.command("ls")
@click.argument("file", type=common.input_path)
@click.option("--json", "as_json", is_flag=True, help="Print the list as JSON.")
@disks.format_option
@reels.capture_options
def command(file: Path, as_json: bool, **options: Any) -> None:
    """List the files on a labelled tape or diskette. An unlabelled tape is split at tape marks."""
    with common.progress("Reading") as progress:
        listing = list_files(file, warn=common.warn, progress=progress, **options)
    if not as_json:
        show_files(listing)
        return
    files = [_entry(listed) for listed in listing.files]
    about = {"volume": listing.volume, "owner": listing.owner}
    click.echo(json.dumps({**about, "files": files, "remarks": listing.remarks}, indent=1))
    common.exit_if_lost(listing.damaged)


def _entry(file: ListedFile) -> dict[str, object]:
    return {
        "name": file.name,
        "bytes": file.size,
        "damaged": file.damaged,
        "path": file.path,
        "created": file.created and file.created.isoformat(),
        "format": file.format,
        "record_length": file.record_length,
        "block_length": file.block_length,
        "remarks": file.remarks,
    }
