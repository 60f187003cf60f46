"""A capture made ready to decode: its speed, kind of signal and track order, all from the data."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ferrogate.errors import FileError
from ferrogate.media.capture import TapeCapture
from ferrogate.media.status import Warn
from ferrogate.model.gcr_checks import BITS
from ferrogate.model.gcr_decode import read_patterns
from ferrogate.model.gcr_frame import find_frame
from ferrogate.recovery import tape_order
from ferrogate.recovery.tape_block import Reading, read_carefully, read_quickly
from ferrogate.recovery.tape_bursts import (
    MOST_CELLS,
    Levels,
    Span,
    find_bursts,
    measure_levels,
    thin_out,
)
from ferrogate.recovery.tape_foreign import DESCRIPTIONS, foreign_code
from ferrogate.recovery.tape_levels import MARGIN_CELLS
from ferrogate.recovery.tape_signal import Crossings, Real, condition, find_crossings, tone_cell
from ferrogate_gateware.standards import iso5652 as iso

STRONG = 0.3
"""The share of the usual swing above which a crossing is surely a transition."""

_PROBED_BURSTS = 16
_PROBED_CELLS = 6000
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
        signal = self.signal(wide) if self.raw else self.capture.read(*wide).T
        crossings = find_crossings(signal, self.cell, STRONG)
        cell = tone_cell(crossings, self.cell)
        return read_quickly(crossings, cell) if cell else None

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


def open_channel(capture: TapeCapture, order: str | None, warn: Warn) -> Channel:
    """Raises FileError if the capture is blank, is not of a GCR tape or has no certain order."""
    given = tape_order.parse_order(order) if order else None
    capture = tape_order.reorder(capture, given or tape_order.USUAL)
    levels = measure_levels(capture)
    if levels and (thinner := thin_out(capture, levels.cell)) is not capture:
        capture, levels = thinner, measure_levels(thinner)
    if not levels:
        raise FileError("it holds no recording; check the probes, and that the tape was moving")

    channel = Channel(capture, levels, levels.cell, order=given or tape_order.USUAL)
    found = (s for s in find_bursts(capture, levels) if s[1] - s[0] > 100 * levels.cell)
    first = list(islice(found, _PROBED_BURSTS))
    if tones := [cell for cell in map(channel.tone, first) if cell]:
        channel = replace(channel, cell=float(np.median(tones)))
    # The start of a long burst tells as much as the whole.
    most = round(_PROBED_CELLS * channel.cell)
    spans = [(start, min(stop, start + most)) for start, stop in first]

    channel = _choose_signal(channel, spans)
    return channel if given else _choose_order(channel, spans, warn)


def _valid_codes(reading: Reading) -> int:
    """How many more valid codes there are than in noise, where a quarter of the patterns are."""
    _, invalid = read_patterns(reading.rows, find_frame(reading.rows))
    return max(np.count_nonzero(~invalid) - invalid.size // 2, 0) if reading.verdict else 0


def _choose_signal(channel: Channel, spans: list[Span]) -> Channel:
    scores = dict.fromkeys((channel, replace(channel, raw=True)), 0)
    for span in spans:
        for option in scores:
            reading = option.read(span)
            if reading.verdict and reading.verdict.block.status.trusted:
                return option
            scores[option] += _valid_codes(reading)
    best = max(scores, key=scores.__getitem__)
    codes = Counter(foreign_code(option.crossings(span)) for option in scores for span in spans)
    code = max(DESCRIPTIONS, key=lambda name: (codes[name], name == channel.capture.encoding))
    named = 3 * codes[code] >= max(len(spans), 1) or code == channel.capture.encoding
    if named and scores[best] < 30:
        raise FileError(f"it is {DESCRIPTIONS[code]}, not GCR; readtape decodes those")
    return best


def _choose_order(channel: Channel, spans: list[Span], warn: Warn) -> Channel:
    groups, passed, framed = [np.zeros((0, iso.TRACKS), np.uint8)], False, False
    for span in spans:
        reading = channel.read(span)
        if not reading.verdict:
            continue
        framed = True
        if reading.verdict.block.status.trusted:
            passed = True
            # Two lines that hold the same bits so far could still be swapped.
            if len({line.tobytes() for line in BITS[reading.rows].T}) == iso.TRACKS:
                return channel
        groups.append(tape_order.telling_groups(reading.rows))
    telling = np.concatenate(groups)
    orders = tape_order.fitting_orders(telling) if len(telling) > 1 else []
    if not orders and framed and not passed:
        warn("the first blocks are too damaged to show the track order; if it is not "
             f"{tape_order.name_order(tape_order.USUAL)}, give --order")  # fmt: skip
    if not orders or tape_order.USUAL in orders:
        return channel
    if len(orders) > 1:
        some = " or ".join(map(tape_order.name_order, orders[:2]))
        raise FileError(f"the track order is ambiguous: {len(orders)} fit, as {some}; give --order")
    (order,) = orders
    warn(f"the columns are tracks {tape_order.name_order(order)}, as the data shows")
    levels = replace(channel.levels, thresholds=channel.levels.thresholds[np.argsort(order)])
    capture = tape_order.reorder(channel.capture, order)
    return replace(channel, capture=capture, levels=levels, order=order)
