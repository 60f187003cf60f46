"""Nine read lines to checked bytes."""

from amaranth.hdl import Elaboratable, Module, ResetInserter, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from ferrogate_gateware.standards.nine_track import TRACKS
from ferrogate_gateware.tape.decoder import TapeDecoder
from ferrogate_gateware.tape.gcr.checker import Checker
from ferrogate_gateware.tape.gcr.corrector import Corrector
from ferrogate_gateware.tape.gcr.deskew import Deskew
from ferrogate_gateware.tape.gcr.framer import Framer
from ferrogate_gateware.tape.gcr.pll import Pll
from ferrogate_gateware.tape.gcr.recogniser import Recogniser


class GcrDecoder(TapeDecoder):
    """Reads ISO 5652 tape. A block that could not be framed is a bad block of no bytes.

    The PLL finds each record's speed anew, up to 30 % faster or slower than `cell_period`,
    provided that a cell lasts 32 clocks.

    Latency: a byte comes at most 15 cells after its group has passed on every track, or 25 if it
    is in the residual group; a correction adds 3 cells. The verdict on a block comes while its
    postamble is still passing. A tape mark's comes about 0.03 in after its end; all others, and
    that of a block whose end was not found, about 0.12 in after.

    It cannot stall. Its members are those of `TapeDecoder`, and these.

    Members
    -------
    reverse : in, level
        The tape moves backward.
    phase_gain : in, level
        A track's clock takes 1/2, 1/4, 1/8 or 1/16 of each timing error, for 0 to 3.
    speed_gain : in, level
        The speed that all tracks share takes 1/128, 1/256, 1/512 or 1/1024 of it. At 3 the tape
        must be within 15 % of its nominal speed.
    glitch : in, level
        A pulse shorter than this many 32nds of a cell is ignored.
    """

    def __init__(self) -> None:
        super().__init__(
            needs_direction=True,
            phase_gain=In(2, init=1),
            speed_gain=In(2, init=1),
            glitch=In(3, init=3),
        )

    def elaborate(self, platform: object) -> Elaboratable:
        m = Module()
        halt = Signal()
        clear = Signal()
        m.submodules.pll = pll = Pll()
        m.submodules.deskew = deskew = Deskew()
        m.submodules.framer = framer = ResetInserter(clear)(Framer())
        m.submodules.corrector = corrector = ResetInserter(clear)(Corrector())
        m.submodules.checker = checker = Checker()
        m.submodules.recogniser = recogniser = ResetInserter(~self.enable)(Recogniser())

        wiring.connect(m, deskew.o, framer.i)
        wiring.connect(m, framer.nibble, corrector.nibble)
        wiring.connect(m, framer.group, corrector.group)
        wiring.connect(m, corrector.o, checker.i)
        wiring.connect(m, checker.o, wiring.flipped(self.data))
        wiring.connect(m, recogniser.verdict, wiring.flipped(self.verdict))
        for stage in deskew, framer, corrector, checker:
            m.d.comb += stage.reverse.eq(self.reverse)

        m.d.sync += [
            halt.eq(recogniser.halt | ~self.enable),
            clear.eq(recogniser.clear | ~self.enable),
            self.locked.bit_select(pll.update.track, 1).eq(pll.update.locked),
        ]
        m.d.comb += [
            pll.lines.eq(self.lines),
            pll.cell_period.eq(self.cell_period),
            pll.phase_gain.eq(self.phase_gain),
            pll.speed_gain.eq(self.speed_gain),
            pll.glitch.eq(self.glitch),
            pll.framed.eq(framer.framed),
            deskew.update.eq(pll.update),
            deskew.halt.eq(halt),
            deskew.mark_expected.eq(recogniser.mark_expected),
            deskew.resync.eq(framer.resync),
            deskew.wanted.eq(corrector.idle),
            corrector.resync.eq(framer.resync),
            corrector.poor_timing.eq(~self.locked | pll.update.struck.replicate(TRACKS)),
            checker.clear.eq(~framer.framed),
            recogniser.update.eq(pll.update),
            recogniser.window.eq(pll.window),
            recogniser.group.eq(framer.group.valid),
            recogniser.framed.eq(framer.framed),
            recogniser.ended.eq(framer.ended),
            recogniser.intact.eq(checker.intact & ~framer.faulty & ~corrector.failed),
            recogniser.tracks.eq(corrector.tracks),
            self.busy.eq(recogniser.busy),
        ]
        return m
