"""AWSTAPE images, and Hercules' HET, which is the same with compressed blocks."""

import bz2
import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import BinaryIO

from ferrogate.tape.formats.container import RecordWriter
from ferrogate.tape.formats.framing import Frame, Framing, ImageFile, Kind, as_block
from ferrogate.tape.formats.headers import Header, HeaderFraming
from ferrogate.tape.formats.image import TapeImage, bytes_to_store
from ferrogate.tape.media.reel import MOST_BLOCK_BYTES, Block, Record, TapeMark

_HEADER = struct.Struct("<HHBB")  # this chunk's length, the previous one's, two bytes of flags
_FIRST, _TAPE_MARK, _LAST, _BZIP2, _ZLIB = 0x80, 0x40, 0x20, 0x02, 0x01
_UNUSED = 0x1C
_BUS_TECH_ZLIB = 0x80  # in the second byte of flags
_CHUNK_BYTES = 0xFFFF
_BOUNDARY = re.compile(
    rb"(?s)(?=\0\0..\x40\0|(?!\0\0)....[\x00-\x02\x20-\x22\x80-\x82\xa0-\xa2][\0\x80])"
)


class Aws(TapeImage, RecordWriter):
    name = "AWS tape image"
    suffixes = (".aws",)
    other_suffixes = (".het",)
    holds_status = False

    def framings(self, file: ImageFile) -> list[Framing]:
        return [_Framing(file)]

    def write(self, file: BinaryIO, records: Iterable[Record]) -> None:
        previous = 0
        for record in records:
            if isinstance(record, TapeMark):
                file.write(_HEADER.pack(0, previous, _TAPE_MARK, 0))
                previous = 0
                continue
            data = bytes_to_store(record)
            for start in range(0, len(data), _CHUNK_BYTES):
                chunk = data[start : start + _CHUNK_BYTES]
                flags = _FIRST * (start == 0) | _LAST * (start + len(chunk) == len(data))
                file.write(_HEADER.pack(len(chunk), previous, flags, 0) + chunk)
                previous = len(chunk)


class _Framing(HeaderFraming):
    """A frame is a chunk, and a block is one or several of them."""

    mark_bytes = _HEADER.size

    def parse(self, header: bytes) -> Header:
        length, back, flags, more_flags = _HEADER.unpack(header)
        if flags & _UNUSED or more_flags & ~_BUS_TECH_ZLIB:
            kind = None
        elif flags & _TAPE_MARK:
            kind = None if length else Kind.MARKS
        else:
            kind = Kind.BLOCK if length or flags & (_FIRST | _LAST) else None
        if more_flags & _BUS_TECH_ZLIB and not flags & _BZIP2:
            flags |= _ZLIB
        return Header(length, back, kind, flags)

    def may_follow(self, before: Header, header: Header) -> bool:
        if not header.kind:
            return False
        if before.flags & _LAST:
            return bool(header.flags & (_FIRST | _TAPE_MARK))
        return not header.flags & (_FIRST | _TAPE_MARK) and not header.back

    def is_certain(self, frame: Frame) -> bool:
        # A middle chunk has no flags, and so looks like any two small numbers.
        return (frame.checked or bool(frame.flags & _FIRST)) and super().is_certain(frame)

    def is_evident(self, at: int) -> bool:
        return any(claim.flags & _FIRST and claim.flags & _LAST for claim in self.ahead(at))

    def is_opening(self, frame: Frame) -> bool:
        header = self.header(frame.start)
        return bool(header and header.flags & _FIRST and (frame.checked or not header.back))

    def boundaries(self, window: bytes) -> Iterable[int]:
        return (match.start() for match in _BOUNDARY.finditer(window))

    def contents(self, frames: Iterable[Frame]) -> Iterator[tuple[Frame, Block | None]]:
        chunks: list[bytes] = []
        whole = Frame(Kind.BLOCK, 0, 0)  # the chunks so far, with the flags of the first
        for frame in frames:
            is_chunk = frame.kind in (Kind.BLOCK, Kind.DAMAGE, Kind.CUT)
            goes_on = is_chunk and not frame.flags & _FIRST
            fits = frame.stop - whole.start <= MOST_BLOCK_BYTES + _CHUNK_BYTES
            if chunks and not (goes_on and fits):
                yield _joined(whole._replace(kind=Kind.DAMAGE), chunks)
            if not is_chunk:
                yield frame, None
                continue
            if not chunks:
                whole = frame if frame.flags & _FIRST else frame._replace(kind=Kind.DAMAGE)
            if frame.kind is not Kind.BLOCK:
                whole = whole._replace(kind=frame.kind)
            if chunks:
                whole = whole._replace(stop=frame.stop)
            chunks.append(self.file.data(frame))
            if frame.flags & _LAST or (frame.kind is not Kind.BLOCK and not frame.flags):
                yield _joined(whole, chunks)
        if chunks:
            yield _joined(whole._replace(kind=Kind.CUT), chunks)


def _joined(frame: Frame, chunks: list[bytes]) -> tuple[Frame, Block]:
    """Take the chunks out of the list. What cannot be expanded at all is kept as it is stored."""
    data, intact = b"".join(chunks), frame.kind is Kind.BLOCK
    chunks.clear()
    if method := frame.flags & (_BZIP2 | _ZLIB):
        expander = zlib.decompressobj() if method == _ZLIB else bz2.BZ2Decompressor()
        with suppress(zlib.error, OSError):
            expanded = expander.decompress(data, MOST_BLOCK_BYTES)
            data = expanded if expanded or expander.eof else data
        intact = intact and expander.eof
    return frame, as_block(data, intact=intact)
