"""A drive with its own formatter, on the Pertec formatted interface."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import repeat
from typing import Any

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.errors import DeviceError
from ferrogate.common.status import Decoder, Status
from ferrogate.common.wording import counted
from ferrogate.link.client import Link
from ferrogate.tape.drives.drive import REEL_INCHES, TapeDrive
from ferrogate.tape.drives.profile import (
    COMMAND_LINES,
    HIGH_SPEED_LINE,
    Code,
    DriveOptions,
    DriveProfile,
)
from ferrogate.tape.drives.records import block_of, decoded_record
from ferrogate.tape.drives.replies import Reply, request
from ferrogate.tape.drives.rereading import Reading
from ferrogate.tape.drives.settings import check_speed, pertec_settings
from ferrogate.tape.drives.trail import Trail, in_doubt, is_intact
from ferrogate.tape.media.reel import Record, TapeMark
from ferrogate_gateware.protocol.tape import Operation, PertecSettings, Result
from ferrogate_gateware.tape.payloads import Pattern

_LOADING_SECONDS = 120.0
_MOST_MARK_BYTES = 17  # no standard allows a block so short
_LATE_ERROR_INCHES = 58  # the controller reports a hard error after this much time as BLANK
_FEWEST_LATE_ERRORS = 3  # in a row, before they count as blank tape
_CACHED_RECORDS = 64  # a late write error is looked for this far back
# Without IWRT, a command that writes a block reads one, and the others search for a tape mark.
_JUMPER = "see that the adapter's WRITE jumper is in"


def _command(code: Code, **fields: Any) -> bytes:
    lines = {"write_mark": "IWFM" in code, "edit": "IEDIT" in code, "erase": "IERASE" in code}
    operation = Operation.WRITE if "IWRT" in code else Operation.READ
    return request(operation, reverse="IREV" in code, lines=lines, **fields)


class PertecDrive(TapeDrive):
    status_lines = "online", *TapeDrive.status_lines, "rewinding", "nrzi", "at_high_speed", "fault"

    def __init__(self, link: Link, options: DriveOptions, warn: Warn = ignore) -> None:
        profile, density = options.profile, options.density
        if options.probe and not link.identity.has_probe:
            raise DeviceError("this bitstream has no decoder; build one with the probe")
        if density and density not in profile.densities:
            raise DeviceError(
                f"the profile {profile.name} has no way to select {density} cpi; "
                "set it on the drive's panel, or give --drive a profile that can"
            )
        if options.high_speed and any(HIGH_SPEED_LINE in c for c in profile.densities.values()):
            raise DeviceError(
                f"in the profile {profile.name}, {HIGH_SPEED_LINE} selects the density; "
                "leave out --high-speed"
            )
        check_speed(link.identity, options.ips, decoding=options.probe)
        super().__init__(link, options, warn)
        self._density = profile.densities[density] if density else Code()
        self._has_density = False
        self._settings = pertec_settings(self.identity.clock_frequency, options, self._density)
        self._session.configure(PertecSettings, self._settings)

    def load(self) -> None:
        self._do(request(Operation.LOAD))
        self._await_ready(_LOADING_SECONDS)

    def require_formatter(self) -> None:
        """Do nothing, because every drive on this interface has a formatter."""

    def require_ready(self) -> Any:
        sense = super().require_ready()
        if not sense.online:
            raise DeviceError("the drive is off line; put it on line")
        return sense

    def select_density(self) -> None:
        if self.options.high_speed and self.options.profile.name == DriveProfile.name:
            self._warn(
                "--high-speed asserts P2-50, which on some drives selects the density instead; "
                "check the manual, and describe the drive with --drive"
            )
        if self.options.density and not self.require_ready().bot:
            if self._has_density:
                return
            raise DeviceError("a density can be selected only at BOT; rewind first")
        if self._density.intersection(COMMAND_LINES):
            self._do(_command(self._density), allowed=(Result.NO_DATA_PHASE,))
        self._has_density = True

    def skip_files(self, count: int, *, reverse: bool = False) -> int:
        if self.options.probe:
            return super().skip_files(count, reverse=reverse)
        search, passed = self._send("find_mark", reverse, search=True), 0
        timeout = self._timeout + REEL_INCHES / self.options.ips
        while passed < count:
            reply = self._session.ask(search, timeout=timeout)
            if self._has_ended(reply) or (reverse and self.is_at_bot()):
                break
            if not (reply.latches.tape_mark or reply.lost):
                break
            passed += 1
        self.sense()
        return passed

    def _send(self, name: str, reverse: bool = False, **fields: Any) -> bytes:
        commands = self.options.profile.commands
        return _command(commands[f"{name}_reverse" if reverse else name], **fields)

    def _reading(self, *, reverse: bool, **fields: int) -> bytes:
        return self._send("read", reverse, probe=self.options.probe, **fields)

    def _spacing(self, *, reverse: bool, **halts: bool) -> bytes:
        return self._send("space", reverse, **halts)

    def _ran_into_bot(self) -> bool:
        return self.is_at_bot()

    def _records(self, reply: Reply, *, reverse: bool) -> list[Record]:
        decoded = (decoded_record(piece, reverse=reverse) for piece in reply.decoded)
        records = [record for record in decoded if record is not None]
        latches = reply.latches
        finished = (reply.succeeded or reply.is_late_error) and not (reverse and reply.sense.bot)
        if not reply.data and (records or not finished):
            return records
        if latches.tape_mark and finished and len(reply.data) <= _MOST_MARK_BYTES:
            return [TapeMark()]
        status = Status.CORRECTED if latches.corrected_error else Status.GOOD
        flagged = latches.hard_error or latches.parity_error or latches.tape_mark
        if flagged or self.options.probe or not finished:
            status = Status.BAD
        decoder = Decoder.GATEWARE if self.options.probe else Decoder.DRIVE
        return [*records, block_of(reply, status, decoder, reverse=reverse)]

    def _to_end_of_data(self, readings: Iterable[Reading], *, reverse: bool) -> Iterator[Reading]:
        """A drive that retries a block is as silent as one on blank tape, so silence is tested.

        A late hard error with no bytes may be either. It is a lost block if anything else follows.
        """
        silent: list[Reading] = []
        most = max(
            math.ceil(12 * self.options.blank_feet / _LATE_ERROR_INCHES), _FEWEST_LATE_ERRORS
        )
        for reading in readings:
            reply = reading.reply
            if reply.is_late_error and not (reply.data or reply.decoded):
                silent.append(replace(reading, is_latest=False))
                if len(silent) < most:
                    continue
                if self.options.profile.gives_up_on_blank:
                    return
                raise DeviceError(
                    f"the drive reported {most} hard errors in a row with no data, which may be "
                    "blank tape or unreadable blocks; if it gives up on blank tape by itself, set "
                    "gives_up_on_blank in its profile, or give --marks 2"
                )
            if reading.records or not self.options.profile.gives_up_on_blank:
                yield from silent
            silent.clear()
            yield reading
            if not reply.is_late_error and self._has_ended(reply):
                if reply.result is Result.BLANK and not reverse:
                    self._require_blank(reply)
                return

    def _require_blank(self, reply: Reply) -> None:
        """Raise unless the tape really moved on: spacing a third as far again must find no record.

        A drive that was retrying a block has hardly moved, and does not retry when it spaces.
        """
        pace = self._settings["pace"]
        third = pace["blank_past_end" if reply.sense.eot else "blank"] // 3
        found = bool(reply.data)
        if third and not found:
            self._session.configure(
                PertecSettings, self._settings | {"pace": pace | {"blank": third}}
            )
            try:
                found = bool(self._space(1, reverse=False))
            finally:
                self._session.configure(PertecSettings, self._settings)
        if found:
            raise DeviceError(
                "the drive was still busy with a block when the time for blank tape ran out; "
                "switch off its retries and its cache, or give a larger --blank"
            )

    def _writing(self, record: Record, *, past_end: bool) -> bytes:
        fields = {"past_end": past_end, "halt_if_bad": self._is_strict_with(record)}
        if isinstance(record, TapeMark):
            return self._send("write_mark", pattern=Pattern.TAPE_MARK, length=1, **fields)
        block = self._send("write", pattern=Pattern.BYTE, length=len(record.data), **fields)
        return block + record.data

    def _is_strict_with(self, record: Record) -> bool:
        if isinstance(record, TapeMark):
            return self.options.profile.confirms_marks
        return not self.options.accept_corrected

    def _write_fault(self, record: Record, reply: Reply) -> tuple[str, str] | None:
        """What the formatter found wrong with a record that it wrote, and what might help."""
        clean = "clean the head, or"
        if reply.latches.hard_error:
            return "reports a hard error in writing", f"{clean} use another tape"
        if not self._is_strict_with(record):
            return None
        if isinstance(record, TapeMark) and not reply.latches.tape_mark:
            return "does not confirm a tape mark", f"{clean} see confirms_marks in its profile"
        if reply.latches.corrected_error:
            return "had to correct what it wrote", f"{clean} give --accept-corrected"
        return None

    def _check_written(self, record: Record, reply: Reply) -> None:
        """An older bitstream stops only for a hard error, so it has gone on to later records."""
        if not reply.lost and (fault := self._write_fault(record, reply)):
            raise DeviceError("the drive {}; {}".format(*fault))

    def _erasing(self, inches: float) -> Iterator[tuple[float, bytes]]:
        each = self.options.profile.erase_inches
        one = self._send("erase", pattern=Pattern.ERASE, length=1)
        return repeat((each, one), math.ceil(inches / each))

    def _check_covered(self, reply: Reply) -> None:
        if reply.latches.tape_mark:
            raise DeviceError(f"the drive found a tape mark where it should have erased; {_JUMPER}")

    def _after_failed_write(
        self, trail: Trail, record: Record, reply: Reply, failures: int
    ) -> None:
        if not (fault := self._write_fault(record, reply)):
            raise DeviceError(
                f"the formatter did not take a whole block; {_JUMPER}, and check the wires IWRT, "
                "ILWD and IWSTR"
            )
        if failures > self.options.rewrites:
            cause, fix = fault
            raise DeviceError(f"the drive {cause}, after {counted(failures - 1, 'rewrite')}; {fix}")
        left = self._back_over(trail, record)
        if reply.latches.hard_error and any(map(is_intact, left)):
            # A drive with a cache reports an error late, so it may belong to an earlier record.
            self._read_back(trail, _CACHED_RECORDS)
        self.erase(failures * self.options.profile.erase_inches)

    def _finish_writing(self, trail: Trail) -> None:
        """Reading the last record back makes a drive empty its cache, and report its errors."""
        if not len(trail):
            return
        if trail.from_bot and trail.has_only_marks:
            self.rewind()
            if not all(isinstance(self.read_one(), TapeMark) for _ in range(len(trail))):
                raise DeviceError(f"the tape does not begin with the marks just written; {_JUMPER}")
        reply = self._do(self._spacing(reverse=True))
        is_suspect = reply.latches.hard_error or reply.lost
        self._read_back(trail, _CACHED_RECORDS if is_suspect else 1, passed=1)
        if reply.latches.hard_error:
            raise DeviceError(
                "the drive reports a hard error after the last record, so a record may be missing; "
                "switch off its write cache, clean the head, and write again"
            )

    def _read_back(self, trail: Trail, most: int, *, passed: int = 0) -> None:
        """Check up to `most` of the last records, of which the tape has `passed` some backward."""
        depth = min(len(trail), most)
        passed += self._space(depth - passed, reverse=True)
        # A drive may run on to BOT from the first record, which then seems not to have been passed.
        if passed < depth and not self.is_at_bot():
            raise in_doubt()
        trail.follow(depth)
