"""Paul Pierce's P7B images of seven-track tape.

Each byte is a character with its parity in bit 6, and bit 7 begins a record.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.container import KnownBy
from ferrogate.common.errors import FileError
from ferrogate.common.status import Status
from ferrogate.tape.formats.container import RecordWriter
from ferrogate.tape.media.reel import MOST_BLOCK_BYTES, Block, Record, Reel, TapeMark
from ferrogate.tape.model.seven_track import characters_of

_START, _PARITY, _DATA = 0x80, 0x40, 0x3F
_MARKS = b"\x8f", b"\x8f\x0f"  # some images keep the mark's LRC
_END = b"\x80"  # many images close their last record with it
_RECORD = re.compile(rb"[\x80-\xff][\x00-\x7f]*")
_PIECE_BYTES = 1 << 20
_FEWEST_CHARACTERS = 32  # by which a file without the suffix is known


class P7b(RecordWriter):
    name = "P7B image"
    suffixes = (".p7b",)
    known_by = KnownBy.STRUCTURE
    holds_status = True  # as a character of the other parity

    def recognise(self, head: bytes, path: Path) -> bool:
        """It has no signature, so it is known by long records that keep to one parity."""
        records = [r for r in _RECORD.findall(head) if r not in _MARKS]
        if not (records and head[0] & _START):
            return False
        steady = sum(len(r) for r in records if len(r) > 3 and _block(r).status.trusted)
        varied = any(byte & _DATA for record in records for byte in record[1:])
        return varied and steady >= max(0.8 * sum(map(len, records)), _FEWEST_CHARACTERS)

    def accepts_unrecognised(self, path: Path) -> bool:
        with path.open("rb") as file:
            return path.suffix.lower() in self.suffixes and file.read(1) >= _END

    def read(self, path: Path, warn: Warn = ignore) -> Reel:
        def records() -> Iterator[Record]:
            rest = b""
            with path.open("rb") as file:
                while piece := file.read(_PIECE_BYTES):
                    *whole, rest = _RECORD.findall(rest + piece)
                    yield from map(_record, whole)
                    if len(rest) > MOST_BLOCK_BYTES:
                        raise FileError(f"{path} has a record longer than any tape's; is it P7B?")
            yield from [_record(rest)] if rest not in (b"", _END) else []

        return Reel(records)

    def write(self, file: BinaryIO, records: Iterable[Record]) -> None:
        for record in records:
            file.write(_stored(record) if isinstance(record, Block) else _MARKS[0])
        file.write(_END)


def _record(stored: bytes) -> Record:
    return TapeMark() if stored in _MARKS else _block(stored)


def _block(stored: bytes) -> Block:
    characters = np.frombuffer(stored, np.uint8) & (_PARITY | _DATA)
    odd = int(np.count_nonzero(np.bitwise_count(characters) & 1))
    status = Status.GOOD if odd in (0, len(stored)) else Status.BAD
    parity = "odd" if 2 * odd >= len(stored) else "even"
    return Block((characters & _DATA).tobytes(), status, recording="nrzi", parity=parity)


def _stored(block: Block) -> bytes:
    is_bad = not (block.status.trusted and block.data)
    padded = replace(block, data=block.data.ljust(2 * is_bad, b"\0"))
    characters = characters_of(padded)
    stored = (characters & _DATA | characters >> 2 & _PARITY).astype(np.uint8)
    stored[-1] ^= _PARITY * is_bad
    stored[0] |= _START
    if stored.tobytes() in _MARKS:
        raise FileError("a block is just like a tape mark in a P7B image; choose another format")
    return stored.tobytes()
