"""A capture made ready to decode, and the reading of one burst of it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ferrogate.media.capture import TapeCapture
from ferrogate.recovery import tape_order
from ferrogate.recovery.tape_block import Reading, read_carefully, read_quickly
from ferrogate.recovery.tape_bursts import (
    MOST_CELLS,
    Levels,
    Span,
    find_bursts,
)
from ferrogate.recovery.tape_levels import MARGIN_CELLS
from ferrogate.recovery.tape_signal import Crossings, Real, condition, find_crossings, tone_cell
from ferrogate_gateware.standards import iso5652 as iso

STRONG = 0.3
"""The share of the usual swing above which a crossing is surely a transition."""

_LONGEST_DROPOUT = 2200  # cells; 11.3 makes a gap at least 2530
_LONGEST_MARK = 1.1 * iso.TAPE_MARK_TRANSITIONS[1]


@dataclass(frozen=True, eq=False)
class Channel:
    capture: TapeCapture  # with its lines in the right order
    levels: Levels
    cell: float  # instants, at the start of the tape
    raw: bool = False  # the signal peaks at each transition, and must be differentiated
    order: tape_order.Order = tape_order.USUAL

    def widen(self, span: Span) -> Span:
        margin = round(MARGIN_CELLS * self.cell)
        return max(span[0] - margin, 0), min(span[1] + margin, self.capture.length)

    def signal(self, span: Span) -> Real:
        return condition(self.capture.read(*span), self.cell, raw=self.raw)

    def crossings(self, span: Span) -> Crossings:
        return find_crossings(self.signal(span), self.cell, STRONG)

    def tone(self, span: Span, *, at_end: bool = False) -> float | None:
        """The cell length in a burst's preamble or postamble, if it has one."""
        start, stop = span
        before, reach = round(10 * self.cell), round(100 * self.cell)
        edge = (stop - reach, stop + before) if at_end else (start - before, start + reach)
        return tone_cell(self.crossings(edge), self.cell, at_end=at_end)

    def bursts(self) -> Iterator[Span]:
        """Each record and burst, whole even where every track drops out."""
        held = None
        for span in find_bursts(self.capture, self.levels):
            if held and self._continues(held, span):
                held = held[0], span[1]
                continue
            if held:
                yield held
            held = span
        if held:
            yield held

    def _continues(self, first: Span, second: Span) -> bool:
        length = (second[1] - first[0]) / self.cell
        if second[0] - first[1] > _LONGEST_DROPOUT * self.cell or length > MOST_CELLS:
            return False
        tones = (self.tone(first, at_end=True), self.tone(second))
        return length < _LONGEST_MARK or not any(t and t < 1.5 * self.cell for t in tones)

    def read_clean(self, span: Span) -> Reading | None:
        """The quick way, with no filter if the signal allows. Times count from `widen(span)`."""
        wide = self.widen(span)
        if self.raw:
            return read_quickly(self.crossings(wide), self.cell)
        crossings = find_crossings(self.capture.read_columns(*wide).T, self.cell, STRONG)
        return read_quickly(crossings.of_columns(self.capture.columns), self.cell)

    def read_damaged(self, span: Span) -> Reading:
        """The careful way, at each speed that the burst may have, until it gives a block."""
        signal = self.signal(self.widen(span))
        tones = [cell for cell in (self.tone(span), self.tone(span, at_end=True)) if cell]
        readings: list[Reading] = []
        tried: list[float] = []
        for cell in [float(np.mean(tones)), *tones, self.cell] if tones else [self.cell]:
            if all(abs(cell / other - 1) > 0.08 for other in tried):
                tried.append(cell)
                readings.append(read_carefully(signal, cell))
                if (verdict := readings[-1].verdict) and verdict.block.status.trusted:
                    break
        return min(readings, key=lambda reading: (reading.rank, -reading.coherence))

    def read(self, span: Span) -> Reading:
        return self.read_clean(span) or self.read_damaged(span)
