"""Requests to a tape controller, several in flight at once, and their replies."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from ferrogate.common.errors import DeviceError
from ferrogate.link.client import DataLostError, Link
from ferrogate.link.frames import pack
from ferrogate.tape.drives.loss import lost_replies
from ferrogate.tape.drives.replies import OUTCOME_BYTES, Piece, Reply, outcome_of
from ferrogate.tape.media.reel import MOST_BLOCK_BYTES
from ferrogate_gateware.protocol.link import SILENCE_SECONDS
from ferrogate_gateware.protocol.tape import CHUNK_BYTES, MORE, Result

# Enough to keep the shortest blocks streaming through a USB latency of 16 ms, many times over.
_MOST_REQUESTS = 32
_FEWEST_REQUESTS = 2
# If the host stalls, this much work is over well before its silence shuts the write gate.
_SECONDS_AHEAD = SILENCE_SECONDS / 5
_OFFSETS = np.arange(CHUNK_BYTES, dtype=np.uint8)

Tag = TypeVar("Tag")


class Session:
    """Sends requests, and reopens the link after a halt or when requests were left unanswered."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self._settings = b""
        self._fresh = False

    def configure(self, layout: Any, settings: Mapping[str, Any]) -> None:
        packed = pack(layout, **settings)
        self._fresh &= packed == self._settings
        self._settings = packed

    def reset(self) -> None:
        """End whatever the controller is doing, and drop the requests that it has."""
        self._fresh = False
        self.link.open()

    def ask(self, one: bytes, *, timeout: float) -> Reply:
        [(_, reply)] = self.stream([(None, one)], timeout=timeout)
        return reply

    def stream(
        self,
        requests: Iterable[tuple[Tag, bytes]],
        *,
        timeout: float,
        seconds: Callable[[Tag], float] = lambda _: 0.0,
        timeout_after_loss: float | None = None,
    ) -> Iterator[tuple[Tag, Reply]]:
        """Yield the tag and the reply of each request that is carried out.

        Requests are taken from `requests` and sent ahead of the replies, the fewer the more
        `seconds` they take. `timeout` is the longest silence allowed within a reply. The stream
        ends early after a reply that halts the controller, or after replies that are `lost`.
        """
        if not self._fresh:
            self.link.open()
            self.link.send(self._settings)
        source = iter(requests)
        tags: deque[Tag] = deque()
        lengths: deque[int] = deque()
        ahead = 0.0
        while True:
            while len(tags) < (_MOST_REQUESTS if ahead < _SECONDS_AHEAD else _FEWEST_REQUESTS):
                if not (following := next(source, None)):
                    break
                tag, raw = following
                self._fresh = False
                self.link.send(raw)
                tags.append(tag)
                lengths.append(len(raw))
                ahead += seconds(tag)
            if not tags:
                return
            try:
                reply = self._receive(timeout)
            except DataLostError:
                replies = lost_replies(self.link, lengths, timeout=timeout_after_loss or timeout)
                yield from zip(tags, replies, strict=False)
                return
            tag, _ = tags.popleft(), lengths.popleft()
            ahead -= seconds(tag)
            self._fresh = reply.result is Result.OK and not (tags or reply.outcome.overrun)
            yield tag, reply
            if reply.result is not Result.OK:
                return

    def _receive(self, timeout: float) -> Reply:
        decoded = []
        while (piece := self._receive_piece(timeout)).outcome.result is Result.RECORD:
            decoded.append(piece)
        return Reply(piece.data, piece.outcome, tuple(decoded))

    def _receive_piece(self, timeout: float) -> Piece:
        chunks = bytearray()
        while (chunk := self.link.receive(CHUNK_BYTES + 1, timeout=timeout))[-1] == MORE:
            chunks += chunk[:-1]
            if len(chunks) > MOST_BLOCK_BYTES:
                raise DeviceError("the drive sends bytes without end; check the read strobe's wire")
        length = len(chunks) + chunk[-1]
        rows = np.frombuffer(chunks + chunk[:-1], np.uint8).reshape(-1, CHUNK_BYTES)
        outcome = outcome_of(self.link.receive(OUTCOME_BYTES, timeout=timeout))
        return Piece((rows ^ _OFFSETS).tobytes()[:length], outcome)
