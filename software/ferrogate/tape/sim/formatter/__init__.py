"""A strict model of a drive with its own formatter, as seen on cables P1 and P2.

It follows the interface notes that docs/tape/pertec.md cites, and shares nothing with the gateware.
Where they give a minimum time, the model demands it of the controller and takes no longer itself.
"""

from ferrogate.tape.sim.formatter.drive import Formatter
from ferrogate.tape.sim.formatter.electronics import Electronics

__all__ = ["Electronics", "Formatter"]
