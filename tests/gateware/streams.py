"""Driving components in Amaranth's simulator, with random stalls."""

import random

from amaranth.hdl import Const
from amaranth.sim import Simulator


def simulate(design, *testbenches, background=()):
    simulator = Simulator(design)
    simulator.add_clock(1e-6)
    for testbench in testbenches:
        simulator.add_testbench(testbench)
    for testbench in background:
        simulator.add_testbench(testbench, background=True)
    simulator.run()


async def send(ctx, port, items, *, stall=0.3, seed=1):
    rng = random.Random(seed)
    for item in items:
        while rng.random() < stall:
            await ctx.tick()
        ctx.set(port.payload, item)
        ctx.set(port.valid, 1)
        await ctx.tick().until(port.ready)
        ctx.set(port.valid, 0)


def receiver(port, items, *, stall=0.3, seed=2):
    """A background testbench that appends each payload to `items`."""

    async def testbench(ctx):
        rng = random.Random(seed)
        while True:
            if not isinstance(port.ready, Const):
                ctx.set(port.ready, rng.random() >= stall)
            *_, moved, payload = await ctx.tick().sample(port.valid & port.ready, port.payload)
            if moved:
                items.append(payload)

    return testbench


def transform(design, items, *, settings=(), stall=0.3, drain=200):
    """What comes out of `design.o` when `items` go into `design.i`."""
    results = []

    async def producer(ctx):
        for signal, value in settings:
            ctx.set(signal, value)
        await send(ctx, design.i, items, stall=stall)
        await ctx.tick().repeat(drain)

    simulate(design, producer, background=[receiver(design.o, results, stall=stall)])
    return results
