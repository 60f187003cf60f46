"""Bringing a drive's signals into the clock domain."""

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import cdc


def synchronised(m: Module, **pins: Value) -> list[Signal]:
    """A copy of each of `pins`, two flip-flops later."""
    copies = [Signal(len(pin), name=name) for name, pin in pins.items()]
    m.submodules[f"{next(iter(pins))}_synchroniser"] = cdc.FFSynchronizer(
        Cat(pins.values()), Cat(copies)
    )
    return copies


def rose(m: Module, level: Value) -> Value:
    """High in the first cycle in which `level` is."""
    before = Signal(reset_less=True)
    m.d.sync += before.eq(level)
    return level & ~before
