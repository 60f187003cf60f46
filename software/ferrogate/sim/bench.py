"""A simulated controller with a drive model on its pins, offered as a byte stream."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Protocol

from ferrogate.common.errors import DeviceError
from ferrogate.common.interrupt import uninterrupted
from ferrogate.link.client import Link
from ferrogate.sim import serial_line
from ferrogate.sim.harness import Harness
from ferrogate.sim.host import HostModel
from ferrogate.sim.options import POLITE, Simulation
from ferrogate.sim.waveforms import recording
from ferrogate_gateware.link.device import SerialDevice
from ferrogate_gateware.link.uart import BITS_PER_BYTE

_SLICE_SECONDS = 0.002
_PREFIX = "sim:"


def simulated_medium(device: str | None) -> Path | None:
    """Return FILE if `device` is `sim:FILE`, or else None."""
    if device is None or not device.startswith(_PREFIX):
        return None
    if device == _PREFIX:
        raise DeviceError("a simulated drive needs a medium; write sim:FILE")
    return Path(device.removeprefix(_PREFIX))


class DriveAbusedError(DeviceError):
    """The controller did something that would harm a real drive or its medium."""


class DriveModel(Protocol):
    """A drive as seen at its connector. Its pins are the harness's ports ``pins.NAME``."""

    @property
    def watched(self) -> Collection[str]:
        """The outputs whose changes the model must answer at once."""

    def plan(self, harness: Harness, end: int) -> int:
        """Schedule the inputs from now on. Returns the cycle that they reach, at most `end`."""

    def observe(self, harness: Harness) -> None:
        """React to the outputs. Changes that are not fetched now are discarded."""


class Bench:
    """A `Transport` in which time passes only while the host is reading, or is stalled."""

    def __init__(
        self,
        device: SerialDevice,
        drive: DriveModel,
        harness: Harness | None = None,
        simulation: Simulation = POLITE,
    ) -> None:
        self.drive = drive
        self.harness = harness = harness or Harness(device)
        self.host = HostModel(simulation)
        self._clock_frequency = device.controller.clock_frequency
        self._bit_cycles = round(self._clock_frequency / device.baud_rate)
        self._decoder = serial_line.Decoder(self._bit_cycles)
        self._line_free = 0
        self._slice_cycles = round((self.host.latency or _SLICE_SECONDS) * self._clock_frequency)
        self._slice_bytes = self._slice_cycles // (BITS_PER_BYTE * self._bit_cycles) + 1
        self._has_flow_control = device.flow_control
        self._duty = device.link_rate / (device.baud_rate // BITS_PER_BYTE)
        harness.set("rx", 1)

    def now(self) -> float:
        return self.harness.cycle / self._clock_frequency

    def write(self, data: bytes) -> None:
        data = self.host.to_device(data, self.now())
        delay = 1 + round(self.host.latency / 2 * self._clock_frequency)
        start = max(self._line_free, self.harness.cycle + delay)
        self.harness.schedule("rx", *serial_line.encode(data, start, self._bit_cycles))
        self._line_free = start + len(data) * BITS_PER_BYTE * self._bit_cycles

    def read(self) -> bytes:
        self.stall(self.host.stall_due(self.now()))
        if not (waiting := self.host.read(self.now())):
            self._run_slice()
        return waiting or self.host.read(self.now())

    def stall(self, seconds: float) -> None:
        """Let time pass with nothing reading the port."""
        end = self.now() + seconds
        while self.now() < end:
            self._run_slice()

    @uninterrupted()  # Ctrl-C is for the host, which then needs the drive's model to be whole
    def _run_slice(self) -> None:
        harness = self.harness
        end = harness.cycle + self._slice_cycles
        if self._has_flow_control:
            harness.set("rts", self.host.room > self._slice_bytes)
            if self._duty < 1:
                harness.schedule("rts", [harness.cycle + int(self._duty * self._slice_cycles)], [0])
        received = b""
        while harness.cycle < end:
            harness.run(self.drive.plan(harness, end) - harness.cycle, watch=self.drive.watched)
            received += self._decoder.feed(*harness.changes("tx"), harness.cycle)
            self.drive.observe(harness)
            harness.forget_changes()
        self.host.from_device(received, self.now())


@contextmanager
def simulate(
    device: SerialDevice, drive: DriveModel, simulation: Simulation = POLITE
) -> Iterator[Link]:
    """Open a link to `device` with `drive` on its pins."""
    bench = Bench(device, drive, simulation=simulation)
    with ExitStack() as stack:
        if vcd := simulation.vcd:
            stack.enter_context(recording(bench.harness, device.controller.clock_frequency, vcd))
        yield stack.enter_context(Link(bench))
