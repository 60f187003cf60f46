"""Where the bursts and records of an ISO 5652 tape lie, and how much tape they take."""

from collections.abc import Iterable, Iterator

import numpy as np

from ferrogate.tape.media.capture import Rows, Stretch
from ferrogate.tape.media.reel import Block, Record
from ferrogate.tape.model.gcr.encode import (
    ara_id_burst,
    ara_level_burst,
    encode_record,
    id_burst,
)
from ferrogate.tape.model.layout import BOT_MARKER, spaced, stretches
from ferrogate_gateware.standards import iso5652 as iso

_FRAME_SUBGROUPS = len(iso.PREAMBLE) + len(iso.POSTAMBLE) + 7  # 11.2: marks, residual and CRC


def _cells(inches: float) -> int:
    return round(inches * iso.CELLS_PER_INCH)


def _beginning() -> Iterator[tuple[int, Rows]]:
    """The first cell and rows of each burst of clause 12, near the shortest lengths allowed."""
    leading, trailing = BOT_MARKER
    start = _cells(trailing - iso.ID_BURST_LEAD - 0.3)
    yield start, id_burst(_cells(trailing + 0.3) - start)
    start = _cells(leading + iso.ARA_LEVEL_START[0] + 0.5)
    level = ara_level_burst(_cells(leading + iso.ARA_LEVEL_END[0] + 0.3) - start)
    yield start, np.concatenate((level, ara_id_burst(_cells(sum(iso.ARA_ID_LENGTH) / 2))))


def locate_rows(records: Iterable[Record], *, bursts: bool = True) -> Iterator[tuple[int, Rows]]:
    """Yield the first cell and the rows of everything recorded on the tape, in order."""
    end = 0
    for start, rows in _beginning() if bursts else ():
        yield start, rows
        end = start + len(rows)
    yield from spaced(map(encode_record, records), end, _cells(iso.GAP_NOMINAL))


def lay_out(records: Iterable[Record], *, ips: float) -> Iterator[Stretch]:
    """A stretch for each burst and record, with a gap after it. At `ips=1` times are inches."""
    return stretches(locate_rows(records), 1 / (ips * iso.CELLS_PER_INCH), _cells(iso.GAP_NOMINAL))


def nominal_cells(record: Record) -> int:
    if not isinstance(record, Block):
        return sum(iso.TAPE_MARK_TRANSITIONS) // 2
    groups = len(record.data) // iso.GROUP_DATA_BYTES
    bursts = max(groups - 1, 0) // iso.GROUPS_BETWEEN_RESYNCS
    return iso.SUBGROUP_CELLS * (_FRAME_SUBGROUPS + 2 * groups + bursts * len(iso.RESYNC_BURST))


def nominal_inches(record: Record) -> float:
    """The length of tape that a record takes, including the gap after it."""
    return nominal_cells(record) / iso.CELLS_PER_INCH + iso.GAP_NOMINAL
