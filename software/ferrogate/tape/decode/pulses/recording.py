"""The part of a `Recording` that is the same for PE and NRZI.

Their decoders need numba, which is slow to import, so they are imported only when they are used.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, pairwise
from typing import TYPE_CHECKING

import numpy as np

from ferrogate.common.callbacks import Warn
from ferrogate.tape.decode.burst import Burst, Kind
from ferrogate.tape.decode.channel import Channel
from ferrogate.tape.decode.loudness import Span
from ferrogate.tape.decode.pulses.burst import PulseBurst, Reading, as_burst
from ferrogate.tape.decode.recording import Recording, Section
from ferrogate.tape.decode.sampling import shares_to_search
from ferrogate.tape.decode.signal import Crossings
from ferrogate.tape.media.capture import Rows, Stretch
from ferrogate.tape.media.reel import Record
from ferrogate.tape.model.layout import spaced, stretches

if TYPE_CHECKING:
    from ferrogate.tape.decode.pulses.channel import PulseChannel

_PROBED_SPANS = 12
_PROBED_CELLS = 100_000
_PROBE_BRIDGE_CELLS = 60
_FEWEST_PULSES = 3  # on a track, to show its amplitude and its skew


class PulseRecording(Recording):
    is_read_raw = is_compiled = True
    densities: tuple[int, ...]
    gap_inches: float
    pulse_cells: float  # about how wide a pulse is

    def __init__(self, density: int) -> None:
        self.density = self.cells_per_inch = density

    @abstractmethod
    def rows(self, record: Record) -> Rows:
        """A row for each cell, with a 1 for each track that has a transition."""

    @abstractmethod
    def beginning(self) -> tuple[int, Rows]:
        """The first cell and the rows of what lies between the load point and the first gap."""

    @abstractmethod
    def likely_cells(self, pulses: Crossings) -> Iterable[float]:
        """The lengths that a cell of these pulses may have, when nothing is known."""

    @abstractmethod
    def read(self, channel: PulseChannel, pulses: Crossings) -> Reading:
        """The best reading of these pulses, as one record."""

    def confirm(self, channel: PulseChannel, spans: list[Span], warn: Warn) -> PulseChannel:
        """The channel in the direction and the track order that these records show."""
        return channel

    def encode(self, records: Iterable[Record], *, ips: float) -> Iterator[Stretch]:
        gap, (start, rows) = round(self.gap_inches * self.cells_per_inch), self.beginning()
        located = chain([(start, rows)], spaced(map(self.rows, records), start + len(rows), gap))
        return stretches(located, 1 / (ips * self.cells_per_inch), gap)

    def inches(self, record: Record) -> float:
        return len(self.rows(record)) / self.cells_per_inch + self.gap_inches

    def spans(self, channel: Channel, start: int) -> Iterator[Span]:
        bridge = self.gap_inches / 3 * self.cells_per_inch
        return _pulsed(channel).spans(start, channel.capture.length, bridge)

    def decode(self, channel: Channel, span: Span) -> Sequence[Burst]:
        return [as_burst(self, channel, self.read_span(_pulsed(channel), span), span)]

    def read_span(self, channel: PulseChannel, span: Span) -> Reading:
        return self.read(channel, channel.pulses(span, self.pulse_cells))

    def follow(self, channel: Channel, burst: Burst) -> Channel:
        assert isinstance(burst, PulseBurst)
        return _learned(_pulsed(channel), burst.reading)

    def find_blocks(self, channel: Channel, *, thorough: bool, warn: Warn) -> Section | None:
        rough = _pulsed(channel)
        for share in shares_to_search(thorough=thorough):
            spans = _probed_spans(rough, share)
            for trial, reading in self._trials(rough, spans):
                if reading.is_framed and (thorough or reading.is_trusted):
                    return self._section(self.confirm(_learned(trial, reading), spans, warn), spans)
        return None

    def find_markers(self, channel: Channel) -> Section | None:
        rough = _pulsed(channel)
        spans = _probed_spans(rough, 0)
        for trial, reading in self._trials(rough, spans):
            if reading.kind is Kind.TAPE_MARK:
                return self._section(replace(trial, cell=reading.cell), spans)
        return None

    def _trials(
        self, rough: PulseChannel, spans: list[Span]
    ) -> Iterator[tuple[PulseChannel, Reading]]:
        """Each span, read as each kind of signal and at each speed that it may have."""
        from ferrogate.tape.decode.pulses.channel import above, amplitudes_of

        for span in spans:
            for channel in (replace(rough, raw=raw) for raw in (True, False)):
                pulses = channel.pulses(span, self.pulse_cells)
                own = amplitudes_of(pulses)
                for cell in self.likely_cells(
                    above(pulses, 0.5 * np.maximum(own, 0.3 * own.max()))
                ):
                    trial = replace(channel, cell=cell)
                    yield trial, self.read_span(trial, span)

    def _section(self, channel: PulseChannel, spans: list[Span]) -> Section:
        """Time cannot tell a denser tape from a faster one. A stated speed or the gaps can."""
        capture, cells_per_character = channel.capture, self.cells_per_inch // self.density
        gaps = [later[0] - earlier[1] for earlier, later in pairwise(spans)]
        samples_per_inch = None
        if capture.ips:
            samples_per_inch = capture.sample_rate / capture.ips
        elif gaps:
            samples_per_inch = sorted(gaps)[len(gaps) // 3] / self.gap_inches
        if not samples_per_inch:
            return Section(self, channel)
        measured = samples_per_inch / channel.cell / cells_per_character
        nearest = min(self.densities, key=lambda density: abs(math.log(density / measured)))
        return Section(type(self)(nearest), channel)


def _pulsed(channel: Channel) -> PulseChannel:
    from ferrogate.tape.decode.pulses.channel import PulseChannel

    return PulseChannel.of(channel)


def _probed_spans(channel: PulseChannel, share: float) -> list[Span]:
    found = channel.spans(*channel.after(share), _PROBE_BRIDGE_CELLS)
    spans, cells = [], 0.0
    for span in islice(found, _PROBED_SPANS):
        spans.append(span)
        if (cells := cells + (span[1] - span[0]) / channel.cell) > _PROBED_CELLS:
            break
    return spans


def _learned(channel: PulseChannel, reading: Reading) -> PulseChannel:
    """A track that had few pulses keeps what was known of it before."""
    from ferrogate.tape.decode.pulses.channel import amplitudes_of

    is_busy = np.array([len(times) >= _FEWEST_PULSES for times in reading.pulses.times])
    amplitudes = np.where(is_busy, amplitudes_of(reading.pulses), channel.amplitudes)
    skews = channel.skews if reading.skews is None else reading.skews
    if (common := np.isfinite(shifts := skews - channel.skews)).any():
        skews = np.where(np.isnan(skews), channel.skews + np.median(shifts[common]), skews)
    return replace(channel, cell=reading.cell, amplitudes=amplitudes, skews=skews)
