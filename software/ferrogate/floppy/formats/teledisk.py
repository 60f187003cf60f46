"""TeleDisk files, as the notes of Dave Dunfield and Mark Ogden describe them."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.status import Status
from ferrogate.common.wording import counted
from ferrogate.floppy.formats.container import BrokenError, Detail, DiskContainer, read_whole
from ferrogate.floppy.formats.records import Gathering, whole
from ferrogate.floppy.media.disk import NO_NUMBER, Disk, Encoding, Sector, stated_size
from ferrogate.floppy.media.merge import merge_sectors

_PLAIN, _COMPRESSED = b"TD", b"td"
_HEADER = struct.Struct("<2s2xBBxB4x")  # signature, version, density, stepping
_FIRST_WITH_LZHUF = 20  # the version, in tenths
_RATES = 250_000, 300_000, 500_000, 500_000, 1_000_000
_FM = _HAS_COMMENT = 0x80
_END = 0xFF  # in place of a track's count of sectors
_CRC_ERROR, _DELETED, _SKIPPED, _NO_DATA, _NO_ID = 0x02, 0x04, 0x10, 0x20, 0x40
_RAW, _PATTERN, _RUNS = range(3)
_POLYNOMIAL = 0xA097
_MAX_BYTES = 1 << 22  # of a file, and of what it expands to


class TeleDisk(DiskContainer):
    name = "TeleDisk"
    suffixes = (".td0",)
    detail = Detail.SECTORS

    def recognise(self, head: bytes, path: Path) -> bool:
        is_named = path.suffix.lower() in self.suffixes
        return head.startswith((_PLAIN, _COMPRESSED)) and (is_named or _has_valid_header(head))

    def read(self, path: Path, warn: Warn = ignore) -> Disk:
        data = read_whole(path, _MAX_BYTES, header=_HEADER.size)
        signature, version, density, stepping = _HEADER.unpack_from(data)
        pieces = iter([body := data[_HEADER.size :]])
        if signature == _COMPRESSED:
            from ferrogate.floppy.formats.lempel_ziv import expand_lzhuf, expand_lzw

            pieces = (expand_lzhuf if version >= _FIRST_WITH_LZHUF else expand_lzw)(body)
        reader, found = _Reader(pieces, signature == _COMPRESSED), Gathering(path)
        comment = ""
        with found.tolerating("in its comment"):
            comment = reader.comment() if stepping & _HAS_COMMENT else ""
        reader.gather(found, all_fm=bool(density & _FM))
        rate = _RATES[min(density & 7, len(_RATES) - 1)]
        disk = found.disk(lambda _: rate, warn, comment)
        if not _has_valid_header(data):
            warn(f"{path} is damaged: its header fails its CRC, so the data rate may be wrong")
        for remark in reader.remarks():
            warn(f"{path} {remark}")
        return disk


@cache
def _crc_table() -> list[int]:
    table = [byte << 8 for byte in range(256)]
    for _ in range(8):
        table = [(word << 1 & 0xFFFF) ^ _POLYNOMIAL * (word >> 15) for word in table]
    return table


@lru_cache(maxsize=16)  # many sectors hold only the filler
def _crc(data: bytes) -> int:
    table, crc = _crc_table(), 0
    for byte in data:
        crc = (crc << 8 & 0xFFFF) ^ table[crc >> 8 ^ byte]
    return crc


def _has_valid_header(head: bytes) -> bool:
    return head[10:12] == _crc(head[:10]).to_bytes(2, "little")


def _decoded(block: bytes, size: int) -> bytes:
    """A sector's bytes. They are of another size if the block is damaged."""
    if not block or block[0] not in (_PATTERN, _RUNS):
        return block[1:] if block and block[0] == _RAW else b""
    data, at = bytearray(), 1
    while len(data) < size and at + 2 <= len(block):
        if block[0] == _PATTERN:
            length, count = 2, block[at] | block[at + 1] << 8
        else:
            length, count = (2 * block[at], block[at + 1]) if block[at] else (block[at + 1], 1)
        data += block[at + 2 : at + 2 + length] * min(count, size)
        at += 2 + length
    return bytes(data)


def _without_repeats(sectors: list[Sector]) -> list[Sector]:
    """TeleDisk may go round a track twice. Sectors that share an ID field and differ are kept."""
    good = {(s.address, s.data) for s in sectors if s.status.trusted}
    has_twins = len(good) > len({address for address, _ in good})
    return list(dict.fromkeys(sectors)) if has_twins else merge_sectors(sectors)


class _Reader:
    """Reads what follows the header. It expands only what it needs, so that damage ends it soon."""

    def __init__(self, pieces: Iterator[bytes], is_compressed: bool) -> None:
        self._pieces, self._is_compressed = pieces, is_compressed
        self._buffer, self._at = bytearray(), 0
        self._damaged = self._skipped = 0  # sectors
        self._is_comment_damaged = False

    def _take(self, count: int) -> bytes:
        start, self._at = self._at, self._at + count
        if self._at > _MAX_BYTES:
            raise BrokenError("is damaged: it expands to more than any floppy")
        while len(self._buffer) < self._at and (piece := next(self._pieces, None)):
            self._buffer += piece
        return whole(bytes(self._buffer[start : self._at]), count)

    def comment(self) -> str:
        crc, header = int.from_bytes(self._take(2), "little"), self._take(8)
        text = self._take(int.from_bytes(header[:2], "little"))
        self._is_comment_damaged = crc != _crc(header + text)
        lines = text.replace(b"\r\n\0", b"\0").replace(b"\0", b"\n").splitlines()
        return b"\n".join(line.rstrip() for line in lines).strip().decode("cp437")

    def gather(self, found: Gathering, *, all_fm: bool) -> None:
        tracks, where = [], "in its first track"
        while not found.fault:
            with found.tolerating(where):
                if (count := self._take(1)[0]) == _END:
                    break
                cylinder, head, crc = self._take(3)
                if crc != _crc(bytes([count, cylinder, head])) & 0xFF:
                    raise BrokenError("is damaged: a track header fails its CRC")
                all_fm &= not head & _FM  # the header counts only if no track speaks for itself
                encoding = Encoding.FM if head & _FM else Encoding.MFM
                sectors = filter(None, (self._sector(encoding) for _ in range(count)))
                tracks.append(found.add((cylinder, head & 1), sectors))
                where = f"after cylinder {cylinder} side {head & 1}"
        for kept in tracks:
            kept[:] = _without_repeats(
                [replace(sector, encoding=Encoding.FM) for sector in kept] if all_fm else kept
            )

    def _sector(self, encoding: Encoding) -> Sector | None:
        cylinder, side, number, size_code, flags, crc = self._take(6)
        sector = Sector(cylinder, side, number, size_code, encoding=encoding)
        self._skipped += bool(flags & _SKIPPED)
        if flags & (_SKIPPED | _NO_DATA) or not (size := stated_size(size_code)):
            return None if flags & _NO_ID else sector
        data = _decoded(self._take(int.from_bytes(self._take(2), "little")), size)[:size]
        # Compression spreads damage to later sectors, and a CRC of 8 bits would let some through.
        is_suspect = self._is_compressed and self._damaged > 0
        is_damaged = is_suspect or len(data) < size or crc != _crc(data) & 0xFF
        self._damaged += is_damaged
        return replace(
            sector,
            number=NO_NUMBER if flags & _NO_ID else number,  # TeleDisk has made up the number
            inferred=bool(flags & _NO_ID),
            data=data.ljust(size, b"\0"),
            status=Status.BAD if is_damaged or flags & (_CRC_ERROR | _NO_ID) else Status.GOOD,
            deleted=bool(flags & _DELETED),
        )

    def remarks(self) -> Iterator[str]:
        if self._is_comment_damaged:
            yield "is damaged: its comment fails its CRC"
        if self._damaged:
            yield f"is damaged: its own CRCs cannot vouch for {counted(self._damaged, 'sector')}"
        if self._skipped:
            yield (
                f"has no data for {counted(self._skipped, 'sector')} that DOS was not using, "
                "for TeleDisk was told to skip those; no file is affected"
            )
