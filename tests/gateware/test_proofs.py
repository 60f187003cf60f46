"""Proofs by induction, with Yosys's `sat`, that nothing is written unless it may be.

Every input of a controller is free: the host's bytes, the drive's pins, and the link's reset.
"""

import pytest
from amaranth.back import rtlil
from amaranth.hdl import Const, Elaboratable, Fragment, Module, ResetInserter, Signal, Value
from amaranth.lib import wiring

from ferrogate_gateware.common.interlock import WriteInterlock
from ferrogate_gateware.floppy.controller import FloppyController
from ferrogate_gateware.protocol import floppy, tape
from ferrogate_gateware.tape.ninetrack.controller import NinetrackController
from ferrogate_gateware.tape.pertec.controller import PertecController
from ferrogate_gateware.yosys import run_yosys

# The gate, the pin that protects the medium, and what must never go with the gate.
PORTS = {
    FloppyController: ("write_gate", "write_protect", lambda pins: pins.step),
    NinetrackController: ("write_enable", "file_protect", lambda pins: Const(0)),
    PertecController: ("write", "file_protect", lambda pins: Const(0)),
}


class Monitor(Elaboratable):
    """Watches the pins, and keeps its own account of whether the host has armed the gate."""

    def __init__(self, controller):
        self.controller = controller
        self.reset = Signal()
        self.safe = Signal()

    def elaborate(self, platform):
        m = Module()
        controller, pins = self.controller, self.controller.pins
        gate, protect, forbidden = PORTS[type(controller)]
        m.submodules.controller = design = Fragment.get(ResetInserter(self.reset)(controller), None)

        def past(value):
            before = Signal()
            m.d.sync += before.eq(value)
            return before

        if isinstance(controller, FloppyController):
            request, arm = (
                design.find_subfragment("requests").origins[0].request,
                floppy.Operation.ARM,
            )
        else:
            request, arm = design.find_subfragment("intake").origins[0].request, tape.Operation.ARM
        protected = past(past(getattr(pins, protect)))  # as long as a synchroniser takes
        asked = controller.interlock.arm & (request.operation == arm)
        armed = Signal()
        m.d.sync += armed.eq((armed | asked) & ~(self.reset | controller.host_silent | protected))

        is_open = getattr(pins, gate)
        guarded = ~is_open | (armed & ~forbidden(pins))
        inductive = ~controller.interlock.armed | armed
        m.d.comb += self.safe.eq(guarded & inductive)
        return m


def is_proved(controller, folder):
    monitor = Monitor(controller)
    inputs = [
        Value.cast(port)
        for _, member, port in controller.signature.flatten(controller)
        if member.flow == wiring.In
    ]
    text = rtlil.convert(monitor, ports=[*inputs, monitor.reset, monitor.safe], emit_src=False)
    (folder / "top.il").write_text(text, encoding="utf-8")
    # A memory is cut out, so that it may give anything at all.
    log = run_yosys(
        "read_rtlil top.il; hierarchy -top top; proc; flatten; memory_collect; cutpoint t:$mem_v2; "
        "opt_clean; sat -tempinduct -prove safe 1 -set rst 0 -set-init-zero -maxsteps 6",
        folder,
    )
    assert "Trying induction" in log
    return "Induction step proven: SUCCESS" in log


def controller_of(kind):
    return kind(clock_frequency=48_000_000, buffer_size=1024)


@pytest.mark.parametrize("kind", PORTS)
def test_the_gate_opens_only_when_armed_and_unprotected(kind, tmp_path):
    assert is_proved(controller_of(kind), tmp_path)


class Unguarded(WriteInterlock):
    """The interlock with one of its inputs tied to the level at which it guards nothing."""

    def __init__(self, inner, guard):
        self._inner, self._guard = inner, guard
        super().__init__()

    def elaborate(self, platform):
        m = Module()
        m.submodules.inner = inner = self._inner
        for name, member in self.signature.members.items():
            outer, port = getattr(self, name), getattr(inner, name)
            if name == self._guard:
                m.d.comb += port.eq(name == "arm")
            else:
                m.d.comb += port.eq(outer) if member.flow == wiring.In else outer.eq(port)
        return m


@pytest.mark.parametrize(
    ("kind", "guard"),
    [
        *((FloppyController, guard) for guard in ("arm", "protected", "host_silent", "inhibit")),
        *(
            pytest.param(kind, guard, marks=pytest.mark.slow)
            for kind in (NinetrackController, PertecController)
            for guard in ("arm", "protected")
        ),
    ],
)
def test_the_proof_fails_when_a_guard_is_removed(kind, guard, tmp_path):
    controller = controller_of(kind)
    controller.interlock = Unguarded(controller.interlock, guard)
    assert not is_proved(controller, tmp_path)
