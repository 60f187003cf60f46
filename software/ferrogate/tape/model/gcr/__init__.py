"""The reference codec of ISO 5652: group coded recording at 6250 cpi."""

from ferrogate.tape.model.gcr.encode import (
    ALL_TRACKS,
    GROUP_ROWS,
    Rows,
    ara_id_burst,
    ara_level_burst,
    block_groups,
    cells,
    encode_block,
    encode_record,
    frame_groups,
    id_burst,
    tape_mark,
    track_mask,
)

__all__ = [
    "ALL_TRACKS",
    "GROUP_ROWS",
    "Rows",
    "ara_id_burst",
    "ara_level_burst",
    "block_groups",
    "cells",
    "encode_block",
    "encode_record",
    "frame_groups",
    "id_burst",
    "tape_mark",
    "track_mask",
]
