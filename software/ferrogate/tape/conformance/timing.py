"""Speed, spacing and skew within one block of ISO 5652 tape: clauses 5.3 to 5.5.

The standard measures these on a test tape. Here they are measured on ordinary data, so peak shift
and jitter must first be separated from the motion of the tape.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ferrogate.tape.decode.burst import Burst
from ferrogate.tape.media.capture import Indices
from ferrogate.tape.model.gcr.frame import find_frame
from ferrogate_gateware.standards.nine_track import TRACK_OF_BIT

Values = NDArray[np.float64]

SPACING_CELLS = 2  # 5.3 speaks of transitions at half the full density

_EDGE = 3  # transitions ignored at each end of a block, because the gap shifts them
_STEADY_CELLS = (45, 7)  # cells before the first group: the end of the preamble (Annex B.1)
_NARROWEST, _WIDEST = 33, 129  # cells over which the motion is fitted
_SKEW_ROWS = 32  # rows averaged together, so that jitter is not mistaken for skew
_TOLERATED_NOISE = 1.5e-5  # in the change of length from cell to cell; 5.3.2 allows 1e-3


@dataclass(frozen=True, eq=False)
class BlockTiming:
    seconds: float  # the time that `cells` cells took to pass
    cells: int
    short_term: tuple[float, float]  # the shortest and the longest cell, in seconds
    change: float  # the fastest change of spacing, as a share of the spacing per spacing
    skew: float  # the greatest skew, in seconds
    halves: dict[int, Values]  # by track: the sums of the odd and even spacings in the preamble
    beside: dict[int, Values]  # by track: the two spacings within the pattern 01110, in cells
    apart: Values  # the distance between the two middle 1s of 11100111, in cells


@cache
def _kernels(width: int) -> Values:
    """The value, slope and curvature of the parabola that best fits `width` points."""
    offsets = np.arange(width) - width // 2
    return np.linalg.pinv(np.vander(offsets, 3, increasing=True)) * np.c_[[1, 1, 2]]


def _lateness(times: Values, rows: Indices, at: Indices) -> Values:
    """How late a track is at each row, in cells, after removing peak shift.

    Peak shift moves a transition toward its farther neighbour. Its size is fitted to the data.
    """
    pull, late = np.diff(rows, 2), (times - rows)[1:-1]
    stretch = np.diff(pull)
    share = np.diff(late) @ stretch / max(int(stretch @ stretch), 1)
    return np.interp(at, rows[1:-1], late - share * pull)


def _motion(lateness: Values) -> tuple[Values, Values]:
    """A cell's length and its change at each row, fitted as closely as the jitter allows."""
    smooth = np.correlate(lateness, _kernels(_NARROWEST)[0])
    noise = 2 * np.median(np.abs(lateness[_NARROWEST // 2 :][: len(smooth)] - smooth))
    width = int(np.clip((720 * (noise / _TOLERATED_NOISE) ** 2) ** 0.2, _NARROWEST, _WIDEST)) | 1
    slope, curvature = (np.correlate(lateness, kernel) for kernel in _kernels(width)[1:])
    return np.pad(1 + slope, width // 2, "edge"), curvature / (1 + slope)


def measure_block(burst: Burst, tracks_in_error: tuple[int, ...]) -> BlockTiming | None:
    """Measure the timing of a block that passes its checks.

    Returns None if too little of the block is free of errors.
    """
    starts = find_frame(burst.rows).starts
    tracks = {
        track: ((times[_EDGE:-_EDGE] - burst.start) / burst.cell, rows[_EDGE:-_EDGE])
        for track, times, rows in zip(TRACK_OF_BIT, burst.times, burst.cells, strict=True)
        if track not in tracks_in_error and _unbroken(rows[_EDGE:-_EDGE])
    }
    first = max((rows[1] for _, rows in tracks.values()), default=0)
    last = min((rows[-2] for _, rows in tracks.values()), default=0)
    if len(tracks) < 2 or last - first <= _WIDEST:
        return None
    every = np.arange(first, last + 1)
    late = np.array([_lateness(times, rows, every) for times, rows in tracks.values()])
    lateness = late.mean(axis=0)
    offsets = late[:, : len(every) // _SKEW_ROWS * _SKEW_ROWS].reshape(len(late), -1, _SKEW_ROWS)
    cells, change = _motion(lateness)

    halves, beside, apart = {}, {}, []
    for track, (times, rows) in tracks.items():
        runs = np.diff(rows)
        spacings = np.diff(times) / cells.take(rows[:-1] - first, mode="clip")
        before = starts[0] - rows[:-1]
        steady = (before <= _STEADY_CELLS[0]) & (before > _STEADY_CELLS[1]) & (runs == 1)
        if np.count_nonzero(steady) == _STEADY_CELLS[0] - _STEADY_CELLS[1]:
            halves[track] = spacings[steady].reshape(-1, 2).sum(axis=0)
        at = _matches(runs, (3, 1, 1, 3))
        beside[track] = np.column_stack((spacings[at + 1], spacings[at + 2]))
        at = _matches(runs, (1, 1, 3, 1, 1))
        apart.append(spacings[at + 1] + spacings[at + 2] + spacings[at + 3])
    return BlockTiming(
        (last - first + lateness[-1] - lateness[0]) * burst.cell,
        int(last - first),
        (cells.min() * burst.cell, cells.max() * burst.cell),
        SPACING_CELLS * float(np.abs(change).max()),
        float(np.ptp(offsets.mean(axis=2), axis=0).max()) * burst.cell,
        halves,
        beside,
        np.concatenate(apart),
    )


def _unbroken(rows: Indices) -> bool:
    """Whether a track has at most two zeros in a row, as in every valid block (clause 9)."""
    runs = np.diff(rows)
    return len(runs) > _EDGE and runs.min() >= 1 and runs.max() <= 3


def _matches(runs: Indices, pattern: tuple[int, ...]) -> Indices:
    count = max(len(runs) - len(pattern) + 1, 0)
    return np.flatnonzero(
        np.all([runs[n:][:count] == run for n, run in enumerate(pattern)], axis=0)
    )
