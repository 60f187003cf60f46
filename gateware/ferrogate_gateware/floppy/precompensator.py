"""From slots to write pulses, each at its time."""

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ferrogate_gateware.common.pacer import Pacer
from ferrogate_gateware.protocol.floppy import RATE_UNIT, RATE_WIDTH, Encoding

_LOOK_AHEAD = 2


class Precompensator(wiring.Component):
    """Paces slots, and moves each reversal towards its nearer neighbour.

    Close reversals read back further apart than they were written. Reset it between writes.

    Members
    -------
    encoding : In(Encoding)
    rate : In(RATE_WIDTH)
        In units of 100 bit/s, and exact on average.
    shift : In(4)
        In clock cycles; less than half a slot.
    run : In(1)
        Slot n is written n + 1/2 slot times, and `shift` + 3 cycles, after this rises.
    i : In(stream.Signature(1))
        Taken two slots ahead, the first two before `run` rises.
    pulse : Out(1)
        High for one cycle at each reversal.
    starved : Out(1)
        A strobe: a slot was due and `i` had none.
    """

    encoding: In(Encoding)
    rate: In(RATE_WIDTH)
    shift: In(4)
    run: In(1)
    i: In(stream.Signature(1))
    pulse: Out(1)
    starved: Out(1)

    def __init__(self, *, clock_frequency: int) -> None:
        self._clock_frequency = clock_frequency
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.half_slots = half_slots = Pacer(
            clock_frequency=self._clock_frequency, unit=4 * RATE_UNIT, rate_width=RATE_WIDTH
        )
        m.d.comb += [half_slots.rate.eq(self.rate), half_slots.restart.eq(~self.run)]
        second_half, due, shifted = Signal(), Signal(), Signal()
        m.d.sync += [
            second_half.eq(second_half ^ half_slots.tick),
            due.eq(half_slots.tick & ~second_half),
            shifted.eq(due),
            self.starved.eq(due & ~self.i.valid),
        ]

        window = Signal(2 * _LOOK_AHEAD + 1)  # the newest slot is bit 0
        primed = Signal(_LOOK_AHEAD)
        m.d.comb += self.i.ready.eq(due | ~primed[-1])
        with m.If(self.i.ready & self.i.valid | due):
            m.d.sync += window.eq(Cat(self.i.payload & self.i.valid, window))
            m.d.sync += primed.eq(Cat(1, primed))

        # The nearest that a neighbour can be is one slot in FM and two in MFM.
        mfm = self.encoding == Encoding.MFM
        crowded_before = Mux(mfm, window[_LOOK_AHEAD + 2], window[_LOOK_AHEAD + 1])
        crowded_after = Mux(mfm, window[_LOOK_AHEAD - 2], window[_LOOK_AHEAD - 1])
        delay = Signal(len(self.shift) + 1)
        pending = Signal()
        m.d.comb += self.pulse.eq(pending & (delay == 0))
        m.d.sync += [delay.eq(delay - 1), pending.eq(pending & ~self.pulse)]
        with m.If(shifted & window[_LOOK_AHEAD]):
            m.d.sync += pending.eq(1)
            with m.If(crowded_before == crowded_after):
                m.d.sync += delay.eq(self.shift)
            with m.Else():
                m.d.sync += delay.eq(Mux(crowded_after, 2 * self.shift, 0))
        return m
