"""How many cylinders and sides a disk has. A capture may stop short of them, or go past them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ferrogate.floppy.layout.shapes import Shape, are_alike, capacity, held_shape
from ferrogate.floppy.media.disk import Disk
from ferrogate.floppy.media.flux import Position

_USUAL_CYLINDERS = (35, 40, 77, 80)
_MARGIN = 4  # a drive can step this many cylinders past the last
_FEWEST_WORN = 3  # so many cylinders in a row with a few sectors each are worn, not strays


def odd_tracks(shapes: Mapping[Position, Shape]) -> dict[Position, Shape]:
    """The tracks that differ in size from all those around them, each with the shape of those.

    Cylinder 0 is never odd, for it often has a format of its own.
    """
    odd = {}
    for side in 0, 1:
        cylinders = sorted(c for c, s in shapes if s == side)
        row = [shapes[c, side] for c in cylinders]
        sizes = [capacity(shape) for shape in row]
        for at, cylinder in enumerate(cylinders):
            near = [n for n in (at - 1, at + 1) if 0 <= n < len(row)]
            if not cylinder or any(sizes[n] == sizes[at] for n in near):
                continue
            if alike := [n for n in near if sizes.count(sizes[n]) > sizes.count(sizes[at])]:
                odd[cylinder, side] = row[alike[0]]
    return odd


@dataclass(frozen=True)
class Extent:
    """Judges the tracks of a disk, of which `shapes` has those that are formatted and not odd."""

    disk: Disk
    shapes: Mapping[Position, Shape]

    def _is_full(self, position: Position) -> bool:
        """Whether a track is formatted as bad, or has at least half of its sectors."""
        if not (track := self.disk.tracks.get(position)):
            return False
        shape = self.shapes.get(position, frozenset())
        return track.bad or 2 * len(held_shape(track) & shape) >= len(shape) > 0

    def _full(self, side: int) -> list[int]:
        return sorted(c for c, s in self.disk.tracks if s == side and self._is_full((c, s)))

    def side_groups(self, strides: Mapping[int, int]) -> list[tuple[int, ...]]:
        """The formatted sides, together if they make up one disk. The main side comes first."""
        front, back = self._full(0), self._full(1)
        shapes = [{shape for p, shape in self.shapes.items() if p[1] == side} for side in (0, 1)]
        if not front and not back:
            return [tuple(side for side in (0, 1) if shapes[side])] if self.shapes else []
        counts = [sum(p[1] == side for p in self.shapes) for side in (0, 1)]
        alike = any(are_alike(first, second) for first in shapes[0] for second in shapes[1])
        as_many = min(counts) > 0 and max(counts) - min(counts) <= max(max(counts) // 4, 1)
        is_formatted = bool(front and back) or min(counts) >= _FEWEST_WORN
        # A duplicator's mark may be on the other side, just past the last cylinder.
        beside = not (front and back) or max(front[0], back[0]) <= min(front[-1], back[-1])
        if strides[0] == strides[1] and (as_many or (alike and is_formatted)) and beside:
            return [(0, 1)]
        main = int(2 * len(front) * strides[0] < len(back) * strides[1])
        return [(main,), (1 - main,)] if counts[1 - main] >= _FEWEST_WORN else [(main,)]

    def cylinders(self, sides: Collection[int], known: int | None) -> range:
        """The cylinders of these sides. `known` is their number in a profile that they match."""
        count = self._formatted(sides)
        usual = min(_USUAL_CYLINDERS, key=lambda usual: (abs(usual - count), -usual))
        if known and abs(known - count) <= abs(usual - count):
            usual = known
        if usual <= count <= usual + _MARGIN:
            count = self._with_extra_cylinders(sides, usual, count)
        else:
            whole = known or next((usual for usual in _USUAL_CYLINDERS if usual > count), count)
            count = self._with_lost_cylinders(sides, count, whole, is_known=bool(known))
        if self.disk.truncated and known:
            count = max(count, known)
        return range(self.first_cylinder, count)

    @property
    def first_cylinder(self) -> int:
        """A capture that lacks only its first few cylinders is taken to be of a whole disk."""
        present = {cylinder for cylinder, _ in self.disk.tracks}
        return 0 if min(present) < len(present) else min(present)

    def _formatted(self, sides: Collection[int]) -> int:
        """The number of cylinders up to the last that holds more than a stray ID field."""
        used = {cylinder for cylinder, side in self.shapes if side in sides}
        full = [cylinder for side in sides for cylinder in self._full(side)]
        worn = [c for c in used if used.issuperset(range(c - _FEWEST_WORN + 1, c))]
        last = max(full, default=min(used))
        last = max([last, *(c for c in worn if c - _FEWEST_WORN >= last)])
        while last + 1 in used and last + 1 not in _USUAL_CYLINDERS:
            last += 1
        return last + 1

    def _with_lost_cylinders(
        self, sides: Collection[int], count: int, whole: int, *, is_known: bool
    ) -> int:
        """Unreadable cylinders at the end are lost if they are few, beside those that were read."""
        tracks, few = self.disk.tracks, count // 4 + 1
        if max(cylinder for cylinder, _ in tracks) + 1 >= whole:
            return whole if count < whole <= count + (few if is_known else _MARGIN) else count
        blank = {c for c, side in tracks if side in sides} - {c for c, _ in tracks if c < count}
        blank -= {cylinder for (cylinder, _), track in tracks.items() if track.sectors}
        is_end = len(blank) <= few and blank == set(range(count, count + len(blank)))
        return count + len(blank) if is_end else count

    def _with_extra_cylinders(self, sides: Collection[int], usual: int, count: int) -> int:
        """Cylinders past the usual last one count only if all their tracks go on as before."""

        def goes_on(cylinder: int, side: int) -> bool:
            earlier = [c for c, s in self.shapes if s == side and c < usual]
            shape = self.shapes.get((cylinder, side))
            alike = not shape or not earlier or are_alike(shape, self.shapes[max(earlier), side])
            return alike and self._is_full((cylinder, side))

        extra = (c + 1 for c in range(usual, count) if all(goes_on(c, side) for side in sides))
        return max(extra, default=usual)
