"""Classifying a span of signal in a GCR capture as a block, tape mark, ARA burst or noise."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ferrogate.common.status import Decoder, Status
from ferrogate.tape.decode.burst import Burst, Kind
from ferrogate.tape.decode.channel import SHORTEST_RECORD, Channel
from ferrogate.tape.decode.gcr.block import (
    Reading,
    count_cells,
    read_damaged,
    read_quickly,
    rows_of,
)
from ferrogate.tape.decode.gcr.tones import LONGEST_MARK, find_tones, find_worn_tones
from ferrogate.tape.decode.loudness import Span
from ferrogate.tape.decode.signal import Crossings, middle
from ferrogate.tape.media.reel import Block, Record, TapeMark
from ferrogate.tape.model import gcr
from ferrogate.tape.model.characters import MAJORITY
from ferrogate.tape.model.gcr.decode import Verdict
from ferrogate.tape.model.gcr.frame import Check, Frame
from ferrogate_gateware.standards.nine_track import TRACKS

_SHORTEST_BLOCK = 195  # cells
_SKEW_CELLS = 10
_GAP_ROWS = 30  # this many blank rows before or after a block's groups end the block
_CLOCKED = 0.4  # above this clock coherence, a burst is a recording and not noise
_FIRST_REACH = 1000  # cells
_MOST_PASSES = 12
_NOTHING = Crossings([np.zeros(0)] * TRACKS, [np.zeros(0)] * TRACKS)


@dataclass(frozen=True, eq=False)
class GcrBurst(Burst):
    verdict: Verdict | None  # None unless a block's MARK 1 was found

    @property
    def may_be_foreign(self) -> bool:
        return not self.verdict and super().may_be_foreign


def find_id_burst(channel: Channel, stop: int) -> Iterator[GcrBurst]:
    spans = channel.bursts((0, stop), tracks=1)
    span = max(spans, key=lambda span: span[1] - span[0], default=(0, 0))
    if span[1] - span[0] > LONGEST_MARK * channel.cell:
        yield _unframed(channel, Kind.ID_BURST, channel.crossings(span, tracks=1), span)


def decode_span(channel: Channel, whole: Span) -> list[GcrBurst]:
    """Decode everything in a span. Where a gap is short or noisy, it holds several records.

    What lies beside a block is read from its start, twice as far each time until a record is
    whole, so that the work grows only as the length. Whatever `_MOST_PASSES` leave is noise.
    """
    first_reach, allowance = (
        round(_FIRST_REACH * channel.cell),
        _MOST_PASSES * (whole[1] - whole[0]),
    )
    bursts = _decode_once(channel, whole)
    rests = [(*rest, first_reach) for rest in _beside(channel, bursts[-1], whole)]
    while rests:
        start, stop, reach = rests.pop()
        end = min(start + reach, stop)
        if (allowance := allowance - (end - start)) < 0:
            bursts.append(_unframed(channel, Kind.NOISE, _NOTHING, (start, stop)))
            continue
        near = replace(channel, bounds=(start, stop))  # the next block's tone would mislead
        span = next(near.bursts((start, end)), None)
        found = _decode_once(near, span) if span else []
        is_cut = end < stop and (not span or end - span[1] < SHORTEST_RECORD * channel.cell)
        if is_cut and not (found and _ends_before(found[-1], end / channel.capture.sample_rate)):
            rests.append((start, stop, 2 * reach))
        elif span:
            bursts += found
            beside = _beside(channel, found[-1], (span[0], stop if is_cut else span[1]))
            beside += [(span[1], stop)] * (not is_cut)
            rests += [(*rest, first_reach) for rest in beside]
    return sorted(bursts, key=lambda burst: burst.start)


def _ends_before(burst: GcrBurst, time: float) -> bool:
    is_framed = burst.verdict and Check.FRAMING not in burst.verdict.failed
    return bool(is_framed) and burst.end + _SKEW_CELLS * burst.cell < time


def _beside(channel: Channel, burst: GcrBurst, span: Span) -> list[Span]:
    """The parts of a span before and after its block, if they are long enough for a record."""
    rate, edge = channel.capture.sample_rate, _SKEW_CELLS * channel.cell
    (start, stop), first, end = span, int(burst.start * rate - edge), int(burst.end * rate + edge)
    parts = [(start, first), (end, stop)] if burst.verdict and start < end and first < stop else []
    return [part for part in parts if part[1] - part[0] > SHORTEST_RECORD * channel.cell]


def _decode_once(channel: Channel, span: Span) -> list[GcrBurst]:
    """Try each way of reading a span, cheapest first, until one succeeds."""

    def unframed(tones: Iterable[tuple[Kind, Crossings]]) -> list[GcrBurst]:
        return [_unframed(channel, kind, part, span) for kind, part in tones]

    if span[1] - span[0] < SHORTEST_RECORD * channel.cell:
        return unframed([(Kind.NOISE, channel.crossings(span))])
    for filtered in (True,) if channel.raw else (False, True):
        crossings = channel.crossings(span, filtered=filtered)
        if reading := read_quickly(crossings, channel.cell):
            return [_burst(channel, Kind.BLOCK, reading, span)]
        if tones := unframed(find_tones(crossings, channel.cell)):
            return tones
    reading = read_damaged(channel, span)
    worn = () if reading.verdict else find_worn_tones(reading.rows, crossings, channel.cell)
    kind = Kind.BLOCK if reading.verdict or reading.coherence > _CLOCKED else Kind.NOISE
    return unframed(worn) or [_burst(channel, kind, reading, span)]


def _unframed(channel: Channel, kind: Kind, crossings: Crossings, span: Span) -> GcrBurst:
    cells = count_cells(crossings, channel.cell)
    return _burst(channel, kind, Reading(crossings, cells, rows_of(cells)), span)


def _extent(rows: gcr.Rows, frame: Frame) -> tuple[int, int]:
    """The range of rows that holds a block. A majority vote of the tracks excludes gap noise."""
    voted = np.flatnonzero(np.bitwise_count(rows) >= MAJORITY)
    if not len(voted) or not len(frame.starts):
        return 0, len(rows)
    parts = np.flatnonzero(np.diff(voted) > _GAP_ROWS)
    before, after = (
        parts[voted[parts + 1] < frame.starts[0]],
        parts[voted[parts] > frame.starts[-1]],
    )
    return voted[before[-1] + 1 if len(before) else 0], voted[after[0] if len(after) else -1] + 3


def _burst(channel: Channel, kind: Kind, reading: Reading, span: Span) -> GcrBurst:
    rate = channel.capture.sample_rate
    crossings, cells = reading.crossings, tuple(reading.cells)
    if reading.verdict:
        extent = _extent(reading.rows, reading.verdict.frame)
        inside = [slice(*track.searchsorted(extent)) for track in cells]
        crossings = crossings.only(inside)
        cells = tuple(track[part] for track, part in zip(cells, inside, strict=True))
    times, swings = tuple(t / rate for t in crossings.times), tuple(crossings.swings)
    most = max(map(len, times))
    ends = [
        (t[0], t[-1], (t[-1] - t[0]) / max(c[-1] - c[0], 1))
        for t, c in zip(times, cells, strict=True)
        if 2 * len(t) > most
    ]
    start, end, cell = map(middle, zip(*ends or [(span[0] / rate, span[1] / rate, 0)], strict=True))
    cell = cell or channel.cell / rate
    return GcrBurst(
        kind,
        start,
        end,
        cell,
        times,
        swings,
        cells,
        reading.rows,
        record=_record(kind, reading.verdict),
        evidence=reading.evidence,
        could_hide_block=kind is Kind.NOISE and end - start > _SHORTEST_BLOCK * cell,
        verdict=reading.verdict,
    )


def _record(kind: Kind, verdict: Verdict | None) -> Record | None:
    if kind is Kind.BLOCK:
        return verdict.block if verdict else Block(b"", Status.MISSING, Decoder.HOST)
    return TapeMark() if kind is Kind.TAPE_MARK else None
