"""Nine read lines of NRZI to checked bytes."""

from amaranth.hdl import Module, Mux, ResetInserter, Signal
from amaranth.lib import data, enum, fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from ferrogate_gateware.standards import nrzi
from ferrogate_gateware.standards.nine_track import TRACKS
from ferrogate_gateware.tape.check import CheckRegister
from ferrogate_gateware.tape.decoder import TapeDecoder
from ferrogate_gateware.tape.logic import at_least
from ferrogate_gateware.tape.pacer import Pacer, steps_of
from ferrogate_gateware.tape.payloads import PERIOD_BITS, Kind, Quality

_TICKS = 32  # in a cell
_WINDOW = 15  # ticks from a character's first transition, within which the others must come
_PAUSE = 11 * _TICKS
_GAP = 96 * _TICKS  # a shorter silence, in a bad block, is a dropout
_SURE = 8  # likely characters, less two for each other one; fewer that fail are noise
_HELD_BYTES = 32


class _Spacing(enum.Enum, shape=3):
    WRONG = 0
    NEXT = 1  # one cell after the character before
    CHECK = 2  # four
    NO_CRC = 3  # eight, as when the CRC is empty
    SOON = 4


_SPACINGS = {20: _Spacing.NEXT, 48: _Spacing.WRONG, 80: _Spacing.CHECK}
_SPACINGS |= {200: _Spacing.NO_CRC, 320: _Spacing.WRONG}


class _Character(data.Struct):
    bits: TRACKS
    spacing: _Spacing


class _Gatherer(wiring.Component):
    """Gathers transitions into characters, and fills in an empty CRC. It cannot stall.

    Members
    -------
    lines : in, level
        The read detectors.
    cell_period : in, level
        The tape's speed.
    o : out, stream
        Characters, at most one in 2 clocks.
    doubled : out, level
        A track had two transitions in the character on `o`.
    paused, in_gap : out, level
        Nothing has come for longer than any check character takes, and for the length of a gap.
    """

    lines: In(TRACKS)
    cell_period: In(PERIOD_BITS)
    o: Out(stream.Signature(_Character, always_ready=True))
    doubled: Out(1)
    paused: Out(1, init=1)
    in_gap: Out(1, init=1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.pacer = pacer = Pacer(steps=steps_of(_TICKS * nrzi.DENSITY))
        m.d.comb += pacer.cell_period.eq(self.cell_period)
        before, edges = Signal(TRACKS, reset_less=True), Signal(TRACKS)
        m.d.sync += [before.eq(self.lines), edges.eq(before ^ self.lines), self.o.valid.eq(0)]

        since, spacing, is_open = Signal(range(_GAP + 2)), Signal(_Spacing), Signal()
        with m.If(pacer.strobe & ~self.in_gap):
            m.d.sync += since.eq(since + 1)
        with m.Switch(since):
            for ticks, name in _SPACINGS.items():
                with m.Case(ticks):
                    m.d.sync += spacing.eq(name)
            with m.Case(_PAUSE):
                m.d.sync += self.paused.eq(1)
            with m.Case(_GAP):
                m.d.sync += self.in_gap.eq(1)

        gathered, character = Signal(TRACKS), self.o.payload
        with m.If(is_open):
            m.d.sync += gathered.eq(gathered | edges)
            m.d.sync += self.doubled.eq(self.doubled | (gathered & edges).any())
            with m.If(since == _WINDOW):
                m.d.sync += [is_open.eq(0), self.o.valid.eq(1), character.bits.eq(gathered | edges)]
        with m.Elif(edges.any()):
            lacks_crc = spacing == _Spacing.NO_CRC
            m.d.sync += [is_open.eq(1), gathered.eq(edges), since.eq(0), spacing.eq(_Spacing.SOON)]
            m.d.sync += [self.doubled.eq(0), self.paused.eq(0), self.in_gap.eq(0)]
            m.d.sync += [
                self.o.valid.eq(lacks_crc),
                character.bits.eq(0),
                character.spacing.eq(Mux(lacks_crc, _Spacing.CHECK, spacing)),
            ]
        return m


class _Checker(wiring.Component):
    """Sorts one record's characters into data and checks, and judges them. It cannot stall.

    Members
    -------
    i : in, stream
        Characters, at most one in 2 clocks.
    doubled : in, level
        See `_Gatherer`.
    reverse : in, level
        The checks come first.
    o : out, stream
        The bytes. Going forward, each waits until two more characters have come.
    is_block, is_mark : out, level
        What has come so far is a whole and intact one, from 3 clocks after its last character.
    is_sure : out, level
        So many likely characters have come that this is a block, however bad.
    begun : out, level
        A character has come.
    uneven, seen : out, level
        A bit for each track that has had an odd number of transitions, and that has had any.
    """

    i: In(stream.Signature(_Character, always_ready=True))
    doubled: In(1)
    reverse: In(1)
    o: Out(stream.Signature(8, always_ready=True))
    is_block: Out(1)
    is_mark: Out(1)
    is_sure: Out(1)
    begun: Out(1)
    uneven: Out(TRACKS)
    seen: Out(TRACKS)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = CheckRegister(nrzi.CRC)
        count = Signal(4)  # in unary
        fresh, newer, older = self.i.payload, Signal(_Character), Signal(_Character)
        datum = data.View(_Character, Mux(self.reverse, fresh, older))
        m.d.comb += [
            crc.clear.eq(~count[0]),
            crc.backward.eq(self.reverse),
            crc.step.eq(self.i.valid),
            crc.character.eq(Mux(self.reverse, fresh.bits, newer.bits)),
            self.begun.eq(count[0]),
        ]
        faulty, likely = Signal(), Signal(range(_SURE + 1))
        m.d.sync += [self.o.valid.eq(self.i.valid & count[1]), self.o.payload.eq(datum.bits)]
        with m.If(self.i.valid):
            m.d.sync += [count.eq(count << 1 | 1), newer.eq(fresh), older.eq(newer)]
            m.d.sync += [
                self.uneven.eq(self.uneven ^ fresh.bits),
                self.seen.eq(self.seen | fresh.bits),
            ]
            is_misplaced = Mux(
                count[2],
                datum.spacing != _Spacing.NEXT,
                self.reverse & count[0] & (fresh.spacing != _Spacing.CHECK),
            )
            with m.If(self.doubled | is_misplaced | (count[1] & ~datum.bits.xor())):
                m.d.sync += faulty.eq(1)
            # GCR and PE are too dense. Noise in a gap comes at any time, on one track or two.
            is_apart = (fresh.spacing != _Spacing.SOON) & ~self.doubled
            with m.If(is_apart & ((fresh.spacing == _Spacing.NEXT) | at_least(3, fresh.bits))):
                m.d.sync += likely.eq(likely + 1)
            with m.Else():
                m.d.sync += likely.eq(Mux(likely >= 2, likely - 2, 0))

        has_checks = (newer.spacing == _Spacing.CHECK) & (older.spacing == _Spacing.CHECK)
        is_whole = count[2] & (self.uneven == 0) & (has_checks | self.reverse)
        # One of a tape mark's three tracks may be dead.
        fits_mark = ((self.seen & ~nrzi.TAPE_MARK) == 0) & at_least(2, self.seen & nrzi.TAPE_MARK)
        m.d.sync += [
            self.is_sure.eq(self.is_sure | (likely == _SURE)),
            self.is_block.eq(is_whole & crc.matches & ~faulty),
            self.is_mark.eq(is_whole & has_checks & ~count[3] & (older.bits == 0) & fits_mark),
        ]
        return m


class NrziDecoder(TapeDecoder):
    """Reads 800 cpi NRZI. A block is good if its parity, its CRC and its LRC are.

    A block is not corrected, which would take a memory for all of it, but the verdict names the
    tracks whose LRC fails. Characters that fail their checks are noise, and give nothing, unless 8
    of them come a cell apart or have three tracks or more. GCR and PE give nothing either. The tape
    may be 17 % fast or slow, or the transitions of a character a third of a cell apart. A track is
    `locked` once it has had a transition in the block.

    The first 8 or so bytes come together, and each later one at most 2 characters after it passed.
    A verdict comes 0.014 in after its record, or 0.12 in after a bad one.

    It cannot stall. Its members are those of `TapeDecoder`, and this.

    Members
    -------
    reverse : in, level
        The tape moves backward.
    """

    def __init__(self) -> None:
        super().__init__(needs_direction=True)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        finished, closing = Signal(), Signal()
        clear = finished | ~self.enable
        m.submodules.gatherer = gatherer = ResetInserter(~self.enable)(_Gatherer())
        m.submodules.checker = checker = ResetInserter(clear)(_Checker())
        m.submodules.held = held = ResetInserter(clear)(
            fifo.SyncFIFOBuffered(width=8, depth=_HELD_BYTES)
        )
        wiring.connect(m, gatherer.o, checker.i)
        m.d.comb += [
            gatherer.lines.eq(self.lines),
            gatherer.cell_period.eq(self.cell_period),
            checker.doubled.eq(gatherer.doubled),
            checker.reverse.eq(self.reverse),
            held.w_en.eq(checker.o.valid),
            held.w_data.eq(checker.o.payload),
            self.busy.eq(checker.is_sure | closing),
            self.locked.eq(Mux(checker.is_sure & ~gatherer.paused, checker.seen, 0)),
        ]

        verdict = self.verdict.payload
        is_block = checker.is_sure | (closing & (verdict.kind == Kind.BLOCK))
        m.d.comb += held.r_en.eq(is_block & ~self.data.valid & ~clear)
        m.d.sync += [self.data.valid.eq(held.r_en & held.r_rdy), self.data.payload.eq(held.r_data)]
        m.d.sync += [finished.eq(0), self.verdict.valid.eq(0)]
        with m.If(clear):
            m.d.sync += closing.eq(0)
        with m.Elif(closing):
            with m.If((verdict.kind == Kind.TAPE_MARK) | ((held.level == 0) & ~self.data.valid)):
                m.d.sync += [self.verdict.valid.eq(1), finished.eq(1)]
        with m.Elif(checker.begun & gatherer.paused):
            is_intact = checker.is_block | checker.is_mark
            m.d.sync += [
                verdict.kind.eq(Mux(checker.is_mark, Kind.TAPE_MARK, Kind.BLOCK)),
                verdict.quality.eq(Mux(is_intact, Quality.GOOD, Quality.BAD)),
                verdict.tracks.eq(checker.uneven),
                closing.eq(is_intact | (checker.is_sure & gatherer.in_gap)),
                finished.eq(~is_intact & ~checker.is_sure),
            ]
        return m
