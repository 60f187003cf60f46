"""Talking to a Greaseweazle: one command at a time, each with a time limit."""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ferrogate.common.errors import DeviceError
from ferrogate.common.interrupt import uninterrupted
from ferrogate.floppy.drives.errors import Failure, FloppyError
from ferrogate.floppy.drives.greaseweazle import stream
from ferrogate.floppy.drives.greaseweazle.protocol import (
    CLEARING_BAUD_RATE,
    INDEX_SECONDS,
    INFO_BYTES,
    OLDEST_FIRMWARE,
    USUAL_BAUD_RATE,
    Ack,
    Bus,
    Command,
    Info,
    Pin,
)
from ferrogate.floppy.media.flux import Flux, Ticks
from ferrogate.link.transport import SerialTransport

_ANSWER_SECONDS = 2.0  # beyond what the command itself takes
_QUIET_SECONDS = 0.05
_LONGEST_POLL_SECONDS = 0.05  # a longer wait for the port was the host's own stall
_OPEN_ATTEMPTS = 3
_SAMPLE_RATES = range(1_000_000, 1_000_000_000)
_LONGEST_REVOLUTION_SECONDS = 0.5

_FAILURES = {
    Ack.NO_INDEX: Failure.NO_INDEX,
    Ack.NO_TRACK_0: Failure.NO_TRACK_0,
    Ack.OVERFLOW: Failure.OVERRUN,
    Ack.UNDERFLOW: Failure.UNDERRUN,
    Ack.WRITE_PROTECTED: Failure.WRITE_PROTECTED,
    Ack.BAD_CYLINDER: Failure.BEYOND_TRAVEL,
}


class RefusedError(DeviceError):
    """The device knows no such command, unit or pin. It is ready for the next command."""

    def __init__(self, command: Command, ack: Ack) -> None:
        fix = "check --drive" if ack is Ack.BAD_UNIT else "update its firmware with `gw update`"
        cause = ack.name.lower().replace("_", " ")
        super().__init__(f"the Greaseweazle refused {command.name} ({cause}); {fix}")
        self.ack = ack


class OutOfStepError(DeviceError):
    """The device was silent, or sent something other than the reply that was due."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"the Greaseweazle {what}; check that this is its port, or plug it in again"
        )


class Session:
    """The protocol cannot get back in step, so Ctrl-C waits for the end of each command."""

    def __init__(self, transport: SerialTransport) -> None:
        self._transport = transport
        self._received = bytearray()
        self._in_step = True
        self.info = self._identify()

    def command(
        self, command: Command, arguments: bytes = b"", *, returns: int = 0, takes: float = 0
    ) -> bytes:
        """Return the payload, which has `returns` bytes. The device may take `takes` seconds."""
        with self._exchange():
            self._request(command, arguments, takes)
            return self._receive(returns, 0)

    def release(self) -> None:
        """Deselect every drive and stop its motor. The device forgets where the heads are."""
        self.command(Command.SET_BUS_TYPE, bytes([Bus.NONE]))

    def is_low(self, pin: Pin) -> bool | None:
        """None if this device cannot read the pin."""
        try:
            return self.command(Command.GET_PIN, bytes([pin]), returns=1) == bytes(1)
        except RefusedError:
            return None

    def read_flux(self, *, index_pulses: int = 0, seconds: float = 0) -> Flux:
        """Read for so many index pulses, or for so long."""
        limits = struct.pack("<IH", round(seconds * self.info.sample_rate), index_pulses)
        longest = seconds + INDEX_SECONDS + index_pulses * _LONGEST_REVOLUTION_SECONDS
        with self._exchange():
            self._request(Command.READ_FLUX, limits)
            self._listen(lambda: self._received.endswith(stream.END), longest)
            sent = self._receive(len(self._received), 0)
            self._request(Command.GET_FLUX_STATUS)
            try:
                flux = stream.decode(sent, self.info.sample_rate)
            except ValueError as error:
                raise OutOfStepError("sent flux that cannot be decoded") from error
        if len(flux.index) < index_pulses:
            raise FloppyError(Failure.NO_INDEX)
        return flux

    def write_flux(self, intervals: Ticks) -> None:
        """Write from one index pulse until the next, or until the intervals run out."""
        encoded = stream.encode(intervals)
        with self._exchange():
            self._request(Command.WRITE_FLUX, bytes([True, True]))
            self._transport.write(encoded)
            self._receive(1, INDEX_SECONDS + _LONGEST_REVOLUTION_SECONDS)
            self._request(Command.GET_FLUX_STATUS)

    def _identify(self) -> Info:
        # A program that was killed may have left the device in the middle of a stream.
        for attempts_left in reversed(range(_OPEN_ATTEMPTS)):
            self._in_step = False
            try:
                info = Info.unpack(self.command(Command.GET_INFO, bytes(1), returns=INFO_BYTES))
                break
            except OutOfStepError:
                if not attempts_left:
                    raise
        if info.is_bootloader:
            raise DeviceError(
                "the Greaseweazle is in its update mode; take off its jumper, or run `gw update`"
            )
        if info.firmware < OLDEST_FIRMWARE:
            raise DeviceError(f"this {info}, is too old; update it with `gw update`")
        if info.sample_rate not in _SAMPLE_RATES:
            raise OutOfStepError(f"claims to sample at {info.sample_rate} Hz")
        return info

    @contextmanager
    def _exchange(self) -> Iterator[None]:
        with uninterrupted():
            if not self._in_step or self._received:
                self._clear()
            self._in_step = False
            try:
                yield
            except (FloppyError, RefusedError):
                self._in_step = True
                raise
            self._in_step = True

    def _clear(self) -> None:
        """End whatever the device is doing, and drop what it has sent."""
        for rate in CLEARING_BAUD_RATE, USUAL_BAUD_RATE:
            self._transport.set_baud_rate(rate)
        start = heard = self._transport.now()
        while (now := self._transport.now()) - heard < _QUIET_SECONDS:
            if self._transport.read():
                heard = self._transport.now()
            if now - start > INDEX_SECONDS + _ANSWER_SECONDS:
                raise OutOfStepError("does not stop sending")
        self._received.clear()

    def _request(self, command: Command, arguments: bytes = b"", takes: float = 0) -> None:
        self._transport.write(bytes([command, 2 + len(arguments)]) + arguments)
        echo, number = self._receive(2, takes)
        if echo != command or number > max(Ack):
            raise OutOfStepError(f"answered {command.name} with something else")
        if (ack := Ack(number)) in _FAILURES:
            raise FloppyError(_FAILURES[ack])
        if ack is not Ack.OK:
            raise RefusedError(command, ack)

    def _receive(self, count: int, takes: float) -> bytes:
        self._listen(lambda: len(self._received) >= count, takes)
        taken = bytes(self._received[:count])
        del self._received[:count]
        return taken

    def _listen(self, is_done: Callable[[], bool], takes: float) -> None:
        listened = 0.0
        while not is_done():
            if listened > takes + _ANSWER_SECONDS:
                raise OutOfStepError("did not answer in time")
            start = self._transport.now()
            self._received += self._transport.read()
            listened += min(self._transport.now() - start, _LONGEST_POLL_SECONDS)
