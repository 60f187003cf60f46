"""David Keil's DMK files: the bytes of each track, gaps and CRCs included, and its ID marks."""

import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.container import KnownBy
from ferrogate.common.errors import FileError
from ferrogate.common.output import new_file
from ferrogate.floppy.decode.foreign import foreign_recording
from ferrogate.floppy.decode.quick import read_quickly
from ferrogate.floppy.formats import records
from ferrogate.floppy.formats.container import Detail, read_whole
from ferrogate.floppy.formats.revolution import RevolutionWriter, trusted
from ferrogate.floppy.formats.track_bytes import (
    IdMark,
    TrackBytes,
    from_flux,
    to_flux,
)
from ferrogate.floppy.layout.geometry import Hints
from ferrogate.floppy.media.disk import Disk, Encoding, Sector, Track, sectors_read
from ferrogate.floppy.media.flux import Flux, FluxDisk, LazyTracks, Position
from ferrogate.floppy.media.selection import spell_tracks
from ferrogate.floppy.model.code import GAP_BYTE, crc
from ferrogate.floppy.model.fields import ID_FIELD_BYTES
from ferrogate.floppy.model.track import revolution_bytes
from ferrogate_gateware.standards.floppy import ID_MARK

_HEADER = struct.Struct("<BBHB7xI")  # write protection, cylinders, bytes in a track, flags, zero
_MOST_MARKS = 64
_POINTERS = struct.Struct(f"<{_MOST_MARKS}H")
_IS_MFM, _OFFSET = 0x8000, 0x3FFF  # in a pointer
_ONE_SIDE, _RX02, _ALL_FM, _NO_DENSITY = 0x10, 0x20, 0x40, 0x80  # flags
_LONGEST = _OFFSET + 1 - _POINTERS.size
_USUAL_LENGTH = 0x1900 - _POINTERS.size  # of a 5.25 in track
_LONGEST_DOUBLE_DENSITY = revolution_bytes(records.DOUBLE_DENSITY, 240)
_MAX_BYTES = 1 << 23


class Dmk(RevolutionWriter):
    name = "DMK"
    suffixes = (".dmk",)
    detail = Detail.CELLS
    known_by = KnownBy.STRUCTURE
    cylinders = 255

    def recognise(self, head: bytes, path: Path) -> bool:
        if len(head) < _HEADER.size:
            return False
        protection, cylinders, length, flags, zero = _HEADER.unpack_from(head)
        if zero or not cylinders or not _POINTERS.size < length <= 2 * (_OFFSET + 1):
            return False
        if protection in (0, 0xFF) and path.suffix.lower() in self.suffixes:
            return True
        starts = range(_HEADER.size, len(head), length)
        tracks = (_track(head[at : at + length], flags) for at in starts)
        return any(_is_valid(track.data, mark) for track in tracks for mark in track.marks)

    def read(self, path: Path, warn: Warn = ignore) -> FluxDisk:
        data = read_whole(path, _MAX_BYTES)
        _, cylinders, length, flags, _ = _HEADER.unpack_from(data)
        sides, held = 1 if flags & _ONE_SIDE else 2, len(data) - _HEADER.size
        if sides == 2 and held == cylinders * length and _is_one_sided(data, length, flags):
            sides = 1
        # Some programs count a cylinder too few, and some add one that they never write.
        count = min(max(cylinders * sides, held // length), self.cylinders * sides)
        is_single = flags & _ALL_FM and length - _POINTERS.size < _USUAL_LENGTH
        is_high = (length - _POINTERS.size) * (2 if is_single else 1) > _LONGEST_DOUBLE_DENSITY
        rate, loaders = records.HIGH_DENSITY if is_high else records.DOUBLE_DENSITY, {}
        for n in range(count):
            block = data[_HEADER.size + n * length : _HEADER.size + (n + 1) * length]
            if (track := _track(block, flags)).marks:
                whole = len(block) == length
                loaders[divmod(n, sides)] = partial(to_flux, track, rate, is_whole=whole)
        (cylinder, _), is_short = divmod(held // length, sides), held < count * length
        truncated = is_short and bool(held % length or cylinder < cylinders - 1)
        ending = f"is truncated: it breaks off at byte {len(data)}, in cylinder {cylinder}"
        if not loaders:
            cause = f"{ending}, before any sector" if is_short else "holds no sectors"
            raise FileError(f"{path} {cause}; was it copied in full?")
        if truncated:
            warn(f"{path} {ending}")
        elif is_short:
            warn(
                f"{path} lacks all or half of cylinder {cylinder}, the last that its header counts"
            )
        if flags & _RX02:
            warn(f"{path} is of an RX02 disk, whose double density sectors are not read from a DMK")
        return FluxDisk(LazyTracks(loaders), truncated, measured=False)

    def fit(self, disk: Disk, hints: Hints, warn: Warn) -> Disk:
        def excess(position: Position, track: Track) -> list[Sector]:
            return sectors_read(track)[_MOST_MARKS:]

        held = _without_rx02(super().fit(disk, hints, warn))
        return records.without(held, excess, f"past a track's {_MOST_MARKS}th")

    def fit_capture(self, disk: Disk, hints: Hints, warn: Warn) -> Disk:
        return _without_rx02(super().fit_capture(disk, hints, warn))

    def keeps(self, revolution: Flux, track: Track) -> bool:
        # A sector that is bad only by its clock bits would become good without them.
        return _trusted(_stored(revolution)[0]) == trusted(track)

    def write_flux(self, flux: FluxDisk, path: Path, *, force: bool, warn: Warn) -> None:
        tracks, lossy = {}, []
        for position, captured in flux.tracks.items():
            track, read = _stored(revolution := captured.first_revolution())
            if len(track.data) > _LONGEST:
                raise FileError(
                    f"{path} cannot hold a track of {len(track.data)} bytes, as its limit is "
                    f"{_LONGEST}; use IMD or SCP"
                )
            if track.marks and position[0] < self.cylinders:
                tracks[position] = track
            if trusted(read) - _trusted(tracks.get(position)) or (
                not track.marks and foreign_recording(revolution)
            ):
                lossy.append(position)
        if not tracks:
            raise FileError(f"there is no FM or MFM track to put in {path}; use SCP")
        if lossy:
            warn(f"{path} cannot hold all that is recorded on {spell_tracks(lossy)}; use SCP")
        cylinders, sides = (max(axis) + 1 for axis in zip(*tracks, strict=True))
        length = max(_USUAL_LENGTH, *(len(track.data) for track in tracks.values()))
        flags = _ONE_SIDE if sides == 1 else 0
        with new_file(path, force=force) as file:
            file.write(_HEADER.pack(0, cylinders, _POINTERS.size + length, flags, 0))
            for n in range(cylinders * sides):
                file.write(_block(tracks.get(divmod(n, sides), TrackBytes(b"", [])), length))


def _without_rx02(disk: Disk) -> Disk:
    return records.without(
        disk, lambda _, track: [s for s in track.sectors if s.is_rx02], "in RX02's code"
    )


def _is_valid(data: bytes, mark: IdMark) -> bool:
    field = data[mark.offset : mark.offset + ID_FIELD_BYTES * mark.step : mark.step]
    return not crc(mark.encoding, field)


def _readings(offset: int, pointer: int, flags: int) -> Iterator[IdMark]:
    """The ways to read an ID field, the stated one first. Programs do not all keep to the flags."""
    step = 1 if flags & (_ALL_FM | _NO_DENSITY) else 2
    mfm, fm = IdMark(offset, Encoding.MFM, 1), IdMark(offset, Encoding.FM, step)
    yield from (mfm, fm) if pointer & _IS_MFM else (fm, mfm)
    yield fm._replace(step=3 - step)


def _track(block: bytes, flags: int) -> TrackBytes:
    data, marks = block[_POINTERS.size :], {}
    for pointer in filter(None, _POINTERS.unpack_from(block) if data else ()):
        offset = (pointer & _OFFSET) - _POINTERS.size
        if 0 <= offset < len(data) and data[offset] == ID_MARK:
            stated, *_ = readings = list(_readings(offset, pointer, flags))
            marks[offset] = next((mark for mark in readings if _is_valid(data, mark)), stated)
    return TrackBytes(data, sorted(marks.values()))


def _is_one_sided(data: bytes, length: int, flags: int) -> bool:
    """Whether the file's second track names cylinder 1, although the flag for that is not set."""
    track = _track(data[_HEADER.size + length :][:length], flags)
    return any(track.data[m.offset + m.step :].startswith(b"\1") for m in track.marks[:1])


def _stored(revolution: Flux) -> tuple[TrackBytes, Track]:
    """What a file would hold of a revolution, and the sectors that the revolution itself gives."""
    reading = read_quickly(revolution)
    data, marks = from_flux(revolution, reading)
    return TrackBytes(data, marks[:_MOST_MARKS]), reading.track


def _trusted(track: TrackBytes | None) -> set[object]:
    if not track or not track.marks:
        return set()
    return trusted(read_quickly(to_flux(track, records.HIGH_DENSITY)).track)


def _block(track: TrackBytes, length: int) -> bytes:
    pointers = [
        _POINTERS.size + mark.offset | _IS_MFM * (mark.encoding is Encoding.MFM)
        for mark in track.marks
    ]
    gap = GAP_BYTE[track.marks[-1].encoding] if track.marks else 0
    table = _POINTERS.pack(*pointers, *[0] * (_MOST_MARKS - len(pointers)))
    return table + track.data.ljust(length, bytes([gap]))
