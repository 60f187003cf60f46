"""One stretch of a track as some revolutions show it: its marks, and its fields' readings."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ferrogate.floppy.decode.average import average
from ferrogate.floppy.decode.blank import blank_fields
from ferrogate.floppy.decode.evidence import TrackModel
from ferrogate.floppy.decode.guess import Readings
from ferrogate.floppy.decode.lattice import FieldLattice
from ferrogate.floppy.decode.revolutions import AlignedRevolution
from ferrogate.floppy.model.code import WINDOWS_PER_BYTE
from ferrogate.floppy.model.fields import DATA_MARK_WITHIN, ID_FIELD_WINDOWS, find_marks
from ferrogate.floppy.model.track import mark_windows
from ferrogate_gateware.standards import floppy as standard

_SAME_MARK = 8  # windows; marks this close are the same mark
_MARK_SLACK = 3 * WINDOWS_PER_BYTE  # how far a data mark may be from its usual offset
_MARK_FAULTS = 0.12  # the share of a damaged mark's windows that may be wrong
_DAMAGED_SPREAD = 0.12  # flux with more jitter than this, in windows, counts as damaged
# FD is followed by another code on the disks that use it, and FC may be a damaged index mark.
_SEARCHED_MARKS = range(standard.DELETED_DATA_MARK, standard.DATA_MARK + 1)
_MOST_KEPT = 2  # fields' lattices, which are large
_MARK_BITS = 0xF8  # all address marks begin so


class View:
    def __init__(
        self, revolutions: Sequence[AlignedRevolution], model: TrackModel, chance: float = 1
    ) -> None:
        """`chance` is less than 1 if these revolutions were chosen from others by their CRC."""
        self.revolutions, self.encoding, self._chance = revolutions, model.encoding, chance
        self.windows, self._lattice = model.read(average(revolutions))
        self._fields: dict[tuple[int, int], FieldLattice] = {}
        mark = mark_windows(self.encoding, _MARK_BITS)[-WINDOWS_PER_BYTE:]
        self._known = np.flatnonzero(mark[: 2 * _MARK_BITS.bit_count()])[-4:]

    @cached_property
    def damaged(self) -> NDArray[np.bool_]:
        """The windows in which some revolution has heavy jitter, or a lost or extra pulse."""
        return np.any(
            [
                (revolution.spreads > _DAMAGED_SPREAD) | (revolution.windows != self.windows)
                for revolution in self.revolutions
            ],
            axis=0,
        )

    @cached_property
    def marks(self) -> list[tuple[int, int]]:
        """The address marks in the combined reading, plus any that only one revolution shows."""
        marks: list[tuple[int, int]] = []
        for windows in self.windows, *(revolution.windows for revolution in self.revolutions):
            for window, mark in find_marks(windows, self.encoding):
                if all(abs(window - other) > _SAME_MARK for other, _ in marks):
                    marks.append((window, mark))
        return sorted(marks)

    def id_fields(self, window: int, least: float) -> Readings:
        """The readings, down to a chance of `least`, of the ID field whose mark is at `window`."""
        return self._readings([window], 4, least, [standard.ID_MARK])

    def data_fields(self, marks: Sequence[int], size: int, least: float) -> Readings:
        """The same for a data field whose mark is at one of these windows."""
        return self._readings(marks, size, least, _SEARCHED_MARKS)

    def best_data_field(self, window: int, size: int) -> bytes:
        """The likeliest reading of the field at `window`, however unlikely it is."""
        field = _marked(self._field(window, size).readings(1)[0][0])
        return field if field[0] in _SEARCHED_MARKS else bytes([standard.DATA_MARK]) + field[1:]

    def blank_data_fields(self, window: int, best: bytes, fills: Sequence[int]) -> Readings:
        # Fill hides a revolution that has slipped by a whole byte, which then blurs the CRC.
        found: dict[bytes, float] = {}
        for windows in self.windows, self.revolutions[0].windows:
            found |= blank_fields(windows, self.damaged, self.encoding, best, window, fills)
        return [(field, chance / len(found)) for field, chance in found.items()]

    def _field(self, window: int, size: int) -> FieldLattice:
        if (window, size) not in self._fields:
            if len(self._fields) > _MOST_KEPT:
                self._fields.clear()
            self._fields[window, size] = FieldLattice(self._lattice, window, size + 3, self._known)
        return self._fields[window, size]

    def _readings(
        self, windows: Sequence[int], size: int, least: float, marks: Sequence[int]
    ) -> Readings:
        found = [
            (field, chance * self._chance / len(windows))
            for window in windows
            if self._holds(window, size)
            for bits, chance in self._field(window, size).readings(least)
            if (field := _marked(bits))[0] in marks
        ]
        return sorted(found, key=lambda reading: -reading[1])

    def _holds(self, window: int, size: int) -> bool:
        return window + WINDOWS_PER_BYTE * (size + 3) <= len(self._lattice.evidence)

    def data_marks(self, id_window: int, size: int, distance: int | None) -> list[int]:
        """Where the data mark may be that follows the ID mark at `id_window`.

        `distance` is the usual number of windows from an ID mark to its data mark on this track.
        """
        within = range(
            id_window + ID_FIELD_WINDOWS, id_window + ID_FIELD_WINDOWS + DATA_MARK_WITHIN
        )
        marks = [at for at, mark in self.marks if mark in _SEARCHED_MARKS and at in within]
        if not marks and distance and (near := self._mark_near(id_window + distance)):
            marks = [near]
        return [window for window in marks if self._holds(window, size)]

    def _mark_near(self, window: int) -> int | None:
        """The position of the data mark that best matches near `window`, if any does."""
        found = []
        for mark in standard.DATA_MARK, standard.DELETED_DATA_MARK:
            pattern = mark_windows(self.encoding, mark)
            first = window + WINDOWS_PER_BYTE - _MARK_SLACK  # the earliest end of the mark
            near = self.windows[max(first - len(pattern), 0) : first + 2 * _MARK_SLACK]
            if len(near) == len(pattern) + 2 * _MARK_SLACK:
                faults = (sliding_window_view(near, len(pattern)) != pattern).mean(axis=1)
                found.append((faults.min(), first + int(faults.argmin()) - WINDOWS_PER_BYTE))
        faults, window = min(found, default=(1, 0))
        return window if faults <= _MARK_FAULTS else None


def _marked(field: bytes) -> bytes:
    return bytes([field[0] | _MARK_BITS]) + field[1:]
