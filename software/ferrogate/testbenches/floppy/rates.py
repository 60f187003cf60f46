"""Data rates that suit a clock, so that a bench has about the same length at any."""

from fractions import Fraction

from ferrogate_gateware.protocol.floppy import RATE_UNIT, RATE_WIDTH


def rate_for(clock_frequency: int, clocks: float) -> tuple[int, Fraction]:
    """The highest `rate` whose window lasts so many clocks, and the window that it has."""
    at_one_unit = Fraction(clock_frequency, 2 * RATE_UNIT)
    rate = min(int(at_one_unit / clocks), 2**RATE_WIDTH - 1)
    return rate, at_one_unit / rate
