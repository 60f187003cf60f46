"""Interference that strikes all nine tracks at once, as from a motor or a relay.

The tracks' own signals are unrelated, so their mean is small and smooth. A spike stands out of it.
"""

from dataclasses import dataclass

import numpy as np

from ferrogate.tape.decode.signal import Real, smooth
from ferrogate.tape.media.capture import FULL_SCALE, Indices, Samples

_STANDS_OUT = 7.0  # times the mean magnitude nearby: 5.6 standard deviations
_RAISED = 2.5  # a spike lasts while it is so many times that
_NEARBY_CELLS = 12
_LONGEST_CELLS = 1.5  # from a spike's leading edge to its trailing one
_PICKUP_SPREAD = 0.3


@dataclass(frozen=True, eq=False)
class Spikes:
    instants: Indices  # the samples that were struck, ascending
    heights: Real  # those samples by tracks: by how much

    def removed_from(self, samples: Samples) -> Samples:
        cleaned = samples.copy()
        cleaned[self.instants] = (samples[self.instants] - self.heights).clip(
            -FULL_SCALE, FULL_SCALE
        )
        return cleaned


def find_spikes(samples: Samples, cell: float) -> Spikes | None:
    common = np.einsum("it->i", samples, dtype=np.float32) / samples.shape[1]
    if len(common) < _NEARBY_CELLS * cell:
        return None
    common -= common.mean()
    common -= smooth(common, _NEARBY_CELLS * cell)  # hum

    def prominence(values: Real) -> Real:
        sizes = np.abs(values)
        return sizes / (smooth(sizes, _NEARBY_CELLS * cell) + 1)

    step = max(round(cell / 12), 1)
    slopes = np.pad(common[step:] - common[:-step], (step, 0))
    levels = prominence(common)
    struck = (prominence(slopes) > _STANDS_OUT) | (levels > _STANDS_OUT)
    if not len(sure := np.flatnonzero(struck)):
        return None
    for at in np.flatnonzero((np.diff(sure) > 1) & (np.diff(sure) < _LONGEST_CELLS * cell)):
        struck[sure[at] : sure[at + 1]] = True
    struck[np.maximum(sure - step, 0)] = True
    raised = struck | (levels > _RAISED)
    runs = np.cumsum(~raised)
    struck = raised & np.isin(runs, runs[sure])
    instants, spared = np.flatnonzero(struck), np.flatnonzero(~struck)
    if not len(spared):
        return None
    heights = np.zeros(len(common), np.float32)
    heights[instants] = common[instants] - np.interp(instants, spared, common[spared])
    return Spikes(instants, heights[instants, None] * _pickups(samples, heights))


def _pickups(samples: Samples, heights: Real) -> Real:
    """How strongly each track is struck. The edges of the spikes show that best."""
    edges = np.diff(heights)
    at = np.flatnonzero(edges)
    slopes = samples[at + 1].astype(np.float32) - samples[at]
    own = np.mean(np.square(slopes - edges[at, None])) if len(at) else 0
    weight = own / _PICKUP_SPREAD**2 + 1  # of the presumption that all are struck alike
    return (edges[at] @ slopes + weight) / (edges @ edges + weight)
