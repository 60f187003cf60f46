"""Blocks and tape marks: a tape after decoding."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from ferrogate.common.status import Decoder, Status

MOST_BLOCK_BYTES = 1 << 24
"""No image holds a longer block. It bounds what a damaged file or a faulty drive can claim."""


@dataclass(frozen=True)
class Block:
    """One block. A lost block stays in the sequence, with whatever bytes were read."""

    data: bytes
    status: Status = Status.GOOD
    decoder: Decoder = Decoder.FILE
    tracks: tuple[int, ...] = ()  # ISO numbers of the tracks corrected, or at fault
    guesses: int = 0  # candidates that a search tried against the CRCs
    # How it lay on the tape, where that is known. Two blocks are equal whatever these say.
    recording: str | None = field(default=None, compare=False)  # "gcr", "pe" or "nrzi"
    density: int | None = field(default=None, compare=False)  # characters an inch
    parity: str | None = field(default=None, compare=False)  # on seven tracks: "odd" or "even"
    # Of bytes that a search found and that pass the checks: the chance that they are wrong.
    doubt: float | None = field(default=None, compare=False)

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better. Of two bad blocks, the better is one that passes its checks."""
        unsearched = float(not self.status.trusted)
        return self.status.rank, unsearched if self.doubt is None else self.doubt


@dataclass(frozen=True)
class TapeMark:
    pass


Record = Block | TapeMark


@dataclass(frozen=True)
class Reel:
    """A tape's records from BOT on. Each pass streams them again, in constant memory."""

    records: Callable[[], Iterator[Record]]
    broke_off: Callable[[], bool] = lambda: False  # after a pass: whether the file was cut short

    def __iter__(self) -> Iterator[Record]:
        return self.records()


@dataclass(frozen=True)
class LeftOut:
    """Bytes of an image that are not among the records of its tape."""

    reason: str
    status: Status
    input: str  # the image's name
    offset: int
    length: int
    file: int  # how many tape marks come before it


@dataclass(frozen=True)
class ImageReel(Reel):
    """A reel from files that may hold more than its records."""

    left_out: Callable[[], Iterable[LeftOut]] = tuple  # after a pass


@dataclass(frozen=True)
class ReelSummary:
    """How many blocks have each status, and how many tape marks there are."""

    counts: Counter[Status]
    tape_marks: int
    complete: bool = True  # false if the input was cut short
    # For each ISO track, the blocks in which it was corrected or at fault.
    failing_tracks: Counter[int] = field(default_factory=Counter, compare=False)

    @property
    def lost(self) -> int:
        """How many blocks cannot be trusted."""
        return sum(count for status, count in self.counts.items() if not status.trusted)
