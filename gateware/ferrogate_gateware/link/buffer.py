"""The buffer between the host and a controller."""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import memory, stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2


class CommandSignature(wiring.Signature):
    """The host's bytes, as a controller gets them.

    Members
    -------
    bytes : Out(stream.Signature(8))
        At most one in 2 cycles.
    level : Out(range(depth + 1))
        The bytes waiting. It counts a byte as taken from the second cycle after its transfer.
    hold : In(1)
        While high, bytes that are taken stay in the buffer.
    replay : In(1)
        A strobe, with `hold` high: the bytes taken since `hold` rose come again.
    """

    def __init__(self, depth: int) -> None:
        super().__init__(
            {
                "bytes": Out(stream.Signature(8)),
                "level": Out(range(depth + 1)),
                "hold": In(1),
                "replay": In(1),
            }
        )


class InputBuffer(wiring.Component):
    """A queue whose writes count only once they are committed.

    It reads and writes through one address, so that it fits a single-port memory.

    Members
    -------
    i : In(stream.Signature(8, always_ready=True))
    commit, discard : In(1)
        Strobes that settle the bytes written since the last of them.
    overflow : Out(1)
        One of those bytes did not fit; they can only be discarded.
    room : Out(range(depth + 1))
    o : Out(CommandSignature(depth))
    """

    def __init__(self, *, depth: int) -> None:
        if depth.bit_count() != 1:
            raise ValueError(f"a buffer's size must be a power of two, not {depth}")
        self._depth = depth
        super().__init__(
            {
                "i": In(stream.Signature(8, always_ready=True)),
                "commit": In(1),
                "discard": In(1),
                "overflow": Out(1),
                "room": Out(range(depth + 1)),
                "o": Out(CommandSignature(depth)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.storage = storage = memory.Memory(shape=8, depth=self._depth, init=[])
        write_port, read_port = storage.write_port(), storage.read_port()

        # One bit more than an address, to tell full from empty.
        width = exact_log2(self._depth) + 1
        written, committed = Signal(width), Signal(width)
        read, held = Signal(width), Signal(width)
        freed = Mux(self.o.hold, held, read)
        m.d.sync += [held.eq(freed), self.o.level.eq(committed - read)]
        m.d.comb += self.room.eq((freed ^ self._depth) - committed)

        full = written == freed ^ self._depth
        address = Mux(self.i.valid, written, read)
        m.d.comb += [
            write_port.addr.eq(address),
            write_port.data.eq(self.i.payload),
            write_port.en.eq(self.i.valid & ~full),
            read_port.addr.eq(address),
            read_port.en.eq(~self.i.valid),
            self.o.bytes.payload.eq(read_port.data),
        ]

        with m.If(self.discard):
            m.d.sync += [written.eq(committed), self.overflow.eq(0)]
        with m.Elif(write_port.en):
            m.d.sync += written.eq(written + 1)
        with m.Elif(self.i.valid):
            m.d.sync += self.overflow.eq(1)
        with m.If(self.commit):
            m.d.sync += committed.eq(written)

        with m.If(self.o.replay):
            m.d.sync += [read.eq(held), self.o.bytes.valid.eq(0)]
        with m.Elif(self.o.bytes.valid & self.o.bytes.ready):
            m.d.sync += [read.eq(read + 1), self.o.bytes.valid.eq(0)]
        with m.Elif(read_port.en):
            m.d.sync += self.o.bytes.valid.eq(read != committed)
        return m
