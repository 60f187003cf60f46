"""Decoding windows: finding address marks, the fields after them, and the sectors they form."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ferrogate.common.status import Decoder, Status
from ferrogate.floppy.media.disk import MAX_SIZE_CODE, Encoding, Sector, stated_size
from ferrogate.floppy.media.flux import Flux
from ferrogate.floppy.model.clock import Clock, count_runs
from ferrogate.floppy.model.code import (
    WINDOWS_PER_BYTE,
    Windows,
    crc,
    demodulate,
    modulate,
    windows_from_runs,
)
from ferrogate_gateware.standards import floppy as standard

INDEX_MARK = 0x100 | standard.INDEX_MARK
"""Stands for the index mark, whose byte is also that of a data mark."""

# The furthest that a data mark may be from the end of its ID field, unless the whole track has
# wider gaps. The next sector's data mark is more than 128 bytes away.
DATA_MARK_WITHIN = 80 * WINDOWS_PER_BYTE
_SPLICE_SLACK = 8 * WINDOWS_PER_BYTE
ID_FIELD_BYTES = 7  # from its mark to the end of its CRC
ID_FIELD_WINDOWS = ID_FIELD_BYTES * WINDOWS_PER_BYTE


class Field(NamedTuple):
    """An address mark and the field that follows it."""

    window: int  # where the mark byte itself begins, after any sync bytes
    mark: int
    body: bytes  # without the CRC; empty if its length is unknown or the capture ends inside it
    crc_ok: bool
    id_field: "Field | None" = None  # for a data field, the ID field that it belongs to

    @property
    def end(self) -> int:
        """The first window after the CRC, or after the mark if there is no body."""
        return self.window + WINDOWS_PER_BYTE * (len(self.body) + 3 if self.body else 1)

    @property
    def is_valid_id(self) -> bool:
        return self.mark == standard.ID_MARK and self.crc_ok

    @property
    def names_sector(self) -> bool:
        """Whether it is a valid ID field with a size code that a track can hold."""
        return self.is_valid_id and self.body[3] <= MAX_SIZE_CODE

    @property
    def names_bad_track(self) -> bool:
        return self.is_valid_id and self.body == standard.BAD_TRACK_ADDRESS


def _word(encoding: Encoding, byte: int, clock: int) -> int:
    return int.from_bytes(np.packbits(modulate(encoding, bytes([byte]), {0: clock})).tobytes())


_FM_MARKS = {
    _word(Encoding.FM, mark, standard.FM_MARK_CLOCK): mark
    for mark in (standard.ID_MARK, *standard.DATA_MARKS)
} | {_word(Encoding.FM, standard.INDEX_MARK, standard.FM_INDEX_MARK_CLOCK): INDEX_MARK}
_MFM_SYNC = _word(Encoding.MFM, standard.MFM_SYNC, standard.MFM_SYNC_CLOCK)
_MFM_INDEX_SYNC = _word(Encoding.MFM, standard.MFM_INDEX_SYNC, standard.MFM_INDEX_SYNC_CLOCK)
_FM_ZERO = _word(Encoding.FM, 0, 0xFF)
_DATA_WINDOWS = 0x5555


def _words(windows: Windows) -> NDArray[np.integer]:
    """Element [k, n] is the 16 windows that start at window 8 n + k, as one word."""
    packed = np.concatenate((np.packbits(windows), np.zeros(6, np.uint8))).astype(np.uint16)
    high, low = packed[:-2] << 8 | packed[1:-1], packed[2:]
    shifts = np.arange(8, dtype=np.uint16)[:, None]
    return high << shifts | low >> (8 - shifts)


def find_marks(windows: Windows, encoding: Encoding) -> list[tuple[int, int]]:
    """The window and the byte of each address mark, in order.

    Only the last sync byte before a mark must be intact (the last two for an MFM index mark).
    """
    words = _words(windows)

    def after(word: int) -> tuple[NDArray[np.intp], NDArray[np.integer]]:
        column, row = np.divmod(np.flatnonzero(words == word), words.shape[1])[::-1]
        return 8 * (column + 2) + row, words[row, column + 2]

    def marked(word: int, marks: dict[int, int], mask: int = 0xFFFF) -> list[tuple[int, int]]:
        starts, following = after(word)
        return [
            (start, mark)
            for pattern, mark in marks.items()
            for start in starts[following & mask == pattern].tolist()
        ]

    if encoding is Encoding.FM:
        return sorted(marked(_FM_ZERO, _FM_MARKS))
    marks = {word & _DATA_WINDOWS: mark for word, mark in _FM_MARKS.items() if mark != INDEX_MARK}
    index = {word & _DATA_WINDOWS: mark for word, mark in _FM_MARKS.items() if mark == INDEX_MARK}
    # The index sync pattern also occurs, misaligned, in ordinary data, so two in a row are needed.
    index_marks = [
        (start, mark)
        for start, mark in marked(_MFM_INDEX_SYNC, index, _DATA_WINDOWS)
        if start >= 32 and words[start % 8, start // 8 - 4] == _MFM_INDEX_SYNC
    ]
    return sorted(marked(_MFM_SYNC, marks, _DATA_WINDOWS) + index_marks)


def read_field(
    windows: Windows,
    encoding: Encoding,
    window: int,
    mark: int,
    length: int,
    id_field: Field | None = None,
) -> Field:
    """The field of `length` bytes behind the mark at `window`."""
    end = window + WINDOWS_PER_BYTE * (length + 3)
    if not length or end > len(windows):
        return Field(window, mark, b"", False, id_field)
    marked = demodulate(windows[window:end])
    return Field(window, mark, marked[1:-2], crc(encoding, marked) == 0, id_field)


def _data_mark_reach(marks: list[tuple[int, int]]) -> int:
    """The furthest that a data mark of this track may be from the end of its ID field."""
    gaps = [
        window - id_window - ID_FIELD_WINDOWS if mark in standard.DATA_MARKS else 0
        for (id_window, first), (window, mark) in pairwise(marks)
        if first == standard.ID_MARK
    ]
    # One or two wide gaps may be the work of damage, if a whole sector would fit in them.
    usual = median_low(gaps or [0])
    is_the_format = len(gaps) > 2 or usual < 128 * WINDOWS_PER_BYTE
    return max(DATA_MARK_WITHIN, usual + _SPLICE_SLACK if is_the_format else 0)


def find_fields(windows: Windows, encoding: Encoding) -> list[Field]:
    """Every mark in `windows`, with its field. The ID field gives a data field its length."""
    marks = find_marks(windows, encoding)
    reach = _data_mark_reach(marks)
    fields: list[Field] = []
    last = None
    for window, mark in marks:
        length, owner = 0, None
        if mark == standard.ID_MARK:
            length = 4
        elif mark in standard.DATA_MARKS and last and 0 <= window - last.end <= reach:
            length, owner = stated_size(last.body[3]), last
        fields.append(field := read_field(windows, encoding, window, mark, length, owner))
        if length == 4 and field.crc_ok and field.body != standard.BAD_TRACK_ADDRESS:
            last = field
    return fields


class RoundedFlux(NamedTuple):
    """Flux with each interval rounded to whole windows, and the fields found in those."""

    clock: Clock
    runs: NDArray[np.intp]
    windows: Windows
    fields: list[Field]


def find_clock(flux: Flux, clocks: Iterable[Clock]) -> RoundedFlux | None:
    """Decode with the first of `clocks` that gives a valid ID field, or return None.

    The intervals alone can mislead: MFM that holds mostly F6 bytes looks very like FM.
    """
    for clock in clocks:
        runs = count_runs(flux, clock)
        windows = windows_from_runs(runs)
        fields = find_fields(windows, clock.encoding)
        if any(field.is_valid_id for field in fields):
            return RoundedFlux(clock, runs, windows, fields)
    return None


def sector_fields(fields: Iterable[Field]) -> Iterator[tuple[Field, Field | None]]:
    """Each valid ID field, with its best data field if it has one."""
    data_fields: dict[int, Field] = {}
    id_fields = []
    for field in fields:
        if field.names_sector:
            id_fields.append(field)
        elif (owner := field.id_field) and field.body:
            earlier = data_fields.get(owner.window)
            data_fields[owner.window] = field if field.crc_ok or not earlier else earlier
    return ((id_field, data_fields.get(id_field.window)) for id_field in id_fields)


def make_sector(
    address: Sequence[int], data_field: Field | None, encoding: Encoding, angle: float | None
) -> Sector:
    """The sector at the four bytes of an `address`."""
    cylinder, side, number, size_code = address
    data, status, mark = None, Status.MISSING, standard.DATA_MARK
    if data_field:
        data, mark = data_field.body, data_field.mark
        status = Status.GOOD if data_field.crc_ok else Status.BAD
    return Sector(
        *(cylinder, side, number, size_code),
        *(data, status, Decoder.HOST),
        deleted=mark in standard.DELETED_DATA_MARKS,
        angle=angle,
        mark=mark,
        encoding=encoding,
    )
