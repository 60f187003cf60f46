"""Making sure, before a drive is first selected, that it will be the only one to answer."""

from collections.abc import Callable

from ferrogate.floppy.drives.drive import Sense
from ferrogate.floppy.drives.errors import Failure, FloppyError

WATCH_SECONDS = 0.25
"""How long a unit is watched for an index pulse: more than the longest revolution."""


def unit_to_select(given: str, unselected: Sense, answers: Callable[[str], bool]) -> str:
    """The unit that stands for `--drive`. `unselected` has the lines with no drive selected.

    The two wires of drive A would select units 0 and 2 of a Shugart bus together. So unit 0 is
    tried alone first, which on a PC cable selects nothing and starts the motor.
    """
    if unselected.is_stuck:
        raise FloppyError(Failure.LINES_STUCK)
    if given != "a" or not answers("0"):
        return given
    if answers("2"):
        raise FloppyError(Failure.TWO_UNITS)
    return "0"
