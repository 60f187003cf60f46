"""A decoded burst: whatever lies between two gaps, in any recording."""

import enum
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol, Self

from ferrogate.tape.decode.signal import Real
from ferrogate.tape.media.capture import Indices, Rows, Seconds
from ferrogate.tape.media.reel import Block, Record


class Kind(enum.StrEnum):
    """What a burst can be. Only GCR has the two ARA bursts."""

    BLOCK = "block"
    TAPE_MARK = "tape mark"
    ID_BURST = "ID burst"
    ARA_LEVEL = "ARA level burst"
    ARA_ID = "ARA ID burst"
    NOISE = "noise"


class Evidence(Protocol):
    """What one capture shows of a bad block, in a form that can be added to another capture's."""

    @property
    def shape(self) -> Hashable:
        """A key that must be equal for two pieces of evidence to be joined."""

    def joined(self, other: Self) -> Self: ...

    def likeliest_block(self) -> Block:
        """The most likely block: `reconstructed` if it passes its checks, and otherwise bad."""


@dataclass(frozen=True, eq=False)
class Burst:
    """Times are in seconds from the start of the capture. Tracks are in bit order, parity last."""

    kind: Kind
    start: float  # `start` and `end` are the median times of the tracks' first and last transitions
    end: float
    cell: float  # the mean length of a cell, in seconds
    times: tuple[Seconds, ...]  # the times of each track's transitions
    swings: tuple[Real, ...]  # the amplitude beside each transition, in the capture's units
    cells: tuple[Indices, ...]  # the row of each transition
    rows: Rows  # as read, and deskewed if it is a block; there may be blank ones at each end
    record: Record | None  # None unless the burst is a block or a tape mark
    evidence: Evidence | None  # kept for a bad block, to merge it with other captures
    could_hide_block: bool  # the burst is noise, but long enough to have been a block

    @property
    def may_be_foreign(self) -> bool:
        """Whether it could be a record of another recording."""
        is_lost = isinstance(self.record, Block) and not self.record.status.trusted
        return self.could_hide_block or is_lost
