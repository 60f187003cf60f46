"""Which line of a capture, or which wire of a drive, carries which track."""

from dataclasses import replace
from itertools import chain, permutations

import numpy as np
from numpy.typing import NDArray

from ferrogate.common.errors import FerrogateError
from ferrogate.tape.media.capture import COLUMNS, TapeCapture
from ferrogate_gateware.standards.nine_track import BIT_OF_TRACK, TRACK_OF_BIT, TRACKS

Order = tuple[int, ...]
"""The bit that each line of a capture really holds."""

USUAL: Order = tuple(range(TRACKS))

_SEVEN = "BA8421C"  # in their usual columns


def parse_order(text: str) -> Order:
    """Parse a file's column order: ISO track numbers, or readtape's names (0 is the MSB).

    Seven tracks go by IBM's names.
    """
    names = "".join(text.upper().replace(",", " ").split())
    if sorted(names) == sorted(_SEVEN):
        bits = [7, 6, *(COLUMNS[2 + _SEVEN.index(name)] for name in names)]
    elif sorted(names) == sorted("123456789"):
        bits = [BIT_OF_TRACK[int(name)] for name in names]
    elif sorted(names) == sorted("01234567P"):
        bits = ["76543210P".index(name) for name in names]
    else:
        raise FerrogateError(
            f"{text!r} is not a track order; give each column's track, as in {name_order(USUAL)}"
        )
    return tuple(bits[column] for column in COLUMNS)


def name_order(order: Order, tracks: int = TRACKS) -> str:
    if tracks == len(_SEVEN):
        return "".join(f"--{_SEVEN}"[COLUMNS.index(order[line])] for line in COLUMNS[2:])
    return "".join(str(TRACK_OF_BIT[order[line]]) for line in COLUMNS)


def every_order() -> NDArray[np.uint8]:
    """All 362 880 orders, one in each row."""
    return np.fromiter(chain.from_iterable(permutations(USUAL)), np.uint8).reshape(-1, TRACKS)


def reorder(capture: TapeCapture, order: Order) -> TapeCapture:
    return replace(capture, columns=tuple(capture.columns[line] for line in np.argsort(order)))
