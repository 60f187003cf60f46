"""Proofs that a signal is low in every state that a design can reach, by ABC's `pdr`.

That finds its own invariants, so a monitor need know nothing of a design but its ports.
"""

import tempfile
from pathlib import Path
from unittest import mock

from amaranth.asserts import AnySeq
from amaranth.back import rtlil
from amaranth.hdl import Module, Signal, Value
from amaranth.lib import wiring

from ferrogate_gateware.link.controller import RequestReader
from tests.gateware.yosys import run_yosys

# These may give anything at all. That only makes a proof stronger, and it makes it quick.
_CUT_OUT = "positioner separator demodulator flux_reader writer odometer chain recorder reply"

# Yosys runs ABC only to map some logic, so it gets one gate, and then gets that back.
_GATE = "module gate(input a, b, output y); assign y = a & b; endmodule"
_ABC = """write_blif gate.blif
read_aiger top.aig; {}; write_status result
read_blif gate.blif
"""


def _any_request(reader, platform):
    """A decoder after any of whose bytes the request may be anything, and may be whole."""
    m = Module()
    register = Signal.like(reader.request.as_value(), reset_less=True)
    m.d.sync += reader.complete.eq(reader.i.valid & AnySeq(1))
    m.d.comb += reader.request.eq(register)
    with m.If(reader.i.valid):
        m.d.sync += register.eq(AnySeq(len(register)))
    return m


class Model:
    """A `monitor` with a `controller` inside it. Its outputs are the faults that it looks for.

    The inputs of both are free, but for `i.bytes.valid`, which the monitor must drive.
    """

    def __init__(self, monitor, controller, command="pdr -t -T 300"):
        self._command = command
        ports = [Value.cast(port) for _, _, port in monitor.signature.flatten(monitor)]
        ports += [
            Value.cast(port)
            for _, member, port in controller.signature.flatten(controller)
            if member.flow == wiring.In and port is not controller.i.bytes.valid
        ]
        with mock.patch.object(RequestReader, "elaborate", _any_request):
            design = rtlil.convert(monitor, ports=ports, emit_src=False)
        cells = " ".join(f"c:{name}" for name in _CUT_OUT.split())
        self._rtlil = _yosys(
            f"read_rtlil top.il; hierarchy -top top; cutpoint {cells}; hierarchy -top top; proc; "
            "write_rtlil result",
            {"top.il": design},
        )

    def never(self, fault, **tied):
        """True if proved, and False if `fault` can happen. `tied` fixes the interlock's inputs."""
        ties = "".join(f"connect -port interlock {port} 1'{to}; " for port, to in tied.items())
        if tied:
            ties = f"cd top.controller; {ties}cd; hierarchy -check; "
        status = _yosys(
            f"read_rtlil top.il; {ties}flatten; hierarchy -top top; "
            f"select -assert-count 1 o:{fault}; delete -output o:* o:{fault} %d; opt_clean -purge; "
            "setundef -undriven -anyseq; techmap; dffunmap; aigmap; opt_clean; "
            "write_aiger -zinit top.aig; design -reset; read_verilog gate.v; simplemap; "
            "abc -script script",
            {"top.il": self._rtlil, "gate.v": _GATE, "script": _ABC.format(self._command)},
        )
        return {"snl_UNSAT": True, "snl_SAT": False}[status.split()[0]]


def _yosys(script, files):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in files.items():
            (folder / file).write_text(text, encoding="utf-8")
        run_yosys(script, folder)
        return (folder / "result").read_text(encoding="utf-8")
