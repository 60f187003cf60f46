"""A proof by induction that the head stays on its track until the tunnel erase has ended.

Every input of the controller is free: the host's bytes, the drive's pins, and the link's reset.
"""

import pytest
from amaranth.back import rtlil
from amaranth.hdl import Cat, Elaboratable, Module, ResetInserter, Signal, Value
from amaranth.lib import wiring

from ferrogate_gateware.floppy import controller as floppy_controller
from ferrogate_gateware.floppy import erase_guard
from ferrogate_gateware.floppy.controller import FloppyController
from tests.gateware.streams import simulate
from tests.gateware.yosys import run_yosys

# At so low a clock rate, 1.2 ms are few enough cycles for the induction to span them.
GUARD_CLOCK, ERASE_CYCLES = 5000, 6


class Monitor(Elaboratable):
    """Sees nothing but the pins."""

    def __init__(self, controller):
        self.controller = controller
        self.reset = Signal()
        self.safe = Signal()

    def elaborate(self, platform):
        m = Module()
        m.submodules.controller = ResetInserter(self.reset)(self.controller)
        pins = self.controller.pins
        lines = Cat(pins.select, pins.motor, pins.side, pins.density, pins.step)
        before, was_open = Signal.like(lines), Signal(ERASE_CYCLES + 1)
        m.d.sync += [before.eq(lines), was_open.eq(Cat(pins.write_gate, was_open))]
        m.d.comb += self.safe.eq(~was_open.any() | (lines == before) & ~pins.step)
        return m


class Absent(erase_guard.EraseGuard):
    def elaborate(self, platform):
        m = Module()
        m.d.sync += self.o.eq(self.i)
        return m


def is_proved(guard, folder, monkeypatch):
    monkeypatch.setattr(floppy_controller, "EraseGuard", lambda clock_frequency: guard)
    controller = FloppyController(clock_frequency=24_000_000, buffer_size=1024)
    monitor = Monitor(controller)
    inputs = [
        Value.cast(port)
        for _, member, port in controller.signature.flatten(controller)
        if member.flow == wiring.In
    ]
    text = rtlil.convert(monitor, ports=[*inputs, monitor.reset, monitor.safe], emit_src=False)
    (folder / "top.il").write_text(text, encoding="utf-8")
    # The sequencer is cut out, so that it may ask for the gate at any time. So is the positioner.
    log = run_yosys(
        "read_rtlil top.il; hierarchy -top top; proc; cutpoint c:sequencer c:positioner; flatten; "
        "opt_clean; sat -tempinduct -prove safe 1 -set rst 0 -set-init-zero "
        f"-maxsteps {2 * ERASE_CYCLES + 4}",
        folder,
    )
    assert "Induction step proven: SUCCESS" in log or "model found for base case: FAIL" in log
    return "Induction step proven: SUCCESS" in log


@pytest.mark.slow
def test_the_lines_hold_whatever_shuts_the_gate(tmp_path, monkeypatch):
    assert is_proved(erase_guard.EraseGuard(clock_frequency=GUARD_CLOCK), tmp_path, monkeypatch)


@pytest.mark.parametrize(
    ("kind", "clock_frequency"),
    [(Absent, GUARD_CLOCK), (erase_guard.EraseGuard, GUARD_CLOCK * 4 // 5)],
    ids=["removed", "a cycle short"],
)
@pytest.mark.slow
def test_the_proof_fails_without_the_whole_guard(kind, clock_frequency, tmp_path, monkeypatch):
    assert not is_proved(kind(clock_frequency=clock_frequency), tmp_path, monkeypatch)


def test_a_step_pulse_ends_when_the_gate_opens():
    guard = erase_guard.EraseGuard(clock_frequency=GUARD_CLOCK)

    async def testbench(ctx):
        ctx.set(guard.i.step, 1)
        for gate in 0, 1:
            ctx.set(guard.gate, gate)
            await ctx.tick()
            assert ctx.get(guard.o.step) != gate

    simulate(guard, testbench)
