"""The last gate before a drive's write current."""

from amaranth.hdl import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class WriteInterlock(wiring.Component):
    """Lets `request` through to `gate` only while the host has armed it and nothing forbids it.

    A silent host or a protected medium also disarms it, so a gate that has been forced shut
    stays shut. Reset disarms it too.

    Members
    -------
    arm, disarm : In(1)
        Strobes; `disarm` wins.
    host_silent, protected : In(1)
    inhibit : In(1)
        Shuts the gate without disarming.
    request : In(1)
    armed : Out(1)
    gate : Out(1)
        Straight from a flip-flop, one cycle after its causes.
    """

    arm: In(1)
    disarm: In(1)
    host_silent: In(1)
    protected: In(1)
    inhibit: In(1)
    request: In(1)
    armed: Out(1)
    gate: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        allowed = Signal()
        m.d.comb += allowed.eq(~(self.disarm | self.host_silent | self.protected))
        m.d.sync += [
            self.armed.eq((self.armed | self.arm) & allowed),
            self.gate.eq(self.request & self.armed & allowed & ~self.inhibit),
        ]
        return m
