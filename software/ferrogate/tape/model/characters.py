"""Nine-bit characters, with the parity in bit 8, and the check sums that shift once for each."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ferrogate_gateware.standards import iso5652 as iso
from ferrogate_gateware.standards.nine_track import BIT_OF_TRACK, PARITY_BIT, TRACK_OF_BIT, TRACKS

Characters = NDArray[np.uint16]

ALL_TRACKS = (1 << TRACKS) - 1
MAJORITY = TRACKS // 2 + 1

_EVERY_CHARACTER = np.arange(1 << TRACKS, dtype=np.uint16)
_PARITY = 1 << PARITY_BIT
BITS = (_EVERY_CHARACTER[:, None] >> np.arange(TRACKS) & 1).astype(np.uint8)
"""`BITS[character]` is its nine bits, bit 0 first."""


def from_bits(bits: NDArray[Any]) -> Characters:
    """The inverse of `BITS`; there may be fewer than nine."""
    weights = (1 << np.arange(bits.shape[-1])).astype(np.uint16)
    return np.einsum("...b,b->...", bits, weights)


def with_parity(values: NDArray[np.integer] | int) -> Characters:
    """Track 4 makes the number of ones odd."""
    low = np.asarray(values, np.uint16) & 0xFF
    return low | (~np.bitwise_count(low) & 1).astype(np.uint16) * _PARITY


def track_mask(tracks: Iterable[int]) -> int:
    """A character with a 1 on each of these tracks, given by their ISO numbers."""
    return sum(1 << BIT_OF_TRACK[track] for track in tracks)


def track_numbers(mask: int) -> tuple[int, ...]:
    return tuple(sorted(track for bit, track in enumerate(TRACK_OF_BIT) if mask >> bit & 1))


def widened(masks: Characters, rows: int) -> Characters:
    """Each bit that is set, spread over so many rows before and after."""
    padded = np.pad(masks, rows)
    return np.bitwise_or.reduce([padded[at : at + len(masks)] for at in range(2 * rows + 1)])


def times_x(polynomials: NDArray[np.uint16], generator: int) -> NDArray[np.uint16]:
    return np.minimum(polynomials << 1, polynomials << 1 ^ generator)


def _as_character(check: iso.CheckCharacter, polynomials: NDArray[np.uint16]) -> Characters:
    weights = np.array([1 << BIT_OF_TRACK[track] for track in check.tracks], np.uint16)
    return BITS[polynomials][..., : len(weights)] @ weights


@cache
def _terms(check: iso.CheckCharacter) -> Characters:
    """Row i holds x^(i+1) times every character. The rows end where the powers of x repeat."""
    coefficients = BITS[:, [BIT_OF_TRACK[track] for track in check.tracks]]
    first = from_bits(coefficients)
    rows = [times_x(first, check.generator)]
    while not np.array_equal(rows[-1], first):
        rows.append(times_x(rows[-1], check.generator))
    return _as_character(check, np.array(rows))


def check_sum(check: iso.CheckCharacter, characters: Characters) -> Characters:
    """The check character along the last axis: the first has the highest power, the last x^1."""
    terms = _terms(check)
    powers = np.arange(characters.shape[-1])[::-1] % len(terms)
    total = np.bitwise_xor.reduce(terms.take(powers * terms.shape[1] + characters), axis=-1)
    return total ^ _as_character(check, np.array(check.mask, np.uint16))
