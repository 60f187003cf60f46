"""ImageDisk files: sectors in their order on the track, with deleted and error flags."""

import io
import struct
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from ferrogate import __version__
from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.errors import FileError
from ferrogate.common.output import new_file
from ferrogate.common.status import Status
from ferrogate.floppy.formats.container import (
    BrokenError,
    Detail,
    DiskWriter,
    Offsets,
    more_than_a_floppy,
    read_whole,
)
from ferrogate.floppy.formats.records import (
    sectors_to_store,
    usual_limits,
    warn_of_limits,
    whole,
    without,
)
from ferrogate.floppy.layout.geometry import Hints
from ferrogate.floppy.media.disk import (
    MAX_SIZE_CODE,
    Disk,
    Encoding,
    Sector,
    Track,
    code_for_size,
    stated_size,
)
from ferrogate.floppy.media.flux import Position
from ferrogate.floppy.media.merge import merge
from ferrogate.floppy.media.profile import Profile
from ferrogate.floppy.model.track import is_mixed

# 6 and 9, like the table of sizes, are extensions that libdsk reads.
_MODES = {
    0: (Encoding.FM, 250_000),
    1: (Encoding.FM, 150_000),
    2: (Encoding.FM, 125_000),
    3: (Encoding.MFM, 500_000),
    4: (Encoding.MFM, 300_000),
    5: (Encoding.MFM, 250_000),
    6: (Encoding.FM, 500_000),
    9: (Encoding.MFM, 1_000_000),
}
_SIZE_TABLE = 0xFF  # in place of the size code
_MOST_SECTORS = 255  # in a track
_END_OF_COMMENT = b"\x1a"
_MAX_COMMENT, _CODE_PAGE = 1 << 16, "cp437"
_CYLINDER_MAP, _SIDE_MAP = 0x80, 0x40
_FILLED, _DELETED, _ERROR = 1, 2, 4  # bits of (record type - 1)
_MAX_BYTES = 1 << 25  # of the file, and of its sectors once expanded
_MAX_TRACK_RECORDS = 2048


class Imd(DiskWriter):
    name = "ImageDisk"
    suffixes = (".imd",)
    detail = Detail.SECTORS

    def recognise(self, head: bytes, path: Path) -> bool:
        return head.startswith(b"IMD ")

    def read(self, path: Path, warn: Warn = ignore) -> Disk:
        data = read_whole(path, _MAX_BYTES)
        stream = io.BytesIO(data)
        stream.seek(data.find(_END_OF_COMMENT) + 1 or len(data))
        lines = data[: stream.tell()].removesuffix(_END_OF_COMMENT).splitlines()[1:]
        comment = b"\n".join(lines).strip()[:_MAX_COMMENT].decode(_CODE_PAGE)
        disk, records, size = Disk(comment=comment), 0, 0
        # CP/M and XMODEM pad a file with this byte.
        while (
            stream.tell() < len(data)
            and not disk.truncated
            and not _is_padding(data, stream.tell())
        ):
            track, position = Track(), None
            try:
                position, sectors = _read_header(stream, track)
                for sector, length in sectors:
                    size += length
                    track.sectors.append(_read_record(stream, sector, length))
            except BrokenError as fault:
                where = f", in cylinder {position[0]} side {position[1]}" if position else ""
                warn(f"{path} {fault} at byte {stream.tell()}{where}")
                disk.truncated = True
            if position:
                track = track if track.sectors else Track()
                disk.tracks[position] = (
                    merge(disk.tracks[position], track) if position in disk.tracks else track
                )
            records += 1
            if records > _MAX_TRACK_RECORDS or size > _MAX_BYTES:
                raise more_than_a_floppy(path)
        if not disk.tracks:
            raise FileError(f"{path} holds no tracks; was it copied in full?")
        return disk

    def fit(self, disk: Disk, hints: Hints, warn: Warn) -> Disk:
        held = super().fit(disk, hints, warn)
        held = without(held, _of_no_size, "with no data and an odd size code")
        return without(held, lambda _, track: track.sectors[_MOST_SECTORS:], "past a track's 255th")

    def write(
        self, disk: Disk, path: Path, *, profile: Profile | None, force: bool, warn: Warn
    ) -> Offsets:
        stamp = time.strftime("%d/%m/%Y %H:%M:%S")
        lines = [
            f"IMD 1.18: {stamp}",
            *(disk.comment or f"Ferrogate {__version__}").split("\n"),
            "",
        ]
        # Another format's comment may hold the byte that ends this one's.
        comment = "\r\n".join(lines).encode(_CODE_PAGE, "replace").replace(_END_OF_COMMENT, b"")
        parts = [comment, _END_OF_COMMENT]
        for position, track in sorted(disk.tracks.items()):
            records = _by_mode(track, sectors_to_store(track))
            parts += (_track(position, mode, same) for mode, same in records.items())
        warn_of_limits(disk, path, _limits, warn)
        with new_file(path, force=force) as file:
            file.writelines(parts)
        return ()


def _take(stream: io.BytesIO, count: int) -> bytes:
    return whole(stream.read(count), count)


def _is_padding(data: bytes, at: int) -> bool:
    return len(data) - at < 1024 and not data[at:].strip(_END_OF_COMMENT)


def _read_header(stream: io.BytesIO, track: Track) -> tuple[Position, list[tuple[Sector, int]]]:
    """Returns the track's position, and each of its sectors with its size."""
    mode, cylinder, head, count, size_code = _take(stream, 5)
    side = head & ~(_CYLINDER_MAP | _SIDE_MAP)
    if mode not in _MODES or side > 1 or (count and MAX_SIZE_CODE < size_code < _SIZE_TABLE):
        raise BrokenError("is damaged: it has no valid track header")
    track.encoding, track.rate = _MODES[mode]
    numbers = _take(stream, count)
    cylinders = _take(stream, count) if head & _CYLINDER_MAP else [cylinder] * count
    sides = _take(stream, count) if head & _SIDE_MAP else [side] * count
    sizes: Sequence[int] = [stated_size(size_code)] * count
    if size_code == _SIZE_TABLE:
        sizes = struct.unpack(f"<{count}H", _take(stream, 2 * count))
        if not all(sizes):
            raise BrokenError("is damaged: it has no valid table of sector sizes")
    return (cylinder, side), [
        (Sector(c, s, n, code_for_size(size), encoding=track.encoding), size)
        for c, s, n, size in zip(cylinders, sides, numbers, sizes, strict=True)
    ]


def _read_record(stream: io.BytesIO, sector: Sector, size: int) -> Sector:
    flags = _take(stream, 1)[0] - 1
    if flags < 0:
        return sector
    if flags > _FILLED | _DELETED | _ERROR:
        raise BrokenError("is damaged: it has no valid sector record")
    data = _take(stream, 1) * size if flags & _FILLED else _take(stream, size)
    status = Status.BAD if flags & _ERROR else Status.GOOD
    deleted = bool(flags & _DELETED)
    return Sector(*sector.address, data, status, deleted=deleted, encoding=sector.encoding)


def _of_no_size(position: Position, track: Track) -> list[Sector]:
    return [sector for sector in track.sectors if not sector.size]


def _mode(track: Track, encoding: Encoding) -> int:
    """The mode for a track's sectors of this encoding. On a mixed track, FM has half MFM's rate."""
    rate = track.rate
    if encoding is not (track.encoding or encoding):
        rate = rate // 2 if encoding is Encoding.FM else 2 * rate
    modes = (mode for mode in _MODES if _MODES[mode][0] is encoding)
    return min(modes, key=lambda mode: abs(_MODES[mode][1] - rate))


def _by_mode(track: Track, sectors: list[Sector]) -> dict[int, list[Sector]]:
    """A track's records. The main one is last, for most programs keep only a track's last."""
    usual = track.encoding or Encoding.MFM
    records: dict[int, list[Sector]] = {}
    for encoding in sorted(Encoding, key=lambda encoding: encoding is usual):
        if own := [sector for sector in sectors if (sector.encoding or usual) is encoding]:
            records[_mode(track, encoding)] = own
    return records or {_mode(track, usual): []}


def _limits(track: Track) -> Iterator[str]:
    """Yield what the file loses of a track, or what not every program will read."""
    sectors = sectors_to_store(track)
    yield from usual_limits(track, _MODES[_mode(track, track.encoding or Encoding.MFM)][1])
    if is_mixed(track):
        yield "holds FM and MFM on one track as two records, and other programs may read only one"
    if len({sector.size for sector in sectors}) > 1:
        yield "holds several sector sizes on one track by a table that not every program reads"
    if any(sector.size_code != code_for_size(sector.size) for sector in sectors):
        yield "cannot hold a size code that differs from the data's size: the true size is stored"


def _record(sector: Sector) -> bytes:
    if sector.data is None:
        return b"\0"
    filled = sector.data.count(sector.data[0]) == len(sector.data)
    flags = _FILLED * filled | _DELETED * sector.deleted | _ERROR * (not sector.status.trusted)
    return bytes([flags + 1]) + (sector.data[:1] if filled else sector.data)


def _track(position: Position, mode: int, sectors: list[Sector]) -> bytes:
    cylinder, head = position
    maps = bytes(sector.number for sector in sectors)
    if any(sector.cylinder != cylinder for sector in sectors):
        head, maps = head | _CYLINDER_MAP, maps + bytes(sector.cylinder for sector in sectors)
    if any(sector.side != position[1] for sector in sectors):
        head, maps = head | _SIDE_MAP, maps + bytes(sector.side for sector in sectors)
    sizes = [sector.size for sector in sectors]
    size_code = code_for_size(max(sizes, default=0))
    if any(size != stated_size(size_code) for size in sizes):
        size_code, maps = _SIZE_TABLE, maps + struct.pack(f"<{len(sizes)}H", *sizes)
    header = struct.pack("5B", mode, cylinder, head, len(sectors), size_code)
    return header + maps + b"".join(map(_record, sectors))
