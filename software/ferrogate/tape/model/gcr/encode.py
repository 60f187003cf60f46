"""What ISO 5652 records: blocks, tape marks and bursts as storage rows.

In a row a 1 is a flux transition; the bits are in the character's order.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ferrogate.tape.media.capture import Rows
from ferrogate.tape.media.reel import Block, Record
from ferrogate.tape.model.characters import (
    ALL_TRACKS,
    Characters,
    check_sum,
    from_bits,
    track_mask,
    with_parity,
)
from ferrogate.tape.model.gcr import checks
from ferrogate_gateware.standards import iso5652 as iso

GROUP_ROWS = 2 * iso.SUBGROUP_CELLS
SEGMENT_ROWS = iso.GROUPS_BETWEEN_RESYNCS * GROUP_ROWS
_TAPE_MARK_ROWS = 320
_CELL_SHIFTS = np.arange(iso.SUBGROUP_CELLS, dtype=np.uint8)[::-1]


def cells(*subgroups: int) -> NDArray[np.uint8]:
    """Sub-groups as the cells of one track."""
    return (np.array(subgroups, np.uint8)[:, None] >> _CELL_SHIFTS & 1).astype(np.uint8).reshape(-1)


def _control(*subgroups: int) -> Rows:
    return cells(*subgroups).astype(np.uint16) * ALL_TRACKS


def block_groups(data: bytes, *, spoil: bool = False) -> Characters:
    """Clause 8: the data groups, the residual group and the CRC group, 8 characters each.

    `spoil` inverts both CRCs and keeps parity and ECC right, so that no reader can correct them.
    """
    characters = with_parity(np.frombuffer(data, np.uint8))
    whole = len(data) - len(data) % iso.GROUP_DATA_BYTES
    closing = checks.closing_groups(characters)
    if spoil:
        closing[0, 6] ^= 0xFF
        # Position 1 is left out: it may be padding.
        closing[1, 1:6] ^= 0xFF
    groups = np.concatenate((characters[:whole].reshape(-1, iso.GROUP_DATA_BYTES), closing))
    return np.column_stack((groups, with_parity(check_sum(iso.ECC, groups))))


def storage_rows(groups: Characters) -> Rows:
    """Clause 9: encode each group of 8 characters as 10 storage rows."""
    patterns = checks.to_patterns(groups)
    codes = np.array(iso.GROUP_CODE, np.uint8)[np.stack((patterns >> 4, patterns & 15), axis=1)]
    bits = codes[:, :, None, :] >> _CELL_SHIFTS[:, None] & 1
    return from_bits(bits).reshape(-1, GROUP_ROWS)


def frame_groups(groups: Characters) -> Rows:
    """Clause 11.2: a storage block of these groups, from TERM 1 to TERM 2."""
    stored = storage_rows(groups)
    data, closing = stored[:-2].reshape(-1), stored[-2:].reshape(-1)
    parts = [_control(*iso.PREAMBLE, iso.MARK_1)]
    for start in range(0, len(data), SEGMENT_ROWS):
        if start:
            parts.append(_control(*iso.RESYNC_BURST))
        parts.append(data[start : start + SEGMENT_ROWS])
    parts += [_control(iso.END_MARK), closing, _control(iso.MARK_2, *iso.POSTAMBLE)]
    rows = np.concatenate(parts)
    rows[-1] = np.bitwise_xor.reduce(rows)  # 10.1: each track ends in the erased state
    return rows


def encode_block(block: Block | bytes) -> Rows:
    """A block's rows. An untrusted block gets wrong CRCs, so that it reads back as bad."""
    if isinstance(block, bytes):
        block = Block(block)
    return frame_groups(block_groups(block.data, spoil=not block.status.trusted))


def _tone(count: int, erased: Iterable[int] = ()) -> Rows:
    """All ones, in an even number of rows so that the tracks end in the erased state."""
    return np.full(count // 2 * 2, ALL_TRACKS ^ track_mask(erased), np.uint16)


def tape_mark() -> Rows:
    """The rows of a tape mark: clause 12.5."""
    return _tone(_TAPE_MARK_ROWS, iso.TAPE_MARK_ERASED_TRACKS)


def encode_record(record: Record) -> Rows:
    return encode_block(record) if isinstance(record, Block) else tape_mark()


def id_burst(count: int) -> Rows:
    """The identification burst of clause 12.1, in at most `count` rows."""
    pair = np.array(iso.ID_BURST_PATTERN * 2, np.uint16) * track_mask([iso.ID_BURST_TRACK])
    return np.tile(pair, count // len(pair))


def ara_level_burst(count: int) -> Rows:
    """The ARA level burst of clause 12.3.1, in at most `count` rows."""
    return _tone(count)


def ara_id_burst(count: int) -> Rows:
    """The ARA identification burst of clause 12.3.2, in at most `count` rows."""
    return _tone(count, iso.ARA_ID_ERASED_TRACKS)
