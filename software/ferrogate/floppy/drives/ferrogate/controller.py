"""The gateware's floppy controller: one method for each operation of its protocol."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ferrogate.common.errors import DeviceError
from ferrogate.floppy.drives.cable import WATCH_SECONDS, unit_to_select
from ferrogate.floppy.drives.drive import ATTEMPTS, DriveOptions, Sense, writable
from ferrogate.floppy.drives.errors import Failure, FloppyError
from ferrogate.floppy.drives.ferrogate.program import sector_program, track_program
from ferrogate.floppy.drives.ferrogate.reply import Reply, flux_tokens
from ferrogate.floppy.drives.ferrogate.request import Channel, drive_settings, fastest_rate
from ferrogate.floppy.drives.ferrogate.session import Session, Until
from ferrogate.floppy.drives.spindle import Spindle, index_holes, spindle_of
from ferrogate.floppy.media.disk import Sector, Track
from ferrogate.floppy.media.flux import Position
from ferrogate.floppy.media.profile import TrackFormat
from ferrogate.link.client import Link
from ferrogate_gateware.protocol.floppy import Motion, Operation
from ferrogate_gateware.protocol.link import SILENCE_SECONDS

_HEAD_LOAD_MS = 60
# The count is for the first release's bitstreams, which know no other way to end a read.
_OPEN_ENDED = {"until_next_request": True, "index_pulses": 15}


class Controller(Session):
    """Does no double stepping. Whatever does not write is repeated if the link loses it."""

    def __init__(self, link: Link, options: DriveOptions) -> None:
        super().__init__(link, options)
        self._knows_cable = False
        self._spindle: Spindle | None = None
        self._measured_with = options.pin_2

    def seek(self, position: Position, *, recalibrate: bool = False) -> Sense:
        self._examine_cable()
        motion = Motion.RECALIBRATE if recalibrate else Motion.SEEK
        return self._persist(partial(self._sense, position, motion=motion))

    def sense(self, *, selected: bool = True) -> Sense:
        if not selected:
            return self._persist(partial(self._sense, None, drive={}))
        self._examine_cable()
        return self._persist(partial(self._sense, None))

    def spindle(self) -> Spindle:
        # Pin 2 changes the speed of some drives.
        if not self._spindle or self._measured_with != self.options.pin_2:
            self._examine_cable()
            self._spindle, self._measured_with = self._persist(self._measure), self.options.pin_2
        return self._spindle

    def read(
        self,
        position: Position | None,
        channel: Channel,
        *,
        index_pulses: int,
        flux: bool = True,
        until: Until | None = None,
        attempts: int = ATTEMPTS,
    ) -> Reply:
        """Read until that many index pulses have passed, or `until` returns True.

        With no position, the head stays where it is. The sector holes of a disk that `spindle` has
        found to be hard-sectored are neither counted nor given.
        """
        self._examine_cable()
        fields, ended = {"index_pulses": index_pulses}, until
        if self._spindle and self._spindle.sector_holes:
            fields = _OPEN_ENDED

            def ended(reply: Reply) -> bool:
                counted = len(index_holes(reply.index_seconds)) >= index_pulses
                return counted or bool(until and until(reply))

        read = partial(self._read, position, channel, ended, send_flux=flux, **fields)
        reply = self._persist(read, attempts)
        reply.spindle = self._spindle
        return reply

    def loop_back(self, track: Track, layout: TrackFormat, *, flux: bool) -> Reply:
        """Feed a track from the modulator to the demodulator. No drive is selected."""
        program = track_program(track, layout)
        channel = Channel(layout.encoding, layout.rate)

        def run() -> Reply:
            self._send(Operation.LOOP_BACK, None, channel, program, drive={}, send_flux=flux)
            with self._as_stall(Failure.UNDERRUN, Failure.NOT_ARMED):
                return self._receive()

        return self._persist(run)

    def write_track(
        self, position: Position, track: Track, layout: TrackFormat, rate: float
    ) -> None:
        program = track_program(track, layout)
        self._write(Operation.WRITE_TRACK, position, Channel(layout.encoding, rate), program)

    def write_sector(
        self, position: Position, sector: Sector, layout: TrackFormat, rate: float
    ) -> None:
        """Replace one data field, and leave its ID field and the rest of the track alone."""
        self._write(
            Operation.WRITE_SECTOR,
            position,
            Channel(layout.encoding, rate),
            sector_program(sector, layout.encoding),
            address=int.from_bytes(bytes(sector.address), "little"),
            splice_gap=layout.id_gap,
            index_pulses=3,
        )

    def write_flux(
        self, position: Position, seconds: NDArray[np.float64], revolution_seconds: float
    ) -> None:
        """Write one revolution, with its reversals that many seconds after the index."""
        times = np.rint(writable(seconds) * self.tick_rate).astype(np.int64)
        # Writing a little past one revolution erases up to the index even if the disk has slowed.
        tokens = flux_tokens(times, round(1.01 * revolution_seconds * self.tick_rate))
        if len(tokens) > self.link.identity.buffer_size + self._rated * revolution_seconds:
            raise FloppyError(Failure.TOO_DENSE)
        self._write(Operation.WRITE_FLUX, position, Channel(), tokens)

    def _write(
        self,
        operation: Operation,
        position: Position,
        channel: Channel,
        content: bytes,
        **fields: Any,
    ) -> None:
        if not self.link.identity.can_write:
            raise FloppyError(Failure.READ_ONLY)
        if channel.rate > fastest_rate(self._clock):
            raise FloppyError(Failure.RATE_TOO_HIGH)
        self._examine_cable()
        # With the seek over before the write is sent, the write ends within two revolutions. That
        # is before the device would miss a host that has stalled or been killed.
        self._send(Operation.ARM, position)
        self._receive()
        self._send(operation, position, channel, content, **fields)
        try:
            self._receive()
        except KeyboardInterrupt:
            with suppress(DeviceError):  # a reset now would leave the track half written
                self.link.idle(SILENCE_SECONDS)
            raise

    def _sense(self, position: Position | None, **fields: Any) -> Sense:
        self._send(Operation.SEEK, position, **fields)
        return self._receive().lines

    def _measure(self) -> Spindle:
        def judge(reply: Reply) -> Spindle | None:
            return spindle_of(reply.index_seconds, self.options.fastest_rpm)

        reply = self._read(None, Channel(), lambda reply: bool(judge(reply)), **_OPEN_ENDED)
        flux = reply.flux()
        # The pulses that came while the read was being ended may have undone the verdict.
        spindles = (
            spindle_of(flux.index[:count] / flux.tick_rate, self.options.fastest_rpm)
            for count in range(len(flux.index), 0, -1)
        )
        if not (spindle := next(filter(None, spindles), None)):
            raise FloppyError(Failure.UNCOUNTED_HOLES)
        # A reset stops the motor, so from now on it is given as long as it has just taken.
        assert self._selected_at is not None
        needed = self.link.now() - spindle.revolution_seconds - self._selected_at
        self._start_ms = self._start_ms or 1000 * needed
        return spindle

    def _examine_cable(self) -> None:
        if not self._knows_cable:
            unit = self._persist(partial(self._find_unit, self.sense(selected=False)))
            self.options, self._knows_cable = replace(self.options, unit=unit), True

    def _find_unit(self, unselected: Sense) -> str:
        """The unit to select. If drive A was asked for, its motor is left running."""
        watch_ms = min(self.options.start_ms, 1000 * WATCH_SECONDS)

        def settings(unit: str, wait_ms: float) -> dict[str, Any]:
            return drive_settings(replace(self.options, unit=unit, start_ms=wait_ms), None)

        def answers(unit: str) -> bool:
            def seen(reply: Reply) -> bool:
                return bool(reply.index_seconds) or 1000 * reply.seconds >= watch_ms

            # Unit 0 is tried first, so only that has to wait for the motor.
            drive = settings(unit, self.options.start_ms - watch_ms if unit == "0" else 0)
            with self._as_stall(Failure.NO_INDEX):
                reply = self._read(None, Channel(), seen, drive=drive, **_OPEN_ENDED)
            return bool(reply.index_seconds) or reply.lines.is_answering

        unit = unit_to_select(self.options.unit, unselected, answers)
        if self.options.unit == "a":
            self._sense(None, drive=settings(unit, min(_HEAD_LOAD_MS, self.options.start_ms)))
        return unit
