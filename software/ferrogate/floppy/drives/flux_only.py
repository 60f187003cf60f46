"""Sector access for a device that handles only flux. The host does the decoding and encoding."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ferrogate.common.errors import DeviceError
from ferrogate.common.finding import Finding
from ferrogate.floppy.decode.quick import QuickReading, read_quickly
from ferrogate.floppy.decode.track import decode_flux, recover_track
from ferrogate.floppy.drives.drive import (
    ATTEMPTS,
    ATTEMPTS_IN_ONE_PIECE,
    RECOVERY_REVOLUTIONS,
    DriveOptions,
    Effort,
    Expected,
    FloppyDrive,
    Reading,
    TrackReader,
    recorded_clocks,
)
from ferrogate.floppy.drives.errors import Failure, FloppyError, tolerating
from ferrogate.floppy.drives.spindle import MOST_PULSES, MOST_REVOLUTIONS, Spindle, spindle_of
from ferrogate.floppy.layout.addresses import stated_address
from ferrogate.floppy.layout.recording import track_flux
from ferrogate.floppy.media.disk import Encoding, Sector, Track
from ferrogate.floppy.media.flux import Flux, Position, joined
from ferrogate.floppy.media.merge import merge
from ferrogate.floppy.media.profile import TrackFormat

_CLOSE_CELLS = 1.25


class FluxOnlyDrive(FloppyDrive):
    """A subclass supplies `options`, `sense`, `seek`, `capture`, `write_flux` and `stop`.

    A job may replace `options` between operations, to change the level of pin 2.
    """

    _measured: tuple[DriveOptions, Spindle] | None = None

    @abstractmethod
    def capture(self, position: Position | None, index_pulses: int) -> Flux:
        """Capture until so many index pulses have passed, those of sector holes among them.

        With no position, the head stays where it is. If the link loses any flux, this raises a
        `FloppyError` for `Failure.OVERRUN`, and is called again.
        """

    def spindle(self) -> Spindle:
        # Pin 2 changes the speed of some drives.
        if not self._measured or self._measured[0] != self.options:
            self._measured = self.options, self._measure()
        return self._measured[1]

    def read_flux(self, position: Position | None, *, revolutions: int = 1) -> Flux:
        spindle = self.spindle()

        def whole(count: int, attempts: int) -> Flux:
            flux = spindle.true_index(self._persist(position, spindle.pulses_for(count), attempts))
            return replace(flux, index=flux.index[: count + 1])

        with tolerating(Failure.OVERRUN):
            return whole(revolutions, ATTEMPTS_IN_ONE_PIECE)
        return joined([whole(1, ATTEMPTS) for _ in range(revolutions)])

    def _persist(self, position: Position | None, index_pulses: int, attempts: int) -> Flux:
        for _ in range(attempts - 1):
            with tolerating(Failure.OVERRUN):
                return self.capture(position, index_pulses)
        return self.capture(position, index_pulses)

    def _measure(self) -> Spindle:
        for count in 3, MOST_REVOLUTIONS + 1, 4 * MOST_PULSES, (MOST_REVOLUTIONS + 2) * MOST_PULSES:
            flux = self._persist(None, count, ATTEMPTS)
            if spindle := spindle_of(flux.index / flux.tick_rate, self.options.fastest_rpm):
                return spindle
        raise FloppyError(Failure.NO_INDEX)

    def track_reader(self) -> TrackReader:
        return _FluxReader(self)

    def write_track(
        self, position: Position, track: Track, layout: TrackFormat, rate: float
    ) -> None:
        seconds = self.spindle().revolution_seconds
        flux = track_flux(track, layout, round(60 / seconds * layout.rate / rate))
        reversals = flux.times / flux.length * seconds
        if layout.encoding is Encoding.MFM:
            reversals = precompensated(reversals, rate, self.options.precompensation_ns * 1e-9)
        self.write_flux(position, reversals, seconds)

    def write_sector(
        self, position: Position, sector: Sector, layout: TrackFormat, rate: float
    ) -> None:
        raise DeviceError("this device can write only whole tracks; leave out --in-place")

    def recover_from(self, error: DeviceError) -> bool:
        return isinstance(error, FloppyError) and error.failure is Failure.UNDERRUN

    def self_test(self) -> Iterable[Finding]:
        return ()

    def other_units(self) -> Iterable[FloppyDrive]:
        return ()

    def address_under_head(self) -> int | None:
        return stated_address(decode_flux(self.read_flux(None), recover=False))


def precompensated(seconds: NDArray[np.float64], rate: float, shift: float) -> NDArray[np.float64]:
    """Move each MFM reversal towards a neighbour that is one cell away, if the other is not.

    Close reversals read back further apart than they were written.
    """
    is_close = np.diff(seconds, prepend=-np.inf, append=np.inf) * rate < _CLOSE_CELLS
    return seconds + shift * np.diff(is_close.astype(np.float64))


class _FluxReader(TrackReader):
    def __init__(self, drive: FloppyDrive) -> None:
        self._drive = drive
        self.revolution_seconds = drive.spindle().revolution_seconds

    def expect(self, encoding: Encoding, rate: float) -> None:
        """The host's decoder finds both in the flux, so it needs no hint."""

    def read_addresses(self, position: Position) -> Track:
        return decode_flux(self._drive.read_flux(position), recover=False)

    def looks_blank(self, position: Position) -> bool:
        return not recorded_clocks(self._drive.read_flux(position))

    def read(
        self, position: Position, expected: Expected, effort: Effort, earlier: Track | None = None
    ) -> Reading:
        reading = Reading(position, earlier or Track())
        captures = [self._add(reading, max(effort.flux_revolutions, 1))]
        for retry in range(1, effort.retries + 1):
            if not reading.recorded or reading.is_whole(expected):
                break
            if retry == effort.retries:
                self._drive.seek(position, recalibrate=True)
            captures.append(self._add(reading, 1))
        if effort.recover and reading.recorded and not reading.is_whole(expected):
            captures.append(self._add(reading, RECOVERY_REVOLUTIONS))
            reading.track = recover_track(reading.track, captures)
        return reading

    def _add(self, reading: Reading, revolutions: int) -> tuple[Flux, QuickReading]:
        flux = self._drive.read_flux(reading.position, revolutions=revolutions)
        quick = read_quickly(flux)
        reading.track = merge(reading.track, quick.track)
        reading.recorded |= bool(recorded_clocks(flux))
        reading.keep_best(flux)
        return flux, quick
