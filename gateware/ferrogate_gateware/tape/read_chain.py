"""From a drive's read detectors, wired in any order, to checked bytes."""

from collections.abc import Collection
from functools import reduce
from operator import or_

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ferrogate_gateware.common.pins import rose, synchronised
from ferrogate_gateware.protocol.tape import Activity, OtherRecordings, ReadSettings
from ferrogate_gateware.standards.nine_track import TRACKS
from ferrogate_gateware.tape.decoder import TapeDecoder
from ferrogate_gateware.tape.gcr.decoder import GcrDecoder
from ferrogate_gateware.tape.logic import at_least
from ferrogate_gateware.tape.nrzi.decoder import NrziDecoder
from ferrogate_gateware.tape.payloads import (
    BLOCK_KINDS,
    PERIOD_BITS,
    Kind,
    Quality,
    Recording,
    Verdict,
)
from ferrogate_gateware.tape.pe.decoder import PeDecoder

_DECODERS: dict[Recording, type[TapeDecoder]] = {
    Recording.GCR: GcrDecoder,
    Recording.PE: PeDecoder,
    Recording.NRZI: NrziDecoder,
}


def crossbar(lines: Value, order: Value) -> Value:
    """`lines`, rearranged by a `protocol.tape.Order`."""
    return Cat(Mux(source[3], lines[8], lines[:8].bit_select(source[:3], 1)) for source in order)


class ReadChain(wiring.Component):
    """A decoder for each of `recordings`, behind a synchroniser and a crossbar for the track order.

    They all listen, and each keeps silent about what is not its own. So every record is read at its
    own density. If two of them do speak of one record, neither verdict is better than `BAD`.

    It cannot stall: the consumer must take each byte and verdict in the clock in which it comes.

    Members
    -------
    pins : in, level
        The read detectors, straight from the drive.
    strobe : in, level
        Straight from a drive that is `strobed`. As it rises, `pins` hold a character.
    strobed : in, level
        The drive has already gathered its NRZI transitions into characters.
    others : in, level
        Which decoders listen besides GCR's.
    loop_back_lines : in, level
        An `NrziDriver`'s lines, already in order.
    loop_back : in, level
        The decoder reads `loop_back_lines` instead of `pins`.
    settings : in, level
        The track order, the PLL gains and the glitch filter.
    cell_period : in, level
        The nominal GCR cell, in 64ths of a clock.
    enable : in, level
        Read. Low drops the record in progress; see `TapeDecoder`.
    reverse : in, level
        The tape moves backward.
    clear_activity : in, strobe
        Clears `activity`.
    data : out, stream
        The decoders' bytes, a clock later.
    verdict : out, stream
        The decoders' verdicts, a clock later.
    busy : out, level
        Something is passing the head that may get a verdict.
    in_record : out, level
        A record is under the head now. Unlike `busy`, it falls as soon as the record ends.
    activity : out, level
        What the lines did while `enable` was high, from the first gap after `clear_activity`.
    """

    pins: In(TRACKS)
    strobe: In(1)
    strobed: In(1)
    others: In(OtherRecordings)
    loop_back_lines: In(TRACKS)
    loop_back: In(1)
    settings: In(ReadSettings)
    cell_period: In(PERIOD_BITS)
    enable: In(1)
    reverse: In(1)
    clear_activity: In(1)
    data: Out(stream.Signature(8, always_ready=True))
    verdict: Out(stream.Signature(Verdict, always_ready=True))
    busy: Out(1)
    in_record: Out(1)
    activity: Out(Activity)

    def __init__(self, recordings: Collection[Recording]) -> None:
        self._recordings = recordings
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        wires, strobe = synchronised(m, wires=self.pins, strobe=self.strobe)
        before, levels = Signal(TRACKS, reset_less=True), Signal(TRACKS, reset_less=True)
        lines, enable, reverse = Signal(TRACKS), Signal(), Signal()
        m.d.sync += [
            before.eq(wires),
            levels.eq(Mux(self.strobed, levels ^ Mux(rose(m, strobe), wires, 0), wires)),
            lines.eq(
                Mux(self.loop_back, self.loop_back_lines, crossbar(levels, self.settings.order))
            ),
            enable.eq(self.enable),
            reverse.eq(self.reverse),
        ]

        # Some patterns of GCR look like a PE preamble, so its bytes silence the other decoders.
        reading_gcr = Signal()
        decoders = {recording: _DECODERS[recording]() for recording in self._recordings}
        for recording, decoder in decoders.items():
            m.submodules[name := recording.name.lower()] = decoder
            m.d.comb += [decoder.lines.eq(lines), decoder.cell_period.eq(self.cell_period)]
            if recording is not Recording.PE:
                m.d.comb += decoder.reverse.eq(reverse)
            if recording is Recording.GCR:
                tuning = "phase_gain", "speed_gain", "glitch"
                m.d.comb += [getattr(decoder, each).eq(self.settings[each]) for each in tuning]
                m.d.comb += decoder.enable.eq(enable)
                spoke = reading_gcr | decoder.data.valid
                m.d.sync += reading_gcr.eq(spoke & enable & ~decoder.verdict.valid)
            else:
                m.d.sync += decoder.enable.eq(self.enable & self.others[name] & ~reading_gcr)
        if {Recording.GCR, Recording.PE} <= decoders.keys():
            # A tape that starts within a GCR block is at first slow enough to look like PE.
            m.d.sync += decoders[Recording.PE].occupied.eq(
                at_least(3, decoders[Recording.GCR].locked)
            )
        self._merge(m, decoders, reading_gcr)

        locked = reduce(or_, (decoder.locked for decoder in decoders.values()))
        m.d.comb += self.busy.eq(Cat(decoder.busy for decoder in decoders.values()).any())
        m.d.sync += self.in_record.eq(Cat(d.busy & d.locked.any() for d in decoders.values()).any())
        gathering = Signal()
        m.d.sync += gathering.eq((gathering | ~self.busy) & ~self.clear_activity)
        with m.If(self.clear_activity):
            m.d.sync += self.activity.eq(0)
        with m.Elif(self.enable & gathering):
            m.d.sync += [
                self.activity.locked.eq(self.activity.locked | locked),
                self.activity.toggled.eq(self.activity.toggled | (wires != before)),
            ]
        return m

    def _merge(self, m: Module, decoders: dict[Recording, TapeDecoder], reading_gcr: Value) -> None:
        # GCR's decoder takes any other recording for a lost record, unless its decoder has it.
        claimed = Signal()
        others = Cat(each.busy for name, each in decoders.items() if name is not Recording.GCR)
        gcr_is_busy = decoders[Recording.GCR].busy if Recording.GCR in decoders else 0
        m.d.sync += claimed.eq(others.any() | (claimed & gcr_is_busy))

        # Whose bytes have been sent since the last verdict, and whose were sent before another's.
        sent, spoilt = Signal(len(decoders)), Signal(len(decoders))
        m.d.sync += [self.data.valid.eq(0), self.verdict.valid.eq(0)]
        for index, (recording, decoder) in enumerate(decoders.items()):
            with m.If(decoder.data.valid):
                m.d.sync += [self.data.valid.eq(1), self.data.payload.eq(decoder.data.payload)]
                m.d.sync += sent[index].eq(1)
            verdict, own = decoder.verdict.payload, 1 << index
            is_heard = (~claimed | reading_gcr) if recording is Recording.GCR else 1
            with m.If(decoder.verdict.valid & is_heard):
                m.d.sync += [self.verdict.valid.eq(1), self.verdict.payload.eq(verdict)]
                m.d.sync += [sent.eq(0), spoilt.eq((spoilt | sent) & ~own)]
                with m.If(verdict.kind == Kind.BLOCK):
                    m.d.sync += self.verdict.payload.kind.eq(BLOCK_KINDS[recording])
                with m.If(spoilt[index] | (sent & ~own).any()):
                    m.d.sync += self.verdict.payload.quality.eq(Quality.BAD)
        with m.If(~self.enable):
            m.d.sync += [sent.eq(0), spoilt.eq(0)]
