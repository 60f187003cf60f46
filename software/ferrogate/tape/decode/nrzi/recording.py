"""The `Recording`s for NRZI, on nine tracks and on seven."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ferrogate.common.callbacks import Warn
from ferrogate.tape.decode.channel import RAN_BACKWARD, Channel, OrderSource
from ferrogate.tape.decode.loudness import Span
from ferrogate.tape.decode.nrzi.order import fitting_orders
from ferrogate.tape.decode.pulses.burst import Reading
from ferrogate.tape.decode.pulses.recording import PulseRecording
from ferrogate.tape.decode.recording import Section
from ferrogate.tape.decode.signal import Crossings
from ferrogate.tape.media.capture import SEVEN_TRACKS, Rows
from ferrogate.tape.media.order import USUAL, name_order
from ferrogate.tape.media.reel import Record
from ferrogate.tape.model import nrzi as nine_track
from ferrogate.tape.model import seven_track
from ferrogate.tape.model.layout import BOT_MARKER
from ferrogate.tape.model.verdict import Check
from ferrogate_gateware.standards import nrzi

if TYPE_CHECKING:
    from ferrogate.tape.decode.pulses.channel import PulseChannel

_PROBED_INTERVALS = 60
_FEWEST_INTERVALS = 8


class _Nrzi(PulseRecording):
    name = "NRZI"
    pulse_cells = 0.5
    model: ModuleType
    mark_cells: int

    def __init__(self, density: int = nrzi.DENSITY) -> None:
        super().__init__(density)

    def rows(self, record: Record) -> Rows:
        return self.model.encode_record(record)

    def beginning(self) -> tuple[int, Rows]:
        return round((BOT_MARKER[1] + nrzi.INITIAL_GAP) * self.density), np.zeros(0, np.uint16)

    def likely_cells(self, pulses: Crossings) -> Iterable[float]:
        """Half a cell fits every interval too, so the longest cell that fits well is taken."""
        from ferrogate.tape.decode.nrzi.clock import fitting_cells

        intervals = np.concatenate(pulses.intervals())
        if len(intervals) < _FEWEST_INTERVALS:
            return [float(np.median(intervals)) / self.mark_cells] if len(intervals) else []
        short = float(np.quantile(intervals, 0.15))
        cells, fits = fitting_cells(pulses, short / 2.5, short * 1.6, _PROBED_INTERVALS)
        is_peak = (fits >= np.roll(fits, 1)) & (fits >= np.roll(fits, -1))
        return cells[is_peak & (fits > max(0.6 * fits.max(), 0.2))][::-1][:2].tolist()

    def read(self, channel: PulseChannel, pulses: Crossings) -> Reading:
        from ferrogate.tape.decode.nrzi.bursts import Code, read

        return read(Code(self.model.is_tape_mark, self.model.decode_block), channel, pulses)

    def find_blocks(self, channel: Channel, *, thorough: bool, warn: Warn) -> Section | None:
        if (found := super().find_blocks(channel, thorough=thorough, warn=warn)) or channel.extent:
            return found
        if thorough and (
            found := super().find_blocks(channel.reversed(), thorough=True, warn=warn)
        ):
            warn(RAN_BACKWARD)
        return found


class NineTrackNrzi(_Nrzi):
    densities = (nrzi.DENSITY,)
    gap_inches = nrzi.GAP_NOMINAL
    model = nine_track
    mark_cells = 2 * nrzi.CHECK_CELLS

    def confirm(self, channel: PulseChannel, spans: list[Span], warn: Warn) -> PulseChannel:
        """Parity and the LRC hold in any order, and the CRC only in the right one."""
        blocks, passed = {}, 0
        for reading in (self.read_span(channel, span) for span in spans):
            if (
                reading.verdict
                and reading.rows is not None
                and reading.verdict.failed <= {Check.CRC}
            ):
                blocks[reading.rows.tobytes()] = reading.rows
                passed += not reading.verdict.failed
        is_given = channel.order_source is OrderSource.GIVEN
        if 2 * passed >= len(blocks):
            return (
                replace(channel, order_source=OrderSource.DATA)
                if passed and not is_given
                else channel
            )
        orders = fitting_orders([*blocks.values()])
        if not orders or USUAL in orders:
            return channel
        names = [name_order(channel.reordered(order).order) for order in orders[:2]]
        if is_given or len(orders) > 1:
            fit = (
                f"--order {names[0]} fits"
                if len(orders) == 1
                else f"{len(orders)} other orders fit"
            )
            warn(f"no block passes its CRC in the track order {name_order(channel.order)}; {fit}")
            return channel
        warn(f"the columns hold tracks {names[0]}, according to the data")
        lines = np.argsort(orders[0])
        channel = replace(channel, amplitudes=channel.amplitudes[lines], skews=channel.skews[lines])
        return channel.reordered(orders[0])


class SevenTrackNrzi(_Nrzi):
    tracks = SEVEN_TRACKS
    densities = nrzi.SEVEN_TRACK_DENSITIES
    gap_inches = nrzi.SEVEN_TRACK_GAP
    model = seven_track
    mark_cells = nrzi.CHECK_CELLS
