"""The host's end of a simulated UART: bytes to edges and back."""

import numpy as np

from ferrogate.sim.harness import Cycles, Values
from ferrogate_gateware.link.uart import BITS_PER_BYTE


def encode(data: bytes, start: int, bit_cycles: int) -> tuple[Cycles, Values]:
    """The edges of `data` sent back to back from cycle `start`, on a line that idles high."""
    words = np.frombuffer(data, np.uint8).astype(np.uint32) << 1 | 1 << (BITS_PER_BYTE - 1)
    levels = (words[:, None] >> np.arange(BITS_PER_BYTE, dtype=np.uint32) & 1).ravel()
    bits = np.flatnonzero(np.diff(levels, prepend=np.uint32(1)))
    return start + bits.astype(np.int64) * bit_cycles, levels[bits].astype(np.uint32)


class Decoder:
    """Turns the changes of a line that idles high into bytes."""

    def __init__(self, bit_cycles: int) -> None:
        self._middles = np.arange(BITS_PER_BYTE) * bit_cycles + bit_cycles // 2
        self._cycles: Cycles = np.empty(0, np.int64)
        self._levels: Values = np.empty(0, np.uint32)

    def feed(self, cycles: Cycles, levels: Values, now: int) -> bytes:
        """The bytes that are complete by cycle `now`."""
        cycles = np.concatenate((self._cycles, cycles))
        levels = np.concatenate((self._levels, levels))
        falls = cycles[levels == 0]
        complete = int(falls.searchsorted(now - self._middles[-1]))
        following = falls.searchsorted(falls + self._middles[-1]).tolist()
        starts, fall = [], 0
        while fall < complete:
            starts.append(fall)
            fall = following[fall]
        kept = cycles.searchsorted(falls[fall]) if fall < len(falls) else len(cycles)
        self._cycles, self._levels = cycles[kept:], levels[kept:]
        sampled = falls[starts][:, None] + self._middles[1:-1]
        bits = levels[cycles.searchsorted(sampled, side="right") - 1]
        return np.packbits(bits.astype(np.uint8), axis=1, bitorder="little").tobytes()
