"""Playing rows to a decoder, and expecting what the model reads from them."""

from collections.abc import Sequence
from random import Random
from typing import NamedTuple

import numpy as np

from ferrogate.common.status import Status
from ferrogate.tape.media.capture import Rows
from ferrogate.tape.media.reel import Block
from ferrogate.tape.model.characters import ALL_TRACKS, BITS, track_mask
from ferrogate.testbenches.testbench import Testbench
from ferrogate_gateware.cores import Kind, Quality
from ferrogate_gateware.standards.iso5652 import CELLS_PER_INCH
from ferrogate_gateware.standards.nine_track import TRACKS

_PERIOD = 2571  # near the shortest, so that the simulation is short
_GCR_CELL = _PERIOD / 64  # in clocks
_LEAD = 20  # GCR cells before a record
_QUALITIES = {Status.GOOD: Quality.GOOD, Status.CORRECTED: Quality.CORRECTED}


class Reading(NamedTuple):
    """What a decoder must make of a record. None stands for what the model does not settle."""

    kind: Kind
    quality: Quality = Quality.GOOD
    data: bytes | None = b""
    tracks: int | None = 0


def reading_of(block: Block, *, has_data: bool = True) -> Reading:
    """Without `has_data`, the damage is such that two readers may give different bytes."""
    quality = _QUALITIES.get(block.status, Quality.BAD)
    if has_data:
        return Reading(Kind.BLOCK, quality, block.data, track_mask(block.tracks))
    return Reading(Kind.BLOCK, quality, None, None)


def dropout(rows: Rows, tracks: Sequence[int], start: int = 0, stop: int | None = None) -> Rows:
    """The rows, with no transitions on these tracks from `start` to `stop`."""
    damaged = rows.copy()
    damaged[start:stop] &= ALL_TRACKS ^ track_mask(tracks)
    return damaged


class Playback:
    """A bench in which records pass the head one after another."""

    def __init__(self, cells_per_inch: int, **settings: int) -> None:
        self.bench = Testbench(("data", "verdict"))
        self.random = Random(1)
        self.cell = _GCR_CELL * CELLS_PER_INCH / cells_per_inch  # in clocks
        self.start = self.stop = 0  # of the latest record
        self._lines = 0
        self.change(cell_period=_PERIOD, **settings)

    def change(self, **settings: int) -> None:
        """Disable the decoder for two GCR cells, with these settings."""
        self.bench.set(self.bench.end, enable=0, **settings)
        self.bench.end += round(2 * _GCR_CELL)
        self.bench.set(self.bench.end, enable=1)

    def play(
        self,
        name: str,
        rows: Rows,
        *,
        backward: bool = False,
        speed: float = 1,
        skew: float = 0,
        jitter: float = 0,
        glitches: Sequence[float] = (),
    ) -> None:
        """Lengths are in cells. At each of `glitches` every line has a pulse of two clocks."""
        self.bench.case(name)
        self._backward = backward
        self.start = self.bench.end + round(_LEAD * _GCR_CELL)
        rows, cell = rows[::-1] if backward else rows, self.cell / speed
        delays = [self.random.uniform(-jitter, jitter) + jitter for _ in rows]
        # Three tracks move together, which keeps the bench short.
        skews = np.arange(TRACKS) % 3 * skew / 2
        toggles: dict[int, int] = {}
        for row, bit in np.argwhere(BITS[rows]).tolist():
            at = self.start + round((row + delays[row] + skews[bit]) * cell)
            toggles[at] = toggles.get(at, 0) ^ 1 << bit
        for glitch in glitches:
            for at in (first := self.start + round(glitch * cell)), first + 2:
                toggles[at] = toggles.get(at, 0) ^ ALL_TRACKS
        for at in sorted(toggles):
            self._lines ^= toggles[at]
            self.bench.set(at, lines=self._lines)
        self.stop = self.bench.end = max(toggles) + 1

    def expect(
        self,
        reading: Reading | None,
        inches: float,
        *,
        at_least: float = -0.02,
        byte_cells: Sequence[int] = (),
    ) -> None:
        """The verdict, if any, comes so far after the record's end. Then the decoder is idle.

        `byte_cells` has the cell of the record in which each byte comes, if that is known.
        """
        bench = self.bench
        earliest, latest = (
            self.stop + round(distance * CELLS_PER_INCH * _GCR_CELL)
            for distance in (at_least, inches)
        )
        if reading:
            if reading.data is None:
                bench.expect("data", None, latest=latest)
            for index, byte in enumerate((reading.data or b"")[:: -1 if self._backward else 1]):
                times = self.start, latest
                if byte_cells:
                    times = self._time(byte_cells[index]), self._time(byte_cells[index] + 1)
                bench.expect("data", {"data_payload": byte}, *times)
            verdict = {
                "verdict_payload_kind": reading.kind.value,
                "verdict_payload_quality": reading.quality.value,
            }
            if reading.tracks is not None:
                verdict["verdict_payload_tracks"] = reading.tracks
            bench.expect("verdict", verdict, max(earliest, self.start), latest)
        bench.end = latest + round(_GCR_CELL)
        for port in "busy", "locked":
            bench.hold(port, 0, latest + 2, bench.end - 1)

    def expect_signal(self, tracks: int, start: float, stop: float) -> None:
        """From one cell of the record to another, the decoder is busy and locked to these."""
        for port, value in ("busy", 1), ("locked", tracks):
            self.bench.hold(port, value, self._time(start), self._time(stop))

    def _time(self, cells: float) -> int:
        """When so much of the latest record has passed, if it has the nominal speed."""
        return self.start + round(cells * self.cell)
