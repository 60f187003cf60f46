"""Cables P1 and P2 at the formatter's end: the timing of the lines, and the two data buses."""

from collections.abc import Collection, Generator

import numpy as np

from ferrogate.sim.bench import DriveAbusedError
from ferrogate.sim.harness import Cycles, Harness
from ferrogate.tape.media.reel import Block, Record
from ferrogate.tape.sim.formatter.electronics import Electronics
from ferrogate.tape.sim.quirks import FormatterQuirk as Quirk

Steps = Generator[int, None, None]
"""A coroutine of the model. It yields the cycle at which it next has something to do."""

PULSE, _ABORT, _STROBE, _LAST_WORD = 1e-6, 2e-6, 200e-9, 300e-9  # seconds
_STROBES_AHEAD = 4096
_MARK_BYTES = b"\x13\x13"  # a tape mark of 800 cpi, and its LRC
_CHECK_CHARACTERS = np.array([0x0D7, 0x12C], np.uint32)  # these need not have odd parity

COMMAND = ("reverse", "write", "write_mark", "edit", "erase")
ADDRESS = ("formatter_address", "drive_address")
STATUSES = ("hard_error", "corrected_error", "tape_mark")
PULSED = ("go", "rewind", "unload", "load")
_ODD_PARITY = np.array([byte | (~byte.bit_count() & 1) << 8 for byte in range(256)], np.uint32)


class Cable:
    """The levels on the formatter's inputs, and the pulses and strobes that it sends."""

    harness: Harness

    def __init__(self, electronics: Electronics, clock_frequency: int) -> None:
        self._electronics, self._clock = electronics, clock_frequency
        self.pins: dict[str, int] = dict.fromkeys(
            (*COMMAND, *ADDRESS, *PULSED, "enable", "high_speed", "density", "last_word"), 0
        )
        self._since = dict.fromkeys(self.pins, -clock_frequency)
        self._bus: list[tuple[Cycles, np.ndarray]] | None = None  # write bus changes, in a write

    @property
    def is_taking_bytes(self) -> bool:
        return self._bus is not None

    def _cycles(self, seconds: float) -> int:
        return int(np.ceil(seconds * self._clock))

    @property
    def is_selected(self) -> bool:
        address = self.pins["formatter_address"] << 2 | self.pins["drive_address"]
        return address == self._electronics.address

    def after(self, seconds: float) -> int:
        return self.harness.cycle + max(self._cycles(seconds), 1)

    def attach(self, harness: Harness) -> list[str]:
        """Returns the harness's outputs that must be watched."""
        self.harness = harness
        return [pin for name in self.pins if (pin := f"pins.{name}") in harness.outputs]

    def sample(self, watched: Collection[str]) -> list[str]:
        """Take in the controller's levels, and return the names of those that have changed."""
        harness = self.harness
        if self._bus is not None:
            self._bus.append(harness.changes("pins.write_data"))
        levels = {pin.removeprefix("pins."): harness.get(pin) for pin in watched}
        if Quirk.JUMPER_OUT in self._electronics.quirks:
            levels["write"] = 0
        changed = [name for name, level in levels.items() if level != self.pins[name]]
        self.pins |= levels
        return changed

    def settle(self, name: str) -> None:
        """Note that this line has changed now."""
        self._since[name] = self.harness.cycle

    def check_timing(self, name: str) -> None:
        """Raise if this line, which has just changed, did so too soon."""

        def steady(*names: str) -> float:
            return (self.harness.cycle - max(self._since[name] for name in names)) / self._clock

        level = self.pins[name]
        if name == "enable" and steady(name) < _ABORT:
            raise DriveAbusedError("IFEN was released for less than 2 µs")
        if name in (*COMMAND, "high_speed") and (self.pins["go"] or steady("go") < PULSE):
            raise DriveAbusedError(f"the {name} line changed within 1 µs of IGO")
        if name == "go" and level and steady(*COMMAND, *ADDRESS, "high_speed") < PULSE:
            raise DriveAbusedError("IGO came within 1 µs of a change in its command")
        if name in PULSED and not level and steady(name) < PULSE:
            raise DriveAbusedError(f"the {name} pulse was shorter than 1 µs")

    def release(self) -> None:
        """End any strobe or status, as an abort does."""
        self._bus = None
        for name in "read_strobe", "write_strobe", "id_burst", *STATUSES:
            if f"pins.{name}" in self.harness.inputs:
                self.harness.set(f"pins.{name}", 0)

    def pulse(self, name: str) -> Steps:
        self.harness.set(f"pins.{name}", 1)
        if name not in STATUSES or Quirk.LATE_STATUS not in self._electronics.quirks:
            self.harness.schedule(f"pins.{name}", [self.after(_STROBE)], [0])
        yield self.after(2 * _STROBE)

    def _strobes(self, name: str, first: int, count: int, rate: float) -> Cycles:
        """Schedule `count` strobes. Returns their leading edges, and where the next would be."""
        leading = first + (np.arange(count + 1) * self._clock / rate).astype(np.int64)
        edges = np.column_stack((leading, leading + self._cycles(_STROBE)))[:-1]
        self.harness.schedule(name, edges.ravel(), np.tile([1, 0], count))
        return leading

    def strobe_out(self, record: Record, way: int, rate: float) -> int:
        """Send a record. The bus is valid from just before a strobe until just before its end."""
        quirks = self._electronics.quirks
        is_block = isinstance(record, Block)
        data = getattr(record, "data", _MARK_BYTES * (Quirk.MARK_BYTES in quirks))
        has_checks = is_block and data and Quirk.NRZI_CHECKS in quirks
        checks = _CHECK_CHARACTERS if has_checks else _CHECK_CHARACTERS[:0]
        right = np.append(_ODD_PARITY[np.frombuffer(data, np.uint8)], checks).astype(int)[::way]
        leading = self._strobes("pins.read_strobe", self.after(_STROBE), len(right), rate)
        if len(checks):
            gate = leading[[len(data), -1] if way > 0 else [0, len(checks)]]
            self.harness.schedule("pins.id_burst", gate - self._cycles(_STROBE), [1, 0])
        cycles = np.column_stack((leading - 1, leading + self._cycles(_STROBE) - 1))[:-1]
        levels = np.column_stack((right, right ^ 0x0FF ^ 0x001)) & (
            0x1FF ^ self._electronics.stuck_read_bits
        )
        self.harness.cancel("pins.read_data")
        self.harness.schedule("pins.read_data", cycles.ravel(), levels.ravel())
        return int(leading[-1])

    def strobe_in(self, rate: float) -> Generator[int, None, Block]:
        harness, strobe = self.harness, self._cycles(_STROBE)
        self._bus = [(np.array([-1]), np.array([harness.get("pins.write_data")]))]
        taken: list[Cycles] = []
        following = self.after(_STROBE)
        while not self.pins["last_word"]:
            room = self._electronics.longest_block - 1 - sum(map(len, taken))
            if not room:
                break
            leading = self._strobes("pins.write_strobe", following, min(room, _STROBES_AHEAD), rate)
            yield int(leading[-1])
            begun = int(leading[:-1].searchsorted(harness.cycle))
            taken.append(leading[:begun])
            following = int(leading[begun])
            if begun and self.pins["last_word"] and harness.cycle <= leading[begun - 1] + strobe:
                raise DriveAbusedError("ILWD came during a strobe")
        warning = following + strobe - self._since["last_word"]
        if self.pins["last_word"] and warning < self._cycles(_LAST_WORD):
            raise DriveAbusedError("ILWD came less than 300 ns before the last strobe ended")
        harness.cancel("pins.write_strobe")
        last = self._strobes("pins.write_strobe", following, 1, rate)
        yield int(last[-1])

        edges = np.concatenate([*taken, last[:1]])
        cycles, levels = map(np.concatenate, zip(*self._bus, strict=True))
        self._bus = None
        standing = cycles.searchsorted(edges)
        if (standing != cycles.searchsorted(edges + strobe)).any():
            raise DriveAbusedError("the write bus changed during a strobe")
        characters = levels[standing - 1]
        if (characters != _ODD_PARITY[characters & 0xFF]).any():
            raise DriveAbusedError("a byte to be written had even parity")
        return Block(characters.astype(np.uint8).tobytes())
