"""`ferrogate export`."""

from pathlib import Path

import click

from ferrogate.cli import common
from ferrogate.jobs.export import export_core
from ferrogate_gateware.export import CORES


@click.command("export")
@click.argument("core", type=click.Choice(list(CORES)))
@click.option(
    "-o",
    "--output",
    "out",
    metavar="FILE.v",
    required=True,
    type=common.output_path,
    help="Write the Verilog to this file.",
)
@click.option(
    "--clock-mhz",
    type=common.Measure(4, 500),
    default=48,
    show_default=True,
    help="Build data-separator or precompensator for this clock. The other cores suit any clock.",
)
@click.option(
    "--testbench",
    is_flag=True,
    help="Also write a self-checking test bench, FILE_tb.v, and a FuseSoC file, FILE.core.",
)
@common.force_option
def command(core: str, out: Path, clock_mhz: float, testbench: bool, force: bool) -> None:
    """Write a core as stand-alone Verilog. docs/cores.md describes the ports."""
    export_core(core, out, clock_mhz=clock_mhz, testbench=testbench, force=force)
