"""A track as a controller's Read Track command gives it: every byte, but no clock bits.

Without those a mark looks like data, so the offsets of the ID marks go with the bytes. They count
MFM's bytes, and a byte of FM takes the time of two.
"""

import re
from collections.abc import Iterator
from itertools import pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from ferrogate.floppy.decode.quick import QuickReading
from ferrogate.floppy.media.disk import Encoding, stated_size
from ferrogate.floppy.media.flux import Flux
from ferrogate.floppy.model.clock import Clock
from ferrogate.floppy.model.code import (
    SYNC,
    WINDOWS_PER_BYTE,
    ZEROS,
    Windows,
    demodulate,
    modulate,
    spread_out,
    windows_to_flux,
)
from ferrogate.floppy.model.fields import DATA_MARK_WITHIN, ID_FIELD_BYTES, find_clock
from ferrogate_gateware.standards import floppy as standard

# The patterns end with the mark. Where no ID field leads to one, more of its preamble is asked for.
_DATA_MARK = {
    Encoding.FM: re.compile(rb"\0[\xf8-\xfd]"),
    Encoding.MFM: re.compile(rb"\xa1[\xf8-\xfd]"),
}
_LONE_MARK = {
    Encoding.FM: re.compile(rb"\xff\0{6}[\xf8-\xfc]"),
    Encoding.MFM: re.compile(rb"\0\0(\xa1{3}[\xf8-\xfd]|\xc2{3}\xfc)"),
}
_SYNC_CLOCKS = {
    standard.MFM_SYNC: standard.MFM_SYNC_CLOCK,
    standard.MFM_INDEX_SYNC: standard.MFM_INDEX_SYNC_CLOCK,
}


class IdMark(NamedTuple):
    offset: int
    encoding: Encoding
    step: int  # 2 if each byte is there twice


class TrackBytes(NamedTuple):
    data: bytes
    marks: list[IdMark]  # in order


def _preamble(encoding: Encoding) -> int:
    return ZEROS[encoding] + len(SYNC[encoding])


def to_flux(track: TrackBytes, rate: int, *, is_whole: bool = True) -> Flux:
    """One revolution, with the clock bits put back. `rate` is that of MFM."""
    starts = [0]
    for before, mark in pairwise(track.marks):
        end = before.offset + ID_FIELD_BYTES * before.step
        starts.append(
            min(max(mark.offset - _preamble(mark.encoding) * mark.step, end), mark.offset)
        )
    parts = []
    for mark, (start, stop) in zip(track.marks, pairwise([*starts, None]), strict=True):
        lead, skip = divmod(mark.offset - (start or 0), mark.step)
        data = track.data[start:stop][skip :: mark.step]
        parts.append(_windows(data, lead, mark.encoding))
    windows = np.concatenate(parts)
    windows[1:] &= windows[:-1] ^ 1  # where parts meet, a clock bit may have followed a data bit
    flux = windows_to_flux(windows, rate)
    return flux if is_whole else Flux(flux.times, flux.index[:1], flux.length, flux.tick_rate)


def _marks(data: bytes, id_mark: int, encoding: Encoding) -> Iterator[int]:
    """The offset of each mark in a stretch that has one ID field."""
    if lone := _LONE_MARK[encoding].search(data, 0, id_mark):
        yield lone.end() - 1
    yield id_mark
    at = id_mark + ID_FIELD_BYTES
    reach = at + DATA_MARK_WITHIN // WINDOWS_PER_BYTE
    found = _DATA_MARK[encoding].search(data, at, reach) or _LONE_MARK[encoding].search(data, at)
    while found:
        yield found.end() - 1
        size = stated_size(data[id_mark + 4]) or len(data)
        found = _LONE_MARK[encoding].search(data, found.end() + size + 2)


def _windows(data: bytes, id_mark: int, encoding: Encoding) -> Windows:
    """A stretch with one ID field, in windows as long as MFM's."""
    last = SYNC[encoding][-1:] or b"\0"
    if not data.endswith(last, 0, id_mark):  # the file may leave out what its pointer implies
        data, id_mark = data[:id_mark] + last + data[id_mark:], id_mark + 1
    clocks = {}
    for at in _marks(data, id_mark, encoding):
        if encoding is Encoding.FM:
            is_index = at < id_mark and data[at] == standard.INDEX_MARK
            clocks[at] = standard.FM_INDEX_MARK_CLOCK if is_index else standard.FM_MARK_CLOCK
        for sync in range(max(at - len(SYNC[encoding]), 0), at):
            if data[sync] == data[at - 1]:
                clocks[sync] = _SYNC_CLOCKS[data[sync]]
    windows = modulate(encoding, data, clocks)
    return spread_out(windows) if encoding is Encoding.FM else windows


class _Field(NamedTuple):
    time: float  # of its mark, in seconds
    clock: Clock
    windows: Windows  # of the whole track
    window: int
    mark: int
    duration: float  # or 0 if nothing confirms that it is a field


def _fields(flux: Flux, reading: QuickReading) -> Iterator[_Field]:
    for clock in reading.clocks if reading.track.sectors or reading.track.bad else ():
        if found := find_clock(flux, [clock]):
            times = flux.times[np.cumsum(found.runs).searchsorted([f.window for f in found.fields])]
            for field, time in zip(found.fields, times / flux.tick_rate, strict=True):
                length = field.end - field.window if field.crc_ok or field.id_field else 0
                yield _Field(
                    time, clock, found.windows, field.window, field.mark, length * clock.window
                )


def _without_lookalikes(fields: list[_Field]) -> Iterator[_Field]:
    """Data in one encoding can look like a mark in the other. The fields are in order of time."""
    end = 0.0
    for field in fields:
        if field.duration or field.time >= end:
            end = max(end, field.time + field.duration)
            yield field


def _bytes_between(field: _Field, following: _Field) -> float:
    """The bytes from a mark to the preamble of the next, in the encoding of the first."""
    preamble = _preamble(following.clock.encoding)
    if following.clock is field.clock:
        return (following.window - field.window) / WINDOWS_PER_BYTE - preamble
    seconds = following.time - field.time - preamble * WINDOWS_PER_BYTE * following.clock.window
    return seconds / field.clock.window / WINDOWS_PER_BYTE


def from_flux(revolution: Flux, reading: QuickReading) -> TrackBytes:
    """The bytes of a revolution, with each of FM twice. As in a controller, each mark realigns."""
    fields = sorted(_fields(revolution, reading), key=lambda field: field.time)
    fields = list(_without_lookalikes(fields))
    data, marks = bytearray(), []
    for field, following in zip_longest(fields, fields[1:]):
        encoding, lead = field.clock.encoding, field.window // WINDOWS_PER_BYTE
        lead = min(lead, _preamble(encoding)) if field is not fields[0] else lead
        windows = field.windows[field.window - lead * WINDOWS_PER_BYTE :]
        if following:
            count = max(lead + round(_bytes_between(field, following)), 0)
            windows = windows[: count * WINDOWS_PER_BYTE]
        content, step = demodulate(windows), 2 if encoding is Encoding.FM else 1
        if field.mark == standard.ID_MARK and lead < len(content):
            marks.append(IdMark(len(data) + step * lead, encoding, step))
        data += np.frombuffer(content, np.uint8).repeat(step).tobytes()
    return TrackBytes(bytes(data), marks)
