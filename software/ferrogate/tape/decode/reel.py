"""Images and captures of one tape, decoded and merged into one stream of records."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ferrogate.common.callbacks import Progress, Warn, ignore
from ferrogate.common.errors import FileError
from ferrogate.common.wording import counted
from ferrogate.tape.decode.burst import Burst
from ferrogate.tape.decode.capture import DecodedCapture, decode_capture
from ferrogate.tape.decode.merge import RecordReading, line_up, merge_readings
from ferrogate.tape.media.capture import TapeCapture
from ferrogate.tape.media.reel import ImageReel, LeftOut, Record, Reel

Tape = Reel | DecodedCapture
"""An image or a capture that is ready to be read from its start."""


def as_tape(
    medium: Reel | TapeCapture,
    path: Path,
    *,
    order: str | None = None,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> Tape:
    """Return an image as it is, or prepare a capture for decoding. `path` is for messages."""
    if isinstance(medium, Reel):
        return medium
    try:
        return decode_capture(medium, order, lambda text: warn(f"{path}: {text}"), progress)
    except FileError as error:
        raise FileError(f"cannot decode {path}: {error}") from error


def merged_reel(tapes: Sequence[Tape], warn: Warn = ignore) -> Reel:
    """A reel that holds the best reading of each record."""
    return Reel(
        lambda: map(merge_readings, record_readings(tapes, warn)), lambda: all_broke_off(tapes)
    )


def all_broke_off(tapes: Sequence[Tape]) -> bool:
    return all(t.broke_off() if isinstance(t, Reel) else t.capture.truncated for t in tapes)


def all_left_out(tapes: Sequence[Tape]) -> Iterator[LeftOut]:
    for tape in tapes:
        if isinstance(tape, ImageReel):
            yield from tape.left_out()


def record_readings(tapes: Sequence[Tape], warn: Warn) -> Iterator[list[RecordReading]]:
    """For each record of the tape, its readings from all the inputs that hold it."""
    inputs = [map(RecordReading, t) if isinstance(t, Reel) else _decoded(t, warn) for t in tapes]
    return line_up(inputs, warn)


def _decoded(capture: DecodedCapture, warn: Warn) -> Iterator[RecordReading]:
    noises, first = 0, 0.0
    for burst in capture:
        if record := burst.record:
            yield RecordReading(record, burst.evidence)
        elif burst.could_hide_block:
            noises, first = noises + 1, first if noises else burst.start
    if noises:
        times = counted(noises, "time")
        warn(f"there is noise long enough to hide a block: {times}, first at {first:.6f} s")


def records_of(tape: Tape, see_other: Callable[[Burst], None] = ignore) -> Iterator[Record]:
    """The blocks and tape marks of one input. A capture's other bursts go to `see_other`."""
    if isinstance(tape, Reel):
        yield from tape
        return
    for burst in tape:
        if burst.record:
            yield burst.record
        else:
            see_other(burst)
