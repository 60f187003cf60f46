"""From windows (half bit cells) to a track's fields: marks, bytes, and a verdict on each."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, enum, stream, wiring
from amaranth.lib.wiring import In, Out

from ferrogate_gateware.floppy.crc import CRC
from ferrogate_gateware.protocol.floppy import Encoding, Verdict
from ferrogate_gateware.standards import floppy as iso

_BYTE_WINDOWS = 16
_ADDRESS_BYTES = 4
_SMALLEST_SECTOR_BITS = 7
# A data mark must follow its ID field within this many bytes. The next sector's is always further.
_DATA_MARK_DISTANCE = 64


class Part(enum.Enum, shape=2):
    MARK = 0
    BYTE = 1
    END = 2


class FieldPart(data.Struct):
    part: Part
    byte: 8  # the mark, or a byte of the field
    verdict: Verdict  # with END


class Demodulator(wiring.Component):
    """Finds the ID fields and data blocks in FM or MFM.

    A field comes out as its mark, its bytes without the CRC, and an end. A mark within a field
    cuts it short, with no end. A data block comes out only if it follows an ID field whose CRC is
    valid, and it has the size that the ID field gives. So data is never put in the wrong sector.

    Neither stream can be stalled by its consumer. While no window comes, nothing advances.

    Members
    -------
    encoding : in, level
        FM or MFM.
    i : in, stream
        Windows, 8 cycles apart or more. A window is half a bit cell, and a 1 is a flux reversal.
    o : out, stream
        At most one `FieldPart` for each window, within 7 cycles of it. `part` and `byte` hold until
        the next, and an end's `verdict` until the next mark is found.
    gap_bytes : out, level
        The bytes that have passed since the last field ended, modulo 64. Valid between fields.
    """

    encoding: In(Encoding)
    i: In(stream.Signature(1, always_ready=True))
    o: Out(stream.Signature(FieldPart, always_ready=True))
    gap_bytes: Out(6)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        mfm = self.encoding == Encoding.MFM
        history = Signal(_BYTE_WINDOWS)  # the newest window is bit 0
        shifted = Signal()
        m.d.sync += shifted.eq(self.i.valid)
        with m.If(self.i.valid):
            m.d.sync += history.eq(Cat(self.i.payload, history))
        byte, clocks = history[0::2], history[1::2]
        marked = self._find_marks(m, shifted, byte, clocks)

        m.submodules.crc = crc = CRC(8).create()
        m.d.comb += crc.data.eq(byte)
        window = Signal(range(_BYTE_WINDOWS))
        byte_done = Signal()
        m.d.sync += byte_done.eq(shifted & window.all())
        count = Signal(_SMALLEST_SECTOR_BITS + 8)
        size_code = Signal(3)
        in_id_field, after_valid_id = Signal(), Signal()
        with m.If(shifted):
            m.d.sync += window.eq(window + 1)
        with m.If(byte_done):
            m.d.sync += count.eq(count + 1)
        m.d.comb += self.gap_bytes.eq(count)

        verdict = self.o.payload.verdict
        clock_due = ~mfm | ~(history[0] | history[2])

        def count_violations() -> None:
            with m.If(shifted & window[0] & (history[1] != clock_due) & ~verdict.violations.all()):
                m.d.sync += verdict.violations.eq(verdict.violations + 1)

        def emit(part: Part) -> None:
            m.d.sync += [self.o.valid.eq(1), self.o.payload.part.eq(part)]
            m.d.sync += self.o.payload.byte.eq(byte)

        def start_at_mark() -> None:
            is_id_mark = byte == iso.ID_MARK
            # F9 and FA are data marks too, on the disks of some early controllers.
            is_data = byte[2:] == iso.DATA_MARK >> 2
            with m.If(marked & (is_id_mark | is_data & after_valid_id)):
                m.d.comb += crc.start.eq(1)
                m.d.sync += [
                    in_id_field.eq(is_id_mark),
                    after_valid_id.eq(0),
                    syncs_left.eq(Mux(mfm, iso.MFM_SYNC_COUNT, 0)),
                    window.eq(0),
                ]
                m.next = "Mark"

        syncs_left = Signal(range(iso.MFM_SYNC_COUNT + 1))
        m.d.sync += self.o.valid.eq(0)
        with m.FSM():
            with m.State("Gap"):
                with m.If(count & _DATA_MARK_DISTANCE):
                    m.d.sync += after_valid_id.eq(0)
                start_at_mark()

            with m.State("Mark"):
                m.d.comb += crc.valid.eq(1)
                m.d.sync += [count.eq(0), verdict.violations.eq(0), syncs_left.eq(syncs_left - 1)]
                with m.If(syncs_left != 0):
                    m.d.comb += crc.data.eq(iso.MFM_SYNC)
                with m.Else():
                    emit(Part.MARK)
                    m.next = "Body"

            with m.State("Body"):
                count_violations()
                with m.If(byte_done):
                    m.d.comb += crc.valid.eq(1)
                    emit(Part.BYTE)
                    with m.If(in_id_field):
                        m.d.sync += size_code.eq(byte)
                sector_done = count[_SMALLEST_SECTOR_BITS:].bit_select(size_code, 1)
                with m.If(Mux(in_id_field, (count & _ADDRESS_BYTES).any(), sector_done)):
                    m.next = "CRC"
                start_at_mark()

            with m.State("CRC"):
                count_violations()
                m.d.comb += crc.valid.eq(byte_done)
                with m.If(byte_done & count[0]):
                    m.next = "Verdict"
                start_at_mark()

            with m.State("Verdict"):
                emit(Part.END)
                m.d.sync += [
                    verdict.edc_right.eq(crc.match_detected),
                    after_valid_id.eq(crc.match_detected & in_id_field),
                    count.eq(0),
                ]
                m.next = "Gap"
        return m

    def _find_marks(self, m: Module, shifted: Value, byte: Value, clocks: Value) -> Value:
        """A strobe, the cycle after `shifted`, when the last 16 windows hold a mark's byte."""
        marked = Signal()
        since_sync = Signal(range(_BYTE_WINDOWS))
        # Two of the three syncs are enough: the CRC is computed over all three in any case.
        syncs = Signal(2)
        m.d.sync += marked.eq(0)
        with m.If(shifted & (self.encoding == Encoding.FM)):
            m.d.sync += marked.eq(clocks == iso.FM_MARK_CLOCK)
        with m.Elif(shifted):
            m.d.sync += since_sync.eq(since_sync + 1)
            with m.If((byte == iso.MFM_SYNC) & (clocks == iso.MFM_SYNC_CLOCK)):
                m.d.sync += [since_sync.eq(0), syncs.eq(Cat(1, syncs[0] & since_sync.all()))]
            with m.Elif(since_sync.all()):
                m.d.sync += [marked.eq(syncs[1]), syncs.eq(0)]
        return marked
