"""What the formatter does with each command, and what that leaves on its tape."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ferrogate.common.status import Status
from ferrogate.sim.bench import DriveAbusedError
from ferrogate.sim.harness import Harness
from ferrogate.tape.media.reel import Block, Record, TapeMark
from ferrogate.tape.sim.formatter.cable import (
    ADDRESS,
    COMMAND,
    PULSE,
    PULSED,
    STATUSES,
    Cable,
    Steps,
)
from ferrogate.tape.sim.formatter.electronics import Electronics
from ferrogate.tape.sim.head import ReadHead
from ferrogate.tape.sim.quirks import FormatterQuirk as Quirk
from ferrogate.tape.sim.records import BURSTS_INCHES, BYTES_PER_INCH, RecordExtent, extent_at
from ferrogate.tape.sim.tape import SimulatedTape
from ferrogate.tape.sim.transport import MARKER_INCHES, TRAILER_INCHES
from ferrogate_gateware.standards.iso5652 import GAP_NOMINAL

_START = 2e-3  # from rest to full speed
_REINSTRUCT = 0.5e-3  # a command that comes within this time keeps the tape streaming
_REWIND_IPS = 500.0
_ERASE_INCHES = 3.5
_BURST_RATE = 1.4e6  # bytes a second
_STEP_INCHES = 0.5
_DENSITY_CODES = {(0, 0, 1, 1, 1): 1600, (1, 0, 1, 1, 1): 6250}


class Formatter:
    """A `DriveModel` of a formatted drive. If `tape` is given, its signal feeds the probe."""

    def __init__(
        self,
        extents: list[RecordExtent],
        electronics: Electronics,
        *,
        clock_frequency: int,
        tape: SimulatedTape | None = None,
    ) -> None:
        self.extents = extents
        self.electronics = electronics
        self.position = 0.0
        self.written = False
        self.starts = 0
        """How often the tape has had to start from rest."""
        self.density: int | None = None
        self.density_lines = 0
        """IRTH1 and IRTH2, as they were for the last write from BOT."""
        self.watched: Collection[str] = []
        self._cable = Cable(electronics, clock_frequency)
        self._head = tape and ReadHead(tape, "pins.probe", electronics.probe_wiring)
        self._steps: Steps | None = None
        self._wake = 0
        self._busy = self._transferring = self._rewinding = self._high_speed = False
        self._streaming: int | None = None  # the direction in which the tape is still moving
        self._mode = (0, 0)  # IREV and IWRT, as they were for the last command
        self._writes = 0
        self._cached: list[RecordExtent] = []  # acknowledged, but not yet safely on the tape
        self._unreported: list[str] = []  # the errors of those records

    @property
    def _ips(self) -> float:
        return self.electronics.high_ips if self._high_speed else self.electronics.ips

    @property
    def _byte_rate(self) -> float:
        if Quirk.BURST in self.electronics.quirks:
            return _BURST_RATE
        return min(self.electronics.byte_rate or BYTES_PER_INCH * self._ips, _BURST_RATE)

    def plan(self, harness: Harness, end: int) -> int:
        self.watched = self._cable.attach(harness)
        while self._steps and self._wake <= harness.cycle:
            wake = next(self._steps, None)
            self._steps, self._wake = (None, 0) if wake is None else (self._steps, wake)
        electronics = self.electronics
        ready = electronics.online and not self._rewinding
        eot_inches = MARKER_INCHES if Quirk.EOT_PULSE in electronics.quirks else np.inf
        levels = {
            "online": electronics.online,
            "ready": ready,
            "rewinding": self._rewinding,
            "bot": ready and self.position == 0,
            "eot": 0 <= self.position - electronics.eot < eot_inches,
            "file_protect": not electronics.write_ring,
            "nrzi": Quirk.NRZI_CHECKS in electronics.quirks,
            "at_high_speed": self._high_speed,
            "formatter_busy": self._busy,
            "data_busy": self._transferring,
        }
        for name, level in (levels | electronics.stuck).items():
            harness.set(f"pins.{name}", level and self._cable.is_selected)
        return min(end, self._wake) if self._steps else end

    def observe(self, harness: Harness) -> None:
        cable = self._cable
        changed = cable.sample(self.watched)
        # A reset releases every line at once. IFEN is among them, so it counts as an abort.
        if "enable" in changed and not cable.pins["enable"]:
            self._abort()
        for name in changed:
            if cable.pins["enable"] and cable.is_selected:
                cable.check_timing(name)
                self._changed(name, harness.cycle)
            elif self._busy and name in ADDRESS:
                raise DriveAbusedError("the address changed while the formatter was busy")
            cable.settle(name)

    def _changed(self, name: str, now: int) -> None:
        level = self._cable.pins[name]
        if name == "last_word" and level and self._cable.is_taking_bytes:
            self._wake = now
        if name in PULSED and not level:
            if name == "go":
                mode = self._cable.pins["reverse"], self._cable.pins["write"]
                if self._busy and not self._transferring and mode != self._mode:
                    raise DriveAbusedError("the direction or the mode changed during IFBY")
                self._mode = mode
                self._begin(self._command())
            elif name == "load":
                self.electronics.online = True
            elif self.electronics.online and (self.position or name == "unload"):
                self._begin(self._rewind(unload=name == "unload"))

    def _begin(self, steps: Steps) -> None:
        if self._transferring:
            raise DriveAbusedError("a command came during the data phase of another")
        self._steps, self._wake, self._cached = steps, 0, []

    def _abort(self) -> None:
        if self._rewinding:
            return
        if self._steps:
            self._steps.close()
        self._steps = self._streaming = None
        self._busy = self._transferring = False
        while self._cached:
            self.extents.remove(self._cached.pop())
        self._cable.release()
        if self._head:
            self._head.lift(self._cable.harness)

    def _rewind(self, *, unload: bool) -> Steps:
        self._busy, self._streaming, self._rewinding = False, None, True
        self.electronics.online &= not unload
        yield self._cable.after(self.position / _REWIND_IPS)
        self.position, self._rewinding = 0.0, False

    def _command(self) -> Steps:
        electronics = self.electronics
        reverse, write, mark, edit, erase = code = tuple(self._cable.pins[name] for name in COMMAND)
        if not electronics.online or self._rewinding:
            raise DriveAbusedError("a command went to a drive that is not ready")
        if write and not electronics.write_ring:
            raise DriveAbusedError("a write command went to a reel with no write ring")
        if code not in _DENSITY_CODES and (edit or (write and (reverse or (erase and not mark)))):
            lines = ", ".join(name for name in COMMAND if self._cable.pins[name])
            raise DriveAbusedError(f"this drive has no command with the lines {lines}")
        if not electronics.answers:
            return
        self._busy = True
        self._high_speed = bool(self._cable.pins["high_speed"])
        way = -1 if reverse else 1
        while not electronics.finishes:
            yield self._cable.after(1)
        if code in _DENSITY_CODES:
            self.density = _DENSITY_CODES[code] if self.position == 0 else self.density
        elif not (reverse and self.position == 0):
            if self._streaming != way:
                self.starts += 1
                yield self._cable.after(_START)
            yield self._cable.after(10 * PULSE)
            for name in STATUSES:
                self._cable.harness.set(f"pins.{name}", 0)
            self._transferring = True
            while self._unreported:
                yield from self._cable.pulse(self._unreported.pop())
            if write:
                yield from self._write(mark=bool(mark), erase=bool(erase))
            else:
                yield from self._read(way, to_mark=bool(mark), with_data=not erase)
            self._transferring, self._streaming = False, way
        yield self._cable.after(_REINSTRUCT)
        self._busy, self._streaming = False, None

    def _move(self, goal: float) -> Steps:
        while self.position != goal:
            away = goal - self.position
            position = (
                goal if abs(away) <= _STEP_INCHES else self.position + np.sign(away) * _STEP_INCHES
            )
            arrival = self._cable.after(abs(position - self.position) / self._ips)
            if self._head:
                cycles = np.array([self._cable.harness.cycle, arrival], np.float64)
                self._head.follow(self._cable.harness, cycles, np.array([self.position, position]))
            yield arrival
            self.position = float(position)
            if position > self.electronics.eot + TRAILER_INCHES:
                raise DriveAbusedError("the controller ran the tape off the reel")

    def _read(self, way: int, *, to_mark: bool, with_data: bool) -> Steps:
        if self.position == 0 and self.electronics.phase_encoded:
            yield from self._cable.pulse("id_burst")
        while True:
            index = bisect_right(self.extents, self.position, key=lambda extent: extent.start) - (
                way < 0
            )
            if index < 0:
                yield from self._move(0.0)
                return
            if index == len(self.extents):
                yield from self._move(self.position + (self.electronics.gives_up_after or np.inf))
                yield from self._cable.pulse("hard_error")
                return
            extent = self.extents[index]
            near, far = (extent.start, extent.stop)[::way]
            if way * (near - self.position) > 0:
                yield from self._move(near)
            record = extent.record
            sent = self._cable.harness.cycle
            if with_data:
                sent = self._cable.strobe_out(record, way, self._byte_rate)
            yield from self._move(far + way * GAP_NOMINAL / 3)
            yield sent
            if isinstance(record, TapeMark):
                yield from self._cable.pulse("tape_mark")
            elif with_data and record.status is not Status.GOOD:
                if not record.status.trusted and Quirk.SLOW_ERROR in self.electronics.quirks:
                    yield self._cable.after(self.electronics.retry_seconds)
                yield from self._cable.pulse(
                    "corrected_error" if record.status.trusted else "hard_error"
                )
            if isinstance(record, TapeMark) or not to_mark:
                return

    def _write(self, *, mark: bool, erase: bool) -> Steps:
        self.written = True
        del self.extents[bisect_left(self.extents, self.position, key=lambda extent: extent.stop) :]
        if self.position == 0:
            self.density_lines = self._cable.pins["density"]
            yield from self._move(BURSTS_INCHES)
        yield from self._move(self.position + (_ERASE_INCHES if erase else GAP_NOMINAL * 2 / 3))
        if erase:
            return
        record: Record = TapeMark()
        if not mark:
            # This entry remains if the write is aborted.
            self.extents.append(extent_at(self.position, Block(b"", Status.MISSING)))
            record = yield from self._cable.strobe_in(self._byte_rate)
            self.extents.pop()
        extent = extent_at(self.position, record)
        left, statuses = self._recorded(extent)
        kept = [replace(extent, record=left)] if left else []
        self.extents += kept
        if extent.start < self.electronics.eot < extent.stop:  # the marker passed meanwhile
            self.position = self.electronics.eot
            yield self._cable.after(_REINSTRUCT)
        self.position = extent.stop
        yield from self._move(extent.stop + GAP_NOMINAL / 3)
        if Quirk.CACHED in self.electronics.quirks:
            self._cached, self._unreported = kept, [s for s in statuses if s != "tape_mark"]
            statuses = ["tape_mark"] * mark
        for status in statuses:
            yield from self._cable.pulse(status)

    def _recorded(self, extent: RecordExtent) -> tuple[Record | None, list[str]]:
        """What writing a record there leaves on the tape, and what the formatter makes of it."""
        electronics, record = self.electronics, extent.record
        self._writes += 1
        if Quirk.VOID_WRITE in electronics.quirks and self._writes % 2 == 0:
            return None, ["hard_error"]
        flaws = [f for f in electronics.flaws if f.start < extent.stop and extent.start < f.stop]
        if any(len(flaw.tracks) != 1 for flaw in flaws):
            return Block(getattr(record, "data", b""), Status.BAD), ["hard_error"]
        if isinstance(record, TapeMark):
            return (None, []) if flaws else (record, ["tape_mark"])
        if flaws:
            return replace(record, status=Status.CORRECTED), ["corrected_error"]
        return record, []
