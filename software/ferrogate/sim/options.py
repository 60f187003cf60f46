"""What `--sim` asks of a simulation: the board, and how the host, link and drive misbehave."""

import enum
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self, TypeVar

from ferrogate.common.errors import FerrogateError

_LIMITS = {"stall": (0, 10), "damage": (0, 0.5), "ips": (12.5, 200)}

Quirk = TypeVar("Quirk", bound=enum.StrEnum)


@dataclass(frozen=True)
class Simulation:
    board: str | None = None  # None is a design that simulates quickly, on a link with no latency
    stall: float = 0  # seconds
    damage: float = 0  # the share of frames
    quirks: frozenset[str] = frozenset()
    units: tuple[str, ...] = ()  # the addresses of the drives; the first holds the medium
    seed: int = 0
    vcd: Path | None = None

    # The medium of a drive that may write.
    blank_rpm: int | None = None  # None is the profile's speed, or else 300
    reel_feet: float | None = 2400  # None puts the EOT marker just after the recording

    # A tape drive as it really is, whatever the controller is told.
    drive: str | None = None  # a profile
    ips: float | None = None
    density: int | None = None  # at which an image is on its tape

    @classmethod
    def parse(cls, settings: Iterable[str], vcd: Path | None = None) -> Self:
        """Read settings such as `stall=0.2`."""
        simulation = cls(vcd=vcd)
        for setting in settings:
            key, _, value = (part.strip() for part in setting.partition("="))
            if key == "board" and value:
                simulation = replace(simulation, board=value)
            elif key == "quirk" and value:
                simulation = replace(simulation, quirks=simulation.quirks | {value.lower()})
            elif key == "unit" and value:
                simulation = replace(simulation, units=(*simulation.units, value.lower()))
            elif key == "seed" and value.isdecimal():
                simulation = replace(simulation, seed=int(value))
            elif key == "stall":
                simulation = replace(simulation, stall=_number(key, value))
            elif key == "damage":
                simulation = replace(simulation, damage=_number(key, value))
            elif key == "drive" and value:
                simulation = replace(simulation, drive=value)
            elif key == "density" and value.isdecimal():
                simulation = replace(simulation, density=int(value))
            elif key == "ips":
                simulation = replace(simulation, ips=_number(key, value))
            else:
                raise FerrogateError(
                    f"cannot read {setting!r}; give board=NAME, stall=SECONDS, damage=SHARE, "
                    "quirk=NAME, unit=ADDRESS or seed=N, or for tape drive=PROFILE, ips=SPEED "
                    "or density=CPI"
                )
        return simulation

    def quirks_of(self, kind: type[Quirk], drive: str) -> frozenset[Quirk]:
        """The quirks, as members of `kind`. `drive` names the model in an error."""
        if unknown := sorted(self.quirks - set(kind)):
            fix = f"give one of {', '.join(kind)}" if len(kind) else "leave it out"
            raise FerrogateError(f"a simulated {drive} has no quirk {unknown[0]!r}; {fix}")
        return frozenset(map(kind, self.quirks))


POLITE = Simulation()


def _number(key: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    least, most = _LIMITS[key]
    if not least <= number <= most:
        raise FerrogateError(f"{key} must be a number from {least:g} to {most:g}, not {text!r}")
    return number
