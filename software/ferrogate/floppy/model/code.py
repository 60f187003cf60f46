"""FM and MFM coding: bytes to windows, and windows to flux.

A window is half a bit cell. Each cell has a clock window and then a data window.
"""

import binascii

import numpy as np
from numpy.typing import NDArray

from ferrogate.floppy.media.disk import Encoding
from ferrogate.floppy.media.flux import Flux
from ferrogate_gateware.standards import floppy as standard

Windows = NDArray[np.uint8]
"""One element per window: 1 where the flux reverses."""

WINDOWS_PER_BYTE = 16
TICK_RATE = 40e6

ZEROS = {Encoding.FM: standard.FM_ZEROS, Encoding.MFM: standard.MFM_ZEROS}
GAP_BYTE = {Encoding.FM: standard.FM_GAP_BYTE, Encoding.MFM: standard.MFM_GAP_BYTE}
SYNC = {Encoding.FM: b"", Encoding.MFM: bytes([standard.MFM_SYNC] * standard.MFM_SYNC_COUNT)}


def crc(encoding: Encoding, marked: bytes) -> int:
    """The CRC of an address mark and the bytes after it: ISO 8378-2 4.1.13.

    The result is zero if the bytes end with their correct CRC.
    """
    return binascii.crc_hqx(SYNC[encoding] + marked, standard.CRC_PRESET)


def modulate(encoding: Encoding, data: bytes, clocks: dict[int, int] | None = None) -> Windows:
    """Encode bytes as windows: ISO 8378-2 4.1.1.

    `clocks` maps byte offsets to clock bits that replace the normal ones, as in marks: 4.1.12.
    """
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    windows = np.ones(2 * len(bits), np.uint8)
    windows[1::2] = bits
    if encoding is Encoding.MFM:
        windows[0::2] ^= bits
        windows[2::2] &= bits[:-1] ^ 1
    for offset, clock in (clocks or {}).items():
        start = offset * WINDOWS_PER_BYTE
        windows[start : start + WINDOWS_PER_BYTE : 2] = np.unpackbits(np.uint8(clock))
    return windows


def demodulate(windows: Windows) -> bytes:
    """The bytes in the data windows. `windows` must begin with a clock window."""
    return np.packbits(windows[1::2].copy()).tobytes()  # contiguous bits pack far faster


def wrong_clocks(encoding: Encoding, windows: Windows) -> int:
    """Count the clock bits that break the encoding. `windows` begins and ends with a data bit."""
    clocks = windows[1::2]
    if encoding is Encoding.FM:
        return len(clocks) - int(np.count_nonzero(clocks))
    return int(np.count_nonzero(clocks == windows[:-1:2] | windows[2::2]))


def gap_windows(windows: Windows, encoding: Encoding) -> int:
    """How many of these windows belong to the byte that usually fills the gaps."""
    return WINDOWS_PER_BYTE * windows.tobytes().count(_GAP_PATTERN[encoding])


_GAP_PATTERN = {
    encoding: modulate(encoding, bytes([byte] * 2))[WINDOWS_PER_BYTE:].tobytes()
    for encoding, byte in GAP_BYTE.items()
}


def windows_per_revolution(rate: int, rpm: int) -> int:
    return 2 * rate * 60 // rpm


def windows_from_runs(runs: NDArray[np.integer]) -> Windows:
    """Windows with a reversal at the end of each run, so that reversal i is at cumsum(runs)[i]."""
    ends = np.cumsum(runs, dtype=np.intp)
    windows = np.zeros(ends[-1] + 1 if len(ends) else 0, np.uint8)
    windows[ends] = 1
    return windows


def spread_out(windows: Windows) -> Windows:
    """The same reversals in windows that are half as long."""
    return np.kron(windows, np.array([1, 0], np.uint8))


def windows_to_flux(windows: Windows, rate: int) -> Flux:
    """One revolution from index to index, with each reversal in the middle of its window."""
    ticks = TICK_RATE / (2 * rate)
    length = round(len(windows) * ticks)
    times = np.rint((np.flatnonzero(windows) + 0.5) * ticks).astype(np.int64)
    return Flux(times, np.array([0, length], np.int64), length, TICK_RATE)
