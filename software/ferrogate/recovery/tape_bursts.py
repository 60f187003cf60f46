"""Where in a capture something is recorded, found from loudness alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ferrogate.media.capture import Samples, TapeCapture
from ferrogate.recovery.tape_signal import Real
from ferrogate_gateware.standards import iso5652 as iso

Span = tuple[int, int]
"""A start and a stop, in instants."""

MOST_CELLS = 400_000
"""The longest burst that is decoded whole: a block of 270 000 bytes."""

_PROBES, _PROBE_INSTANTS = 192, 2048
_ENOUGH_INSTANTS_PER_CELL = 12
_WINDOW_CELLS = 10
_CHUNK_WINDOWS = 2048
_NEIGHBOURHOOD = 120  # windows: about half a gap
_BRIDGED = 6  # windows of silence that do not end a burst
# Irregular, so that no tone can fall between them.
_PLACES_IN_WINDOW = np.sort(np.arange(1, 21) ** 2 * 0.618034 % 1)


@dataclass(frozen=True, eq=False)
class Levels:
    """What is known of a capture before anything is decoded."""

    thresholds: Real  # for each track, the loudness above which it is not silent
    cell: float  # instants, to within a factor of two


def thin_out(capture: TapeCapture, cell: float) -> TapeCapture:
    """Average an oversampled capture down, which bounds the memory that a block needs."""
    factor = int(cell // _ENOUGH_INSTANTS_PER_CELL)
    if factor < 2:
        return capture

    def window(start: int, stop: int) -> Samples:
        samples = np.empty((iso.TRACKS, stop - start), np.int16)
        step = max((1 << 18) // factor, 1)
        for at in range(start, stop, step):
            piece = capture.read(at * factor, min(at + step, stop) * factor).T
            means = piece.reshape(iso.TRACKS, -1, factor).mean(axis=2, dtype=np.float32)
            samples[:, at - start : at - start + step] = means
        return samples.T

    length, rate = capture.length // factor, capture.sample_rate / factor
    return replace(capture, window=window, length=length, sample_rate=rate)


def measure_levels(capture: TapeCapture) -> Levels | None:
    """Sample the capture for its noise, its signal and its speed. None if it is blank."""
    for most in (_PROBES, capture.length):
        count = min(most, capture.length // _PROBE_INSTANTS)
        if not count:
            return None
        starts = np.linspace(0, capture.length - _PROBE_INSTANTS, count).astype(np.int64)
        probes = np.empty((count, iso.TRACKS))
        for probe, start in zip(probes, starts.tolist(), strict=True):
            probe[:] = capture.read(start, start + _PROBE_INSTANTS).std(axis=0, dtype=np.float32)
        loudness = np.sort(probes, axis=1)[:, -4]
        quietest, loudest = loudness.min(), loudness.max()
        if loudest > 1.5 * quietest:
            break  # otherwise the few blocks of a blank tape lie between the probes: try them all

    loud = np.flatnonzero(loudness >= (quietest + loudest) / 2)
    picked = starts[loud[:: len(loud) // 12 + 1]].tolist()
    cell = np.median([_rough_cell(capture.read(s, s + 4 * _PROBE_INSTANTS)) for s in picked])
    if not loudest or cell < 2:  # white noise looks faster than any signal that can be sampled
        return None
    level = np.median(loudness[loud])
    quiet = loudness <= max(1.2 * quietest, level / 3)
    floors = np.median(probes[quiet], axis=0) * (loudest > 1.5 * quietest)
    thresholds = np.minimum(2 * floors, np.maximum((floors + level) / 2, 1.3 * floors))
    return Levels(np.maximum(thresholds, 0.06 * level), float(cell))  # 5.7.3 allows 4 %


def _rough_cell(samples: Samples) -> float:
    """From where the autocorrelation first reaches zero: 0.5 cells in a tone, 0.7 in data."""
    signal = samples.T - samples.mean(axis=0)[:, None]
    power = (np.abs(np.fft.rfft(signal)) ** 2).sum(axis=0)
    correlation = np.fft.irfft(power)
    lag = int(np.argmax(correlation < 0.02 * correlation[0]))
    if not lag:
        return 0.0
    above, below = correlation[lag - 1 : lag + 1]
    return min(lag - 1 + above / (above - below), lag) / 0.65


def _loud_windows(samples: Samples, width: int, levels: Levels, tracks: int) -> np.ndarray:
    windows = samples.T[:, : len(samples) // width * width].reshape(iso.TRACKS, -1, width)
    taken = np.moveaxis(windows, 2, 0)[(_PLACES_IN_WINDOW * width).astype(int)]
    deviations = taken.astype(np.float32, order="C").std(axis=0)
    deviations[deviations < levels.thresholds[:, None]] = 0
    loudness = np.sort(deviations, axis=0)[-tracks]
    # Beside a loud block a higher threshold is safe, and keeps a noisy gap from joining two.
    padded = np.pad(loudness, _NEIGHBOURHOOD)
    nearby = sliding_window_view(padded, 2 * _NEIGHBOURHOOD + 1).max(axis=1)
    return loudness > 0.15 * nearby


def find_bursts(capture: TapeCapture, levels: Levels, tracks: int = 3) -> Iterator[Span]:
    """The stretches in which at least `tracks` tracks are loud, none longer than `MOST_CELLS`."""
    width = round(_WINDOW_CELLS * levels.cell)
    total = capture.length // width
    start = stop = 0
    for first in range(0, total, _CHUNK_WINDOWS):
        context = min(first, _NEIGHBOURHOOD)
        last = first + _CHUNK_WINDOWS + _NEIGHBOURHOOD
        samples = capture.read((first - context) * width, last * width)
        loud = _loud_windows(samples, width, levels, tracks)[context:][:_CHUNK_WINDOWS]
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
