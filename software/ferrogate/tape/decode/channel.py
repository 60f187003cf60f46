"""A capture with the settings needed to decode it, and the reading of a burst's transitions."""

import enum
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from ferrogate.tape.decode.loudness import Levels, Span, find_bursts
from ferrogate.tape.decode.signal import Crossings, condition, join, tone_cell, zero_crossings
from ferrogate.tape.media.capture import TapeCapture
from ferrogate.tape.media.order import USUAL, Order, reorder

SHORTEST_RECORD = 100  # cells; anything shorter is noise
RAN_BACKWARD = "the tape ran backward; its records are listed in order from BOT"

_STRONG = 0.3  # a crossing with this share of the usual swing is certainly a transition
_PIECE_SAMPLES = 1 << 14  # samples processed at a time, few enough to stay in the CPU cache
_EDGE_CELLS = 30  # a burst's first and last transitions may lie this far outside its span


class OrderSource(enum.StrEnum):
    GIVEN = "given"
    DATA = "data"
    ASSUMED = "assumed"


@dataclass(frozen=True, eq=False)
class Channel:
    capture: TapeCapture  # its `columns` already follow the track order
    levels: Levels
    cell: float  # the cell length in samples, as last measured
    raw: bool = False  # the signal peaks at each transition, and must be differentiated
    order: Order = USUAL
    order_source: OrderSource = OrderSource.ASSUMED
    extent: Span | None = None  # the part from which the settings are found, if not the whole
    backward: bool = False  # `capture` is the file's, reversed
    bounds: Span | None = None  # the margins around a span stay within this, if it is given

    def reversed(self) -> Self:
        return replace(self, capture=self.capture.reversed(), backward=not self.backward)

    def reordered(self, order: Order) -> Self:
        capture = reorder(self.capture, order)
        total = tuple(order[bit] for bit in self.order)
        return replace(self, capture=capture, order=total, order_source=OrderSource.DATA)

    def oriented(self, source: TapeCapture) -> TapeCapture:
        """The file's own samples, in this channel's direction and track order."""
        return reorder(source.reversed() if self.backward else source, self.order)

    def after(self, share: float) -> Span:
        """What is left of the `extent` after this share of it."""
        start, stop = self.extent or (0, self.capture.length)
        return start + int(share * (stop - start)), stop

    def crossings(self, span: Span, *, filtered: bool = True, tracks: int = 3) -> Crossings:
        """A burst's transitions. `filtered=False` skips the filter, unless the signal is raw."""
        start, stop = self.widen(span, _EDGE_CELLS)
        margin = round(2 * self.cell)
        pieces = []
        for at in range(start, max(stop, start + 1), _PIECE_SAMPLES):
            first = max(at - margin, 0)
            samples = self.capture.read_columns(first, min(at + _PIECE_SAMPLES, stop) + margin)
            signal = (
                condition(samples, self.cell, raw=self.raw) if filtered or self.raw else samples.T
            )
            pieces.append(zero_crossings(signal, self.cell, margin).later(first))
        return join(pieces).strong(_STRONG, tracks).of_columns(self.capture.columns)

    def widen(self, span: Span, cells: int) -> Span:
        margin = round(cells * self.cell)
        first, last = self.bounds or (0, self.capture.length)
        return max(span[0] - margin, first), min(span[1] + margin, last)

    def tone(self, span: Span, *, at_end: bool = False) -> float | None:
        """The cell length in a burst's preamble or postamble, if it has one."""
        start, stop = span
        length = round(70 * self.cell)
        edge = (stop - length, stop) if at_end else (start, start + length)
        return tone_cell(self.crossings(edge), self.cell, at_end=at_end)

    def until(self, stop: int) -> Self:
        """The channel as it would be if the capture ended at this sample."""
        return replace(self, capture=replace(self.capture, length=min(stop, self.capture.length)))

    def bursts(self, span: Span, *, tracks: int = 3) -> Iterator[Span]:
        start, stop = span
        return find_bursts(self.until(stop).capture, self.levels, tracks=tracks, start=start)
