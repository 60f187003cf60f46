"""D88 and D77 files: sectors, each with its density and a status. A file may hold several disks."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.errors import FileError
from ferrogate.common.output import new_file
from ferrogate.common.status import Status
from ferrogate.floppy.formats import records
from ferrogate.floppy.formats.container import BrokenError, Detail, DiskWriter, Offsets, read_whole
from ferrogate.floppy.formats.records import DOUBLE_DENSITY, HIGH_DENSITY, bytes_at
from ferrogate.floppy.layout.geometry import Hints
from ferrogate.floppy.media.disk import Disk, Encoding, Sector, Track
from ferrogate.floppy.media.profile import Profile

_HEADER = struct.Struct("<16s11xBI")  # name, kind of medium, bytes in the disk
_TRACKS, _OLD_TRACKS = 164, 160  # entries in the table of offsets
_HEADER_SIZES = _HEADER.size + 4 * _OLD_TRACKS, _HEADER.size + 4 * _TRACKS
# ID field, sectors in the track, density, data mark, status, bytes stored.
_SECTOR = struct.Struct("<4BH3B5xH")
_2D, _2DD, _2HD, _1D, _1DD = range(0, 0x50, 0x10)
_MOST_2D_CYLINDERS = 42
_FM = 0x40
_NORMAL, _DELETED, _CRC_ERROR, _NO_ID, _NO_DATA = 0x00, 0x10, 0xB0, 0xE0, 0xF0  # the PC-98 BIOS's
_CODE_PAGE = "cp932"
_MAX_BYTES, _MOST_DISKS = 1 << 26, 256


class D88(DiskWriter):
    """It has no signature, but the offset of its first track is as good as one."""

    name = "D88"
    suffixes = (".d88", ".d77", ".d68", ".d98")
    detail = Detail.SECTORS

    def recognise(self, head: bytes, path: Path) -> bool:
        if not _is_header(head):
            return False
        # An SCP file's first track has the same offset, but no size of a disk comes before it.
        size, starts = _HEADER.unpack_from(head)[2], {*_offsets(head)}
        is_sized = any(start <= size for start in starts.intersection(_HEADER_SIZES))
        return is_sized or (path.suffix.lower() in self.suffixes and not head.startswith(b"SCP"))

    def parts(self, head: bytes, path: Path) -> list[range]:
        if not self.recognise(head, path):
            return []
        data, starts = read_whole(path, _MAX_BYTES), [0]
        while (size := _HEADER.unpack_from(data, starts[-1])[2]) >= _HEADER_SIZES[0]:
            start = starts[-1] + size
            if not _is_header(data[start : start + _HEADER_SIZES[-1]]):
                break
            starts.append(start)
            if len(starts) > _MOST_DISKS:
                raise FileError(f"{path} holds over {_MOST_DISKS} disks; the file is damaged")
        return [range(*ends) for ends in pairwise([*starts, len(data)])]

    def read(self, path: Path, warn: Warn = ignore) -> Disk:
        data = read_whole(path, _MAX_BYTES, header=_HEADER_SIZES[0])
        name, medium, size = _HEADER.unpack_from(data)
        # Some programs point the unused entries at the end of the disk.
        end = max(size, len(data))
        starts = {n: at for n, at in enumerate(_offsets(data)) if at and at not in (size, end)}
        sides, found = _sides(data, starts, medium), records.Gathering(path)
        for n, start in starts.items():
            stop = min((at for at in (*starts.values(), size) if at > start), default=end)
            found.add(divmod(n, sides), _read_track(data, start, stop))
        density = max(HIGH_DENSITY if medium == _2HD else DOUBLE_DENSITY, found.likely_density())
        comment = name.partition(b"\0")[0].decode(_CODE_PAGE, "replace").strip()
        disk = found.disk(lambda _: density, warn, comment if comment.isprintable() else "")
        disk.definitive = True
        if size > max(starts.values()) and data[size:].strip(b"\0\x1a\xff"):
            warn(f"{path} has {len(data) - size} bytes after its disk that are no whole header")
        return disk

    def fit(self, disk: Disk, hints: Hints, warn: Warn) -> Disk:
        return records.within_cylinders(super().fit(disk, hints, warn), _TRACKS // 2)

    def write(
        self, disk: Disk, path: Path, *, profile: Profile | None, force: bool, warn: Warn
    ) -> Offsets:
        tracks = [_track(disk.tracks.get(divmod(n, 2), Track())) for n in range(_TRACKS)]
        *starts, size = accumulate(map(len, tracks), initial=_HEADER_SIZES[-1])
        table = [start if track else 0 for start, track in zip(starts, tracks, strict=True)]
        densities = (records.density_of(track) for track in disk.tracks.values() if track.sectors)
        density = min(max(densities, default=DOUBLE_DENSITY), HIGH_DENSITY)
        medium = _2DD if any(table[2 * _MOST_2D_CYLINDERS :]) else _2D
        name = disk.comment.partition("\n")[0].encode(_CODE_PAGE, "replace")[:16]
        name = name.decode(_CODE_PAGE, "ignore").encode(_CODE_PAGE)  # without half a character
        records.warn_of_limits(disk, path, partial(_limits, density), warn)
        with new_file(path, force=force) as file:
            file.write(_HEADER.pack(name, _2HD if density == HIGH_DENSITY else medium, size))
            file.writelines([struct.pack(f"<{_TRACKS}I", *table), *tracks])
        return ()


def _offsets(header: bytes) -> tuple[int, ...]:
    """The table of tracks, as far as `header` holds it. It ends where the first track begins."""
    count = max(min(_TRACKS, (len(header) - _HEADER.size) // 4), 0)
    offsets = struct.unpack(f"<{count}I", header[_HEADER.size : _HEADER.size + 4 * count])
    return offsets[:_OLD_TRACKS] if _HEADER_SIZES[0] in offsets[:_OLD_TRACKS] else offsets


def _is_header(head: bytes) -> bool:
    if not (offsets := _offsets(head)):
        return False
    _, medium, size = _HEADER.unpack_from(head)
    first = next(filter(None, offsets), size)  # a blank disk is only a header
    return medium % 0x10 == 0 and (
        first in _HEADER_SIZES or min(filter(None, offsets), default=0) in _HEADER_SIZES
    )


def _sides(data: bytes, starts: dict[int, int], medium: int) -> int:
    """The entries for each cylinder. Programs differ on one-sided disks, so ID fields decide."""
    named = {n: data[start : start + 2] for n, start in starts.items()}
    as_one = sum(address == bytes([n, 0]) for n, address in named.items())
    as_two = sum(address[:1] == bytes([n // 2]) for n, address in named.items())
    if medium in (_1D, _1DD):
        return 1 if as_one >= as_two else 2
    return 1 if as_one > as_two and 2 * as_one > len(named) > 2 else 2


def _read_track(data: bytes, at: int, stop: int) -> Iterator[Sector]:
    count = _SECTOR.unpack(bytes_at(data, at, _SECTOR.size))[4]
    same_count = data[at + 4 : at + 6]
    for _ in range(count):
        if at == stop:
            return
        fields = _SECTOR.unpack(bytes_at(data, at, _SECTOR.size))
        cylinder, side, number, size_code, _, density, mark, status, stored = fields
        encoding = Encoding.FM if density & _FM else Encoding.MFM
        sector = Sector(cylinder, side, number, size_code, encoding=encoding)
        at += _SECTOR.size
        # Some programs misstate the length. The true one leads to the next sector or track.
        for length in stored, sector.size:
            if at + length == stop or data[at + length + 4 : at + length + 6] == same_count:
                stored = length
                break
        content, at = bytes_at(data, at, stored), at + stored
        if at > stop:
            raise BrokenError("is damaged: a sector is longer than its track")
        if not content or status in (_NO_ID, _NO_DATA):
            yield replace(sector, inferred=status == _NO_ID)
        else:
            verdict = Status.GOOD if status in (_NORMAL, _DELETED) else Status.BAD
            deleted = bool(mark) or status == _DELETED
            yield replace(sector, data=content, status=verdict, deleted=deleted)


def _limits(density: int, track: Track) -> Iterator[str]:
    return records.usual_limits(track, records.rate_at(density, track.encoding))


def _status(sector: Sector) -> int:
    if sector.data is None:
        return _NO_ID if sector.inferred else _NO_DATA
    return _NORMAL if sector.status.trusted else _CRC_ERROR


def _track(track: Track) -> bytes:
    sectors, parts = records.sectors_to_store(track), list[bytes]()
    for sector in sectors:
        density = _FM if (sector.encoding or track.encoding) is Encoding.FM else 0
        data = sector.data or b""
        fields = len(sectors), density, _DELETED * sector.deleted, _status(sector), len(data)
        parts += _SECTOR.pack(*sector.address, *fields), data
    return b"".join(parts)
