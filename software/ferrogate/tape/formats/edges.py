"""The edges of a tape's logic lines as a read signal, so that one decoder serves every capture."""

from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ferrogate.analysers.logic import Line, Ticks
from ferrogate.common.errors import FileError
from ferrogate.tape.media.capture import COLUMNS, Samples, Seconds, TapeCapture
from ferrogate.tape.model.characters import MAJORITY
from ferrogate.tape.model.signal import DECAY_CELLS, read_signal

MOST_CELLS = 1_000_000_000  # of a tape: 9200 ft

_SAMPLES_PER_CELL = 10
_TONE_PERIODS = 12  # of two cells each; a preamble has over 30
_SHORTEST_REST = 40  # cells


def from_edges(lines: list[Line], end: int, tick_rate: float, path: Path) -> TapeCapture:
    """A line changes level at each flux transition, or gives a pulse with it in the middle."""
    pairs = [line.sample() for line in lines]
    firsts = [_first_leading_edge(line, end) for line in lines]
    pulses = np.concatenate(
        [np.roll(p, first, axis=1) for p, first in zip(pairs, firsts, strict=True)]
    )
    pulsed = sum(line.is_pulsed() for line in lines) >= MAJORITY or _are_wide(pulses)
    cell = _commonest(pulses.sum(axis=1)) if pulsed else _cell_of_levels(pairs)
    if end > MOST_CELLS * cell:
        raise FileError(f"{path} is longer than any reel; check its times, or export less")
    period = cell / _SAMPLES_PER_CELL

    def transitions(line: Line, first: int, start: float, stop: float) -> Seconds:
        edges = line.around(start, stop)
        return _middles(edges[first:]) if pulsed else edges * 1.0

    def window(start: int, stop: int) -> Samples:
        span = start * period - DECAY_CELLS * cell, stop * period + DECAY_CELLS * cell
        times = [transitions(line, first, *span) for line, first in zip(lines, firsts, strict=True)]
        return read_signal(times, np.arange(start, stop) * period, cell, raw=pulsed)

    return TapeCapture(window, int(end / period) + 1, tick_rate / period, columns=COLUMNS)


def _first_leading_edge(line: Line, end: int) -> int:
    """0 or 1. A line rests at the level that it holds for longest."""
    longest, count = line.sample().max(axis=0, initial=0), line.edges.length
    if count:
        longest[1] = max(longest[1], line.edges.read(0, 1)[0])
        tail = end - line.edges.read(count - 1, count)[0]
        longest[(count - 1) % 2] = max(longest[(count - 1) % 2], tail)
    return int(longest.argmin())


def _middles(edges: Ticks) -> Seconds:
    return edges[: len(edges) // 2 * 2].reshape(-1, 2).mean(axis=1)


def _are_wide(pulses: Ticks) -> bool:
    """Whether these widths and pauses are those of pulses that almost merge, as NRZI's can."""
    if not len(pulses):
        return False
    (narrow, brief), (wide, _) = np.quantile(pulses, (0.15, 0.98), axis=0)
    return bool(brief < 0.45 * narrow and wide < 2.4 * narrow)


def _cell_of_levels(lines: list[Ticks]) -> float:
    """A line that never rests chatters in the gaps. Then only its preambles show the cell."""
    tones = []
    for pairs in lines:
        if len(periods := pairs.sum(axis=1)) >= _TONE_PERIODS:
            windows = sliding_window_view(periods, _TONE_PERIODS)
            tones.append(windows[windows.max(axis=1) < 1.3 * windows.min(axis=1)].sum(axis=1))
    if any(map(len, tones)):
        tone = _commonest(np.concatenate(tones)) / _TONE_PERIODS / 2
        if any(len(pairs) and pairs.max() < _SHORTEST_REST * tone for pairs in lines):
            return tone
    return _commonest(np.concatenate(lines).ravel())


def _commonest(intervals: Ticks) -> float:
    """The commonest interval, weighted to favour a cell over comparator chatter and gaps."""
    intervals = np.maximum(intervals, 1)
    steps = np.bincount(np.rint(6 * np.log2(intervals)).astype(np.intp), np.sqrt(intervals))
    return float(2 ** (steps.argmax() / 6))
