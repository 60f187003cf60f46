"""`ferrogate tape`."""

from pathlib import Path
from typing import Any

import click

from ferrogate.cli import common
from ferrogate.cli.tape import reels
from ferrogate.cli.tape.drives import Target, drive_options
from ferrogate.common.wording import counted
from ferrogate.jobs.convert import read_tape
from ferrogate.jobs.units import DECODERS
from ferrogate.tape.drives.profile import DriveOptions
from ferrogate.tape.jobs.read import ReadPlan, check_image
from ferrogate.tape.jobs.unit import RANGES
from ferrogate.tape.jobs.write import BadBlocks

_STATUS_LINES = {
    "online": "on line",
    "bot": "at BOT",
    "eot": "past EOT",
    "file_protect": "write protected",
    "nrzi": "800 cpi",
    "at_high_speed": "high speed",
}

_blank_option = click.option(
    "--blank",
    "blank_feet",
    metavar="FEET",
    type=common.Measure(*RANGES["blank_feet"]),
    default=DriveOptions.blank_feet,
    show_default=True,
    help="Treat this much blank tape as the end of the data.",
)
_density_option = click.option(
    "--density",
    type=int,
    metavar="CPI",
    help="Write 800, 1600 or 6250 cpi on a bare transport, which in reading finds the density "
    "itself. On Pertec, select it by the method in the drive's profile.",
)
_here_option = click.option(
    "--here", is_flag=True, help="Start at the tape's current position, not at BOT."
)
_FEET = common.Measure(*RANGES["feet"])
_LONGEST_REEL = RANGES["feet"][1]


@click.group("tape")
def command() -> None:
    """Read, write or move a tape on a drive."""


@command.command()
@click.argument("out", type=common.output_path)
@drive_options
@_blank_option
@click.option("--marks", type=click.IntRange(1), metavar="N", help="Stop at N tape marks in a row.")
@click.option("--files", type=click.IntRange(1), metavar="N", help="Stop at the Nth tape mark.")
@click.option(
    "--retries",
    type=click.IntRange(*RANGES["retries"]),
    default=0,
    metavar="N",
    help="Reread a bad block backward and forward up to N times. This wears the tape.",
)
@click.option(
    "--decoder",
    type=click.Choice(DECODERS),
    help="Pertec: which decoder to use; gateware needs the probe.  [default: drive]",
)
@_density_option
@_here_option
@click.option("--resume", is_flag=True, help="Carry on with an unfinished read into OUT.")
@common.force_option
def read(
    out: Path,
    target: Target,
    blank_feet: float,
    decoder: str | None,
    density: int | None,
    force: bool,
    **chosen: Any,
) -> None:
    """Rewind, and read the tape into OUT in one pass."""
    plan = ReadPlan(**chosen)
    if plan.resume and plan.here:
        raise click.UsageError("--resume counts the records from BOT; leave out --here")
    check_image(out, plan, force=force)
    opened = target.open(force=force, blank_feet=blank_feet, density=density, decoder=decoder)
    with opened as drive, common.progress("Reading") as progress:
        reel = drive.save(out, force=force, progress=progress, **chosen)
    click.echo(reels.summary(reel))
    if failing := reel.failing_tracks.most_common():
        faults = (f"{track} ({counted(n, 'block')})" for track, n in failing)
        click.echo(f"failing tracks: {', '.join(faults)}")
    common.exit_if_lost(reel.lost > 0)


@command.command()
@click.argument("source", metavar="IN", type=common.input_path)
@drive_options
@click.option(
    "--bad-blocks",
    type=click.Choice([str(choice) for choice in BadBlocks]),
    default=str(BadBlocks.REFUSE),
    show_default=True,
    help="What to do with a block that IN flags as bad.",
)
@click.option(
    "--rewrites",
    type=click.IntRange(*RANGES["rewrites"]),
    default=DriveOptions.rewrites,
    show_default=True,
    help="How many times to erase a record that fails to verify, and write it further on.",
)
@click.option(
    "--accept-corrected",
    is_flag=True,
    help="Accept a block that reads back only after ECC correction.",
)
@_density_option
@_here_option
@click.option(
    "--reel",
    metavar="FEET",
    type=_FEET,
    default=2400,
    show_default=True,
    help="The length of a simulated tape.",
)
def write(
    source: Path, target: Target, bad_blocks: str, here: bool, reel: float, **chosen: Any
) -> None:
    """Write the blocks and tape marks of IN, and verify them."""
    records = read_tape([source], warn=common.warn)
    opened = target.open(writable=True, reel_feet=reel, **chosen)
    with opened as drive, common.progress("Writing") as progress:
        done = drive.write(records, here=here, bad_blocks=bad_blocks, progress=progress)
    click.echo(
        f"wrote {done}" + (f", with {counted(done.rewrites, 'rewrite')}" * bool(done.rewrites))
    )
    if done.flagged:
        fate = (
            "left out" if bad_blocks == BadBlocks.SKIP else "written with valid checks, as if good"
        )
        common.warn(f"{counted(done.flagged, 'flagged block')} {fate}")
    common.exit_if_lost(done.flagged > 0)


@command.command()
@drive_options
def rewind(target: Target) -> None:
    """Rewind to BOT."""
    with target.open() as drive:
        drive.rewind()
    click.echo("at BOT")


@command.command()
@drive_options
def unload(target: Target) -> None:
    """Rewind, and go off line."""
    with target.open() as drive:
        drive.unload()
    click.echo("unloading")


@command.command()
@drive_options
def load(target: Target) -> None:
    """Have a Pertec drive load its tape and go on line."""
    with target.open() as drive:
        drive.load()
    click.echo("at BOT")


@command.command()
@drive_options
@click.option(
    "--blocks", type=click.IntRange(1), metavar="N", help="Skip N blocks, but stop at a tape mark."
)
@click.option("--files", type=click.IntRange(1), metavar="N", help="Skip N tape marks.")
@click.option("--end", is_flag=True, help="Skip to just after the last record.")
@click.option("--reverse", is_flag=True, help="Move backward, toward BOT.")
@_blank_option
def skip(
    target: Target,
    blocks: int | None,
    files: int | None,
    end: bool,
    reverse: bool,
    blank_feet: float,
) -> None:
    """Move over blocks or files."""
    if bool(blocks) + bool(files) + end != 1 or (end and reverse):
        raise click.UsageError("give one of --blocks, --files and --end; --end goes forward only")
    with target.open(blank_feet=blank_feet) as drive:
        passed = drive.skip(blocks=blocks, files=files, end=end, reverse=reverse)
    noun = "block" if blocks else "tape mark" if files else "record"
    click.echo(f"passed {counted(passed, noun)}")


@command.command()
@drive_options
@click.option("--feet", type=_FEET, help="Erase this many feet.")
@click.option("--to-end", is_flag=True, help="Erase all the way to the EOT marker.")
@_here_option
def erase(target: Target, feet: float | None, to_end: bool, here: bool) -> None:
    """Erase a stretch of tape."""
    if bool(feet) == to_end:
        raise click.UsageError("give one of --feet and --to-end")
    with target.open(writable=True, reel_feet=_LONGEST_REEL if feet else None) as drive:
        erased = drive.erase(feet or _LONGEST_REEL, here=here)
        where = ", up to the EOT marker" if drive.status()["eot"] else ""
    click.echo(f"erased {erased:.1f} ft{where}")


@command.command("test-pattern")
@drive_options
@click.option("--feet", type=_FEET, required=True)
@_here_option
def test_pattern(target: Target, feet: float, here: bool) -> None:
    """Write the pattern of ISO 5652 Annex B, for measuring a drive."""
    with target.open(writable=True, reel_feet=_LONGEST_REEL) as drive:
        written = drive.write_test_pattern(feet, here=here)
    click.echo(f"wrote {written:.1f} ft of the test pattern")


@command.command()
@drive_options
def status(target: Target) -> None:
    """Show the board and the drive's status lines."""
    with target.open() as drive:
        lines = drive.status()
    click.echo(f"board: {drive}")
    for name, is_active in lines.items():
        click.echo(f"{_STATUS_LINES.get(name, name)}: {'yes' if is_active else 'no'}")
