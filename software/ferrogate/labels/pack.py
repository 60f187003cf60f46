"""Packing files into a labelled tape or diskette."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.errors import FerrogateError, FileError
from ferrogate.floppy.layout.image import lay_out_image
from ferrogate.floppy.media.disk import Disk
from ferrogate.floppy.media.profile import Profile
from ferrogate.labels import fields
from ferrogate.labels.diskette import (
    ERMAP_SECTOR,
    FIRST_LABEL_SECTOR,
    SECTOR_SIZES,
    VOL1_SECTOR,
    Geometry,
)
from ferrogate.labels.fields import ASCII, EBCDIC, write_label
from ferrogate.labels.names import Names, label_name
from ferrogate.labels.records import PADDING, RecordFormat, block_records, control_bytes
from ferrogate.labels.text import read_lines
from ferrogate.tape.media.reel import Block, Record, TapeMark
from ferrogate_gateware.standards import iso5652

TEXT_FORMATS = {ASCII: ("D", "F", "S"), EBCDIC: ("VB", "FB", "VBS")}
"""The record formats for text, by the labels' character code. The first is the default."""

SHORTEST_BLOCK, LONGEST_BLOCK = 2 * iso5652.BLOCK_BYTES[0], 32760
USUAL_BLOCK, CARD = 2048, 80

_SYSTEM = "FERROGATE"
_VOLUME_WIDTH = 6
_MOST_TAPE_FILES = 9999
_NO_DATE = " 00000"
_IBM_EXCHANGE_CYLINDERS, _EIGHT_INCH_CYLINDERS = 74, 77
_IBM_DENSITIES = {800: "2", 1600: "3", 6250: "4", None: "4"}


@dataclass(frozen=True)
class Packing:
    """How files are to be recorded."""

    volume: str = "FERRO"
    code: str = ASCII  # of the labels
    text: bool = False  # a record for each line; otherwise the bytes as they are
    code_page: str | None = None  # of the text; that of the labels if None
    record_format: str | None = None  # of text on tape
    record_length: int = CARD  # of fixed records
    block_length: int = USUAL_BLOCK  # on tape
    density: int | None = None  # of the tape, in characters an inch; 6250 if None

    def __post_init__(self) -> None:
        if label_name(self.volume) != self.volume or len(self.volume) > _VOLUME_WIDTH:
            raise FerrogateError(
                f"a volume cannot be called {self.volume!r}; give 1 to 6 letters or digits"
            )
        if self.record_format not in (None, *TEXT_FORMATS[self.code]):
            raise FerrogateError(
                f"this label standard has no format {self.record_format}; "
                f"give {', '.join(TEXT_FORMATS[self.code])}, or choose other --labels"
            )

    def lines(self, path: Path) -> Iterator[bytes]:
        return read_lines(path, self.code_page or self.code)

    def fixed_lines(self, path: Path) -> Iterator[bytes]:
        space = " ".encode(self.code_page or self.code)
        for count, line in enumerate(self.lines(path), 1):
            if len(line) > self.record_length:
                raise FileError(
                    f"line {count} of {path} has {len(line)} bytes; give a --record-length "
                    f"longer than {self.record_length}"
                )
            yield line.ljust(self.record_length, space)


def _named(paths: Sequence[Path], warn: Warn) -> Iterator[tuple[Path, str, datetime.date]]:
    names = Names(fields.NAME_WIDTH)
    for path in paths:
        name = names.claim(label_name(path.name))
        if name != path.name.upper():
            warn(f"{path} is labelled {name}")
        yield path, name, datetime.date.fromtimestamp(max(path.stat().st_mtime, 0))


def _chunks(path: Path, length: int) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(partial(file.read, length), b"")


def _undefined_blocks(path: Path, length: int) -> Iterator[bytes]:
    """Cut a file into blocks of format U.

    If the last block would be too short, it takes bytes from the one before: ISO 5652 11.1.
    """
    held = b""
    for chunk in _chunks(path, length):
        if held:
            cut = len(held) - max(iso5652.BLOCK_BYTES[0] - len(chunk), 0)
            yield held[:cut]
            chunk = held[cut:] + chunk
        held = chunk
    if held:
        yield held


def _unlike_padding(records: Iterator[bytes], path: Path) -> Iterator[bytes]:
    for count, record in enumerate(records, 1):
        if not record.strip(PADDING):
            raise FileError(
                f"line {count} of {path} is all circumflexes, which in format F are padding; "
                "give --record-format D, or a longer --record-length"
            )
        yield record


def _tape_data(path: Path, packing: Packing) -> tuple[RecordFormat, Iterator[bytes]]:
    length = packing.block_length
    if not packing.text:
        return RecordFormat("U", length), _undefined_blocks(path, length)
    name = packing.record_format or TEXT_FORMATS[packing.code][0]
    if name[0] == "F":
        whole = max(length // packing.record_length, 1) * packing.record_length
        layout = RecordFormat(name, whole, packing.record_length)
        records = packing.fixed_lines(path)
        records = _unlike_padding(records, path) if name == "F" else records
    else:
        longest = max(map(len, packing.lines(path)), default=1)
        longest += 0 if name == "S" else control_bytes(name)
        layout = RecordFormat(name, length, longest if longest <= LONGEST_BLOCK else 0)
        records = packing.lines(path)
    filler = PADDING if packing.code == ASCII else b"\0"
    shortest = 0 if name == "FB" else iso5652.BLOCK_BYTES[0]  # IBM has no filler for fixed records
    if name == "F":
        shortest += -shortest % packing.record_length
    return layout, (block.ljust(shortest, filler) for block in block_records(records, layout))


def _file_labels(
    kind: str, packing: Packing, layout: RecordFormat, **first: str | int
) -> Iterator[Record]:
    ibm = packing.code == EBCDIC
    second: dict[str, str | int] = {"prefix": 0}
    if ibm:
        blocking = {"": "", "B": "B", "BS": "R"}[layout.name[1:]]
        density = _IBM_DENSITIES.get(packing.density, "")
        second = {"density": density, "moved": 0, "job": f"{_SYSTEM:.8}/PACK", "blocking": blocking}
    first |= {"file_set": packing.volume, "section": 1, "generation": 1, "generation_version": 0}
    first |= {"expires": _NO_DATE, "access": "0" if ibm else "", "system": _SYSTEM}
    second |= {"block_length": layout.block_length, "record_length": layout.record_length}
    yield Block(write_label(f"{kind}1", fields.TAPE_HDR1, packing.code, **first))
    yield Block(
        write_label(f"{kind}2", fields.TAPE_HDR2, packing.code, format=layout.kind, **second)
    )
    yield TapeMark()


def pack_tape(paths: Sequence[Path], packing: Packing, warn: Warn = ignore) -> Iterator[Record]:
    """The records of one reel, from VOL1 to the two tape marks at its end."""
    if len(paths) > _MOST_TAPE_FILES:
        raise FerrogateError(
            f"a labelled tape holds at most {_MOST_TAPE_FILES} files; put them in an archive first"
        )
    about = {"access": "0"} if packing.code == EBCDIC else {"system": _SYSTEM, "version": "4"}
    yield Block(write_label("VOL1", fields.TAPE_VOL1, packing.code, volume=packing.volume, **about))
    for sequence, (path, name, date) in enumerate(_named(paths, warn), 1):
        layout, blocks = _tape_data(path, packing)
        created = f"{date.year // 100 - 20 if date.year >= 2000 else ' '}{date:%y%j}"
        labels = partial(_file_labels, name=name, sequence=sequence, created=created)
        yield from labels("HDR", packing, layout, blocks=0)
        count, short = 0, False
        for block in blocks:
            count += 1
            short |= len(block) < iso5652.BLOCK_BYTES[0]
            yield Block(block)
        if short:
            warn(f"{path} makes a block of under 18 bytes, which some drives take for noise")
        yield TapeMark()
        yield from labels("EOF", packing, layout, blocks=count % fields.MOST_COUNTED)
    yield TapeMark()


def _diskette_geometry(profile: Profile, packing: Packing) -> tuple[Geometry, int]:
    """The diskette's geometry, and the number of cylinders that labels and files may use."""
    track, first = profile.track, profile.track_format(0, 0)
    geometry = Geometry(profile.sides, track.sectors, 128 << track.size_code)
    if (
        geometry.size not in SECTOR_SIZES.values()
        or not FIRST_LABEL_SECTOR <= first.sectors <= 99
        or {track.first_number, first.first_number} != {1}
        or track.sectors > 99
        or any(cylinder for cylinder, _ in profile.exceptions)
    ):
        raise FerrogateError(f"labels cannot describe {profile.name}; give --format iso5654-2")
    if packing.text and packing.record_length > geometry.size:
        raise FerrogateError(
            f"a sector holds {geometry.size} bytes; give a shorter --record-length"
        )
    ibm = packing.code == EBCDIC and profile.cylinders == _EIGHT_INCH_CYLINDERS
    return geometry, min(profile.addresses, _IBM_EXCHANGE_CYLINDERS if ibm else 99)


def pack_diskette(
    paths: Sequence[Path], profile: Profile, packing: Packing, warn: Warn = ignore
) -> Disk:
    """A whole disk, with one extent for each file."""
    geometry, cylinders = _diskette_geometry(profile, packing)
    label_count = profile.track_format(0, 0).sectors - FIRST_LABEL_SECTOR + 1
    if len(paths) > label_count:
        raise FerrogateError(
            f"{profile.name} has labels for {label_count} files; pack fewer, or use a tape"
        )
    size, origin = geometry.size, geometry.sides * geometry.sectors
    room = (cylinders - 1) * origin
    size_code = next(code for code, length in SECTOR_SIZES.items() if length == size)
    sectors: list[bytes] = []
    headers = []
    for path, name, date in _named(paths, warn):
        source = packing.fixed_lines(path) if packing.text else _chunks(path, size)
        blocks, first = list(islice(source, room + 1)), origin + len(sectors)
        sectors += blocks or [b""]  # an extent has at least one sector
        if len(sectors) > room:
            raise FerrogateError(
                f"{path} does not fit in the {room} sectors of {size} bytes on {profile.name}; "
                "pack fewer files, or use a tape"
            )
        form: dict[str, str | int] = {"block_length": packing.record_length}
        if not packing.text:
            blocking = "ibm_blocking" if packing.code == EBCDIC else "iso_blocking"
            form = {"block_length": size, "record_length": 1, "exchange": "E", blocking: "B"}
            form["unused"] = size - len(blocks[-1]) if blocks else 0
        extent = first, origin + len(sectors) - 1, first + len(blocks)
        form |= dict(zip(("first", "last", "end"), map(geometry.field, extent), strict=True))
        form |= {"name": name, "sector_size": size_code, "created": f"{date:%y%m%d}"}
        headers.append(write_label("HDR1", fields.DISKETTE_HDR1, packing.code, **form))
    headers += [write_label("DDR1", {}, packing.code)] * (label_count - len(headers))
    image = _cylinder_00(profile, packing, size_code, headers)
    image += b"".join(sector.ljust(size, b"\0") for sector in sectors)
    rest = (profile.addresses - 1) * origin - len(sectors)
    return lay_out_image(image + bytes([profile.fill]) * rest * size, profile)


def _cylinder_00(profile: Profile, packing: Packing, size_code: str, headers: list[bytes]) -> bytes:
    blank = write_label("", {}, packing.code)
    double_density = profile.track.encoding == "mfm"
    labels = dict(enumerate(headers, FIRST_LABEL_SECTOR))
    labels[ERMAP_SECTOR] = write_label("ERMAP", {}, packing.code)
    labels[VOL1_SECTOR] = write_label(
        "VOL1",
        fields.DISKETTE_VOL1,
        packing.code,
        volume=packing.volume,
        system=_SYSTEM,
        surface="" if profile.sides == 1 else "M" if double_density else "2",
        sector_size=size_code,
        version="W" if packing.code == EBCDIC else "1",
    )
    return b"".join(
        labels.get(0 if side else number, blank).ljust(128 << layout.size_code, b"\0")
        for side in range(profile.sides)
        for layout in [profile.track_format(0, side)]
        for number in layout.numbers
    )
