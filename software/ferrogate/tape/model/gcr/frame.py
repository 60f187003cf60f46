"""Finding the groups of an ISO 5652 block among its control sub-groups (clauses 10 and 11)."""

import enum
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ferrogate.tape.media.capture import Indices, Rows
from ferrogate.tape.model.characters import BITS, MAJORITY
from ferrogate.tape.model.gcr.encode import cells
from ferrogate_gateware.standards import iso5652 as iso

NIBBLE_OF_CODE = np.zeros(32, np.uint8)
NIBBLE_OF_CODE[list(iso.GROUP_CODE)] = range(16)
IS_DATA_CODE = np.isin(np.arange(32), iso.GROUP_CODE)

OPENING = cells(iso.SYNC, iso.SYNC, iso.MARK_1).tobytes()  # data never has ten ones in a row
_PREAMBLE = cells(*iso.PREAMBLE, iso.MARK_1).tobytes()
_POSTAMBLE = cells(*iso.POSTAMBLE).tobytes()[:-1]  # the last cell differs from track to track


class Check(enum.StrEnum):
    """The checks that a block can fail. Each value is the number of its clause."""

    # Checked before correction. The ECC may still correct the block.
    GROUP_CODE = "9"
    PARITY = "7.2"
    ECC = "8.4.1"
    # Checked after correction. Failing any of these makes the block bad.
    CORRECTABLE = "13.1"
    FRAMING = "11.2"
    PADDING = "8.2"
    AUXILIARY_CRC = "8.4.2"
    CRC = "8.4.3"
    RESIDUAL = "8.4.4"
    # Checks of the format only. The data does not depend on them.
    PREAMBLE = "11.2.1"
    CONTROL_SUBGROUPS = "10"
    RESYNC_SPACING = "11.2.4"
    POSTAMBLE = "11.2.7"
    ERASED_STATE = "10.1"


@dataclass(frozen=True, eq=False)
class Frame:
    """Where a block's groups lie. Unless FRAMING failed, the last two are residual and CRC."""

    starts: Indices  # each group's first row
    segments: Indices  # how many RESYNC bursts come before each group
    failed: frozenset[Check]


def subgroup_codes(rows: Rows) -> NDArray[np.uint8]:
    """Convert each five rows along the last axis to each track's five cells, as a number."""
    codes = BITS.take(rows[..., 0], axis=0)
    for cell in range(1, iso.SUBGROUP_CELLS):
        codes = codes * 2 + BITS.take(rows[..., cell], axis=0)
    return codes


def find_frame(rows: Rows) -> Frame:
    """Find a block's groups.

    Control sub-groups are recognised by a majority of the tracks, so that errors on up to four
    tracks cannot misframe a block.
    """
    voted = (np.bitwise_count(rows) >= MAJORITY).tobytes()
    opening = voted.find(OPENING)
    if opening < 0:
        nothing = np.zeros(0, np.intp)
        return Frame(nothing, nothing, frozenset({Check.FRAMING}))
    first = opening + len(OPENING)
    count = (len(rows) - first) // iso.SUBGROUP_CELLS
    body = rows[first : first + count * iso.SUBGROUP_CELLS].reshape(count, iso.SUBGROUP_CELLS)
    runs, after, failed = _walk(subgroup_codes(body))

    if voted[:first].lstrip(b"\0") != _PREAMBLE:
        failed.add(Check.PREAMBLE)
    end = first + after * iso.SUBGROUP_CELLS + len(_POSTAMBLE)
    if voted[end - len(_POSTAMBLE) : end] != _POSTAMBLE:
        failed.add(Check.POSTAMBLE)
    elif Check.PREAMBLE not in failed and np.bitwise_xor.reduce(rows[: end + 1]):
        failed.add(Check.ERASED_STATE)
    return Frame(
        first + iso.SUBGROUP_CELLS * np.concatenate(runs),
        np.repeat(np.arange(len(runs)), [len(run) for run in runs]),
        frozenset(failed),
    )


def _walk(codes: NDArray[np.uint8]) -> tuple[list[Indices], int, set[Check]]:
    """Return where each segment's groups start, the sub-group after MARK 2, and failed checks."""

    def majority(votes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return np.einsum("st->s", votes.view(np.uint8)) >= MAJORITY

    def is_at(position: int, *subgroups: int) -> bool:
        found = codes[position : position + len(subgroups)].tolist()
        votes = [tracks.count(code) for tracks, code in zip(found, subgroups, strict=False)]
        return len(votes) == len(subgroups) and min(votes) >= MAJORITY

    is_data = majority(IS_DATA_CODE.take(codes))
    others = np.flatnonzero(~is_data)
    is_control = majority(codes[others] == iso.MARK_2) | majority(codes[others] == iso.END_MARK)
    controls = [[at for at in others[is_control].tolist() if at % 2 == odd] for odd in (0, 1)]
    runs: list[Indices] = []
    failed: set[Check] = set()
    start = 0
    while True:
        ahead = controls[start % 2]
        stop = ahead[at] if (at := bisect_left(ahead, start)) < len(ahead) else len(codes)
        due = start + 2 * iso.GROUPS_BETWEEN_RESYNCS
        if stop > due and not is_data[due : due + 2].all():
            stop = due  # too damaged to recognise, so assume it is the RESYNC burst that is due
        runs.append(np.arange(start, stop - 1, 2))
        if stop + 5 > len(codes):
            return runs, len(codes), failed | {Check.FRAMING}
        ends = is_at(stop, iso.END_MARK)
        if stop > due or (stop < due and not ends):
            failed.add(Check.RESYNC_SPACING)
        if ends:
            break
        if not is_at(stop, *iso.RESYNC_BURST):
            failed.add(Check.CONTROL_SUBGROUPS)
        start = stop + len(iso.RESYNC_BURST)

    if len(runs) > 1 and stop == start:
        failed.add(Check.RESYNC_SPACING)  # no burst follows the last data group
    runs[-1] = np.append(runs[-1], (stop + 1, stop + 3))
    if not is_at(stop + 5, iso.MARK_2):
        failed.add(Check.CONTROL_SUBGROUPS)
    return runs, stop + 6, failed
