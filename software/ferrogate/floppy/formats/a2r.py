"""Applesauce captures, versions 2 and 3: a series of chunks, some of which hold flux."""

import struct
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.errors import FileError
from ferrogate.floppy.formats.captures import MAX_BYTES, Captures
from ferrogate.floppy.formats.container import BrokenError, Detail, DiskContainer, read_whole
from ferrogate.floppy.media.flux import Flux, FluxDisk

_SIGNATURES = b"A2R2\xff\n\r\n", b"A2R3\xff\n\r\n"
_CHUNK = struct.Struct("<4sI")
_INFO = struct.Struct("<33xBxB")  # the kind of drive, and whether captures begin at the index
_QUARTER_STEPS = 1  # the drive of an Apple II, which has one side
_STREAM = struct.Struct("<BBII")  # version 2: location, kind, size, and one revolution's ticks
_STREAM_END, _STREAM_PICOSECONDS = 0xFF, 125_000
_RESOLUTION = struct.Struct("<xI11x")  # picoseconds in a tick
_PICOSECONDS = range(1_000, 1_000_001)
# Version 3 has raw captures and solved tracks. Each has a kind, a location and a count of pulses.
_ENTRIES = {b"RWCP": (b"C", struct.Struct("<xBHB")), b"SLVD": (b"T", struct.Struct("<BH8xB"))}
_ENTRIES_END = b"X"
_BITS = 2  # the kind of capture that holds an Apple II's bits, and no times
_MORE = 0xFF  # this many ticks, and no reversal
_MOST_CHUNKS = 4096


class _Capture(NamedTuple):
    location: int
    kind: int
    index_pulses: Sequence[int]  # in ticks from the start
    picoseconds: int
    size: int
    data: memoryview  # shorter than `size` if the file ends within it


class A2r(DiskContainer):
    name = "Applesauce capture"
    suffixes = (".a2r",)
    detail = Detail.FLUX

    def recognise(self, head: bytes, path: Path) -> bool:
        return head.startswith(_SIGNATURES)

    def read(self, path: Path, warn: Warn = ignore) -> FluxDisk:
        data, captures = read_whole(path, MAX_BYTES), Captures(path)
        try:
            with captures.tolerating():
                _gather(memoryview(data), path, captures)
        except struct.error:
            captures.break_off("it ends inside a header")
        return captures.disk(warn)


def _gather(data: memoryview, path: Path, captures: Captures) -> None:
    drive, from_index = None, False
    for name, body in _chunks(data):
        if name == b"INFO":
            drive, from_index = _INFO.unpack_from(body)
        for capture in _stream(body, from_index) if name == b"STRM" else _entries(name, body):
            if drive is None:
                raise FileError(f"{path} does not say which drive read it; it is damaged")
            _add(captures, capture, drive, from_index or name == b"SLVD")


def _chunks(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    at = len(_SIGNATURES[0])
    for _ in range(_MOST_CHUNKS):
        if at >= len(data):
            return
        name, size = _CHUNK.unpack_from(data, at)
        at += _CHUNK.size + size
        yield name, data[at - size : at]
        if at > len(data):
            raise BrokenError(f"it ends at byte {len(data)}")
    raise BrokenError("it has more chunks than any capture")


def _stream(body: memoryview, from_index: bool) -> Iterator[_Capture]:
    at = 0
    while at < len(body) and body[at] != _STREAM_END:
        location, kind, size, revolution = _STREAM.unpack_from(body, at)
        at += _STREAM.size + size
        index = [revolution] if revolution and from_index else []
        yield _Capture(location, kind, index, _STREAM_PICOSECONDS, size, body[at - size : at])


def _entries(name: bytes, body: memoryview) -> Iterator[_Capture]:
    if name not in _ENTRIES:
        return
    (mark, entry), at = _ENTRIES[name], _RESOLUTION.size
    [picoseconds] = _RESOLUTION.unpack_from(body)
    if picoseconds not in _PICOSECONDS:
        raise BrokenError(f"it states a tick of {picoseconds} picoseconds")
    while (found := bytes(body[at : at + 1])) and found != _ENTRIES_END:
        if found != mark:
            raise BrokenError("a capture has no valid header")
        kind, location, count = entry.unpack_from(body, at)
        *index, size = struct.unpack_from(f"<{count + 1}I", body, at + entry.size)
        at += entry.size + 4 * (count + 1) + size
        yield _Capture(location, kind, index, picoseconds, size, body[at - size : at])


def _add(captures: Captures, capture: _Capture, drive: int, from_index: bool) -> None:
    cylinder, rest = divmod(capture.location, 4 if drive == _QUARTER_STEPS else 2)
    if capture.kind == _BITS:
        captures.skip("of bits with no times")
    elif drive == _QUARTER_STEPS and rest:
        captures.skip("from between two tracks")
    else:
        whole = len(capture.data) == capture.size
        load = partial(_flux, capture, from_index)
        captures.add((cylinder, rest), len(capture.data), load, whole=whole)


def _flux(capture: _Capture, from_index: bool) -> Flux:
    ticks = np.frombuffer(capture.data, np.uint8)
    ends = np.cumsum(ticks, dtype=np.int64)
    length = int(ends[-1]) + 1 if len(ends) else 0
    # The index at which a capture begins is not listed. The last may come just after its flux.
    index = np.unique(np.array([0] * from_index + [*capture.index_pulses], np.int64))
    index = index[index <= length + length // 100]
    length = int(index.max(initial=length))
    return Flux(ends[ticks != _MORE], index, length, 1e12 / capture.picoseconds)
