"""`ferrogate extract`."""

from pathlib import Path
from typing import Any

import click

from ferrogate.cli import common
from ferrogate.cli.floppy import disks
from ferrogate.cli.tape import reels
from ferrogate.cli.volumes import code_page_option, show_files
from ferrogate.jobs.volumes import extract_files


@click.command("extract")
@click.argument("file", type=common.input_path)
@click.argument("folder", metavar="DIR", type=common.output_path)
@click.option("--text", is_flag=True, help="Write each record as a line of UTF-8.")
@code_page_option
@click.option("--unblock", is_flag=True, help="Write the records without their length fields.")
@click.option(
    "--record-length",
    metavar="N",
    type=click.IntRange(min=2),
    help="Cut blocks into records of N bytes, in files whose labels give no record length.",
)
@common.force_option
@disks.format_option
@reels.capture_options
def command(file: Path, folder: Path, **options: Any) -> None:
    """Copy the files from a tape or diskette into DIR. By default their data is not converted."""
    if options["code_page"] and not options["text"]:
        raise click.UsageError("--code-page needs --text")
    if options["record_length"] and not (options["text"] or options["unblock"]):
        raise click.UsageError("--record-length needs --text or --unblock")
    with common.progress("Extracting") as progress:
        listing = extract_files(file, folder, warn=common.warn, progress=progress, **options)
    show_files(listing)
