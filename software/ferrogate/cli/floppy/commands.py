"""`ferrogate floppy`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ferrogate.cli import common, devices
from ferrogate.cli.floppy import disks
from ferrogate.cli.floppy.drives import drive_options
from ferrogate.common.wording import counted
from ferrogate.floppy.drives.drive import Effort
from ferrogate.floppy.jobs.read import check_image
from ferrogate.floppy.jobs.save import save_bad_readings
from ferrogate.floppy.jobs.unit import RANGES, VerifyError
from ferrogate.floppy.jobs.write import medium_rpm, medium_to_write
from ferrogate.floppy.layout.image import blank_disk
from ferrogate.floppy.media.disk import Disk
from ferrogate.floppy.media.flux import FluxDisk
from ferrogate.floppy.media.profile import Profile
from ferrogate.floppy.media.selection import Selection
from ferrogate.jobs.files import open_disk_file
from ferrogate.jobs.units import open_floppy


def _cylinders(context: click.Context, option: click.Parameter, text: str | None) -> list[int]:
    try:
        return [int(number) for number in text.split(",")] if text else []
    except ValueError:
        raise click.BadParameter("give cylinder numbers, separated by commas") from None


_verify_option = click.option(
    "--verify/--no-verify",
    default=True,
    help="Read each track back after writing it. This is on by default.",
)
_interleave_option = click.option(
    "--sequence",
    "interleave",
    type=int,
    metavar="N",
    help="Write the sectors with this interleave. 1 puts them in number order.",
)
_bad_cylinders_option = click.option(
    "--bad-cylinders",
    metavar="C,C",
    callback=_cylinders,
    help="Format these cylinders as bad. The cylinder addresses skip them.",
)


@click.group("floppy")
def command() -> None:
    """Read, write or format a disk in a drive."""


@command.command()
@click.argument("out", type=common.output_path)
@devices.device_option
@disks.format_option
@disks.tracks_option
@click.option(
    "--flux", type=common.output_path, help="Also save the flux of this read in this file."
)
@click.option(
    "--revolutions",
    type=click.IntRange(*RANGES["revolutions"]),
    default=2,
    show_default=True,
    help="Save this many revolutions of each track when flux is saved.",
)
@click.option(
    "--retries",
    type=click.IntRange(0),
    default=Effort.retries,
    show_default=True,
    help="Read a damaged track again up to this many times, each with different PLL gains.",
)
@disks.recover_option
@click.option(
    "--resume",
    is_flag=True,
    help="Read only the tracks that an earlier run left incomplete in OUT.",
)
@disks.bad_readings_option
@disks.double_step_option
@drive_options
@devices.simulation_options
@common.force_option
def read(
    out: Path,
    device: str | None,
    profile: Profile | None,
    options: dict[str, Any],
    bad_readings: Path | None,
    sim: tuple[str, ...],
    vcd: Path | None,
    **reading: Any,
) -> None:
    """Read a disk into OUT: .img, .imd, .dsk, .d88, .dmk, or flux as .scp, .hfe or .zip."""
    simulation = devices.simulation(device, sim, vcd, force=reading["force"])
    check_image(out, reading["flux"], resume=reading["resume"], force=reading["force"])
    opened = open_floppy(device, profile=profile, sim=simulation, warn=common.warn, **options)
    with opened as drive, common.progress("Reading") as progress:
        disk = drive.save(out, progress=progress, **reading)
    if bad_readings:
        save_bad_readings(disk, bad_readings)
    disks.show_disk(disk)
    common.exit_if_lost(disk.lost)


@command.command()
@click.argument("source", metavar="IN", type=common.input_path)
@devices.device_option
@disks.format_option
@disks.tracks_option
@_interleave_option
@_bad_cylinders_option
@click.option("--in-place", is_flag=True, help="Rewrite only the data fields of a formatted disk.")
@_verify_option
@disks.double_step_option
@drive_options
@devices.simulation_options
def write(
    source: Path,
    profile: Profile | None,
    tracks: Selection,
    interleave: int | None,
    bad_cylinders: list[int],
    **writing: Any,
) -> None:
    """Write IN to a disk. Sectors are encoded by the gateware; flux is written as it is."""
    advice = "write it with `ferrogate tape write`"
    opened = open_disk_file(source, profile=profile, tracks=tracks, warn=common.warn, advice=advice)
    if (interleave is not None or bad_cylinders) and not (profile and opened.bare_sectors()):
        raise click.UsageError("--sequence and --bad-cylinders need an IMG file and --format")
    medium = medium_to_write(
        opened,
        profile,
        tracks,
        interleave=interleave,
        bad_cylinders=bad_cylinders,
        warn=common.warn,
    )
    _write(medium, profile, **writing)
    common.exit_if_lost(medium.lost if isinstance(medium, Disk) else medium.truncated)


@command.command("format")
@devices.device_option
@disks.format_option
@disks.tracks_option
@_interleave_option
@_bad_cylinders_option
@_verify_option
@disks.double_step_option
@drive_options
@devices.simulation_options
def format_(
    profile: Profile | None,
    tracks: Selection,
    interleave: int | None,
    bad_cylinders: list[int],
    **writing: Any,
) -> None:
    """Format a disk with the layout given by --format. This erases all its data."""
    if not profile:
        raise click.UsageError("say which format to write, with --format")
    disk = blank_disk(profile, bad_cylinders=bad_cylinders, interleave=interleave, tracks=tracks)
    _write(disk, profile, **writing)


def _write(
    medium: Disk | FluxDisk,
    profile: Profile | None,
    *,
    device: str | None,
    options: dict[str, Any],
    sim: tuple[str, ...],
    vcd: Path | None,
    verify: bool,
    **how: Any,
) -> None:
    simulation = devices.simulation(device, sim, vcd)
    simulation = replace(simulation, blank_rpm=medium_rpm(medium, profile))
    opened = open_floppy(
        device, writable=True, profile=profile, sim=simulation, warn=common.warn, **options
    )
    try:
        with opened as drive, common.progress("Writing") as progress:
            count = drive.write(medium, verify=verify, progress=progress, **how)
    except VerifyError as error:
        _show_written(len(error.summary.written), len(error.summary.failed), verify=True)
        common.warn(str(error))
        common.exit_if_lost(True)
    else:
        _show_written(count, 0, verify=verify)


def _show_written(count: int, failed: int, *, verify: bool) -> None:
    verified = f", {count - failed} verified" if verify else ""
    click.echo(f"{counted(count, 'track')} written{verified}")
