"""Silencing the chatter of comparators, which make noise as loud as a recording.

What tells them apart is that a recording holds each level for about a cell or more.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ferrogate.tape.decode.loudness import Span, take_probes
from ferrogate.tape.decode.signal import correlation, middle, rough_cell, smooth
from ferrogate.tape.media.capture import FULL_SCALE, Indices, Samples, TapeCapture

_FEW_PROBES = 8  # enough to tell logic levels from analogue signals
_BOUNCE_CELLS = 0.1  # the standard deviation of the filter that takes bounce off an edge
_GLITCH_CELLS, _REST_CELLS = 0.4, 8  # a recording holds no level so briefly, or so long
_FAULTS, _NEAR_RUNS = 2, 12  # chatter has so many of those this near, both before and after
_FEWEST_RUNS = 36  # in a row, that are more than a lull in the chatter
_MARGIN_CELLS = 150
_CHATTERS, _CHATTERING_TRACKS = 0.1, 3  # glitches a cell, on enough tracks to hide a gap
_PIECE_SAMPLES = 1 << 16


def squelch(capture: TapeCapture, extent: Span | None = None) -> TapeCapture:
    """The capture with each track silent where it chatters, or as it is if its gaps are quiet."""
    if capture.volts and not _has_two_levels(
        np.concatenate(take_probes(capture, extent, _FEW_PROBES))
    ):
        return capture
    if not (probes := take_probes(capture, extent))[0].size:
        return capture
    highest = np.max([probe.max(axis=0) for probe in probes], axis=0)
    lowest = np.min([probe.min(axis=0) for probe in probes], axis=0)
    centres = (highest.astype(np.int32) + lowest) // 2
    cell = _cell(probes)
    if cell < 2 or all(_glitches(probe > centres, cell) < _CHATTERS for probe in probes):
        return capture
    margin = round(_MARGIN_CELLS * cell)

    def window(start: int, stop: int) -> Samples:
        samples = np.empty((stop - start, len(centres)), np.int16)
        for at in range(start, stop, _PIECE_SAMPLES):
            first, end = max(at - margin, 0), min(at + _PIECE_SAMPLES, stop)
            piece = capture.read_columns(first, end + margin)
            levels = (piece - centres).clip(-FULL_SCALE, FULL_SCALE)
            levels[_chatter(piece > centres, cell)] = 0
            samples[at - start : end - start] = levels[at - first : end - first]
        return samples

    return replace(capture, window=window)


def _has_two_levels(samples: Samples) -> bool:
    """Whether most columns spend nearly all their time near their extremes, as no sine does."""
    if not len(samples):
        return False
    lines = np.ascontiguousarray(samples.T, np.float32)
    low, high = lines.min(axis=1, keepdims=True), lines.max(axis=1, keepdims=True)
    return middle((np.abs(2 * lines - low - high) > (high - low) / 2).mean(axis=1)) > 0.85


def _cell(probes: list[Samples]) -> float:
    """The rough cell in those probes that swing back most regularly, as chatter does not."""
    curves = [correlation(probe) for probe in probes]
    depths = [-curve[: len(curve) // 16 + 1].min() for curve in curves]
    least = max(depths) / 2
    cells = [rough_cell(c) for c, depth in zip(curves, depths, strict=True) if depth > least]
    return middle(cells or [0])


def _runs(line: NDArray[np.bool_], cell: float) -> Indices:
    """How many samples each level lasts."""
    steady = smooth(line.astype(np.float32), _BOUNCE_CELLS * cell) > 0.49
    return np.diff(np.flatnonzero(steady[1:] != steady[:-1]), prepend=-1, append=len(line) - 1)


def _is_glitch(runs: Indices, cell: float) -> NDArray[np.bool_]:
    return runs < max(_GLITCH_CELLS * cell, 1.5)


def _glitches(levels: NDArray[np.bool_], cell: float) -> float:
    counts = [int(_is_glitch(_runs(line, cell)[1:-1], cell).sum()) for line in levels.T]
    return sorted(counts)[-_CHATTERING_TRACKS] * cell / len(levels)


def _chatter(levels: NDArray[np.bool_], cell: float) -> NDArray[np.bool_]:
    """Samples by columns: where the levels chatter, or rest as no recording does."""
    lines = np.ascontiguousarray(levels.T)
    found = np.empty(lines.shape, np.bool_)
    for marks, line in zip(found, lines, strict=True):
        runs = _runs(line, cell)
        rests = runs > _REST_CELLS * cell
        faults = rests | _is_glitch(runs, cell)
        is_faulty = np.convolve(faults, np.ones(_NEAR_RUNS)) >= _FAULTS
        chatters = rests | is_faulty[: len(runs)] & is_faulty[_NEAR_RUNS - 1 :]
        stretches = np.cumsum(chatters)
        chatters |= np.bincount(stretches)[stretches] <= _FEWEST_RUNS
        marks[:] = np.repeat(chatters, runs)
    return found.T
