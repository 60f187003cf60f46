"""The options that say how a floppy drive is wired and timed."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from ferrogate.cli.common import Measure, stacked
from ferrogate.floppy.drives.drive import PIN_2_LEVELS, UNITS, DriveOptions
from ferrogate.floppy.jobs.unit import RANGES

_KEYWORDS = "drive", "step_ms", "settle_ms", "start_ms", "pin2", "tg43_from", "precompensation_ns"


def _number(name: str, text: str, kind: Callable[..., Any] = Measure) -> Callable[..., Any]:
    flag, default = f"--{name.replace('_', '-')}", getattr(DriveOptions, name)
    return click.option(
        flag, type=kind(*RANGES[name]), default=default, show_default=True, help=text
    )


timing_options = stacked(
    _number("step_ms", "Wait this long between step pulses."),
    _number("settle_ms", "Let the head settle for this long after the last step."),
    _number(
        "start_ms", "Wait this long for the motor to reach its speed, or for the head to load."
    ),
)

_all_options = stacked(
    click.option(
        "--drive",
        type=click.Choice(list(UNITS), case_sensitive=False),
        default=DriveOptions.unit,
        show_default=True,
        help="Select the drive: a or b on a PC cable (a is behind the twist), or 0 to 3 on a "
        "Shugart bus or 8 in cable.",
    ),
    timing_options,
    click.option(
        "--pin2",
        type=click.Choice(PIN_2_LEVELS),
        default=DriveOptions.pin_2,
        show_default=True,
        help="Set the level of pin 2 (density select). auto is high, but low for writing double "
        "density in a 1.2M drive. tg43 pulls it low on the inner cylinders.",
    ),
    _number("tg43_from", "With --pin2 tg43, pull pin 2 low from this cylinder on.", click.IntRange),
    _number("precompensation_ns", "Use this much precompensation when writing MFM."),
)


def drive_options(command: Callable[..., None]) -> Callable[..., None]:
    """Passes `options`, a dictionary of keywords for `open_floppy`."""

    @wraps(command)
    def gather(**given: Any) -> None:
        options = {name: given.pop(name) for name in _KEYWORDS}
        command(options=options, **given)

    return _all_options(gather)
