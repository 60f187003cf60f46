"""A capture with the settings for finding its pulses, and what earlier blocks have shown of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from itertools import pairwise
from typing import Self

import numpy as np

from ferrogate.tape.decode.channel import Channel
from ferrogate.tape.decode.loudness import MOST_CELLS, Span, take_probes
from ferrogate.tape.decode.pulses import detector
from ferrogate.tape.decode.pulses.detector import WINDOW_SAMPLES
from ferrogate.tape.decode.signal import Crossings, Real
from ferrogate.tape.media.capture import Samples
from ferrogate_gateware.standards.nine_track import TRACKS

_CHUNK_SAMPLES = 1 << 16
_NOISE_MARGIN = 1.9  # of the usual swing in a gap, which makes about 8 standard deviations
_FAINTEST, _LOUDEST_NOISE = 0.05, 0.35  # of the greatest swing
_SAMPLES_PER_PULSE = 4.5  # that are kept when the signal is thinned
_BASELINE_CELLS = 12
_MARGIN_CELLS = 16
_FLOORS = 0.1, 0.6  # of the strongest track: is a fainter one weak, or is it crosstalk?


def _unknown(*shape: int) -> Real:
    return np.full(shape, np.nan)


@dataclass(frozen=True, eq=False)
class PulseChannel(Channel):
    """The `swings` of its `Crossings` are the signed heights of pulses."""

    thresholds: Real = field(kw_only=True)  # for each column, the swing above which it has a signal
    amplitudes: Real = field(default_factory=lambda: _unknown(TRACKS))
    skews: Real = field(default_factory=lambda: _unknown(TRACKS, 2))  # cells, for each polarity

    @classmethod
    def of(cls, channel: Channel) -> Self:
        """The channel with thresholds for its pulses, unless it has them already."""
        if isinstance(channel, cls):
            return channel
        swings = np.concatenate([*map(_ranges, take_probes(channel.capture, channel.extent))])
        totals = swings.sum(axis=1)
        noise = np.median(swings[totals <= 2 * totals.min()], axis=0)
        greatest = swings.max()
        if not swings[totals > 2 * totals.min()].size:  # the probes have met no record
            greatest = 0
        thresholds = np.maximum(_NOISE_MARGIN * noise, max(_FAINTEST * greatest, 1))
        thresholds = np.minimum(thresholds, _LOUDEST_NOISE * greatest or np.inf)
        settings = {each.name: getattr(channel, each.name) for each in fields(Channel)}
        return cls(**settings, thresholds=thresholds)

    def spans(self, start: int, stop: int, bridge: float) -> Iterator[Span]:
        """Where any track has a signal. Silence of up to `bridge` cells does not end a span."""
        first = last = None
        for at in range(start, stop, _CHUNK_SAMPLES):
            swings = _ranges(self.capture.read_columns(at, min(at + _CHUNK_SAMPLES, stop)))
            loud = at + WINDOW_SAMPLES * np.flatnonzero((swings > self.thresholds).any(axis=1))
            gaps = np.flatnonzero(np.diff(loud) > bridge * self.cell) + 1
            for run in np.split(loud, gaps) if len(loud) else ():
                if first is not None and last is not None:
                    is_long = run[-1] - first > MOST_CELLS * self.cell
                    if run[0] - last > bridge * self.cell or is_long:
                        yield first, last + WINDOW_SAMPLES
                        first = None
                first, last = int(run[0]) if first is None else first, int(run[-1])
        if first is not None and last is not None:
            yield first, last + WINDOW_SAMPLES

    def pulses(self, span: Span, width: float) -> Crossings:
        """Every pulse that stands above the noise. One is about `width` cells wide."""
        start, stop = self.widen(span, _MARGIN_CELLS)
        step = max(int(width * self.cell / _SAMPLES_PER_PULSE), 1)
        start -= start % step  # so that a pulse has the same time in any span
        cell = self.cell / step
        reach = 0 if self.raw else max(round(width * cell / 2), 1)
        samples = np.ascontiguousarray(self.capture.read_columns(start, stop))
        signal = detector.condition(samples, step, reach, round(_BASELINE_CELLS * cell))
        times, heights, ends = detector.peaks(signal, self.thresholds / 4)
        times = start + times * step + (step - 1) / 2
        parts = [slice(*pair) for pair in pairwise([0, *ends.tolist()])]
        found = Crossings([times[part] for part in parts], [heights[part] for part in parts])
        return found.of_columns(self.capture.columns)

    def likely_amplitudes(self, pulses: Crossings) -> Iterator[Real]:
        """Guesses at the height of a true pulse on each track, the likeliest first."""
        own = amplitudes_of(pulses)
        if not own.any():
            return
        if np.isfinite(self.amplitudes).any():
            known = np.nan_to_num(self.amplitudes, nan=float(np.nanmin(self.amplitudes)))
            yield np.maximum(own, known * np.clip(np.max(own / known), 0.4, 1))
        for floor in _FLOORS:
            yield np.maximum(own, floor * own.max())


def _ranges(samples: Samples) -> Real:
    return detector.ranges(np.ascontiguousarray(samples)).astype(np.float64)


def amplitudes_of(pulses: Crossings) -> Real:
    """Weighting each height by its square leaves out the noise and the crosstalk."""
    return np.array([(h * h) @ np.abs(h) / (h @ h + 1e-9) for h in pulses.swings])


def above(pulses: Crossings, heights: Real) -> Crossings:
    return pulses.only([np.abs(h) > least for h, least in zip(pulses.swings, heights, strict=True)])
