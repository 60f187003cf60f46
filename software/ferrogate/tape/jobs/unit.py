"""A tape drive as scripts and the command line use it. docs/api.md describes it."""

import enum
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from ferrogate.common.callbacks import Progress, ignore
from ferrogate.common.errors import DeviceError, FerrogateError
from ferrogate.common.job import job
from ferrogate.common.output import protect_inputs
from ferrogate.common.unit import Access, Range, Unit, check_ranges
from ferrogate.common.wording import counted
from ferrogate.tape.drives.drive import REEL_INCHES, TapeDrive
from ferrogate.tape.jobs.journal import spooled
from ferrogate.tape.jobs.read import (
    ReadPlan,
    check_image,
    image_tape,
    no_records,
    records_from_here,
)
from ferrogate.tape.jobs.write import (
    BadBlocks,
    Tally,
    erase_tape,
    plan_write,
    write_tape,
    write_test_pattern,
)
from ferrogate.tape.media.reel import Record, ReelSummary

RANGES: dict[str, Range] = {
    "ips": (12.5, 200),
    "address": (0, 7),
    "blank_feet": (1.5, 150),
    "rewrites": (0, 7),
    "retries": (0, 99),
    "feet": (0.01, REEL_INCHES / 12),
    **dict.fromkeys(("blocks", "files", "marks"), (1, math.inf)),
}


class _Position(enum.Enum):
    KNOWN = enum.auto()
    PAST_THE_DATA = enum.auto()  # by as much blank tape as ends a read
    UNKNOWN = enum.auto()


class TapeUnit(Unit[TapeDrive]):
    """An open tape drive, which `open_tape` gives."""

    def __init__(self, drive: TapeDrive, access: Access) -> None:
        super().__init__(drive, access)
        self._position = _Position.KNOWN
        self._reading: Iterator[Record] | None = None

    def __str__(self) -> str:
        identity = self._drive.identity
        longest = f"writes blocks of up to {identity.buffer_size} bytes"
        traits = [self._drive.interface, *["probe"] * identity.has_probe]
        return ", ".join([*traits, longest if identity.can_write else "read-only"])

    def status(self) -> dict[str, bool]:
        """The drive's status lines by name, once the tape is at rest."""
        with self._operating() as drive:
            sense = drive.sense()
        return {name: bool(sense[name]) for name in drive.status_lines}

    def rewind(self) -> None:
        """Rewind, and wait for BOT."""
        with self._moving(from_here=False) as drive:
            drive.rewind()

    def unload(self) -> None:
        """Start to rewind, and go off line."""
        with self._moving(from_here=False) as drive:
            drive.unload()

    def load(self) -> None:
        """Have a Pertec drive load its tape and go on line."""
        with self._operating() as drive:
            drive.load()

    def skip(
        self,
        *,
        blocks: int | None = None,
        files: int | None = None,
        end: bool = False,
        reverse: bool = False,
    ) -> int:
        """Pass so many blocks or tape marks, or go to just after the last record.

        Returns how many were passed. If the tape stops short, this raises a `DeviceError`.
        """
        check_ranges(RANGES, blocks=blocks, files=files)
        if bool(blocks) + bool(files) + end != 1 or (end and reverse):
            raise FerrogateError("give one of blocks, files and end; end goes forward only")
        with self._moving() as drive:
            if drive.options.density:
                drive.select_density()
            if blocks:
                passed = drive.skip_blocks(blocks, reverse=reverse)
            else:
                passed = drive.skip_files(files, reverse=reverse) if files else drive.skip_to_end()
        if passed < (blocks or files or 0):
            if files and not reverse:
                self._position = _Position.PAST_THE_DATA
            obstacle = f"{'a tape mark or ' if blocks else ''}{'BOT' if reverse else 'blank tape'}"
            noun = "block" if blocks else "tape mark"
            raise DeviceError(f"passed {counted(passed, noun)} only, and then met {obstacle}")
        return passed

    def read(
        self, *, files: int | None = None, marks: int | None = None, retries: int = 0
    ) -> Iterator[Record]:
        """Yield the records from here to blank tape, the `files`th mark or `marks` marks in a row.

        The tape runs ahead of the loop. So if the loop is left early, or calls another method,
        the read is over and the tape must be rewound.
        """
        check_ranges(RANGES, files=files, marks=marks, retries=retries)
        self._require(writing=False)
        return self._records(ReadPlan(True, marks, files, retries))

    def _records(self, plan: ReadPlan) -> Iterator[Record]:
        with self._operating() as drive:
            self._require_position()
            from_bot, count = drive.is_at_bot(), 0
            if self._position is _Position.PAST_THE_DATA:
                return  # each further search would run more tape off the reel
            self._position = _Position.UNKNOWN
        self._reading = records = records_from_here(drive, plan)
        try:
            for record in records:
                count += 1
                yield record
                if self._reading is not records:
                    raise DeviceError(
                        "another call has ended this read; use the drive only after the loop"
                    )
        except BaseException:
            if self._reading is records:
                self._end_read()
            raise
        self._reading, self._position = None, self._after_reading()
        if from_bot and not count:
            raise no_records(drive)

    def save(
        self,
        out: str | PathLike[str],
        *,
        files: int | None = None,
        marks: int | None = None,
        retries: int = 0,
        here: bool = False,
        resume: bool = False,
        force: bool = False,
        progress: Progress = ignore,
    ) -> ReelSummary:
        """Rewind, unless `here`, and read the tape into the image `out` and its report."""
        check_ranges(RANGES, files=files, marks=marks, retries=retries)
        if resume and here:
            raise FerrogateError("resume counts the records from BOT; leave out here")
        plan, access = ReadPlan(here, marks, files, retries, resume), self._access
        with job():
            protect_inputs(*access.inputs)
            check_image(Path(out), plan, force=force)
        with self._moving(from_here=here) as drive:
            summary = image_tape(
                drive,
                Path(out),
                plan,
                provenance=access.provenance,
                force=force,
                warn=access.warn,
                progress=progress,
            )
        self._position = self._after_reading()
        return summary

    def write(
        self,
        records: Iterable[Record],
        *,
        here: bool = False,
        bad_blocks: str = "refuse",
        progress: Progress = ignore,
    ) -> Tally:
        """Write and verify the records: at BOT, or with `here` wherever the tape stands.

        They are all taken and checked before the tape moves.
        """
        self._require(writing=True)
        if bad_blocks not in list(BadBlocks):
            raise FerrogateError(f"bad_blocks must be one of {', '.join(BadBlocks)}")
        policy = BadBlocks(bad_blocks)
        with spooled(map(_checked, records)) as reel:
            planned = plan_write(reel, policy)
            with self._moving(writing=True) as drive:
                return write_tape(
                    drive,
                    reel,
                    planned,
                    bad_blocks=policy,
                    here=here,
                    warn=self._access.warn,
                    progress=progress,
                )

    def erase(self, feet: float, *, here: bool = False) -> float:
        """Erase so many feet, but not beyond the EOT marker. Returns the feet erased."""
        check_ranges(RANGES, feet=feet)
        with self._moving(writing=True) as drive:
            return erase_tape(drive, 12 * feet, here=here) / 12

    def write_test_pattern(self, feet: float, *, here: bool = False) -> float:
        """Write the pattern of ISO 5652 Annex B on a bare transport. Returns the feet written."""
        check_ranges(RANGES, feet=feet)
        with self._moving(writing=True) as drive:
            return write_test_pattern(drive, 12 * feet, here=here) / 12

    @contextmanager
    def _operating(self, *, writing: bool = False) -> Iterator[TapeDrive]:
        self._end_read()
        with super()._operating(writing=writing) as drive:
            yield drive

    @contextmanager
    def _moving(self, *, from_here: bool = True, writing: bool = False) -> Iterator[TapeDrive]:
        """If the block fails, nobody knows where the tape has stopped."""
        with self._operating(writing=writing) as drive:
            if from_here:
                self._require_position()
            if writing and self._position is _Position.PAST_THE_DATA:
                raise DeviceError(
                    "the tape stands so far past its data that no read would reach what is written "
                    "here; call skip(end=True) or rewind() first"
                )
            self._position = _Position.UNKNOWN
            yield drive
            self._position = _Position.KNOWN

    def _require_position(self) -> None:
        if self._position is not _Position.KNOWN and self._drive.is_at_bot():
            self._position = _Position.KNOWN
        if self._position is _Position.UNKNOWN:
            raise DeviceError(
                "the tape's position is in doubt, because the last call did not finish or the tape "
                "ran on; call rewind() first"
            )

    def _after_reading(self) -> _Position:
        if self._drive.found_end:
            return _Position.PAST_THE_DATA
        return _Position.KNOWN if self._drive.halted else _Position.UNKNOWN

    def _end_read(self) -> None:
        if self._reading:
            self._reading = None
            self._stop()

    def _close(self) -> None:
        self._reading = None
        super()._close()


def _checked(record: Record) -> Record:
    """Anything that is no block would be written as a tape mark."""
    if not isinstance(record, Record):
        raise TypeError(f"a tape holds only Block and TapeMark, not {type(record).__name__}")
    return record
