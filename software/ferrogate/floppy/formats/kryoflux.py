"""KryoFlux streams: one file a track, in a folder or a zip."""

import hashlib
import re
import struct
import zipfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from ferrogate import __version__
from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.container import KnownBy
from ferrogate.common.errors import FileError
from ferrogate.common.output import new_file, refuse_existing
from ferrogate.common.packing import Damaged, Packing, packing_of
from ferrogate.common.report_file import FileDescription, describe_file
from ferrogate.common.zip import Zip
from ferrogate.floppy.formats.container import Detail, FluxWriter, is_zip, read_whole
from ferrogate.floppy.media.flux import Flux, FluxDisk, LazyTracks, Position

_STREAM_NAME = re.compile(r"(.*?)([0-9]{1,2})\.([01])\.raw", re.IGNORECASE)
_SAMPLE_RATE = 18_432_000 * 73 / 56
_NOP1, _NOP3, _OVERFLOW, _FLUX3, _BLOCK, _FLUX1 = 0x08, 0x0A, 0x0B, 0x0C, 0x0D, 0x0E
_INDEX, _STREAM_END, _INFORMATION, _END_OF_FILE = 2, 3, 4, 0x0D
_CARRY = 1 << 16
_BUFFER_FAULT = 1
_MAX_STREAM_BYTES = 1 << 24
_MAX_SET_BYTES = 1 << 30


_Sources = dict[Position, tuple[str, Callable[[], bytes]]]
"""Each stream's name, and a function that returns its bytes."""


class KryoFlux(FluxWriter):
    name = "KryoFlux streams"
    suffixes = (".raw", ".zip")
    detail = Detail.FLUX
    known_by = KnownBy.STRUCTURE
    reads_folders = True
    cylinders = 100

    def recognise(self, head: bytes, path: Path) -> bool:
        """A stream has no signature, but begins with an information, index or position block."""
        if packing_of(head) is Packing.ZIP:
            return any(map(_STREAM_NAME.fullmatch, Zip(path).members))
        if re.match(rb"\x0d(\x04..[ -~]{3}|\x02\x0c\x00|\x01\x08\x00)", head, re.DOTALL):
            return True
        return bool(_STREAM_NAME.fullmatch(path.name))

    def read(self, path: Path, warn: Warn = ignore) -> FluxDisk:
        said: set[str] = set()

        def warn_once(message: str) -> None:
            if message not in said:
                said.add(message)
                warn(message)

        if path.is_file() and is_zip(path):
            archive = Zip(path)
            sources, truncated = _members(archive, path, warn_once), archive.truncated
            if truncated:
                size = path.stat().st_size
                warn(f"{path} is truncated or damaged: it ends at byte {size} with no directory")
        else:
            sources, truncated = _files(path), False

        def load(name: str, content: Callable[[], bytes]) -> Flux:
            return _parse(content(), lambda fault: warn_once(f"{name} {fault}"))

        return FluxDisk(
            LazyTracks({position: partial(load, *s) for position, s in sources.items()}), truncated
        )

    def files(self, path: Path) -> list[Path]:
        try:
            return list(_set_files(path).values())
        except FileError:  # there is no set yet, or `read` will say what is wrong with it
            return []

    def describe(self, path: Path) -> FileDescription:
        """A set of streams is hashed as one file, in track order."""
        if not path.is_dir() and not _STREAM_NAME.fullmatch(path.name):
            return describe_file(path)
        files = list(_set_files(path).values())
        digest = hashlib.sha256()
        for file in files:
            digest.update(file.read_bytes())
        size = sum(file.stat().st_size for file in files)
        name = path.resolve().name
        return {"name": name, "files": len(files), "bytes": size, "sha256": digest.hexdigest()}

    def check_name(self, path: Path) -> None:
        if path.suffix.lower() != ".zip":
            _stream_paths(path, ())

    def write_flux(self, flux: FluxDisk, path: Path, *, force: bool, warn: Warn) -> None:
        tracks = flux.tracks
        if any(cylinder >= self.cylinders for cylinder, _ in tracks):
            raise FileError(f"{path} cannot hold cylinders past 99; leave them out with --tracks")
        if path.suffix.lower() == ".zip":
            with new_file(path, force=force) as file:
                with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                    for position, name in _stream_paths(Path("track00.0.raw"), tracks).items():
                        archive.writestr(name.name, _stream(tracks[position]))
            return
        paths = _stream_paths(path, tracks)
        named = [
            position for position in paths if paths[position].name.lower() == path.name.lower()
        ]
        if not named:
            raise FileError(f"{path} is not among the tracks to be written; name one that is")
        paths[named[0]] = path
        for file_path in paths.values():
            refuse_existing(file_path, force=force)
        if stale := [
            other
            for other in _stream_paths(path, ((c, s) for c in range(100) for s in (0, 1))).values()
            if other not in paths.values() and other.exists()
        ]:
            raise FileError(f"{stale[0]} would pass for a track of this disk; use another name")
        with ExitStack() as files:  # no stream gets its final name until all are written
            for position, file_path in paths.items():
                files.enter_context(new_file(file_path, force=force)).write(
                    _stream(tracks[position])
                )


def _sets(names: Iterable[str]) -> list[dict[Position, str]]:
    """Each way to read these names as a set of streams, the largest first.

    A cylinder's number has two digits or as few as it needs, and the prefix may end in a digit.
    """
    sets: dict[tuple[str, int], dict[Position, str]] = {}
    for name in names:
        # macOS leaves a "._" twin beside each file that it copies.
        if (match := _STREAM_NAME.fullmatch(name)) and not name.split("/")[-1].startswith("._"):
            stem = match[1] + match[2]
            for digits, width in product(range(1, len(match[2]) + 1), (2, 1)):
                if f"{int(stem[-digits:]):0{width}}" == stem[-digits:]:
                    position = int(stem[-digits:]), int(match[3])
                    sets.setdefault((stem[:-digits], width), {})[position] = name
    return [sets[key] for key in sorted(sets, key=lambda key: (-len(sets[key]), -key[1], key[0]))]


def _one_set(names: Iterable[str], where: Path) -> dict[Position, str]:
    if not (sets := _sets(names)):
        raise FileError(f"{where} holds no KryoFlux streams, which are named like track00.0.raw")
    if others := {name for files in sets for name in files.values()} - set(sets[0].values()):
        some = f"{min(sets[0].values())} and {min(others)}"
        raise FileError(f"{where} holds several disks, such as {some}; name one file, unpacked")
    return sets[0]


def _set_files(path: Path) -> dict[Position, Path]:
    """The streams in a folder, or those of the set to which a file belongs."""
    if path.is_dir():
        folder, names = path, _one_set((file.name for file in path.iterdir()), path)
    else:
        sets = _sets(file.name for file in path.parent.iterdir())
        own = (files for files in sets if path.name in files.values())
        folder, names = path.parent, next(own, {(0, 0): path.name})
    return {position: folder / name for position, name in sorted(names.items())}


def _files(path: Path) -> _Sources:
    return {
        position: (str(file), partial(read_whole, file, _MAX_STREAM_BYTES))
        for position, file in _set_files(path).items()
    }


def _members(archive: Zip, path: Path, warn: Warn) -> _Sources:
    names = _one_set(archive.members, path)
    sizes = [archive.members[name].size or 0 for name in names.values()]
    if max(sizes) > _MAX_STREAM_BYTES or sum(sizes) > _MAX_SET_BYTES:
        raise FileError(
            f"{path} unpacks to more than any floppy capture holds; is it the right file?"
        )

    def unpack(name: str) -> bytes:
        """As much as there is, for the sectors have CRCs of their own."""
        data = bytearray()
        try:
            for piece in archive.read(name):
                data += piece
                if len(data) > _MAX_STREAM_BYTES:  # a truncated zip may not state the size
                    break
        except Damaged:
            if not archive.truncated:
                warn(f"{path}: {name} fails the zip's check sum, and is read as far as it unpacks")
        return bytes(data)

    return {
        position: (f"{path}: {name}", partial(unpack, name)) for position, name in names.items()
    }


def _parse(data: bytes, warn: Warn) -> Flux:
    codes = np.frombuffer(data, np.uint8)
    # Nearly every byte is an interval by itself. The loop visits only the others, and leaves in
    # `ticks` what each byte adds to the time.
    ticks, reversal = codes.astype(np.int64), np.ones(len(codes), bool)
    rate, pulses, block_starts, block_bytes = _SAMPLE_RATE, [], [], [0]
    end, resume, ended = len(data), 0, False
    for at in np.flatnonzero(codes < _FLUX1).tolist():
        if at < resume:
            continue
        code, size = data[at], int.from_bytes(data[at + 2 : at + 4], "little")
        resume = at + (4 + size if code == _BLOCK else _code_length(code))
        if resume > end or (code == _BLOCK and data[at + 1] == _END_OF_FILE):
            ended |= data[at : at + 2] == bytes([_BLOCK, _END_OF_FILE])
            end = at
            break
        ticks[at:resume], reversal[at:resume] = 0, False
        if code < _NOP1 or code == _FLUX3:
            ticks[at], reversal[at] = int.from_bytes(data[resume - 2 : resume]), True
        elif code == _OVERFLOW:
            ticks[at] = _CARRY
        elif code == _BLOCK:
            kind, payload = data[at + 1], data[at + 4 : resume]
            block_starts.append(at - block_bytes[-1])
            block_bytes.append(block_bytes[-1] + resume - at)
            if kind == _INDEX and size >= 8:
                pulses.append(struct.unpack_from("<II", payload))
            elif kind == _INFORMATION and (
                stated := re.search(rb"sck=([1-9]\d{5,9}(\.\d{1,20})?)", payload)
            ):
                rate = float(stated[1])
            elif kind == _STREAM_END:
                ended = True
                if int.from_bytes(payload[4:8], "little") == _BUFFER_FAULT:
                    warn("lost flux while it was captured: the device's buffer overflowed")
    if not ended:
        warn(f"is truncated: it breaks off at byte {len(data)}")
    times = np.cumsum(ticks[:end])[reversal[:end]]
    index = []
    if pulses and len(times):
        # A stream position is an offset that leaves out the bytes of out-of-band blocks. It points
        # at the interval in which the index fell.
        offsets, delays = np.array(pulses, np.int64).T
        offsets += np.take(block_bytes, np.searchsorted(block_starts, offsets, "right"))
        before = np.searchsorted(np.flatnonzero(reversal[:end]), offsets)
        index = sorted(set((np.where(before, times[before - 1], 0) + delays).tolist()))
    length = max([int(times[-1]) + 1 if len(times) else 0, *index])
    return Flux(times, np.array(index, np.int64), length, rate)


def _code_length(code: int) -> int:
    if code < _NOP1:
        return 2
    return code - _NOP1 + 1 if code <= _NOP3 else 1 if code == _OVERFLOW else 3


def _block(kind: int, payload: bytes) -> bytes:
    return struct.pack("<BBH", _BLOCK, kind, len(payload)) + payload


def _stream(flux: Flux) -> bytes:
    scale = _SAMPLE_RATE / flux.tick_rate
    index = np.rint(flux.index * scale).astype(np.int64)
    times = np.rint(flux.times * scale).astype(np.int64)
    if len(index) and (not len(times) or index[-1] >= times[-1]):
        # The last index must fall within an interval.
        times = np.append(times, index[-1] + round(12e-6 * _SAMPLE_RATE))
    times = times[np.diff(times, prepend=0) > 0]
    carries, rest = np.divmod(np.diff(times, prepend=0), _CARRY)
    lengths = np.where(rest >= _NOP1 << 8, 3, np.where((rest >= _FLUX1) & (rest < 256), 1, 2))
    ends = np.cumsum(carries + lengths)
    codes = np.full(ends[-1] if len(ends) else 0, _OVERFLOW, np.uint8)
    codes[ends - 1] = rest & 0xFF
    codes[ends[lengths > 1] - 2] = rest[lengths > 1] >> 8
    codes[ends[lengths > 2] - 3] = _FLUX3
    about = f"name=Ferrogate, version={__version__}, sck={_SAMPLE_RATE}, ick={_SAMPLE_RATE / 8}\0"
    parts, written = [_block(_INFORMATION, about.encode())], 0
    for pulse in index.tolist():
        before = int(np.searchsorted(times, pulse, "right"))
        offset, delay = (ends[before - 1], pulse - times[before - 1]) if before else (0, pulse)
        payload = struct.pack("<III", offset, delay % 2**32, round(pulse / 8) % 2**32)
        parts += [codes[written:offset].tobytes(), _block(_INDEX, payload)]
        written = offset
    ending = _block(_STREAM_END, struct.pack("<II", len(codes), 0))
    return b"".join([*parts, codes[written:].tobytes(), ending, bytes([_END_OF_FILE] * 4)])


def _stream_paths(path: Path, positions: Iterable[Position]) -> dict[Position, Path]:
    """The path of each track's stream, in the set that `path` belongs to."""
    if not (match := _STREAM_NAME.fullmatch(path.name)) or len(match[2]) < 2:
        raise FileError(f"{path} names no track; name a set as track00.0.raw, or use .zip")
    return {(c, side): path.with_name(f"{match[1]}{c:02}.{side}.raw") for c, side in positions}


class StreamFolder:
    """A set of streams that grows a track at a time, and is whole after each."""

    _NAMES = "track[0-9][0-9].[01].raw"

    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def is_empty(self) -> bool:
        return not any(self.path.glob(self._NAMES))

    def read(self, warn: Warn) -> Mapping[Position, Flux]:
        return {} if self.is_empty else KryoFlux().read(self.path, warn).tracks

    def add(self, position: Position, flux: Flux) -> None:
        with new_file(self.path / "track{:02}.{}.raw".format(*position), force=True) as file:
            file.write(_stream(flux))

    def clear(self) -> None:
        for path in list(self.path.glob(self._NAMES + "*")):
            path.unlink()
