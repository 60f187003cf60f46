"""What a tape drive's read electronics do to the head signals: filtering and crossing detection."""

import math

import numpy as np
from numpy.typing import NDArray

from ferrogate.tape.media.capture import FULL_SCALE, Samples

Times = NDArray[np.float64]

_FILTER_CELLS = 0.15  # the Gaussian's sigma: it takes 10 % off a signal at full density
_NOISE_CELLS = 8  # the noise is averaged this far to either side
_SWING_CELLS = 1.5  # a transition gets from one threshold to the other within this
_NOISE_MARGIN = 2.5  # the threshold, in standard deviations of the filtered noise
_FLOOR = 0.025 * FULL_SCALE  # the lowest threshold; clause 5.7.3 allows 4 % signal on erased tape


class ReadChannel:
    """Nine zero-crossing detectors, for signals that are already differentiated.

    A crossing counts when the filtered signal swings through a threshold on both sides of zero.
    The threshold rises with the noise that the filter removes. The detectors know nothing of cells,
    codes or other tracks, and keep no state. So any window of a capture gives the same edges as the
    whole capture does, and a drive that moves backward meets them in the opposite order.
    """

    def __init__(self, samples_per_cell: float) -> None:
        sigma = _FILTER_CELLS * samples_per_cell
        radius = math.ceil(2.5 * sigma)
        taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
        self._taps = (taps / taps.sum()).astype(np.float32)

        # White noise splits between what the filter passes and what it stops in a known ratio.
        stopped = np.eye(len(taps))[radius] - self._taps
        ratio = np.linalg.norm(self._taps) / max(float(np.linalg.norm(stopped)), 0.5)
        self._threshold_per_residue = _NOISE_MARGIN * math.sqrt(math.pi / 2) * float(ratio)
        self._noise_radius = math.ceil(_NOISE_CELLS * samples_per_cell)
        self._swing = math.ceil(_SWING_CELLS * samples_per_cell)

        self.margin = radius + self._noise_radius + self._swing + 1
        """How many samples on either side of a window affect its edges."""

    def edges(self, samples: Samples, start: int = 0, stop: int | None = None) -> list[Times]:
        """For each column, the times of its crossings in samples, with `start <= time < stop`.

        Only the window and its `margin` are read. What lies outside `samples` counts as silence.
        """
        stop = len(samples) if stop is None else stop
        first = start - self.margin
        window = samples[max(first, 0) : max(stop + self.margin, 0)]
        signals = np.zeros((samples.shape[1], max(stop - start, 0) + 2 * self.margin), np.float32)
        signals[:, max(-first, 0) :][:, : len(window)] = window.T
        crossings = (self._crossings(signal) + first for signal in signals)
        return [times[(start <= times) & (times < stop)] for times in crossings]

    def _crossings(self, signal: NDArray[np.float32]) -> Times:
        filtered = np.convolve(signal, self._taps, "same")
        strong = np.flatnonzero(np.abs(filtered) > _FLOOR)
        if not len(strong):
            return np.empty(0)
        residue = np.cumsum(np.abs(signal - filtered), dtype=np.float64)
        radius = self._noise_radius
        nearby = residue.take(strong + radius, mode="clip") - residue.take(
            strong - radius, mode="clip"
        )
        threshold = nearby * (self._threshold_per_residue / (2 * radius))
        strong = strong[np.abs(filtered[strong]) > threshold]

        positive = filtered > 0
        before, after = strong[:-1], strong[1:]
        swings = (positive[before] != positive[after]) & (after - before <= self._swing)

        # Noise may cross zero several times on the way: take the middle of the first and the last.
        zeros = np.flatnonzero(positive[:-1] != positive[1:])
        times = zeros + filtered[zeros] / (filtered[zeros] - filtered[zeros + 1])
        earliest = times[zeros.searchsorted(before[swings])]
        latest = times[zeros.searchsorted(after[swings]) - 1]
        return (earliest + latest) / 2
