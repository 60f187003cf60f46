"""The DSK and extended DSK files of the Amstrad CPC: sectors with a uPD765's status bytes."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.errors import FileError
from ferrogate.common.output import new_file
from ferrogate.common.status import Status
from ferrogate.floppy.formats import records
from ferrogate.floppy.formats.container import BrokenError, Detail, DiskWriter, Offsets, read_whole
from ferrogate.floppy.formats.records import DENSITIES, bytes_at
from ferrogate.floppy.layout.geometry import Hints
from ferrogate.floppy.media.disk import Disk, Encoding, Sector, Track, code_for_size, stated_size
from ferrogate.floppy.media.flux import Position
from ferrogate.floppy.media.profile import Profile
from ferrogate.floppy.model.code import crc
from ferrogate.floppy.model.track import fit_format

_STANDARD, _EXTENDED = b"MV - CPC", b"EXTENDED CPC DSK File\r\nDisk-Info\r\n"
_TRACK_SIGNATURE = b"Track-Info\r\n"
_BLOCK = 256
_DISK = struct.Struct("<34s14sBBH")  # signature, creator, cylinders, sides, bytes in each track
# Signature, cylinder, side, density, mode, size code, sectors, data gap, filler.
_TRACK = struct.Struct("<16s8B")
_SECTOR = struct.Struct("<6BH")  # ID field, status registers 1 and 2, bytes stored
_MOST_TRACKS = _BLOCK - _DISK.size
_USUAL_SECTORS = (_BLOCK - _TRACK.size) // _SECTOR.size  # with more, the header takes more blocks
_MOST_SECTORS, _MOST_TRACK_BYTES = 255, 255 * _BLOCK
_LONGEST_STORED = 0x1800  # what the standard file keeps of an 8 KiB sector
_FM, _MFM, _FILLER = 1, 2, 0xE5
_NO_MARK, _NO_ID, _OVERRUN, _CRC_ERROR = 0x01, 0x04, 0x10, 0x20  # in status register 1
_NO_DATA_MARK, _DATA_CRC_ERROR, _DELETED = 0x01, 0x20, 0x40  # in status register 2
_MAX_BYTES = 1 << 24


class Dsk(DiskWriter):
    name = "CPC DSK"
    suffixes = (".dsk", ".edsk")
    detail = Detail.SECTORS

    def recognise(self, head: bytes, path: Path) -> bool:
        start = head[:12].upper()
        return start.startswith((_STANDARD, _EXTENDED[:12])) or (
            start.startswith(b"EXTENDED") and head.startswith(_TRACK_SIGNATURE[:10], _BLOCK)
        )

    def read(self, path: Path, warn: Warn = ignore) -> Disk:
        data = read_whole(path, _MAX_BYTES, header=_BLOCK)
        signature, _, cylinders, sides, length = _DISK.unpack_from(data)
        is_extended, sides = not signature.upper().startswith(_STANDARD), sides & 0x7F
        if sides not in (1, 2):
            raise FileError(f"{path} has a damaged header, which gives it {sides} sides")
        lengths = [length] * cylinders * sides
        if is_extended:
            lengths = [_BLOCK * blocks for blocks in data[_DISK.size : _BLOCK][: len(lengths)]]
        found, stated = records.Gathering(path), {}
        for n, start in enumerate(accumulate(lengths[:-1], initial=_BLOCK) if lengths else ()):
            block, position = data[start : start + lengths[n]], divmod(n, sides)
            found.add(position, _read_track(block, lengths[n], is_extended) if lengths[n] else ())
            if len(block) >= _TRACK.size:
                stated[position] = dict(enumerate(DENSITIES, 1)).get(_TRACK.unpack_from(block)[3])
        likely = found.likely_density()
        disk = found.disk(lambda position: stated.get(position) or likely, warn)
        disk.definitive = True
        return disk

    def fit(self, disk: Disk, hints: Hints, warn: Warn) -> Disk:
        held = super().fit(disk, hints, warn)
        held = records.within_cylinders(held, _MOST_TRACKS // _sides(held))
        held = records.without(held, _in_other_encoding, "in a track's second encoding")
        return records.without(held, _past_the_end, "beyond what one of its tracks holds")

    def write(
        self, disk: Disk, path: Path, *, profile: Profile | None, force: bool, warn: Warn
    ) -> Offsets:
        cylinders, sides = max((c for c, _ in disk.tracks), default=0) + 1, _sides(disk)
        positions = (divmod(n, sides) for n in range(cylinders * sides))
        blocks = [_track(at, disk.tracks.get(at, Track())) for at in positions]
        header = _DISK.pack(_EXTENDED, b"Ferrogate", cylinders, sides, 0)
        header += bytes(len(block) // _BLOCK for block in blocks)
        records.warn_of_limits(disk, path, _limits, warn)
        with new_file(path, force=force) as file:
            file.writelines([_padded(header), *blocks])
        return ()


def _in_blocks(length: int) -> int:
    return length + -length % _BLOCK


def _padded(data: bytes) -> bytes:
    return data.ljust(_in_blocks(len(data)), b"\0")


def _read_track(block: bytes, length: int, is_extended: bool) -> Iterator[Sector]:
    """`block` is what the file holds of the track's `length` bytes."""
    signature, *_, mode, stored_code, count, _, _ = _TRACK.unpack(bytes_at(block, 0, _TRACK.size))
    if not signature.startswith(_TRACK_SIGNATURE[:10]):
        if not is_extended and len(set(block)) == 1:  # it was never formatted
            return
        raise BrokenError("is damaged: it has no valid track header")
    table = bytes_at(block, _TRACK.size, count * _SECTOR.size)
    at, encoding = (
        _in_blocks(_TRACK.size + len(table)),
        Encoding.FM if mode == _FM else Encoding.MFM,
    )
    for cylinder, side, number, size_code, first, second, stored in _SECTOR.iter_unpack(table):
        if not is_extended:
            stored = 128 << stored_code
            stored = stored if at + stored <= length else min(stored, _LONGEST_STORED)
        if at + stored > length:
            raise BrokenError("is damaged: a sector is longer than its track")
        sector = Sector(cylinder, side, number, size_code, encoding=encoding)
        data = bytes_at(block, at, stored)
        yield _with_data(
            sector, data if is_extended else data[: sector.size or None], first, second
        )
        at += stored


def _with_data(sector: Sector, stored: bytes, first: int, second: int) -> Sector:
    """`first` and `second` are the status registers."""
    if not stored or second & _NO_DATA_MARK:
        return replace(sector, inferred=bool(first & _NO_ID))
    size = min(sector.size or len(stored), len(stored))
    is_bad = first & (_NO_MARK | _NO_ID | _OVERRUN | _CRC_ERROR) or second & _DATA_CRC_ERROR
    status = Status.BAD if is_bad else Status.GOOD
    sector = replace(sector, data=stored[:size], status=status, deleted=bool(second & _DELETED))
    # What follows the data is either more readings of it, or its CRC and the gap.
    assert sector.encoding
    if len(stored) % size or not crc(sector.encoding, bytes([sector.mark]) + stored[: size + 2]):
        return sector
    _, *others = dict.fromkeys(stored[at : at + size] for at in range(0, len(stored), size))
    status = Status.CONFLICT if others and not is_bad else status
    return replace(sector, status=status, others=tuple(others))


def _sides(disk: Disk) -> int:
    return max((side for _, side in disk.tracks), default=0) + 1


def _in_other_encoding(position: Position, track: Track) -> list[Sector]:
    return [s for s in track.sectors if s.encoding not in (None, track.encoding)]


def _room(count: int) -> int:
    """The bytes that a track of so many sectors has for their data."""
    return _MOST_TRACK_BYTES - _in_blocks(_TRACK.size + count * _SECTOR.size)


def _past_the_end(position: Position, track: Track) -> list[Sector]:
    ends = enumerate(accumulate(len(sector.data or b"") for sector in track.sectors), 1)
    return track.sectors[sum(n <= _MOST_SECTORS and end <= _room(n) for n, end in ends) :]


def _size_code(sector: Sector) -> int:
    """Bytes beyond the stated size would be taken for a gap, or for further readings."""
    is_longer = sector.size > stated_size(sector.size_code) > 0
    return code_for_size(sector.size) if is_longer else sector.size_code


def _limits(track: Track) -> Iterator[str]:
    rate = records.rate_at(records.density_of(track), track.encoding)
    yield from records.usual_limits(track, rate)
    sectors = records.sectors_to_store(track)
    if len(sectors) > _USUAL_SECTORS:
        yield f"holds over {_USUAL_SECTORS} sectors on one track, which not every program reads"
    if any(_size_code(sector) != sector.size_code for sector in sectors):
        yield "cannot hold a size code that is less than the data's size: the true size is stored"


def _status_registers(sector: Sector) -> tuple[int, int]:
    if sector.data is None:
        return _NO_MARK | _NO_ID * sector.inferred, _NO_DATA_MARK
    is_bad = not sector.status.trusted
    return _CRC_ERROR * is_bad, _DATA_CRC_ERROR * is_bad | _DELETED * sector.deleted


def _track(position: Position, track: Track) -> bytes:
    if not (sectors := records.sectors_to_store(track)):
        return b""
    spare = _room(len(sectors)) - sum(len(sector.data or b"") for sector in sectors)
    table, body = b"", b""
    for sector in sectors:
        data, size_code = sector.data or b"", _size_code(sector)
        if data and not sector.status.trusted and len(data) == stated_size(size_code):
            others = [other for other in sector.others if len(other) == len(data)]
            extra = b"".join(others[: spare // len(data)])
            data, spare = data + extra, spare - len(extra)
        table += _SECTOR.pack(*sector.address[:3], size_code, *_status_registers(sector), len(data))
        body += data
    layout, _ = fit_format(track)
    density = DENSITIES.index(records.density_of(track)) + 1
    mode = _FM if track.encoding is Encoding.FM else _MFM
    fields = density, mode, layout.size_code, len(sectors), layout.data_gap, _FILLER
    return _padded(_TRACK.pack(_TRACK_SIGNATURE, *position, *fields) + table) + _padded(body)
