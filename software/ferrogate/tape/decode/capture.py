"""Decoding a tape capture one burst at a time, in whichever recordings it holds."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial

from ferrogate.common.callbacks import Progress, Warn, ignore
from ferrogate.common.status import Status
from ferrogate.tape.decode.burst import Burst
from ferrogate.tape.decode.channel import OrderSource
from ferrogate.tape.decode.loudness import thin_out
from ferrogate.tape.decode.recording import Section
from ferrogate.tape.decode.registry import recordings_for
from ferrogate.tape.decode.sections import first_section, next_section, tracks_in_use
from ferrogate.tape.media.capture import TapeCapture
from ferrogate.tape.media.order import name_order
from ferrogate.tape.media.reel import Block

_THREADS = 2
_WORTH_A_THREAD = 2000  # cells; on shorter bursts numpy seldom releases the GIL
_AHEAD = 3  # bursts decoded ahead; fixed, so that the result does not depend on the machine
_CLEARANCE_INCHES = 0.1  # from the end of a record to where the next section is read from
# Looking for another recording costs far more than decoding, so in lasting noise it is rationed.
_SEARCHES, _INCHES_A_SEARCH = 6, 4


class DecodedCapture:
    """Iterates over a capture's bursts. Each pass decodes them again, in constant memory.

    Its attributes describe the recording that was found first.
    """

    def __init__(
        self, source: TapeCapture, first: Section, warn: Warn = ignore, progress: Progress = ignore
    ) -> None:
        self.recording, channel = first
        self.capture = channel.capture
        self.raw = channel.raw
        self.order = name_order(channel.order, source.tracks)
        self.order_source = channel.order_source
        self.cell = channel.cell / channel.capture.sample_rate  # seconds, at the start
        self.ips = first.ips  # if the density is nominal
        self.sections = {0.0: first}
        """By the time at which each begins. It is whole after a pass."""
        self._source, self._warn, self._progress = source, warn, progress

    def describe(self) -> dict[str, float | str]:
        analogue = "raw head signals" if self.raw else "differentiated signals"
        return {
            "seconds": round(self.capture.length / self.capture.sample_rate, 6),
            "recording": self.recording.name.lower(),
            "density": self.recording.density,
            "signal": analogue if self.capture.volts else "logic levels",
            "ips": round(self.ips, 1),
            "order": self.order,
            "order_source": self.order_source,
        }

    def for_copying(self) -> TapeCapture:
        """The samples, in track order and from BOT, with enough of them for any later recording."""
        source = self.sections[0.0].channel.oriented(self._source)
        densest = max(each.cells_per_inch for each in recordings_for(source))
        return thin_out(source, source.sample_rate / self.ips / densest)

    def __iter__(self) -> Iterator[Burst]:
        self.sections = {0.0: self.sections[0.0]}
        section, start, changed_at = self.sections[0.0], 0.0, -1.0
        busy_until = -math.inf  # how far the tape must move to pay for the searches so far
        while True:
            with closing(_decode(section, start)) as bursts:
                for burst, current in bursts:
                    following = None
                    price = _INCHES_A_SEARCH / current.ips
                    may_search = burst.start > max(changed_at, busy_until - _SEARCHES * price)
                    if burst.may_be_foreign and may_search:
                        busy_until = max(busy_until, burst.start) + price
                        following = next_section(self._source, current, burst, self._warn)
                    if following:
                        section = self.sections[start] = following
                        changed_at = burst.end
                        break
                    if burst.record:
                        start = burst.end + _CLEARANCE_INCHES / current.ips
                    self._progress(burst.end * self._source.sample_rate, self._source.length)
                    yield burst
                else:
                    return


def decode_capture(
    capture: TapeCapture, order: str | None = None, warn: Warn = ignore, progress: Progress = ignore
) -> DecodedCapture:
    """Find a capture's recording, speed, kind of signal, direction and track order.

    Raises FileError if the capture is blank, its recording is unknown, its track order is
    ambiguous, or its speed is absurd.
    """
    capture = tracks_in_use(capture, order)
    decoded = DecodedCapture(capture, first_section(capture, order, warn), warn, progress)
    if decoded.order_source is OrderSource.ASSUMED and decoded.recording.is_read_raw:
        warn(
            f"the data cannot confirm the track order, so {decoded.order} was assumed; "
            "if the bytes make no sense, give the right one with --order"
        )
    return decoded


def _decode(section: Section, start: float) -> Generator[tuple[Burst, Section], None, None]:
    """The bursts after so many seconds, each with the section as it has been followed so far."""
    recording, channel = section
    pending: deque[Callable[[], Sequence[Burst]]] = deque()
    is_worn = False

    def finished(keep: int) -> Iterator[tuple[Burst, Section]]:
        nonlocal channel, is_worn
        while len(pending) > keep:
            for burst in pending.popleft()():
                if isinstance(block := burst.record, Block):
                    block = replace(
                        block, recording=recording.name.lower(), density=recording.density
                    )
                    burst, is_worn = replace(burst, record=block), block.status is not Status.GOOD
                    channel = recording.follow(channel, burst) if block.status.trusted else channel
                yield burst, Section(recording, channel)

    with ThreadPoolExecutor(_THREADS) as pool:
        for number, span in enumerate(
            recording.spans(channel, round(start * channel.capture.sample_rate))
        ):
            if not number and not start:
                yield from ((burst, section) for burst in recording.decode_leader(channel, span[0]))
            work = partial(recording.decode, channel, span)
            long = span[1] - span[0] > _WORTH_A_THREAD * channel.cell
            # A clean block takes many short calls of numpy, and threads would only trade the GIL.
            threaded = long and (is_worn or recording.is_compiled)
            pending.append(pool.submit(work).result if threaded else work)
            yield from finished(_AHEAD)
        yield from finished(0)
