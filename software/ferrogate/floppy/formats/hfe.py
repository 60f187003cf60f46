"""HFE 1 and 3: one revolution of cells for each track, as floppy emulators play them."""

import struct
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.errors import FileError
from ferrogate.common.output import new_file
from ferrogate.floppy.decode.foreign import any_window, is_clean
from ferrogate.floppy.decode.track import decode_flux
from ferrogate.floppy.formats.container import Detail, read_whole
from ferrogate.floppy.formats.revolution import RevolutionWriter, trusted
from ferrogate.floppy.media.disk import RX02_MARKS, Encoding, Track
from ferrogate.floppy.media.flux import Flux, FluxDisk, LazyTracks, Position
from ferrogate.floppy.model.clock import Clock, count_runs, likely_clocks
from ferrogate.floppy.model.code import Windows, windows_from_runs, windows_to_flux
from ferrogate.floppy.model.fields import find_clock

_HEADER = struct.Struct("<8sBBBBHHBBH")
_VERSION_1, _VERSION_3 = b"HXCPICFE", b"HXCHFEV3"
_BLOCK, _HALF = 512, 256
_MAX_SIDE_BYTES = 0x7FFF
_MAX_BYTES = 1 << 26
_NOP, _INDEX, _BIT_RATE, _SKIP, _WEAK = range(0xF0, 0xF5)
_TICK_RATE = 36e6  # the unit of the bit rate opcode
_ENCODINGS = {Encoding.MFM: 0, Encoding.FM: 2}
_UNKNOWN, _SHUGART = 0xFF, 7
_LEAST_SHARE = 0.002  # of the intervals, which one short sector exceeds
_TOO_LONG = "a track has more cells than an HFE file can hold; use SCP"
_FILLER = np.array([0, 0, 0, 1], np.uint8)


class Hfe(RevolutionWriter):
    name = "HFE bit cells"
    suffixes = (".hfe",)
    detail = Detail.CELLS
    cylinders = _BLOCK // 4

    def recognise(self, head: bytes, path: Path) -> bool:
        return head.startswith((_VERSION_1, _VERSION_3))

    def read(self, path: Path, warn: Warn = ignore) -> FluxDisk:
        data = read_whole(path, _MAX_BYTES, header=_BLOCK)
        magic, revision, cylinders, sides, _, kilobits, *_, table = _HEADER.unpack_from(data)
        if revision > 1:
            raise FileError(f"{path} is HFE revision {revision}; save it as HFE 1 or 3")
        entries = data[table * _BLOCK :][: 4 * cylinders]
        if sides not in (1, 2) or not kilobits or not cylinders or len(entries) < 4 * cylinders:
            raise FileError(f"{path} has a damaged header or track table; was it copied in full?")
        loaders, broken = {}, []
        for cylinder, (block, length) in enumerate(struct.iter_unpack("<HH", entries)):
            starts = range(block * _BLOCK, block * _BLOCK + length, _BLOCK)
            for side in range(sides):
                halves = (
                    data[start + side * _HALF : start + (side + 1) * _HALF] for start in starts
                )
                stream = b"".join(halves)[: length // 2]
                if not (whole := len(stream) == length // 2):
                    broken.append(cylinder)
                cell = _TICK_RATE / (2000 * kilobits)
                if length:
                    loaders[cylinder, side] = partial(
                        _flux, stream, cell, magic == _VERSION_3, whole
                    )
        if broken:
            warn(f"{path} is truncated: it breaks off at byte {len(data)}, in cylinder {broken[0]}")
        return FluxDisk(LazyTracks(loaders), truncated=bool(broken))

    def write_flux(self, flux: FluxDisk, path: Path, *, force: bool, warn: Warn) -> None:
        """Write HFE 1, or HFE 3 if the tracks differ in rate or the name ends in `.v3.hfe`."""
        tracks: dict[Position, Cells] = {}
        source = flux.tracks
        for position, captured in source.items():
            if cells := to_cells(captured):
                tracks[position] = cells
        if not tracks:
            raise FileError(f"there is no recorded track to put in {path}; use SCP")
        kinds = Counter((track.encoding, track.kilobits) for track in tracks.values())
        encoding, kilobits = kinds.most_common(1)[0][0]
        version_3 = path.name.lower().endswith(".v3.hfe") or len({k for _, k in kinds}) > 1
        cylinders, sides = (max(axis) + 1 for axis in zip(*source, strict=True))
        if cylinders > self.cylinders:
            raise FileError(
                f"{path} cannot hold {cylinders} cylinders; leave some out with --tracks"
            )
        usual = next(track for track in tracks.values() if track.kilobits == kilobits)
        blank = Cells(np.zeros_like(usual.cells), encoding, kilobits)
        table, body = b"", bytearray()
        for cylinder in range(cylinders):
            both = [tracks.get((cylinder, side), blank) for side in range(sides)]
            blocks, length = _cylinder(both, version_3)
            table += struct.pack("<HH", 2 + len(body) // _BLOCK, length)
            body += blocks
        magic = _VERSION_3 if version_3 else _VERSION_1
        fields = 0, cylinders, sides, _ENCODINGS[encoding], kilobits, 0, _SHUGART, 1, 1
        header = _HEADER.pack(magic, *fields) + bytes([_UNKNOWN] * 2)
        for side in 0, 1:
            own = tracks.get((0, side), blank).encoding
            header += bytes([_UNKNOWN] * 2 if own is encoding else [0, _ENCODINGS[own]])
        with new_file(path, force=force) as file:
            file.write(header.ljust(_BLOCK, b"\xff") + table.ljust(_BLOCK, b"\xff") + body)

    def keeps(self, revolution: Flux, track: Track) -> bool:
        if not (cells := to_cells(revolution)):
            return not trusted(track)
        stored = windows_to_flux(cells.cells, 1000 * cells.kilobits)
        return trusted(decode_flux(stored, recover=False)) >= trusted(track)


def _flux(stream: bytes, cell: float, opcodes: bool, whole: bool) -> Flux:
    cells = np.unpackbits(np.frombuffer(stream, np.uint8), bitorder="little")
    if opcodes:
        lengths, index = _apply_opcodes(cells, cell)
        ends = np.cumsum(lengths)
        length, start = float(lengths.sum()), float(lengths[:index].sum())
        middles = (ends - lengths / 2)[(cells != 0) & (lengths != 0)]
        middles = np.sort((middles - start) % (length or 1))
    else:
        length, middles = len(cells) * cell, (np.flatnonzero(cells) + 0.5) * cell
    pulses = [0, round(length)] if whole and length else [0]
    times = np.rint(middles).astype(np.int64)
    return Flux(times, np.array(pulses, np.int64), round(length), _TICK_RATE)


def _apply_opcodes(cells: Windows, cell: float) -> tuple[NDArray[np.float64], int]:
    """Apply HFE 3's opcodes. Returns each cell's length (0 if not flux), and the index's cell."""
    codes = np.packbits(cells)
    lengths, rates = np.ones(len(cells)), np.zeros(len(codes) + 1)
    rates[0], index, resume = cell, 0, 0
    for at in np.flatnonzero(codes >= _NOP).tolist():
        if at < resume:
            continue
        code, operand = codes[at], int(codes[at + 1]) if at + 1 < len(codes) else 0
        resume = at + (2 if code in (_BIT_RATE, _SKIP) else 1)
        if code == _WEAK:  # weak cells cannot be trusted, so they are given no flux
            cells[8 * at : 8 * resume] = 0
            continue
        lengths[8 * at : 8 * resume + (operand & 7 if code == _SKIP else 0)] = 0
        if code == _INDEX:
            index = 8 * at
        elif code == _BIT_RATE:
            rates[at + 1] = operand
        elif code == _SKIP and resume < len(codes) and codes[resume] != _WEAK:
            resume += 1
    latest = np.maximum.accumulate(np.where(rates, np.arange(len(rates)), 0))
    return lengths * np.repeat(rates[latest[:-1]], 8), index


class Cells(NamedTuple):
    """The cells of one revolution. FM is stored at twice its rate, so its cells match MFM's."""

    cells: Windows
    encoding: Encoding
    kilobits: int


def _cell_clock(revolution: Flux, clocks: list[Clock]) -> tuple[Clock, int]:
    """The clock to which all of a track's intervals can be rounded, and the file's rate for it."""
    found = find_clock(revolution, clocks)
    clock = found.clock if found else clocks[0]
    if not found and not is_clean(revolution, clock) and (window := any_window(revolution)):
        # Reversals in neighbouring cells could pass for opcodes, so they are spread out as FM's.
        foreign = Clock(Encoding.FM, window, clock.fit)
        if np.mean(count_runs(revolution, foreign) == 1) > _LEAST_SHARE:
            return foreign, round(1e-3 / window)
        return replace(foreign, encoding=Encoding.MFM), round(0.5e-3 / window)
    if clock.encoding is Encoding.MFM:
        return clock, clock.rate // 1000
    # MFM may share the track, and its intervals of a cell and a half have no place in FM.
    finer = Clock(Encoding.MFM, clock.window / 2, clock.fit)
    if found and any(field.mark in RX02_MARKS and not field.crc_ok for field in found.fields):
        # Double density pulls the FM clock aside, so the nearest MFM clock is the truer.
        near = (
            c for c in clocks if c.encoding is Encoding.MFM and 0.8 < c.window / finer.window < 1.2
        )
        return next(near, finer), clock.rate // 500
    has_mfm = np.mean(count_runs(revolution, finer) == 3) > _LEAST_SHARE
    return finer if has_mfm and is_clean(revolution, finer) else clock, clock.rate // 500


def to_cells(flux: Flux) -> Cells | None:
    """Round the first revolution's intervals to whole windows. Returns None if it has no flux."""
    revolution = flux.first_revolution()
    if not (clocks := likely_clocks(revolution)):
        return None
    clock, kilobits = _cell_clock(revolution, clocks)
    ticks = clock.window * flux.tick_rate
    if revolution.length > 8 * _MAX_SIDE_BYTES * ticks:
        raise FileError(_TOO_LONG)
    windows = windows_from_runs(count_runs(revolution, clock, 8 * _MAX_SIDE_BYTES))
    windows = np.pad(windows, (0, int((revolution.length - revolution.times[-1]) / ticks)))
    if clock.encoding is Encoding.MFM:
        return Cells(windows, clock.encoding, kilobits)
    doubled = np.zeros(2 * len(windows), np.uint8)
    doubled[1::2] = windows
    return Cells(doubled, clock.encoding, kilobits)


def _side(track: Cells, count: int, version_3: bool) -> bytes:
    """Encode one side as `count` bytes of cells, after the opcodes that version 3 needs."""
    filler = np.resize(_FILLER, 8 * count - len(track.cells))
    cells = np.concatenate((track.cells, filler))
    if version_3:
        # Reversals this close are noise, and four of them would be an opcode.
        cells[1:] &= cells[:-1] ^ 1
        head = [_INDEX, _BIT_RATE, round(_TICK_RATE / (2000 * track.kilobits))]
        cells = np.concatenate((np.unpackbits(np.array(head, np.uint8)), cells))
    return np.packbits(cells, bitorder="little").tobytes()


def _cylinder(sides: list[Cells], version_3: bool) -> tuple[bytes, int]:
    """Encode a cylinder. Returns its blocks, and its length for the track table."""
    counts = [-(-len(side.cells) // 8) for side in sides]
    streams = [
        _side(side, count if version_3 else max(counts), version_3)
        for side, count in zip(sides, counts, strict=True)
    ]
    length = max(map(len, streams))
    if length > _MAX_SIDE_BYTES:
        raise FileError(_TOO_LONG)
    padding = b"\x0f" if version_3 else b"\x88"  # no operation; or cells that mean nothing
    halves = (
        stream[at : at + _HALF].ljust(_HALF, padding)
        for at in range(0, length, _HALF)
        for stream in (*streams, b"")[:2]
    )
    return b"".join(halves), 2 * length
