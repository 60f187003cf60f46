"""The options that say how a floppy drive is wired and timed."""

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from ferrogate.device.floppy import POSITIONS, DriveOptions

_OPTIONS = (
    (
        "--drive",
        "position",
        click.Choice(list(POSITIONS), case_sensitive=False),
        "a or b on a PC cable (a is behind the twist); 0 to 3 on a Shugart bus or 8 in cable.",
    ),
    ("--step-ms", "step_ms", click.FloatRange(0.25, 63), "From step to step."),
    ("--settle-ms", "settle_ms", click.FloatRange(0, 127), "After the last step."),
    ("--start-ms", "start_ms", click.FloatRange(0, 2040), "For the motor, or for head load."),
    (
        "--pin2",
        "pin_2",
        click.Choice(["high", "low", "tg43"]),
        "The level of density select; tg43 pulls it low on the inner cylinders.",
    ),
    ("--tg43-from", "tg43_from", click.IntRange(0, 83), "The first inner cylinder."),
    (
        "--precompensation-ns",
        "precompensation_ns",
        click.FloatRange(0, 300),
        "For writing MFM.",
    ),
)


def drive_options(command: Callable[..., None]) -> Callable[..., None]:
    """Passes `options: DriveOptions`."""

    @functools.wraps(command)
    def gather(**given: Any) -> None:
        options = DriveOptions(
            **{field.name: given.pop(field.name) for field in fields(DriveOptions)}
        )
        command(options=options, **given)

    decorated: Callable[..., None] = gather
    for flag, name, kind, text in reversed(_OPTIONS):
        default = getattr(DriveOptions, name)
        option = click.option(flag, name, type=kind, default=default, show_default=True, help=text)
        decorated = option(decorated)
    return decorated
