"""`ferrogate check`."""

import json
import math
import shutil
import textwrap
from pathlib import Path
from typing import Any

import click

from ferrogate.cli import common
from ferrogate.cli.floppy import disks
from ferrogate.cli.tape import reels
from ferrogate.common.verdict import Clause, Verdict
from ferrogate.jobs.check import MOST_IPS, check_medium

_COLOURS = {Verdict.PASS: "green", Verdict.FAIL: "red", Verdict.NOT_MEASURABLE: None}
_INDENT = 25


def _speed(text: str) -> float:
    if not 0 < (ips := float(text)) <= MOST_IPS:
        raise ValueError("give the speed in inches a second, such as 50")
    return ips


ips_option = click.option(
    "--ips",
    metavar="N",
    type=_speed,
    help="Give the true speed at which a tape was captured, in inches per second. "
    "Without it, the density is assumed to be nominal and ISO 5652 5.3.1 is not checked.",
)
"""Passes `ips: float | None`."""

seven_bit_option = click.option(
    "--seven-bit",
    "--7-bit",
    "seven_bit",
    is_flag=True,
    help="Check that the tape holds only 7-bit characters (ISO 5652 7.1).",
)
"""Passes `seven_bit: bool`."""


@click.command("check")
@click.argument("file", type=common.input_path)
@click.option("--json", "as_json", is_flag=True, help="Print the verdicts as JSON.")
@disks.format_option
@ips_option
@seven_bit_option
@reels.capture_options
def command(file: Path, as_json: bool, **options: Any) -> None:
    """Check a medium against ISO 5652, ISO 8378-2 or ISO 5654-2, clause by clause.

    A PE or NRZI tape is checked for what is known of those recordings, and for no tolerance.

    The exit status is 3 if any clause fails, or if the file is damaged or truncated. A clause that
    cannot be checked from this file is reported as not-measurable.
    """
    with common.progress("Measuring") as progress:
        judgement = check_medium(file, warn=common.warn, progress=progress, **options)
    if judgement.damaged and not judgement.failed:
        common.warn(f"no clause fails, but {file} is damaged; `ferrogate info` shows where")
    if as_json:
        clauses = [_entry(clause) for clause in judgement.clauses]
        click.echo(json.dumps({"standard": judgement.standard, "clauses": clauses}, indent=1))
    else:
        for clause in judgement.clauses:
            _show(clause)
        click.echo(judgement.summary)
    common.exit_if_lost(judgement.damaged or bool(judgement.failed))


def _entry(clause: Clause) -> dict[str, object]:
    return {
        "clause": clause.number,
        "verdict": clause.verdict,
        "measured": clause.measured,
        "limit": clause.limit,
        "where": clause.where,
        "title": clause.title,
        "values": [
            {
                "what": gauge.what,
                "unit": gauge.unit,
                "least": gauge.least,
                "most": gauge.most,
                "limits": [x if math.isfinite(x) else None for x in (gauge.low, gauge.high)],
            }
            for gauge in clause.gauges
        ],
    }


def _show(clause: Clause) -> None:
    verdict = click.style(f"{clause.verdict:16}", fg=_COLOURS[clause.verdict])
    click.echo(f"{clause.number:9}{verdict}{clause.title}")
    lines = [clause.measured]
    if clause.verdict is Verdict.FAIL or clause.gauges:
        lines.append(f"limit: {clause.limit}")
    if clause.verdict is Verdict.FAIL and clause.where:
        lines.append(f"where: {clause.where}")
    width = max(shutil.get_terminal_size((100, 24)).columns - _INDENT, 30)
    for line in lines:
        click.echo(textwrap.indent(textwrap.fill(line, width), " " * _INDENT))
