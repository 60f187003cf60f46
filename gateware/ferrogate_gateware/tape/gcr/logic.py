"""Small combinational pieces."""

from collections.abc import Iterable, Sequence

from amaranth.hdl import Cat, Const, Value

from ferrogate_gateware.standards.iso5652 import BIT_OF_TRACK


def track_mask(tracks: Iterable[int]) -> int:
    """A row with a 1 on each of these tracks, given by their ISO numbers."""
    return sum(1 << BIT_OF_TRACK[track] for track in tracks)


def lookup(table: Sequence[int], index: Value) -> Value:
    """`table[index]`, or 0 past its end: a truth table for each bit of the result."""
    columns = (
        sum((entry >> bit & 1) << place for place, entry in enumerate(table))
        for bit in range(max(table).bit_length())
    )
    return Cat(Const(column, 2 ** len(index)).bit_select(index, 1) for column in columns)


def at_least(count: int, bits: Value) -> Value:
    """Whether `count` or more of the bits are 1. A truth table maps better than adders do."""
    return lookup([value.bit_count() >= count for value in range(2 ** len(bits))], bits)
