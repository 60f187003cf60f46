"""The host's end of the link: a byte stream each way, over frames that may be lost."""

import math
import random
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from amaranth.lib import data

from ferrogate.common.errors import DeviceError
from ferrogate.common.interrupt import uninterrupted
from ferrogate.link.frames import Deframer, frame, pack, unpack
from ferrogate.link.inbound import CountedStream, OffsetStream
from ferrogate.link.transport import Transport
from ferrogate_gateware.protocol.link import (
    SILENCE_SECONDS,
    VERSION,
    DeviceHeader,
    FrameKind,
    Identity,
    Interface,
    StreamPosition,
    byte_count,
)

_PAYLOAD_BYTES = 256
_WINDOW_FRAMES = 64  # well under the 256 sequence numbers
_RESEND_SECONDS = 0.05
_KEEP_ALIVE_SECONDS = SILENCE_SECONDS / 10
_FULL_POLL_SECONDS = 0.001
_ANSWER_SECONDS = 2.0
_OPEN_ATTEMPTS = 10
_ASK_SECONDS = 0.02

_HEADER_BYTES = byte_count(DeviceHeader)
# Amaranth's own unpacking is too slow for thousands of frames a second.
_HEADER_FIELDS = {
    name: slice(field.offset // 8, (field.offset + field.width) // 8)
    for name, field in data.Layout.cast(DeviceHeader)
}


class NoAnswerError(DeviceError):
    """Nothing that speaks the protocol is at the other end."""


class DataLostError(DeviceError):
    """Part of the device's stream never arrived. Call `Link.open` to recover."""


class Link:
    """Sent bytes arrive once and in order. Received bytes are intact, or an error is raised.

    A damaged frame is asked for again, and is lost only if the device no longer holds it. The link
    is serviced only while one of its methods is running. If the host is silent for
    `SILENCE_SECONDS`, the device assumes that it has gone, and stops writing.

    `patience` is how long to wait for the first answer, in seconds.
    """

    identity: Any  # of the layout Identity
    _inbound: CountedStream | OffsetStream

    def __init__(self, transport: Transport, *, patience: float = _ANSWER_SECONDS) -> None:
        self._transport = transport
        self._deframer = Deframer()
        self.resent_frames = 0  # by the host
        self.resend_requests = 0  # to the device
        self._with_offsets = False
        # A header that was already waiting in the port would not show that this rate is right.
        nonce = random.randrange(1, 256)
        self._send_until_answered(FrameKind.POLL, nonce, lambda h, n: h["echo"] == n, patience)
        self._identify()
        if self.identity.can_resend:
            self._with_offsets = True
            self._reset_device()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Stop the drive. A board that cannot be reached does so by itself."""
        with uninterrupted(), suppress(DeviceError):
            self._reset_device()

    @property
    def damaged_frames(self) -> int:
        return self._deframer.damaged

    def now(self) -> float:
        return self._transport.now()

    @property
    def untaken(self) -> int:
        """How many of the bytes sent the controller had not yet taken, as of the last header."""
        waiting = self.identity.buffer_size - self._room
        return waiting + sum(map(len, self._in_flight)) + len(self._unsent)

    def open(self) -> None:
        """Reset the controller, whatever it was doing, and start both streams afresh."""
        if self._with_offsets:
            self._reset_device()
        else:
            self._identify()

    def _identify(self) -> None:
        for attempts_left in reversed(range(_OPEN_ATTEMPTS)):
            self._reset_device()
            try:
                self.identity = unpack(Identity, self.receive(byte_count(Identity), timeout=1))
                break
            except DataLostError:
                if not attempts_left:
                    raise
        if self.identity.version != VERSION:
            raise DeviceError(
                f"the bitstream speaks protocol {self.identity.version} and this program "
                f"{VERSION}; load a new one with `ferrogate build --flash`"
            )

    def require(self, *interfaces: Interface) -> None:
        if self.identity.interface not in interfaces:
            wanted = " or ".join(interface.name.lower() for interface in interfaces)
            raise DeviceError(
                f"the board holds the {self.identity.interface.name.lower()} interface; "
                f"load {wanted} with `ferrogate build --flash`"
            )

    def send(self, payload: bytes) -> None:
        """Queue bytes for the controller. They leave as its buffer has room, during `receive`."""
        self._unsent += payload

    def receive(self, count: int, *, timeout: float) -> bytes:
        """The next `count` bytes; `timeout` is the longest pause allowed between any two."""
        parts = []
        while count:
            parts.append(self.receive_some(count, timeout=timeout))
            count -= len(parts[-1])
        return b"".join(parts)

    def receive_some(self, most: int | None = None, *, timeout: float) -> bytes:
        """Receive at least one byte. Bytes from before a loss are returned before it is raised."""
        listened = 0.0
        while not self._inbound.received:
            if self._inbound.lost:
                raise DataLostError(
                    "the link lost data from the board; try another USB cable or port"
                )
            if listened > timeout:
                raise DeviceError("the board never finished its work; reset it and try again")
            listened += self._exchange()
        taken = bytes(self._inbound.received[:most])
        del self._inbound.received[:most]
        return taken

    def idle(self, seconds: float) -> None:
        """Serve the link for a while. Bytes that come are kept for `receive`."""
        start = self.now()
        while self.now() - start < seconds:
            self._exchange()

    def skip_loss(self, keep: int) -> int:
        """After a `DataLostError`, go on from `keep` bytes before the newest that has been sent.

        Returns how many bytes are skipped. The controller is not disturbed. Only a bitstream whose
        identity has `can_resend` can do this.
        """
        assert isinstance(self._inbound, OffsetStream) and self._inbound.lost
        return self._inbound.skip(keep)

    def unread(self, received: bytes) -> None:
        """Put back bytes that belong to the next reply."""
        self._inbound.received[:0] = received

    def _reset_device(self) -> None:
        # Headers meant for a host that was killed may still be on their way. Once two fresh random
        # numbers have been echoed, the headers that follow are known to be current.
        for nonce in random.sample(range(256), 2):
            header, _ = self._send_until_answered(
                FrameKind.POLL, nonce, lambda h, sent: h["echo"] == sent
            )
        kind = FrameKind.OPEN_WITH_OFFSETS if self._with_offsets else FrameKind.OPEN
        header, later = self._send_until_answered(
            kind, header["expected"], lambda h, sent: h["expected"] == (sent + 1) % 256
        )
        self._expected = header["expected"]
        self._unsent = bytearray()
        self._in_flight: deque[bytes] = deque()
        self._inbound = OffsetStream() if self._with_offsets else CountedStream()
        self._room = 0
        self._last_sent = self._last_progress = self._asked_at = self.now()
        self._unanswered = 0.0
        for content in later:
            self._accept(content)

    def _send_until_answered(
        self,
        kind: FrameKind,
        sequence: int,
        answers: Callable[[dict[str, int], int], bool],
        patience: float = _ANSWER_SECONDS,
    ) -> tuple[dict[str, int], list[bytes]]:
        """Resend a frame until answered. Returns the answer's header, and the frames from it on."""
        for _ in range(math.ceil(patience / _RESEND_SECONDS)):
            self._write(kind, sequence)
            while self.now() - self._last_sent < _RESEND_SECONDS:
                contents = self._read()
                for index, content in enumerate(contents):
                    if answers(header := _header(content), sequence):
                        return header, contents[index:]
        raise _no_answer()

    def _exchange(self) -> float:
        """Returns the seconds spent listening. Any longer pause was the host's own stall."""
        self._transmit()
        start = self.now()
        contents = self._read()
        listened = min(self.now() - start, _RESEND_SECONDS)
        self._unanswered = 0.0 if contents else self._unanswered + listened
        if self._unanswered > _ANSWER_SECONDS:
            raise _no_answer()
        for content in contents:
            self._accept(content)
        if contents and isinstance(self._inbound, OffsetStream):
            self._ask_again(self._inbound)
        return listened

    def _transmit(self) -> None:
        if not self._in_flight:
            self._last_progress = self.now()
        elif self.now() - self._last_progress > _RESEND_SECONDS:
            for offset, payload in enumerate(self._in_flight):
                self._write(FrameKind.DATA, self._expected + offset, payload)
            self.resent_frames += len(self._in_flight)
            self._last_progress = self.now()

        room = self._room - sum(map(len, self._in_flight))
        while self._unsent and room > 0 and len(self._in_flight) < _WINDOW_FRAMES:
            payload = bytes(self._unsent[: min(room, _PAYLOAD_BYTES)])
            del self._unsent[: len(payload)]
            self._write(FrameKind.DATA, self._expected + len(self._in_flight), payload)
            self._in_flight.append(payload)
            room -= len(payload)

        pause = _FULL_POLL_SECONDS if self._unsent else _KEEP_ALIVE_SECONDS
        if self.now() - self._last_sent > pause:
            self._write(FrameKind.POLL, self._expected)

    def _accept(self, content: bytes) -> None:
        header, payload = _header(content), content[_HEADER_BYTES:]
        taken = (header["expected"] - self._expected) % 256
        if taken <= len(self._in_flight):
            for _ in range(taken):
                self._in_flight.popleft()
                self._last_progress = self.now()
            self._expected, self._room = header["expected"], header["room"]

        self._inbound.accept(header, payload)

    def _ask_again(self, stream: OffsetStream) -> None:
        """Ask for the stream from the first byte that is missing, if any is."""
        is_waiting = stream.request is not None and self.now() - self._asked_at < _ASK_SECONDS
        if stream.has_gap and not stream.lost and not is_waiting:
            self.resend_requests += 1
            # The number is echoed with the answer. It must differ from that of any DATA frame.
            stream.request = (self._expected + 128 + self.resend_requests % 64) % 256
            self._asked_at = self.now()
            # There is seldom time to ask twice, so the request itself is doubled.
            for _ in range(2):
                self._write(
                    FrameKind.RESEND, stream.request, pack(StreamPosition, offset=stream.offset)
                )

    def _write(self, kind: FrameKind, sequence: int, payload: bytes = b"") -> None:
        self._transport.write(frame(bytes([kind.value, sequence % 256]) + payload))
        self._last_sent = self.now()

    def _read(self) -> list[bytes]:
        contents = self._deframer.feed(self._transport.read())
        return [content for content in contents if len(content) >= _HEADER_BYTES]


def _header(content: bytes) -> dict[str, int]:
    return {name: int.from_bytes(content[at], "little") for name, at in _HEADER_FIELDS.items()}


def _no_answer() -> NoAnswerError:
    return NoAnswerError(
        "the board does not answer; check the port, and load it with `ferrogate build --flash`"
    )
