"""`ferrogate doctor`."""

from pathlib import Path

import click

from ferrogate.cli import common, devices
from ferrogate.cli.floppy.drives import timing_options
from ferrogate.common.errors import DeviceError
from ferrogate.floppy.drives.drive import UNITS
from ferrogate.floppy.drives.drive import DriveOptions as FloppyOptions
from ferrogate.jobs.devices import connect_device, tape_profile
from ferrogate.jobs.doctor import examine
from ferrogate.tape.drives.profile import DriveOptions as TapeOptions
from ferrogate_gateware.protocol.link import Interface


@click.command("doctor")
@devices.device_option
@click.option(
    "--interface",
    type=click.Choice(Interface, case_sensitive=False),
    help="Simulate this interface. A real board reports its own.  [default: chosen to suit FILE]",
)
@click.option(
    "--drive",
    metavar="NAME",
    help="Select a floppy drive (a, b, or 0 to 3), or name a tape drive's profile.",
)
@click.option(
    "--address",
    type=click.IntRange(0, 7),
    default=0,
    help="Select the Pertec drive that has this address.",
)
@click.option("--adapter", is_flag=True, help="Check an adapter that has no drive on it.")
@timing_options
@devices.simulation_options
def command(
    device: str | None,
    interface: Interface | None,
    drive: str | None,
    address: int,
    adapter: bool,
    sim: tuple[str, ...],
    vcd: Path | None,
    **timings: float,
) -> None:
    """Diagnose the link, the cable and the drive. Nothing is written.

    Load a formatted disk or a recorded tape that you can afford to lose. For --adapter, take the
    cable off the adapter instead.
    """
    simulation = devices.simulation(device, sim, vcd)
    is_unit = (drive or "").lower() in UNITS
    disk_drive = FloppyOptions(
        drive.lower() if drive and is_unit else FloppyOptions.unit,
        **timings,  # type: ignore[arg-type]
    )
    tape_drive = TapeOptions(tape_profile(device, None if is_unit else drive), address=address)

    failed = []
    with connect_device(
        device, interface, disk_drive, tape_drive, simulation=simulation, warn=common.warn
    ) as opened:
        for finding in examine(opened, disk_drive, tape_drive, adapter=adapter):
            verdict = click.style(*("ok  ", "green") if finding.passed else ("FAIL", "red"))
            click.echo(f"{verdict}  {finding.check:12} {finding.detail}")
            failed += [] if finding.passed else [finding.check]
    if failed:
        raise DeviceError(
            f"failed: {', '.join(failed)}; fix the first of these, and run this again"
        )
