"""SuperCard Pro flux images."""

import struct
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.errors import FileError
from ferrogate.common.output import new_file
from ferrogate.floppy.decode.quick import read_quickly
from ferrogate.floppy.decode.track import decode_flux, needs_search
from ferrogate.floppy.formats.container import Detail, FluxWriter, read_whole
from ferrogate.floppy.formats.revolution import trusted
from ferrogate.floppy.layout.addresses import stated_address
from ferrogate.floppy.media.flux import Flux, FluxDisk, LazyTracks, Ticks
from ferrogate.floppy.media.selection import spell_tracks

_HEADER = struct.Struct("<3s9BI")
_REVOLUTION = struct.Struct("<III")
_TRACKS = 168
_TABLE_END = _HEADER.size + 4 * _TRACKS
_TICK_RATE = 40_000_000
_CARRY = 1 << 16
_FROM_INDEX, _READ_WRITE, _EXTENDED, _OTHER_MAKER = 0x01, 0x10, 0x40, 0x80
_OTHER_DISK = 0x80
_MAX_BYTES = 1 << 30
_MAX_REVOLUTIONS = 255
_PROBES = 4  # tracks
_FEWEST_IN_SECTOR = 512  # reversals

_Revolution = tuple[int, NDArray[np.integer]]
"""Its length in ticks, and its flux words."""


class Scp(FluxWriter):
    name = "SuperCard Pro flux"
    suffixes = (".scp",)
    detail = Detail.FLUX
    cylinders = _TRACKS // 2

    def recognise(self, head: bytes, path: Path) -> bool:
        return head.startswith(b"SCP")

    def read(self, path: Path, warn: Warn = ignore) -> FluxDisk:
        data = read_whole(path, _MAX_BYTES, header=_HEADER.size + 4)
        *_, count, _, _, flags, width, sides, resolution, checksum = _HEADER.unpack_from(data)
        if flags & _EXTENDED:
            raise FileError(f"{path} is an SCP file of a tape or hard disk; only floppies are read")
        if width not in (0, 8, 16):
            raise FileError(f"{path} has flux values of {width} bits; save it with 16")
        word = np.dtype("u1" if width == 8 else ">u2")
        offsets = _track_offsets(data)
        loaders, broken, words = {}, [], 0
        for number, offset in offsets.items():
            revolutions, whole = _revolutions(data, offset, count, word)
            words += sum(len(flux) for _, flux in revolutions)
            if not whole:
                broken.append(number)
            if revolutions or not whole:
                rate = _TICK_RATE / (resolution + 1)
                loaders[number] = partial(
                    _flux, revolutions, bool(flags & _FROM_INDEX), whole, rate
                )
        if words > 2 * len(data):
            raise FileError(f"{path} uses the same flux for many tracks; the file is damaged")
        if not loaders:
            raise FileError(f"{path} holds no tracks; was it copied in full?")
        by_cylinder = _is_numbered_by_cylinder(loaders, sides)
        positions = {n: (n, int(sides == 2)) if by_cylinder else divmod(n, 2) for n in offsets}
        if broken:
            cylinder, side = positions[broken[0]]
            warn(
                f"{path} is truncated or damaged: it ends at byte {len(data)}, and {len(broken)} "
                f"tracks from cylinder {cylinder} side {side} on are incomplete"
            )
        elif checksum and not flags & _READ_WRITE and checksum != _checksum(data, _HEADER.size):
            warn(f"{path} has a wrong checksum; it may have been damaged since it was made")
        tracks = LazyTracks({positions[number]: load for number, load in loaders.items()})
        return FluxDisk(tracks, truncated=bool(broken))

    def write_flux(self, flux: FluxDisk, path: Path, *, force: bool, warn: Warn) -> None:
        tracks, from_index, lossy = {}, False, []
        for (cylinder, side), track in flux.tracks.items():
            if 2 * cylinder + side >= _TRACKS:
                raise FileError(
                    f"{path} cannot hold cylinder {cylinder}; use KryoFlux, or --tracks"
                )
            tracks[2 * cylinder + side] = _split(track)
            from_index |= len(track.index) > 1
            if _needs_its_ends(track):
                lossy.append((cylinder, side))
        if lossy:
            warn(
                f"{path} holds only whole revolutions, but {spell_tracks(lossy)} has sectors that "
                "are valid only before or after those; use KryoFlux to keep all the flux"
            )
        count = max(map(len, tracks.values()), default=1)
        offsets, parts, offset = [0] * _TRACKS, [], _TABLE_END
        for number in sorted(tracks):
            offsets[number] = offset
            parts.append(_track(number, tracks[number], count))
            offset += len(parts[-1])
        body = struct.pack(f"<{_TRACKS}I", *offsets) + b"".join(parts)
        sides = {number % 2 for number in tracks}
        flags = _OTHER_MAKER | (_FROM_INDEX if from_index else 0)
        span = min(tracks, default=0), max(tracks, default=0)
        only_side = min(sides) + 1 if len(sides) == 1 else 0
        fields = 0, _OTHER_DISK, count, *span, flags, 0, only_side, 0, _checksum(body)
        with new_file(path, force=force) as file:
            file.write(_HEADER.pack(b"SCP", *fields) + body)


def _needs_its_ends(flux: Flux) -> bool:
    """Whether some sector is valid only before the first index pulse, or after the last."""
    if len(flux.index) < 2:
        return False
    start, end = flux.index[[0, -1]].tolist()
    first, last = flux.times.searchsorted((start, end))
    if len(flux.times) - (last - first) < _FEWEST_IN_SECTOR:
        return False
    quick = read_quickly(flux.first_revolution())
    if not needs_search(quick.track, [quick]):
        return False
    whole = Flux(flux.times[first:last] - start, flux.index - start, end - start, flux.tick_rate)
    return bool(trusted(read_quickly(flux).track) - trusted(read_quickly(whole).track))


def _is_numbered_by_cylinder(loaders: Mapping[int, Callable[[], Flux]], sides: int) -> bool:
    """Whether an old file of one side uses every entry of its table, and not every second one.

    If the header claims both sides, only the ID fields can tell.
    """
    if len({number % 2 for number in loaders}) < 2:
        return False
    if sides:
        return True
    odd = [number for number in loaders if number % 2]
    votes = 0
    for number in odd[:: len(odd) // _PROBES + 1]:
        address = stated_address(decode_flux(loaders[number](), recover=False))
        if address not in (None, number):
            return False
        votes += address == number
    return votes > 0


def _checksum(data: bytes, start: int = 0) -> int:
    return int(np.frombuffer(data, np.uint8, offset=start).sum(dtype=np.uint32))


def _track_offsets(data: bytes) -> dict[int, int]:
    offsets, end = {}, min(_TABLE_END, len(data))
    for number, at in enumerate(range(_HEADER.size, _TABLE_END, 4)):
        if at + 4 > end:  # older files have a shorter table
            break
        if offset := int.from_bytes(data[at : at + 4], "little"):
            offsets[number] = offset
            end = min(end, max(offset, at + 4))
    return offsets


def _revolutions(
    data: bytes, offset: int, count: int, word: np.dtype
) -> tuple[list[_Revolution], bool]:
    """Return a track's non-empty revolutions, and whether the file has all of their flux."""
    table = data[offset + 4 : offset + 4 + _REVOLUTION.size * count]
    if data[offset : offset + 3] != b"TRK" or len(table) < _REVOLUTION.size * count:
        return [], False
    revolutions: list[_Revolution] = []
    for ticks, wanted, start in _REVOLUTION.iter_unpack(table):
        held = min(wanted, max(len(data) - offset - start, 0) // word.itemsize)
        if held:
            revolutions.append((ticks, np.frombuffer(data, word, held, offset + start)))
        if held < wanted:
            return revolutions, False
    return revolutions, True


def _flux(revolutions: list[_Revolution], from_index: bool, whole: bool, rate: float) -> Flux:
    words = np.concatenate([np.zeros(0, np.int64), *(flux for _, flux in revolutions)])
    reversal = words != 0
    if carries := not reversal.all():
        words[~reversal] = 1 << 8 * revolutions[0][1].itemsize
    times = np.cumsum(words, out=words)
    index, held = [0], 0
    for ticks, flux in revolutions:
        held += len(flux)
        stated, summed = index[-1] + ticks, int(times[held - 1])
        # The index falls within the next interval. Where the two disagree, trust the flux.
        following = int(times[held]) if held < len(times) else 2 * summed - index[-1]
        slack = ticks // 100
        index.append(stated if summed - slack <= stated <= following + slack else summed)
    length = max(index[-1], int(times[-1]) + 1 if len(times) else 0)
    index = index[0 if from_index else 1 : None if whole else -1]
    return Flux(times[reversal] if carries else times, np.array(index, np.int64), length, rate)


def _words(intervals: Ticks) -> NDArray[np.uint16]:
    carries, rest = np.divmod(intervals, _CARRY)
    words = np.zeros(len(intervals) + int(carries.sum()), ">u2")
    words[np.cumsum(carries + 1) - 1] = np.maximum(rest, 1)  # a zero would be one more carry
    return words


def _split(flux: Flux) -> list[_Revolution]:
    """Split a capture into whole revolutions. If it has none, all of it counts as one."""
    scale = _TICK_RATE / flux.tick_rate
    bounds = flux.index if len(flux.index) > 1 else np.array([0, flux.length])
    bounds = np.rint(bounds[: _MAX_REVOLUTIONS + 1] * scale).astype(np.int64)
    if bounds[-1] - bounds[0] >= 1 << 32:
        raise FileError("a track of more than 100 s does not fit an SCP file; shorten the capture")
    times = np.rint(flux.times * scale).astype(np.int64)
    cuts = np.searchsorted(times, bounds, "right")
    intervals = np.diff(times[cuts[0] :], prepend=bounds[0])
    revolutions: list[_Revolution] = []
    for ticks, (start, end) in zip(np.diff(bounds), pairwise(cuts - cuts[0]), strict=True):
        own = intervals[start:end]
        revolutions.append((int(ticks), _words(own[own > 0])))
    return revolutions


def _track(number: int, revolutions: list[_Revolution], count: int) -> bytes:
    """Encode a track. Every track must list `count` revolutions, so empty ones are added."""
    head, start = [b"TRK" + bytes([number])], 4 + _REVOLUTION.size * count
    for ticks, words in revolutions:
        head.append(_REVOLUTION.pack(ticks, len(words), start))
        start += words.nbytes
    head += [_REVOLUTION.pack(0, 0, start)] * (count - len(revolutions))
    return b"".join(head + [words.tobytes() for _, words in revolutions])
