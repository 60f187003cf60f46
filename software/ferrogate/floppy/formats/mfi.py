"""MAME floppy images: one revolution of each track, with every reversal at its angle."""

import struct
from functools import partial
from pathlib import Path

import numpy as np

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.errors import FileError
from ferrogate.floppy.formats.captures import Captures
from ferrogate.floppy.formats.container import MAX_CYLINDERS, Detail, DiskContainer, read_whole
from ferrogate.floppy.formats.inflate import inflate
from ferrogate.floppy.media.flux import NO_FLUX, Flux, FluxDisk

_SIGNATURE, _OLD_SIGNATURE = b"MAMEFLOPPYIMAGE\0", b"MESSFLOPPYIMAGE\0"
_HEADER = struct.Struct("<16sII4s4s")  # cylinders, sides, the disk's size and its variant
_ENTRY = struct.Struct("<III4x")  # a track's offset, and its size packed and unpacked
_STEP_SHIFT = 30  # above the cylinders: 0 for whole steps, 1 for half and 2 for quarter steps
_KIND_SHIFT = 28  # above each word's distance
_REVOLUTION = 200_000_000  # the unit of distance is this part of one
_MAX_BYTES, _MAX_TRACK_BYTES = 1 << 28, 1 << 22  # a 2.88M disk has 800 kB on a track


class Mfi(DiskContainer):
    name = "MAME floppy image"
    suffixes = (".mfi",)
    detail = Detail.FLUX

    def recognise(self, head: bytes, path: Path) -> bool:
        return head.startswith((_SIGNATURE, _OLD_SIGNATURE))

    def read(self, path: Path, warn: Warn = ignore) -> FluxDisk:
        data = read_whole(path, _MAX_BYTES, header=_HEADER.size)
        signature, cylinders, sides, size, variant = _HEADER.unpack_from(data)
        fineness, cylinders = divmod(cylinders, 1 << _STEP_SHIFT)
        if fineness > 2 or cylinders > MAX_CYLINDERS or sides > 2:
            raise FileError(f"{path} has a header that fits no floppy; the file is damaged")
        # The file has angles and no times, so the speed is that of the usual drive.
        rpm = 360 if size == b"8   " or (size, variant) == (b"525 ", b"DSHD") else 300
        captures, steps = Captures(path, _MAX_BYTES), 1 << fineness
        for number in range(max((cylinders - 1) * steps + 1, 0) * sides):
            if (at := _HEADER.size + number * _ENTRY.size) + _ENTRY.size > len(data):
                captures.break_off("it ends inside its table of tracks")
                break
            offset, length, unpacked = _ENTRY.unpack_from(data, at)
            cylinder, between = divmod(number // sides, steps)
            packed = memoryview(data)[offset : offset + length]
            if between and unpacked:
                captures.skip("from between two tracks")
            elif not unpacked and not between:
                captures.add((cylinder, number % sides), 0, lambda: NO_FLUX)
            elif not between:
                words, whole = inflate(packed, min(unpacked, _MAX_TRACK_BYTES))
                load = partial(_flux, packed, len(words), signature == _OLD_SIGNATURE, rpm)
                # What is read counts against the limit even if it unpacks to nothing.
                captures.add(
                    (cylinder, number % sides), max(len(words), len(packed)), load, whole=whole
                )
        return captures.disk(warn)


def _flux(packed: memoryview, size: int, is_old: bool, rpm: int) -> Flux:
    words = np.frombuffer(inflate(packed, size)[0], "<u4", size // 4).astype(np.int64)
    kinds, ends = words >> _KIND_SHIFT, np.cumsum(words % (1 << _KIND_SHIFT))
    if is_old:  # each word is a stretch that is magnetised one way (0), the other (1), or neither
        times = ends[:-1][(kinds[:-1] ^ 1 == kinds[1:]) & (kinds[1:] < 2)]
    else:  # each word leads to a reversal (0), or to the start or end of a stretch with none
        times = ends[kinds == 0]
    index = np.array([0, _REVOLUTION])
    return Flux(times[times < _REVOLUTION], index, _REVOLUTION, _REVOLUTION * rpm / 60)
