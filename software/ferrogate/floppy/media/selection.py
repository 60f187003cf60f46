"""A choice of tracks, as in `c=0-39:h=0`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from ferrogate.common.errors import FerrogateError
from ferrogate.common.wording import spell_ranges
from ferrogate.floppy.media.flux import Position

_HIGHEST = {"c": 255, "h": 1}
_RANGE = re.compile(r"([0-9]{1,9})(?:-([0-9]{1,9}))?")


@dataclass(frozen=True)
class Selection:
    """Physical cylinders and sides. None selects all of them."""

    cylinders: tuple[int, ...] | None = None
    sides: tuple[int, ...] | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        chosen: dict[str, tuple[int, ...]] = {}
        for part in "".join(text.lower().split()).split(":"):
            key, _, ranges = part.partition("=")
            if key not in _HIGHEST or key in chosen:
                raise FerrogateError(f"cannot read the tracks {text!r}; write them as c=0-39:h=0")
            chosen[key] = _numbers(ranges, key)
        return cls(chosen.get("c"), chosen.get("h"))

    def __contains__(self, position: Position) -> bool:
        cylinder, side = position
        return (self.cylinders is None or cylinder in self.cylinders) and (
            self.sides is None or side in self.sides
        )

    def positions(self, cylinders: Iterable[int], sides: Iterable[int]) -> list[Position]:
        """The selected tracks in order. `cylinders` and `sides` apply where none were given."""
        sides = tuple(self.sides or sides)
        return [(cylinder, side) for cylinder in self.cylinders or cylinders for side in sides]


ALL_TRACKS = Selection()


def as_selection(tracks: Selection | str) -> Selection:
    return Selection.parse(tracks) if isinstance(tracks, str) else tracks


def _numbers(ranges: str, key: str) -> tuple[int, ...]:
    numbers: set[int] = set()
    for item in ranges.split(","):
        match = _RANGE.fullmatch(item)
        if not match or not int(match[1]) <= int(match[2] or match[1]) <= _HIGHEST[key]:
            raise FerrogateError(
                f"cannot read {key}={ranges}; give numbers or ascending ranges "
                f"from 0 to {_HIGHEST[key]}, separated by commas"
            )
        numbers.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return tuple(sorted(numbers))


def _spell_cylinders(cylinders: set[int]) -> str:
    first, last = min(cylinders), max(cylinders)
    if len(cylinders) > 4 and cylinders == set(range(first, last + 1, 2)):
        return f"{first},{first + 2}..{last}"
    return spell_ranges(cylinders)


def spell_tracks(positions: list[Position]) -> str:
    """Format track positions for a message, as in "c=80-83:h=0-1"."""
    by_side = {
        side: _spell_cylinders({c for c, s in positions if s == side})
        for side in {s for _, s in positions}
    }
    if len(set(by_side.values())) == 1:
        return f"c={by_side[positions[0][1]]}:h={spell_ranges(by_side)}"
    return " and ".join(f"c={cylinders}:h={side}" for side, cylinders in sorted(by_side.items()))
