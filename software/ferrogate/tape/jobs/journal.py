"""Records on disk exactly as they were read, whatever an image's format could hold of them."""

import json
import struct
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

from ferrogate.common.errors import FileError
from ferrogate.common.output import new_file
from ferrogate.common.status import Decoder, Status
from ferrogate.tape.media.reel import MOST_BLOCK_BYTES, Block, Record, Reel, TapeMark

_SIGNATURE = b"Ferrogate tape journal 1\n"

# An entry is this header, a line that describes the block, and its bytes. A tape mark has neither.
_HEADER = struct.Struct("<II")  # the length and the CRC of the rest
_MOST_BYTES = 2 * MOST_BLOCK_BYTES


def journal_path(image: Path) -> Path:
    return image.with_name(image.name + ".journal")


def _entry(record: Record) -> bytes:
    body = b"\n"
    if isinstance(record, Block):
        body = json.dumps(vars(record) | {"data": None}).encode() + body + record.data
    return _HEADER.pack(len(body), zlib.crc32(body)) + body


def _entries(file: BinaryIO) -> Iterator[Record]:
    """The records from the file's position, up to the first that a kill has cut short."""
    while len(header := file.read(_HEADER.size)) == _HEADER.size:
        length, crc = _HEADER.unpack(header)
        body = file.read(min(length, _MOST_BYTES))
        if not length or len(body) != length or zlib.crc32(body) != crc:
            return
        line, _, data = body.partition(b"\n")
        if line:
            block = Block(**json.loads(line) | {"data": data})
            status, decoder = Status(block.status), Decoder(block.decoder)
            yield replace(block, status=status, decoder=decoder, tracks=tuple(block.tracks))
        else:
            yield TapeMark()


def read_journal(path: Path) -> Iterator[Record]:
    with path.open("rb") as file:
        if not _SIGNATURE.startswith(file.read(len(_SIGNATURE))):
            raise FileError(f"{path} is not the journal of a tape; move it away")
        yield from _entries(file)


def write_journal(path: Path, records: Iterable[Record]) -> None:
    """An older journal stays until the new one is whole."""
    with new_file(path, force=True) as file:
        file.write(_SIGNATURE)
        file.writelines(map(_entry, records))


def journalled(records: Iterable[Record], path: Path, *, keep: int = 0) -> Iterator[Record]:
    """Pass the records on, each only once it is in the journal, after the first `keep` there.

    The journal is not touched until there is a record.
    """
    source = iter(records)
    if (first := next(source, None)) is None:
        return
    with path.open("r+b" if keep else "w+b") as file:
        file.write(_SIGNATURE)
        for _ in islice(_entries(file), keep):
            pass
        file.truncate()
        for record in chain([first], source):
            file.write(_entry(record))
            file.flush()
            yield record


def afterwards(records: Iterable[Record], path: Path, *, skip: int) -> Iterator[Record]:
    """Exhaust records that are `journalled` after `skip` others, and only then pass them on.

    If they end in an error, it is raised after those before it.
    """
    count = 0
    try:
        for _ in records:
            count += 1
    finally:
        if count:
            yield from islice(read_journal(path), skip, skip + count)


@contextmanager
def spooled(records: Iterable[Record]) -> Iterator[Reel]:
    """A copy in a temporary file, for records that are costly to produce and are needed twice."""

    def again() -> Iterator[Record]:
        file.seek(0)
        return _entries(file)

    with tempfile.TemporaryFile() as file:
        file.writelines(map(_entry, records))
        yield Reel(again)
