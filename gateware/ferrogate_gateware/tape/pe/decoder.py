"""Nine read lines of phase encoding to checked bytes."""

from amaranth.hdl import Cat, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ferrogate_gateware.standards import pe
from ferrogate_gateware.standards.nine_track import TRACKS
from ferrogate_gateware.tape.decoder import TapeDecoder
from ferrogate_gateware.tape.logic import at_least, track_mask
from ferrogate_gateware.tape.pacer import Pacer, steps_of
from ferrogate_gateware.tape.payloads import PERIOD_BITS, Kind, Quality, Verdict
from ferrogate_gateware.tape.pe.track import TICKS_PER_CHARACTER, Track

# Lengths in characters. A track locks 8 into its signal.
_DELAY = 6  # of a bit in the deskew buffer, so that a track is known to be lost before it is used
_RECORD = 8  # less is noise
_LONGEST_PREAMBLE = 64
_LONGEST_MARK = 128  # more on one track alone is the ID burst
_SHORT_GAP, _GAP = 16, 128  # a shorter silence after a bad block is a dropout within it
_FEWEST_ZEROS, _MOST_ZEROS = 24, 48  # of a postamble, less the delay and the skew


class _Deskew(wiring.Component):
    """Lines the tracks up, and rebuilds a lost one from parity. It cannot stall.

    Members
    -------
    lines : in, level
        The read detectors.
    tick : in, strobe
        See `Track`.
    in_block : in, level
        Low forgets which tracks are lost.
    take : in, strobe
        Takes the next character, which is on the outputs 2 clocks later. `due` is stale till then.
    due : out, level
        A character should be taken.
    byte : out, level
        The character's byte, with a lost track rebuilt.
    is_ones, is_zeros : out, level
        Every track that is not lost holds a 1, or a 0.
    is_bad : out, level
        Its parity is wrong, or two tracks are lost.
    lost : out, level
        A bit for each track that has failed in this block.
    locked : out, level
        A bit for each track that carries a clean signal.
    running : out, level
        Three tracks are past their preamble, and are not lost.
    """

    lines: In(TRACKS)
    tick: In(1)
    in_block: In(1)
    take: In(1)
    due: Out(1)
    byte: Out(8)
    is_ones: Out(1)
    is_zeros: Out(1)
    is_bad: Out(1)
    lost: Out(TRACKS)
    locked: Out(TRACKS)
    running: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        tracks = [Track() for _ in range(TRACKS)]
        for bit, track in enumerate(tracks):
            m.submodules[f"track_{bit}"] = track
            m.d.comb += [track.line.eq(self.lines[bit]), track.tick.eq(self.tick)]
            m.d.comb += [track.pop.eq(self.take), self.locked[bit].eq(track.locked)]

        row = Signal(TRACKS)
        with m.If(~self.in_block):
            m.d.sync += self.lost.eq(0)
        with m.Elif(self.take):
            m.d.sync += [
                row.eq(Cat(track.bit for track in tracks)),
                self.lost.eq(self.lost | ~Cat(t.framed & t.level.any() for t in tracks)),
            ]
        read = row & ~self.lost
        is_even = ~read.xor()
        m.d.sync += [
            self.due.eq(
                at_least(2, Cat(t.framed & (t.level >= _DELAY) for t in tracks) & ~self.lost)
            ),
            self.running.eq(at_least(3, Cat(track.framed for track in tracks) & ~self.lost)),
            self.byte.eq(read | Mux(is_even, self.lost, 0)),
            self.is_ones.eq((row | self.lost).all()),
            self.is_zeros.eq(read == 0),
            self.is_bad.eq(at_least(2, self.lost) | (is_even & (self.lost == 0))),
        ]
        return m


class _Framer(wiring.Component):
    """Finds each record's beginning and end. Its members are `PeDecoder`'s. It cannot stall.

    Members
    -------
    lines : in, level
        The read detectors.
    cell_period : in, level
        The tape's speed.
    occupied : in, level
        This is no gap.
    data, verdict : out, stream
        The bytes and the end of each record.
    busy, locked : out, level
        A record is passing, and the tracks that are clean.
    """

    lines: In(TRACKS)
    cell_period: In(PERIOD_BITS)
    occupied: In(1)
    data: Out(stream.Signature(8, always_ready=True))
    verdict: Out(stream.Signature(Verdict, always_ready=True))
    busy: Out(1)
    locked: Out(TRACKS)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.pacer = pacer = Pacer(steps=steps_of(TICKS_PER_CHARACTER * pe.DENSITY))
        m.submodules.deskew = deskew = _Deskew()
        m.d.comb += [
            pacer.cell_period.eq(self.cell_period),
            deskew.lines.eq(self.lines),
            deskew.tick.eq(pacer.strobe),
            self.locked.eq(deskew.locked),
        ]

        # How long the signal has lasted, and the silence since, in characters.
        ticks, passed = Signal(range(TICKS_PER_CHARACTER)), Signal()
        age, quiet = Signal(range(_LONGEST_MARK + 1)), Signal(range(_GAP + 1))
        present, was_present, seen = Signal(), Signal(), Signal(TRACKS)
        is_long, in_gap = age == _LONGEST_MARK, quiet == _GAP
        on_id_track = (self.locked & track_mask([pe.ID_BURST_TRACK])).any()
        m.d.sync += [
            Cat(ticks, passed).eq(ticks + pacer.strobe),
            present.eq(at_least(3, self.locked)),
        ]
        with m.If(present | (on_id_track & ~was_present)):
            m.d.sync += [age.eq(age + (passed & ~is_long)), quiet.eq(0)]
            m.d.sync += [was_present.eq(was_present | present), seen.eq(seen | self.locked)]
        with m.Else():
            m.d.sync += quiet.eq(quiet + (passed & ~in_gap))

        # Ones and then zeros are held back, since only the signal's end shows them to be no data.
        held, zeros, held_bad = Signal(), Signal(range(_MOST_ZEROS + 1)), Signal()
        verdict, is_bad, has_bytes = self.verdict.payload, Signal(), Signal()
        m.d.sync += [self.data.valid.eq(0), self.verdict.valid.eq(0)]

        def send(byte: Value | int, bad: Value) -> None:
            m.d.sync += [self.data.valid.eq(1), self.data.payload.eq(byte), has_bytes.eq(1)]
            m.d.sync += [is_bad.eq(is_bad | bad), verdict.tracks.eq(deskew.lost)]

        def report(kind: Kind, quality: Quality | Value = Quality.GOOD) -> None:
            m.d.sync += [
                self.verdict.valid.eq(1),
                verdict.kind.eq(kind),
                verdict.quality.eq(quality),
            ]
            m.next = "Clear"

        with m.FSM() as fsm:
            with m.State("Listen"):
                is_marked = at_least(2, seen & track_mask(pe.TAPE_MARK_TRACKS))
                is_mark = is_marked & ~(seen & track_mask(pe.TAPE_MARK_ERASED_TRACKS)).any()
                with m.If(Mux(was_present, age >= _RECORD, is_long)):
                    m.d.sync += self.busy.eq(1)
                with m.If(deskew.running):
                    # Anywhere else, this was no preamble but a run of one byte within a block.
                    m.d.sync += [
                        self.busy.eq(1),
                        is_bad.eq((age < 2 * _RECORD) | (age >= _LONGEST_PREAMBLE)),
                    ]
                    m.next = "Wait"
                with m.Elif((quiet >= _SHORT_GAP) & seen.any()):
                    with m.If(~self.busy):
                        m.next = "Clear"
                    with m.Elif(~was_present):
                        report(Kind.ID_BURST)
                    with m.Elif(is_mark & ~is_long):
                        report(Kind.TAPE_MARK)
                    with m.Else():
                        m.next = "Bad"

            with m.State("Wait"):
                with m.If(deskew.due):
                    m.d.comb += deskew.take.eq(1)
                    m.next = "Take"
                with m.Elif(~deskew.running):
                    m.next = "Bad"
                    with m.If(held & (zeros >= _FEWEST_ZEROS) & has_bytes & ~is_bad):
                        report(Kind.BLOCK, Mux(verdict.tracks, Quality.CORRECTED, Quality.GOOD))

            with m.State("Take"):
                m.next = "Judge"

            with m.State("Judge"):
                m.next = "Wait"
                with m.If(held & deskew.is_zeros & (zeros != _MOST_ZEROS)):
                    m.d.sync += [zeros.eq(zeros + 1), held_bad.eq(held_bad | deskew.is_bad)]
                with m.Elif(held):
                    send(0xFF, held_bad)
                    m.d.sync += held.eq(0)
                    m.next = "Release"
                with m.Elif(deskew.is_ones):
                    m.d.sync += [held.eq(1), held_bad.eq(deskew.is_bad)]
                with m.Else():
                    send(deskew.byte, deskew.is_bad)

            with m.State("Release"), m.If(~self.data.valid):
                with m.If(zeros.any()):
                    send(deskew.lost[:8], held_bad)
                    m.d.sync += zeros.eq(zeros - 1)
                with m.Else():
                    m.next = "Judge"

            with m.State("Bad"):
                with m.If(self.occupied):
                    m.d.sync += quiet.eq(0)
                with m.Elif(in_gap):
                    report(Kind.BLOCK, Quality.BAD)

            with m.State("Clear"), m.If(~present):
                cleared = age, was_present, seen, held, zeros, is_bad, has_bytes, verdict.tracks
                m.d.sync += [each.eq(0) for each in (*cleared, self.busy)]
                m.next = "Listen"

        m.d.comb += deskew.in_block.eq(~fsm.ongoing("Listen") & ~fsm.ongoing("Clear"))
        return m


class PeDecoder(TapeDecoder):
    """Reads 1600 cpi phase encoding, without being told the direction or the polarity.

    GCR and NRZI give nothing. The tape may be 15 % fast or slow, and its tracks 4 characters apart.
    A lost track is rebuilt from parity to the end of its block, which is `CORRECTED` only if every
    transition of the other eight was on time.

    A byte comes 6 characters after it has passed. The verdict on a good block comes as its
    postamble ends, that on a tape mark 0.01 in later, and that on a bad block 0.08 in later.

    It cannot stall. Its members are those of `TapeDecoder`, and this.

    Members
    -------
    occupied : in, level
        Another decoder sees a signal, so a bad block has not yet ended. It may be left low.
    """

    def __init__(self) -> None:
        super().__init__(occupied=In(1))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.framer = framer = ResetInserter(~self.enable)(_Framer())
        wiring.connect(m, framer.data, wiring.flipped(self.data))
        wiring.connect(m, framer.verdict, wiring.flipped(self.verdict))
        m.d.comb += [
            framer.lines.eq(self.lines),
            framer.cell_period.eq(self.cell_period),
            framer.occupied.eq(self.occupied),
            self.busy.eq(framer.busy),
            self.locked.eq(framer.locked),
        ]
        return m
