"""The `FloppyDrive` protocol, implemented for a drive on a Greaseweazle."""

import math
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ferrogate.common.errors import DeviceError
from ferrogate.common.finding import Finding
from ferrogate.common.interrupt import uninterrupted
from ferrogate.floppy.drives.cable import WATCH_SECONDS, unit_to_select
from ferrogate.floppy.drives.drive import (
    UNITS,
    DriveOptions,
    FloppyDrive,
    Sense,
    writable,
)
from ferrogate.floppy.drives.errors import Failure, FloppyError, tolerating
from ferrogate.floppy.drives.flux_only import FluxOnlyDrive
from ferrogate.floppy.drives.greaseweazle.protocol import (
    DELAY_COUNTS,
    MOST_RECALIBRATION_STEPS,
    Ack,
    Bus,
    Command,
    Delays,
    Pin,
)
from ferrogate.floppy.drives.greaseweazle.session import RefusedError, Session
from ferrogate.floppy.media.flux import Flux, Position
from ferrogate_gateware.standards.floppy import LAST_CYLINDER

_ADDRESSES = {
    "a": (Bus.IBM_PC, 0),
    "b": (Bus.IBM_PC, 1),
    **{str(unit): (Bus.SHUGART, unit) for unit in range(4)},
}
_SHORTEST_WATCHDOG_MS = 10_000
# The host waits for these two itself. Old firmware has no setting for either, and none waits for
# the tunnel erase before it deselects.
_SIDE_SECONDS = 200e-6
_ERASE_SECONDS = 1.5e-3
_THROW_AWAY_SECONDS = 100e-6  # the device stops as it loads the last interval


class GreaseweazleDrive(FluxOnlyDrive):
    """Use it inside `borrowed`, which sets the device's delays and switches the drive off again."""

    def __init__(self, session: Session, options: DriveOptions) -> None:
        self._session = session
        self.options = options
        self._knows_cable = False
        self._cylinder = 0

    def sense(self, *, selected: bool = True) -> Sense:
        if selected:
            self._start()
        else:
            self._session.release()
        return self._lines()

    def seek(self, position: Position, *, recalibrate: bool = False) -> Sense:
        cylinder, side = position
        if not 0 <= cylinder <= LAST_CYLINDER:
            raise FloppyError(Failure.BEYOND_TRAVEL)
        if recalibrate:
            self._session.release()
        self._cylinder = cylinder
        self._start()
        steps = MOST_RECALIBRATION_STEPS + LAST_CYLINDER
        takes = (steps * self.options.step_ms + 2 * self.options.settle_ms) / 1000
        self._session.command(Command.SEEK, bytes([cylinder]), takes=takes)
        self._session.command(Command.HEAD, bytes([side]))
        # The device only counts its steps, so a head that has not followed them shows only here.
        if self._session.is_low(Pin.TRACK_0) not in (None, cylinder == 0):
            self._session.release()
            raise FloppyError(Failure.FALSE_TRACK_0 if cylinder else Failure.NO_TRACK_0)
        time.sleep(_SIDE_SECONDS)
        return self._lines()

    def capture(self, position: Position | None, index_pulses: int) -> Flux:
        if position:
            self.seek(position)
        else:
            self._start()
        return self._session.read_flux(index_pulses=index_pulses)

    def write_flux(
        self, position: Position, seconds: NDArray[np.float64], revolution_seconds: float
    ) -> None:
        # Going on past one revolution erases up to the index even if the disk has slowed.
        end = max(1.01 * revolution_seconds, seconds.max(initial=0) + _THROW_AWAY_SECONDS)
        reversals = np.append(writable(seconds), (end, end + _THROW_AWAY_SECONDS))
        ticks = np.rint(reversals * self._session.info.sample_rate).astype(np.int64)
        self.seek(position)
        with uninterrupted():
            try:
                self._session.write_flux(np.diff(ticks, prepend=0))
            finally:
                time.sleep(_ERASE_SECONDS)

    def stop(self) -> None:
        self._session.release()

    def self_test(self) -> Iterator[Finding]:
        info = self._session.info
        yield Finding("link", True, f"{info}, sampling at {info.sample_rate / 1e6:g} MHz")

    def other_units(self) -> Iterator[FloppyDrive]:
        same_wires = {"b": "1", "1": "b"}
        for unit in UNITS:
            if unit not in (self.options.unit, same_wires.get(self.options.unit)):
                other = GreaseweazleDrive(self._session, replace(self.options, unit=unit))
                with suppress(RefusedError):  # older firmware has no unit 3
                    other.sense()
                    yield other

    def _start(self) -> None:
        """Select the drive and run its motor, which the device's watchdog may have stopped."""
        if not self._knows_cable:
            unit = unit_to_select(self.options.unit, self.sense(selected=False), self._answers)
            self.options, self._knows_cable = replace(self.options, unit=unit), True
        self._select(self.options.unit)
        is_low = self.options.pin_2_is_low(self._cylinder)
        self._session.command(Command.SET_PIN, bytes([Pin.DENSITY, not is_low]))

    def _select(self, unit: str) -> None:
        bus, number = _ADDRESSES[unit]
        self._session.command(Command.SET_BUS_TYPE, bytes([bus]))
        self._session.command(Command.SELECT, bytes([number]))
        takes = self.options.start_ms / 1000
        self._session.command(Command.MOTOR, bytes([number, True]), takes=takes)

    def _answers(self, unit: str) -> bool:
        self._select(unit)
        with tolerating(Failure.OVERRUN):
            flux = self._session.read_flux(seconds=WATCH_SECONDS)
            return bool(len(flux.index)) or self._lines().is_answering
        return True  # only a drive that is selected sends flux

    def _lines(self) -> Sense:
        pins = Pin.TRACK_0, Pin.WRITE_PROTECT, Pin.READY, Pin.INDEX
        return Sense(*(bool(self._session.is_low(pin)) for pin in pins))


@contextmanager
def borrowed(session: Session, options: DriveOptions) -> Iterator[GreaseweazleDrive]:
    """Give the device the drive's delays. Afterwards it has its own again, and no drive runs."""
    theirs, pin_2_was_low = _delays(session), session.is_low(Pin.DENSITY)
    given = Delays(*theirs)
    ours = given._replace(
        step_us=math.ceil(options.step_ms * 1000),
        settle_ms=math.ceil(options.settle_ms),
        motor_ms=math.ceil(options.start_ms),
        watchdog_ms=max(given.watchdog_ms, _SHORTEST_WATCHDOG_MS),
    )
    try:
        _set_delays(session, ours[: len(theirs)])
        yield GreaseweazleDrive(session, options)
    finally:
        # If the device cannot be reached, its watchdog switches the drive off.
        with uninterrupted(), suppress(DeviceError):
            session.release()
            _set_delays(session, theirs)
            session.command(Command.SET_PIN, bytes([Pin.DENSITY, not pin_2_was_low]))


def _delays(session: Session) -> tuple[int, ...]:
    def ask(count: int) -> tuple[int, ...]:
        payload = session.command(Command.GET_PARAMS, bytes([0, 2 * count]), returns=2 * count)
        return struct.unpack(f"<{count}H", payload)

    for count in DELAY_COUNTS[:-1]:
        try:
            return ask(count)
        except RefusedError as error:
            if error.ack is not Ack.BAD_COMMAND:
                raise
    return ask(DELAY_COUNTS[-1])


def _set_delays(session: Session, delays: tuple[int, ...]) -> None:
    session.command(Command.SET_PARAMS, struct.pack(f"<x{len(delays)}H", *delays))
