"""Flux reversals in time: a floppy track before any decoding."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Ticks = NDArray[np.int64]

Place = tuple[int, int]
"""Where the head is: physical cylinder and side."""


@dataclass(frozen=True, eq=False)
class Flux:
    """One unbroken capture of one track. All times are ticks from its start, ascending."""

    times: Ticks
    index: Ticks  # n whole revolutions have n + 1 of these; a capture may have none
    length: int
    tick_rate: float  # ticks a second

    @property
    def revolution_seconds(self) -> float | None:
        """The usual time from index to index, if the capture holds a whole revolution."""
        if len(self.index) < 2:
            return None
        return float(np.median(np.diff(self.index))) / self.tick_rate


@dataclass(frozen=True, eq=False)
class FluxDisk:
    """A capture of a disk. A reader may load each track only when it is asked for."""

    tracks: Mapping[Place, Flux]
