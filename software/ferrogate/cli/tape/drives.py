"""The options that choose a tape drive and say how to run it."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import wraps
from pathlib import Path
from typing import Any

import click

from ferrogate.cli import common, devices
from ferrogate.cli.tape.reels import checked_order
from ferrogate.jobs.units import TAPE_INTERFACES, open_tape
from ferrogate.sim.options import Simulation
from ferrogate.tape.jobs.unit import RANGES, TapeUnit

_KEYWORDS = "interface", "drive", "ips", "order", "address", "high_speed"


@dataclass(frozen=True)
class Target:
    """A drive that has been named, but not yet opened."""

    device: str | None
    keywords: dict[str, Any]  # of `open_tape`
    sim: tuple[str, ...]
    vcd: Path | None

    def open(
        self, *, reel_feet: float | None = Simulation.reel_feet, force: bool = False, **more: Any
    ) -> AbstractContextManager[TapeUnit]:
        simulation = devices.simulation(self.device, self.sim, self.vcd, force=force)
        simulation = replace(simulation, reel_feet=reel_feet)
        return open_tape(self.device, sim=simulation, warn=common.warn, **self.keywords, **more)


_options = common.stacked(
    devices.device_option,
    click.option(
        "--interface",
        type=click.Choice(list(TAPE_INTERFACES)),
        help="The interface of a simulated drive; a board reports its own.  [default: ninetrack]",
    ),
    click.option("--drive", metavar="NAME", help="A drive profile: a name, or FILE.toml[:NAME]."),
    click.option(
        "--ips",
        type=common.Measure(*RANGES["ips"]),
        help="The drive's speed in inches a second. A simulated drive's own speed is set by "
        "--sim ips=SPEED.  [default: 50, or 125 if simulated]",
    ),
    click.option(
        "--order",
        metavar="TRACKS",
        callback=checked_order,
        help="The ISO track on each of wires 7 down to 0, then 8.  [default: 765391824]",
    ),
    click.option(
        "--address",
        type=click.IntRange(*RANGES["address"]),
        default=0,
        help="Pertec: the drive's address, plus 4 on the second formatter.",
    ),
    click.option("--high-speed", is_flag=True, help="Pertec: ask for the drive's high speed."),
    devices.simulation_options,
)


def drive_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the drive options to a command, which receives them as `target: Target`."""

    @wraps(command)
    def with_target(
        device: str | None, sim: tuple[str, ...], vcd: Path | None, **others: Any
    ) -> None:
        keywords = {name: others.pop(name) for name in _KEYWORDS}
        command(target=Target(device, keywords, sim, vcd), **others)

    return _options(with_target)
