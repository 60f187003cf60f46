"""A simulated tape as a formatter sees it: a list of records and their positions."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ferrogate.common.status import Status
from ferrogate.tape.media.reel import Block, Record
from ferrogate.tape.sim.tape import SimulatedTape
from ferrogate_gateware.standards import iso5652 as iso
from ferrogate_gateware.standards import nrzi

BURSTS_INCHES = 13.0  # from the load point to the end of the ARA area

BYTES_PER_INCH = 6250
_FRAMING_INCHES = 0.025  # preamble and postamble; also the whole of a tape mark
_SHORTEST_ARA_INCHES = 5.0
_WINDOW_CELLS = 32
_SHORTEST_RECORD = 4  # windows
_SHORTEST_GAP = 40  # windows: half of what the standard allows


@dataclass(frozen=True)
class RecordExtent:
    start: float
    stop: float
    record: Record


def extent_at(start: float, record: Record) -> RecordExtent:
    length = len(record.data) / BYTES_PER_INCH if isinstance(record, Block) else 0.0
    return RecordExtent(start, start + _FRAMING_INCHES + length, record)


def lay_extents(records: Iterable[Record]) -> list[RecordExtent]:
    extents: list[RecordExtent] = []
    for record in records:
        extents.append(
            extent_at((extents[-1].stop if extents else BURSTS_INCHES) + iso.GAP_NOMINAL, record)
        )
    return extents


def unreadable_extents(tape: SimulatedTape) -> list[RecordExtent]:
    """The records that a formatter finds if it can decode none, located by their envelope.

    Any data that is read from such a drive must therefore have come through the probe.
    """
    per_inch = round(iso.CELLS_PER_INCH / _WINDOW_CELLS)
    # NRZI may have a single transition in a character, and two characters in a record.
    is_nrzi = tape.sparsest <= nrzi.CELLS_PER_INCH
    least = 0 if is_nrzi else 2 * _WINDOW_CELLS * tape.sparsest / iso.CELLS_PER_INCH
    loud: list[int] = []
    for inch in range(int(tape.length) + 1):
        positions, tracks = tape.between(inch, inch + 1)
        counts, _ = np.histogram(
            positions, per_inch, (inch, inch + 1), weights=np.bitwise_count(tracks) * 1.0
        )
        loud += (np.flatnonzero(counts > least) + inch * per_inch).tolist()
    runs = np.split(np.array(loud), np.flatnonzero(np.diff(loud) > _SHORTEST_GAP) + 1)
    runs = [run for run in runs if len(run) >= (2 if is_nrzi else _SHORTEST_RECORD)]
    has_ara = tape.sparsest == iso.CELLS_PER_INCH
    if has_ara and runs and len(runs[0]) > _SHORTEST_ARA_INCHES * per_inch:
        del runs[0]
    lost = Block(b"", Status.MISSING)
    return [RecordExtent(run[0] / per_inch, (run[-1] + 1) / per_inch, lost) for run in runs]
