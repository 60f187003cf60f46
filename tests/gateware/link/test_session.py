import pytest

from ferrogate_gateware.link.session import Receiver
from ferrogate_gateware.protocol.link import FrameKind
from tests.gateware.streams import simulate


@pytest.mark.parametrize(
    ("opening", "resends", "wanted"),
    [
        (FrameKind.OPEN_WITH_OFFSETS, [(5, True)], 5),
        (FrameKind.OPEN_WITH_OFFSETS, [(5, True), (9, True)], 9),
        (FrameKind.OPEN_WITH_OFFSETS, [(5, False)], None),
        (FrameKind.OPEN_WITH_OFFSETS, [(5, True), (9, False)], None),
        (FrameKind.OPEN, [(5, True)], None),
    ],
)
def test_only_an_intact_resend_is_obeyed_and_only_with_offsets(opening, resends, wanted):
    """A damaged frame overwrites the offset of one that is waiting, so it must cancel that."""
    receiver = Receiver()

    async def send(ctx, frame, intact):
        ctx.set(receiver.intact, intact)
        ctx.set(receiver.i.valid, 1)
        for payload in *({"byte": byte} for byte in frame), {"end": 1}:
            ctx.set(receiver.i.payload, payload)
            await ctx.tick()
        ctx.set(receiver.i.valid, 0)
        await ctx.tick().repeat(4)

    async def testbench(ctx):
        await send(ctx, [opening.value, 0], True)
        for offset, intact in resends:
            await send(ctx, [FrameKind.RESEND.value, 0, offset, 0, 0], intact)
        assert (ctx.get(receiver.wanted) if ctx.get(receiver.resend) else None) == wanted

    simulate(receiver, testbench)
