"""Finding the recorded parts of a capture from the loudness (RMS amplitude) of its tracks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np
from numpy.typing import NDArray

from ferrogate.tape.decode.signal import Real, correlation, middle, rough_cell
from ferrogate.tape.media.capture import Samples, TapeCapture
from ferrogate_gateware.standards.nine_track import TRACKS

Span = tuple[int, int]
"""A start and a stop, in samples."""

MOST_CELLS = 400_000
"""The longest burst that is decoded in one piece: a block of 270 000 bytes."""

_PROBES, _PROBE_SAMPLES = 192, 2048
_FEWEST_SAMPLES = 32
_ENOUGH_SAMPLES_PER_CELL = 12
_WINDOW_CELLS = 10
_CHUNK_WINDOWS = 1024
_NEIGHBOURHOOD = 120  # windows: about half a gap
_BRIDGED = 6  # this many windows of silence do not end a burst
# Where each window is sampled. The spacing is irregular, so that no tone can alias to silence.
_OFFSETS_IN_WINDOW = np.sort(np.arange(1, 21) ** 2 * 0.618034 % 1)


@dataclass(frozen=True, eq=False)
class Levels:
    """What is known of a capture before anything is decoded."""

    thresholds: Real  # for each column, the loudness above which it is not silent
    cell: float  # the cell length in samples, to within a factor of two


def thin_out(capture: TapeCapture, cell: float) -> TapeCapture:
    """Decimate an oversampled capture by averaging, to bound the memory that a block needs."""
    factor = int(cell // _ENOUGH_SAMPLES_PER_CELL)
    if factor < 2:
        return capture

    def window(start: int, stop: int) -> Samples:
        samples = np.empty((stop - start, TRACKS), np.int16)
        step = max((1 << 18) // factor, 1)
        for at in range(start, stop, step):
            piece = capture.read_columns(at * factor, min(at + step, stop) * factor)
            sums = np.einsum("ift->it", piece.reshape(-1, factor, TRACKS), dtype=np.int32)
            samples[at - start : at - start + step] = sums // factor
        return samples

    length, rate = capture.length // factor, capture.sample_rate / factor
    return replace(capture, window=window, length=length, sample_rate=rate)


def _deviations(samples: Samples) -> Real:
    """The standard deviation along the first axis, several times as fast as numpy's `std`."""
    values = samples.astype(np.float32, order="C").reshape(len(samples), -1)
    values -= np.einsum("it->t", values) / len(values)
    return np.sqrt(np.einsum("it,it->t", values, values) / len(values)).reshape(samples.shape[1:])


def take_probes(capture: TapeCapture, extent: Span | None, most: int = _PROBES) -> list[Samples]:
    """Up to `most` short pieces, spread evenly over `extent` or else the whole capture."""
    first, stop = extent or (0, capture.length)
    count = min(max((stop - first) // _PROBE_SAMPLES, 1), most)
    starts = np.linspace(first, max(stop - _PROBE_SAMPLES, first), count).astype(int).tolist()
    return [capture.read_columns(at, at + _PROBE_SAMPLES) for at in starts]


def measure_levels(capture: TapeCapture, extent: Span | None = None) -> Levels | None:
    """Estimate a capture's noise, signal level and speed from probes. None if it is blank."""
    first, stop = extent or (0, capture.length)
    size = min(_PROBE_SAMPLES, (stop - first) // 2)
    if size < _FEWEST_SAMPLES:
        return None
    for most in (_PROBES, capture.length):
        count = min(most, (stop - first) // size)
        starts = np.linspace(first, stop - size, count).astype(np.int64)
        probes = np.empty((count, TRACKS))
        for probe, start in zip(probes, starts.tolist(), strict=True):
            probe[:] = _deviations(capture.read_columns(start, start + size))
        loudness = np.sort(probes, axis=1)[:, -4]
        if loudness.max() > 1.5 * loudness.min():
            break  # otherwise a few blocks may lie between the probes, so probe the whole capture
    else:
        if (any_track := probes.max(axis=1)).max() > 1.5 * any_track.min():
            loudness = any_track  # NRZI may use only one track at a time
    quietest, loudest = loudness.min(), loudness.max()

    loud = np.flatnonzero(loudness >= (quietest + loudest) / 2)
    picked = starts[loud[:: len(loud) // 12 + 1]].tolist()
    cells = [rough_cell(correlation(capture.read_columns(s, s + 2 * size))) for s in picked]
    # A probe that meets only hum shows a cell that is a large part of its length.
    cell = middle([each for each in cells if each < size / 16] or cells)
    if not loudest or cell < 2:  # white noise looks faster than any signal that can be sampled
        return None
    level = middle(loudness[loud])
    quiet = loudness <= max(1.2 * quietest, level / 3)
    floors = np.array([middle(track) for track in probes[quiet].T]) * (loudest > 1.5 * quietest)
    floors = np.minimum(floors, 1.5 * probes.min(axis=0))  # do not count the ID burst as noise
    thresholds = np.minimum(2 * floors, np.maximum((floors + level) / 2, 1.3 * floors))
    return Levels(np.maximum(thresholds, 0.06 * level), float(cell))  # 5.7.3 allows 4 %


def _loudness(
    capture: TapeCapture, levels: Levels, windows: range, width: int, tracks: int
) -> Real:
    """For each window, the loudness of the quietest among its `tracks` loudest tracks."""
    samples = capture.read_columns(windows.start * width, windows.stop * width)
    instants = (_OFFSETS_IN_WINDOW * width).astype(int)[:, None] + np.arange(len(windows)) * width
    deviations = _deviations(samples.take(instants, axis=0))
    return np.sort(deviations * (deviations >= levels.thresholds), axis=1)[:, -tracks]


def _moving_max(values: Real, width: int) -> Real:
    done = 1
    while step := min(done, width - done):
        values, done = np.maximum(values[step:], values[:-step]), done + step
    return values


def _loud_windows(
    capture: TapeCapture, levels: Levels, windows: range, width: int, tracks: int
) -> Iterator[NDArray[np.bool_]]:
    """Whether each window is loud, `_CHUNK_WINDOWS` at a time."""
    chunks = (windows[at : at + _CHUNK_WINDOWS] for at in range(0, len(windows), _CHUNK_WINDOWS))
    loudness = (_loudness(capture, levels, chunk, width, tracks) for chunk in chunks)
    before = silence = np.zeros(_NEIGHBOURHOOD, np.float32)
    for chunk, after in pairwise(chain(loudness, [silence])):
        # Near a loud block a higher threshold is safe, and stops a noisy gap from joining two
        # blocks.
        around = np.concatenate((before[-_NEIGHBOURHOOD:], chunk, after[:_NEIGHBOURHOOD], silence))
        nearby = _moving_max(around, 2 * _NEIGHBOURHOOD + 1)[: len(chunk)]
        yield chunk > 0.15 * nearby
        before = chunk


def find_bursts(
    capture: TapeCapture, levels: Levels, *, tracks: int = 3, start: int = 0
) -> Iterator[Span]:
    """The spans in which at least `tracks` tracks are loud. None is longer than `MOST_CELLS`."""
    width = round(_WINDOW_CELLS * levels.cell)
    windows = range(start // width, capture.length // width)
    start = stop = 0
    for number, loud in enumerate(_loud_windows(capture, levels, windows, width, tracks)):
        first = windows[number * _CHUNK_WINDOWS]
        edges = np.flatnonzero(np.diff(loud, prepend=False, append=False)) + first
        for rise, fall in edges.reshape(-1, 2).tolist():
            if fall - rise == 1 and 0 < rise - first < _CHUNK_WINDOWS - 1:
                continue  # a click
            if (
                start == stop
                or rise - stop > _BRIDGED
                or (fall - start) * _WINDOW_CELLS > MOST_CELLS
            ):
                if stop - start > 2:
                    yield start * width, stop * width
                start = rise
            stop = fall
    if stop - start > 2:
        yield start * width, stop * width
