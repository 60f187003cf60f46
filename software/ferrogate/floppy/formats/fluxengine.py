"""FluxEngine's flux files: a protocol buffer, or the SQLite database of its older versions."""

from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.errors import FileError
from ferrogate.floppy.formats.captures import MAX_BYTES, MAX_TRACK_BYTES, Captures
from ferrogate.floppy.formats.container import BrokenError, Detail, DiskContainer, read_whole
from ferrogate.floppy.formats.inflate import inflate
from ferrogate.floppy.media.flux import Flux, FluxDisk, combined

if TYPE_CHECKING:
    import sqlite3

_TICK_RATE = 12e6
# Each byte of flux holds some ticks, and says what comes after them. A 0 parts two captures.
_TICKS, _INDEX, _REVERSAL = 0x3F, 0x40, 0x80
_OLD_REVERSAL, _OLD_INDEX = 0x80, 0x81  # in a database of version 2, whose other bytes are ticks
_MOST_PARTS = 64

_MAGIC = b"\x08\xf8\xea\xb1\xb3\x04"  # field 1, with the number whose bytes spell "Flux"
_VERSION, _TRACK = 2, 3  # fields of the file
_CYLINDER, _SIDE, _FLUX = 1, 2, 3  # fields of a track
_NEWEST = 2
_NUMBER, _BYTES, _FIXED_SIZES = 0, 2, {1: 8, 5: 4}  # the ways in which a field is stored
_MOST_FIELDS = 4096  # in one message
_BREAKS_OFF = "it breaks off before its end"

_DATABASE = b"SQLite format 3\0"
_MOST_STEPS = 100_000  # of SQLite's machine, in hundreds
_PIECE = 1 << 12


class FluxEngine(DiskContainer):
    name = "FluxEngine flux"
    suffixes = (".flux",)
    detail = Detail.FLUX

    def recognise(self, head: bytes, path: Path) -> bool:
        return head.startswith(_MAGIC) or (head.startswith(_DATABASE) and b"TABLE zdata" in head)

    def read(self, path: Path, warn: Warn = ignore) -> FluxDisk:
        data, captures = read_whole(path, MAX_BYTES), Captures(path)
        (_read_database if data.startswith(_DATABASE) else _read_message)(data, path, captures)
        return captures.disk(warn)


def _flux(load: Callable[[], bytes | memoryview], is_old: bool = False) -> Flux:
    parts = [bytes(load())] if is_old else bytes(load()).split(b"\0", _MOST_PARTS)
    captures = []
    for codes in (np.frombuffer(part, np.uint8) for part in parts):
        if is_old:
            is_reversal, is_index = codes == _OLD_REVERSAL, codes == _OLD_INDEX
            ticks = np.where(is_reversal | is_index, 0, codes)
        else:
            is_reversal, is_index, ticks = codes & _REVERSAL > 0, codes & _INDEX > 0, codes & _TICKS
        ends = np.cumsum(ticks, dtype=np.int64)
        length = int(ends[-1]) + 1 if len(ends) else 0
        captures.append(Flux(ends[is_reversal], np.unique(ends[is_index]), length, _TICK_RATE))
    return combined(captures)


def _number(data: memoryview, at: int) -> tuple[int, int]:
    """A number of seven bits a byte, the lowest first, and where it ends."""
    value = 0
    for size, byte in enumerate(data[at : at + 10]):
        value |= (byte & 0x7F) << 7 * size
        if byte < 0x80:
            return value, at + size + 1
    raise BrokenError(_BREAKS_OFF)


def _fields(data: memoryview) -> Iterator[tuple[int, int | memoryview, bool]]:
    """Each field of a message: its number, its value, and whether all of that is there."""
    at = 0
    for _ in range(_MOST_FIELDS):
        if at >= len(data):
            return
        key, at = _number(data, at)
        field, kind = divmod(key, 8)
        if kind in _FIXED_SIZES:
            at += _FIXED_SIZES[kind]
        elif kind == _NUMBER:
            value, at = _number(data, at)
            yield field, value, True
        elif kind == _BYTES:
            size, at = _number(data, at)
            at += size
            yield field, data[at - size : at], at <= len(data)
        if at > len(data) or kind not in (_NUMBER, _BYTES, *_FIXED_SIZES):
            break
    raise BrokenError(_BREAKS_OFF)


def _read_message(data: bytes, path: Path, captures: Captures) -> None:
    with captures.tolerating():
        for field, value, _ in _fields(memoryview(data)):
            if field == _VERSION and isinstance(value, int) and value > _NEWEST:
                raise FileError(f"{path} is of version {value}; have FluxEngine save it as .scp")
            if field == _TRACK and isinstance(value, memoryview):
                _read_track(value, captures)


def _read_track(message: memoryview, captures: Captures) -> None:
    numbers, held = {_CYLINDER: 0, _SIDE: 0}, []
    try:
        for field, value, whole in _fields(message):
            if isinstance(value, int):
                numbers[field] = value
            elif field == _FLUX:
                held.append((value, whole))
    finally:
        for flux, whole in held:
            position = numbers[_CYLINDER], numbers[_SIDE]
            captures.add(position, len(flux), partial(_flux, flux.tobytes), whole=whole)


def _read_database(data: bytes, path: Path, captures: Captures) -> None:
    import sqlite3  # only these files need it

    # SQLite refuses a file that is shorter than it says, or whose journal is elsewhere.
    page = int.from_bytes(data[16:18])
    page = 1 << 16 if page == 1 else page
    stated = page * int.from_bytes(data[28:32])
    if len(data) < stated:
        captures.break_off(f"it ends at byte {len(data)}")
    data = (data[:18] + b"\1\1" + data[20:]).ljust(min(stated, 2 * len(data) + (1 << 26)), b"\0")
    with closing(sqlite3.connect(":memory:")) as database:
        steps = count()
        database.set_progress_handler(lambda: next(steps) > _MOST_STEPS, 100)
        database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MAX_TRACK_BYTES)
        try:
            database.deserialize(data)
            found = database.execute(
                "SELECT value FROM properties WHERE key = 'version'"
            ).fetchone()
            if not found or str(found[0]) not in ("2", "3"):
                raise FileError(f"{path} is from a FluxEngine that is too old to be read")
            for row, cylinder, side in database.execute("SELECT rowid, track, side FROM zdata"):
                if not isinstance(cylinder, int) or not isinstance(side, int):
                    raise sqlite3.DataError
                stored, is_packed, whole = _stored(database, row)
                flux, intact = inflate(stored, MAX_TRACK_BYTES + 1) if is_packed else (stored, True)
                load = partial(_unpacked, stored) if is_packed else partial(bytes, stored)
                size, is_old = max(len(flux), len(stored)), str(found[0]) == "2"
                captures.add(
                    (cylinder, side), size, partial(_flux, load, is_old), whole=whole and intact
                )
        except (sqlite3.Error, UnicodeDecodeError):
            captures.break_off("some of its database cannot be read")


def _stored(database: "sqlite3.Connection", row: int) -> tuple[bytes, bool, bool]:
    """As much of a track as can be read, whether that is compressed, and whether it is all."""
    import sqlite3

    with suppress(sqlite3.Error):
        query = "SELECT data, compression FROM zdata WHERE rowid = ?"
        stored, compression = database.execute(query, (row,)).fetchone() or (None, 0)
        if isinstance(stored, bytes):
            return stored, bool(compression), True
    pieces = []
    with suppress(sqlite3.Error), database.blobopen("zdata", "data", row, readonly=True) as blob:
        for piece in islice(iter(partial(blob.read, _PIECE), b""), MAX_TRACK_BYTES // _PIECE):
            pieces.append(piece)
    return b"".join(pieces), True, False  # FluxEngine itself compresses every track


def _unpacked(stored: bytes) -> bytes:
    return inflate(stored, MAX_TRACK_BYTES)[0]
