"""Several readings of one tape, lined up and merged as they stream.

Blocks carry no numbers, and a reading may start late, stop early, lose a block or gain one. So the
next few records of each are aligned by their likeness, and the first of them is settled.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import islice

from ferrogate.media.reel import Block, Record
from ferrogate.recovery.tape_search import Evidence

LOOKAHEAD = 48
"""How many records in a row one reading may lack, and still be lined up."""


@dataclass(frozen=True, eq=False)
class Witness:
    """What one input says of one record."""

    record: Record
    source: int = 0
    evidence: Evidence | None = None


Place = list[Witness]
"""The readings of one record of the tape."""


def line_up(readings: Sequence[Iterable[Witness]]) -> Iterator[Place]:
    return reduce(_align, [([witness] for witness in reading) for reading in readings])


def _best(place: Place) -> Record:
    def order(block: Block) -> tuple[int, int]:
        return block.status.rank, -len(block.data)

    blocks = [witness.record for witness in place if isinstance(witness.record, Block)]
    return min(blocks, key=order) if len(blocks) == len(place) else place[0].record


def _align(first: Iterator[Place], second: Iterator[Place]) -> Iterator[Place]:
    left: deque[Place] = deque()
    right: deque[Place] = deque()
    while True:
        left.extend(islice(first, LOOKAHEAD - len(left)))
        right.extend(islice(second, LOOKAHEAD - len(right)))
        if not left and not right:
            return
        yield (left.popleft() if left else []) + (right.popleft() if right else [])


def settle(place: Place) -> Record:
    return _best(place)
