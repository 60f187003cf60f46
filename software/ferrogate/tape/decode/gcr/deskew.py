"""Deskewing: aligning the cells of the nine tracks into rows, again after each RESYNC burst."""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ferrogate.tape.media.capture import Indices
from ferrogate.tape.model import gcr
from ferrogate.tape.model.characters import from_bits
from ferrogate.tape.model.gcr.frame import IS_DATA_CODE, OPENING, Check, Frame, find_frame
from ferrogate_gateware.standards import iso5652 as iso

Cells = NDArray[np.bool_]

_REACH = 12  # the most skew from the median track, in cells; 5.5 allows 6 between any two
_SHIFTS = np.arange(-_REACH, _REACH + 1)
_COST_OF_SLIP = 5  # a change of skew costs as much as this many valid codes


def deskew(cells: Cells) -> Indices | None:
    """Tracks by rows: the cell that each track gives to each row. None if there is no block."""
    count = cells.shape[1]
    shifts = _shifts_at_mark_1(cells)
    if shifts is None:
        return None
    picks = np.clip(np.arange(count) + shifts[:, None], 0, count - 1)
    for _ in range(4):  # repeat, because a slip of all tracks together hides the frame after it
        frame = find_frame(from_bits(np.take_along_axis(cells, picks, axis=1).T))
        if not len(frame.starts):
            return None
        earlier, picks = picks, np.clip(np.arange(count) + _shifts(cells, frame), 0, count - 1)
        if np.array_equal(earlier, picks):
            break
    return picks


def _shifts_at_mark_1(cells: Cells) -> Indices | None:
    openings = []
    for track in cells:
        text, at, found = track.tobytes(), -1, []
        while (at := text.find(OPENING, at + 1)) >= 0:
            found.append(at)
        openings.append(np.array(found, np.intp))
    every = np.sort(np.concatenate(openings))
    clusters = np.flatnonzero(every[3:] - every[:-3] <= _REACH)
    if not len(clusters):
        return None
    first = every[clusters[0]]
    middle = int(np.median(every[(every >= first) & (every <= first + _REACH)]))
    near = [found[np.abs(found - middle) <= _REACH] - middle for found in openings]
    return np.array([found[0] if len(found) else 0 for found in near])


def _shifts(cells: Cells, frame: Frame) -> Indices:
    """The skew of each track at each row, in cells.

    Valid codes give the skew only modulo five cells; the control sub-groups settle the rest.
    """
    tracks, count = cells.shape
    padded = np.pad(cells, ((0, 0), (_REACH, _REACH + 30))).view(np.uint8)
    codes = padded[:, :-4] * 16
    for cell in range(1, iso.SUBGROUP_CELLS):
        codes += padded[:, cell:][:, : codes.shape[1]] << 4 - cell
    valid = sliding_window_view(IS_DATA_CODE[codes], len(_SHIFTS), axis=1)
    shifted = sliding_window_view(codes, len(_SHIFTS), axis=1)

    def matches(row: int, *subgroups: int) -> Indices:
        rows = np.clip(row + iso.SUBGROUP_CELLS * np.arange(len(subgroups)), 0, count)
        return (shifted[:, rows] == np.c_[list(subgroups)]).sum(axis=1)

    segments = np.split(frame.starts, np.flatnonzero(np.diff(frame.segments)) + 1)
    scores = []
    for starts in segments:
        score = valid[:, np.concatenate((starts, starts + iso.SUBGROUP_CELLS))].sum(axis=1)
        score += 2 * matches(starts[0] - 15, iso.SYNC, iso.SYNC, iso.MARK_1)
        if starts is not segments[-1] or Check.FRAMING not in frame.failed:
            score += 2 * matches(starts[-1] + gcr.GROUP_ROWS, iso.MARK_2, iso.SYNC, iso.SYNC)
        scores.append(score - 0.01 * np.abs(_SHIFTS))

    for before, score in pairwise(scores):
        score += np.maximum(before, before.max(axis=1, keepdims=True) - _COST_OF_SLIP)
    shifts = np.empty((tracks, count), np.intp)
    stay, stop = np.zeros_like(scores[0]), count
    for starts, score in zip(segments[::-1], scores[::-1], strict=True):
        chosen = (score + stay).argmax(axis=1)[:, None]
        shifts[:, :stop] = _SHIFTS[chosen]
        stay, stop = _COST_OF_SLIP * (np.arange(len(_SHIFTS)) == chosen), starts[0] - 10
    return shifts
