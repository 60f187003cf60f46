import pytest

from ferrogate_gateware.link.history import ReplyBuffer
from tests.gateware.streams import simulate

DEPTH = 64


@pytest.mark.parametrize("age", [20, 40, *range(DEPTH - 5, DEPTH + 2)])
def test_a_rewind_while_bytes_pour_in_gives_the_right_byte_or_is_refused(age):
    """Bytes go on being written while it is decided, and until the first has been read again."""
    buffer, count = ReplyBuffer(depth=DEPTH), 100

    async def testbench(ctx):
        ctx.set(buffer.o.ready, 1)
        for byte in range(count):
            ctx.set(buffer.i.payload, byte)
            ctx.set(buffer.i.valid, 1)
            await ctx.tick()
            ctx.set(buffer.i.valid, 0)
            await ctx.tick().repeat(2)
        ctx.set(buffer.o.ready, 0)
        ctx.set(buffer.wanted, count - age)
        ctx.set(buffer.i.payload, 0xFF)
        ctx.set(buffer.i.valid, 1)
        await ctx.tick().repeat(3)
        remembered = ctx.get(buffer.remembered)
        ctx.set(buffer.rewind, 1)
        await ctx.tick()
        ctx.set(buffer.rewind, 0)
        await ctx.tick().repeat(DEPTH)
        assert remembered or age > 40
        expected = (count - age, count - age) if remembered else (count, 0xFF)
        assert ctx.get(buffer.o.valid)
        assert (ctx.get(buffer.offset), ctx.get(buffer.o.payload)) == expected

    simulate(buffer, testbench)
