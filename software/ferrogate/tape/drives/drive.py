"""The operations of a tape drive, whichever interface it has."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain, islice, repeat
from typing import Any, ClassVar

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.errors import DeviceError
from ferrogate.link.client import Link
from ferrogate.tape.drives.backlog import Backlog
from ferrogate.tape.drives.failures import failure
from ferrogate.tape.drives.profile import DriveOptions
from ferrogate.tape.drives.replies import Reply, request
from ferrogate.tape.drives.rereading import Reading, Rereader
from ferrogate.tape.drives.session import Session
from ferrogate.tape.drives.settings import record_inches
from ferrogate.tape.drives.trail import Trail, in_doubt
from ferrogate.tape.media.reel import Block, Record, TapeMark
from ferrogate_gateware.protocol.tape import MOST_LEFT_OUT, Operation, Result
from ferrogate_gateware.tape.payloads import BLOCK_KINDS, Kind

REEL_INCHES = 3600 * 12  # the longest reel made

_WINDING_SECONDS = 600.0  # a whole reel rewinds in 4 minutes on the slowest drives
_SLACK_SECONDS = 5.0
_CLOSING_MARKS = 2
_MOST_MARKS_PAST_EOT = 3
# Noise on blank tape, or a formatter that gives up early on it, looks like an endless run of lost
# blocks. These limits keep such a run from pulling the tape off the reel or filling a disk.
_MOST_MISSING = 1000
_MOST_MISSING_PAST_EOT = 3
_STRAY_TRACKS = 2  # noise or a faulty amplifier may give this many tracks a signal on blank tape
_FOREIGN_RECORDS = 3  # the tape is refused if it begins with this many records that none decodes
_USUAL_BYTES = 8192  # a guess at the first block's length
_MOST_BLANKS = 8  # stretches of blank tape on the way back to a record
# A bitstream that cannot resend shows no difference between a halt and a long gap, after a loss.
_HALTED_SECONDS = 0.5


class EndOfTapeError(DeviceError):
    """The EOT marker was reached before the work was done."""


@dataclass(frozen=True)
class Written:
    record: Record
    rewrites: int


class TapeDrive(ABC):
    """Each method leaves the tape at rest in a gap, unless it raises or is left unfinished."""

    status_lines: ClassVar[tuple[str, ...]] = "ready", "bot", "eot", "file_protect"
    """The fields of `sense` that this interface has."""

    def __init__(self, link: Link, options: DriveOptions, warn: Warn = ignore) -> None:
        self.options = options
        self.identity = link.identity
        self._session = Session(link)
        self._show_warning = warn
        self.warnings: list[str] = []
        self.toggled = False
        """Whether the read lines changed in the last stretch of tape that was treated as blank."""
        self.halted = False
        """Whether the tape has stopped just after the last record that `read` yielded."""
        self.found_end = False
        """Whether the last `read` went on until there was nothing more."""
        passing = options.blank_inches / options.ips
        self._timeout = passing + 3 * options.profile.patience_seconds + _SLACK_SECONDS

    @abstractmethod
    def _reading(self, *, reverse: bool, **fields: int) -> bytes:
        """The request that reads a record."""

    @abstractmethod
    def _spacing(self, *, reverse: bool, **halts: bool) -> bytes:
        """The request that passes a record."""

    @abstractmethod
    def _records(self, reply: Reply, *, reverse: bool) -> list[Record]:
        """The records in the reply to a read request, in the order in which they passed."""

    @abstractmethod
    def _writing(self, record: Record, *, past_end: bool) -> bytes:
        """The request that writes `record`, with its bytes."""

    @abstractmethod
    def _erasing(self, inches: float) -> Iterator[tuple[float, bytes]]:
        """Requests that together erase at least `inches`, each with the length that it erases."""

    @abstractmethod
    def _after_failed_write(
        self, trail: Trail, record: Record, reply: Reply, failures: int
    ) -> None:
        """Prepare to write `record` again, at the end of `trail`, or raise DeviceError."""

    def _check_written(self, record: Record, reply: Reply) -> None:  # noqa: B027 - optional
        """Raise if a write that the controller accepted is not good enough."""

    def _check_covered(self, reply: Reply) -> None:  # noqa: B027 - optional
        """Raise if a stretch that should have been erased or written over was only passed."""

    def _finish_writing(self, trail: Trail) -> None:  # noqa: B027 - optional
        """Raise unless all the records are really on the tape."""

    def _to_end_of_data(self, readings: Iterable[Reading], *, reverse: bool) -> Iterator[Reading]:
        """The readings, up to blank tape or BOT."""
        for reading in readings:
            yield reading
            if self._has_ended(reading.reply):
                return

    def _ran_into_bot(self) -> bool:
        """Whether the last request went backward, and succeeded only in reaching BOT."""
        return False

    def _reached_bot(self) -> None:  # noqa: B027 - most drives need nothing
        """Called when reading backward has reached the BOT marker."""

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self._show_warning(message)

    def select_density(self) -> None:  # noqa: B027 - a ninetrack drive needs no command
        """Select the density that the options name, if any."""

    def load(self) -> None:
        """Have the drive thread its tape and go on line."""
        raise DeviceError(f"a {self.interface} drive has no load line; use its panel")

    def require_formatter(self) -> None:
        """Raise unless the drive can decode the tape itself."""
        raise DeviceError(
            f"a {self.interface} drive has no decoder of its own; leave out --decoder"
        )

    def test_pattern_writer(self) -> Callable[[float], float]:
        """A function that writes so many inches of ISO 5652 Annex B's pattern, from here on."""
        raise DeviceError("a formatter cannot write the test pattern; use a ninetrack drive")

    @property
    def interface(self) -> str:
        return str(self.identity.interface.name.lower())

    def sense(self) -> Any:
        """Wait until the tape is at rest, and return the status as a `protocol.tape.Sense`."""
        while (reply := self._do(request(Operation.SENSE))).lost:
            pass
        return reply.sense

    def stop(self) -> None:
        """Shut the write gate and stop the tape, even within a record."""
        self._session.reset()

    def is_at_bot(self) -> bool:
        return bool(self.sense().bot)

    def rewind(self) -> None:
        if not self.require_ready().bot:
            self._do(request(Operation.REWIND))
            if not self._await_ready().bot:
                raise DeviceError("the tape did not rewind to BOT; `ferrogate doctor` may tell why")

    def unload(self) -> None:
        self.require_ready()
        self._do(request(Operation.UNLOAD, reverse=self.options.profile.unload_with_rewind))

    def require_ready(self) -> Any:
        """Return `sense()` once any rewind has finished. Raises if the drive is not ready."""
        sense = self.sense()
        if sense.rewinding:
            return self._await_ready()
        if not sense.ready:
            raise failure(Result.NOT_READY)
        return sense

    def _await_ready(self, seconds: float = _WINDING_SECONDS) -> Any:
        """Wait for ready and for BOT, since some drives stay ready for a moment after a command."""
        now = self._session.link.now
        start = last_unready = now()
        while not ((sense := self.sense()).ready and sense.bot):
            if not sense.ready:
                last_unready = now()
            if now() - last_unready > self.options.profile.patience_seconds:
                break
            if now() - start > seconds:
                raise failure(Result.NOT_READY)
        return sense

    def read(
        self, *, reverse: bool = False, stop_at_marks: bool = False, stop_if_bad: bool = False
    ) -> Iterator[Record]:
        """Yield the records from here to blank tape or BOT. Bytes are always in forward order.

        With a `stop_` option, the tape waits after such a record until the next one is requested,
        so the caller may stop there or move the tape.
        """
        foreign: list[Record] | None = []  # held back until something on the tape is decoded
        self.found_end = False
        halts = {"halt_at_mark": stop_at_marks, "halt_if_bad": stop_if_bad}
        for reading in self._readings(reverse=reverse, **halts):
            if foreign is not None and _only_foreign(reading.reply):
                foreign += reading.records
                if len(foreign) >= _FOREIGN_RECORDS:
                    break
            elif reading.records:
                *earlier, last = chain(foreign or (), reading.records)
                foreign, self.halted = None, False
                yield from earlier
                self.halted = reading.is_latest and reading.reply.result is not Result.OK
                yield last
        if foreign:
            raise DeviceError(
                "the tape is not GCR, and no other decoder reads it; check --ips and --density, "
                "and that the bitstream has 1600 and 800 cpi"
            )
        self.found_end = True

    def _readings(self, *, reverse: bool, **halts: bool) -> Iterator[Reading]:
        source = _Pass(self, reverse, halts, from_bot=not reverse and self.is_at_bot())
        missing = 0  # in a row
        for reading in self._to_end_of_data(Rereader(source), reverse=reverse):
            yield reading
            for record in reading.records:
                missing = missing + 1 if isinstance(record, Block) and not record.data else 0
            is_past_eot = reading.records and reading.reply.sense.eot and not reverse
            if missing >= _MOST_MISSING_PAST_EOT and is_past_eot:
                self.sense()
                raise EndOfTapeError(
                    f"{missing} blocks in a row past the EOT marker gave no data, so reading ended "
                    "there to keep the tape on its reel; give --marks or --files to stop sooner"
                )
            if missing >= _MOST_MISSING:
                raise DeviceError(
                    f"{missing} blocks in a row gave no data; `ferrogate doctor` can tell why"
                )

    def read_one(self, *, reverse: bool = False) -> Record | None:
        """Read the next record. Returns None at blank tape or BOT."""
        _, records = self.sample(reverse=reverse)
        return next(iter(records), None)

    def sample(self, *, reverse: bool = False) -> tuple[Reply, list[Record]]:
        """Read once, and return the controller's whole reply and the records in it."""
        reading = Rereader(_Pass(self, reverse, {})).one()
        self._has_ended(reading.reply)
        return reading.reply, reading.records

    def _has_ended(self, reply: Reply) -> bool:
        """Whether there is nothing more to read in this direction. Raises if the read failed."""
        if reply.result is Result.BOT:
            self._reached_bot()
        elif reply.result is Result.BLANK:
            self._note_blank(reply)
        elif not reply.succeeded:
            raise failure(reply.result)
        return reply.result in (Result.BOT, Result.BLANK)

    def _note_blank(self, reply: Reply) -> None:
        activity = reply.outcome.seen.activity
        self.toggled = bool(activity.toggled)
        if activity.locked.bit_count() > _STRAY_TRACKS and not reply.decoded:
            self._warn("the tape that was treated as blank has a signal, but no record")

    def skip_blocks(self, count: int, *, reverse: bool = False) -> int:
        """Skip up to `count` blocks, and return how many were skipped.

        A tape mark, blank tape or BOT ends the skip early.
        """
        return self._space(count, reverse=reverse, halt_at_mark=True)

    def _space(self, count: int, *, reverse: bool, blanks: int = 0, **halts: bool) -> int:
        """Pass up to `count` records, and `blanks` stretches of blank tape. Returns how many."""
        spacing, passed = self._spacing(reverse=reverse, **halts), 0
        self.sense()
        while passed < count:
            requests = repeat((None, spacing), count - passed)
            for _, reply in self._session.stream(requests, timeout=self._timeout):
                passed += reply.result is Result.OK
            blanks -= reply.result is Result.BLANK
            if reply.result in (Result.OK, Result.OVERRUN):
                continue
            if reply.is_late_error and not self.options.profile.gives_up_on_blank:
                break  # it may or may not have passed a record
            if not (self._has_ended(reply) and reply.result is Result.BLANK and blanks >= 0):
                break
        self.sense()
        return max(passed - (reverse and self._ran_into_bot()), 0)

    def skip_files(self, count: int, *, reverse: bool = False) -> int:
        """Skip up to `count` tape marks, stopping at blank tape or BOT, and return how many."""
        records = self.read(reverse=reverse, stop_at_marks=True)
        return sum(1 for _ in islice(filter(lambda r: isinstance(r, TapeMark), records), count))

    def skip_to_end(self) -> int:
        """Move to just after the last record, ready to append. Returns how many were passed."""
        passed = sum(1 for _ in self.read())
        back = self._space(1, reverse=True, blanks=_MOST_BLANKS)
        if self._space(back, reverse=False) < bool(passed or back):
            raise in_doubt()
        return passed

    def check_writable(self, longest_block: int = 1) -> None:
        if not self.identity.can_write:
            raise DeviceError("the bitstream is read-only; build it without --read-only to write")
        if longest_block > self.identity.buffer_size:
            raise DeviceError(
                f"a block of {longest_block} bytes is longer than this board's buffer of "
                f"{self.identity.buffer_size}; write it on a board with more memory"
            )
        if self.require_ready().file_protect:
            raise failure(Result.PROTECTED)

    def write(self, records: Iterable[Record]) -> Iterator[Written]:
        """Write from here on, yielding each record once it has been verified.

        At the EOT marker the tape is closed with two tape marks, and `EndOfTapeError` is raised.
        """
        self.check_writable()
        trail = Trail(self, written=True)
        rest = yield from self._write(trail, records, past_end=False)
        last = list(islice(rest, _MOST_MARKS_PAST_EOT + 1))
        fits = len(last) <= _MOST_MARKS_PAST_EOT and all(isinstance(r, TapeMark) for r in last)
        if fits:
            yield from self._write(trail, last, past_end=True)
        else:
            deque(self._write(trail, repeat(TapeMark(), _CLOSING_MARKS), past_end=True), maxlen=0)
        self._finish_writing(trail)
        if not fits:
            raise EndOfTapeError(
                "the tape has ended, and is closed with two tape marks; use a longer reel"
            )

    def _write(
        self, trail: Trail, records: Iterable[Record], *, past_end: bool
    ) -> Generator[Written, None, Iterator[Record]]:
        """Write the records, and return those left unwritten because of the EOT marker."""
        backlog = Backlog(
            self._session,
            records,
            encode=partial(self._writing, past_end=past_end),
            seconds=lambda record: self._seconds(len(getattr(record, "data", b""))),
        )
        failures = 0
        while True:
            for record, reply in backlog.carry_out(timeout=self._timeout):
                if reply.result is Result.OK:
                    self._check_written(record, reply)
                    trail.add(record)
                    yield Written(record, failures + reply.outcome.seen.rewrites)
                    failures = 0
            if backlog.is_done or reply.result is Result.END_OF_TAPE:
                return iter(backlog)
            failures += 1
            if reply.result is Result.WRITE_FAILED:
                self._after_failed_write(trail, record, reply, failures)
            elif reply.result is Result.NOT_ARMED and failures <= self.options.rewrites:
                self._back_over(trail, record)
            else:
                raise failure(reply.result)

    def _back_over(self, trail: Trail, record: Record) -> list[Record]:
        """Return to the end of `trail` over whatever is left of `record`, and return that."""
        if trail.from_bot and not len(trail):
            self.rewind()
            return []
        return trail.retrace(record)

    def _seconds(self, length: int) -> float:
        """How long a block of so many bytes takes to pass, with its gap."""
        return record_inches(length, self.options.density) / self.options.ips

    def erase(self, inches: float = REEL_INCHES) -> float:
        """Erase from here on, but not beyond the EOT marker. Returns the inches erased."""
        return self._cover(self._erasing(inches))

    def _cover(self, stretches: Iterable[tuple[float, bytes]]) -> float:
        self.check_writable()
        backlog = Backlog(
            self._session,
            stretches,
            encode=lambda stretch: stretch[1],
            seconds=lambda stretch: stretch[0] / self.options.ips,
        )
        covered = 0.0
        for (inches, _), reply in backlog.carry_out(timeout=self._timeout):
            if reply.result is Result.OK:
                self._check_covered(reply)
                covered += inches
            elif reply.result is not Result.END_OF_TAPE:
                raise failure(reply.result)
        return covered

    def _do(self, one: bytes, *, allowed: tuple[Result, ...] = ()) -> Reply:
        reply = self._session.ask(one, timeout=self._timeout)
        if reply.result not in (Result.OK, *allowed):
            raise failure(reply.result)
        return reply


@dataclass
class _Pass:
    """The `rereading.Source` for one pass over a drive's tape."""

    drive: TapeDrive
    reverse: bool
    halts: Mapping[str, bool]
    from_bot: bool = False
    _length: int = _USUAL_BYTES  # of the last block

    @property
    def most_left_out(self) -> int:
        return MOST_LEFT_OUT if self.drive.identity.can_resend else 0

    def read(self, left_out: Iterable[int]) -> Iterator[Reading]:
        drive = self.drive
        encode = cache(
            lambda length: drive._reading(reverse=self.reverse, length=length, **self.halts)
        )
        may_give_up = self.from_bot and not drive.identity.can_resend
        replies = drive._session.stream(
            ((drive._seconds(self._length), encode(length)) for length in left_out),
            timeout=drive._timeout,
            seconds=float,
            timeout_after_loss=_HALTED_SECONDS if may_give_up else None,
        )
        for _, reply in replies:
            reading = Reading(
                reply, [] if reply.lost else drive._records(reply, reverse=self.reverse)
            )
            if reading.is_whole and reading.block:
                self._length = len(reading.block.data)
            yield reading

    def go_back(self, count: int) -> None:
        count = max(count - (self.reverse and self.drive._ran_into_bot()), 0)
        if self.drive._space(count, reverse=not self.reverse, blanks=_MOST_BLANKS) < count:
            raise in_doubt()

    def go_on(self, count: int) -> None:
        if count and self.drive._space(count, reverse=self.reverse) < count:
            raise in_doubt()

    def rewind(self) -> None:
        self.drive.rewind()


def _only_foreign(reply: Reply) -> bool:
    kinds = {piece.outcome.verdict.kind for piece in reply.decoded}
    return Kind.NOT_GCR in kinds and not kinds & {*BLOCK_KINDS.values(), Kind.TAPE_MARK}
