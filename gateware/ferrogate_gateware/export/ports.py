"""A core's Verilog ports. Its signature gives their directions and widths; ports.toml the rest."""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from amaranth.hdl import Const, Value
from amaranth.lib import data, wiring

from ferrogate_gateware.export.catalogue import CORES

_ANY_CLOCK = 48_000_000  # no port depends on it


class Port(NamedTuple):
    name: str
    is_input: bool
    bits: int
    meaning: str

    @property
    def direction(self) -> str:
        return "in" if self.is_input else "out"


def _fields(name: str, port: object) -> Iterator[tuple[str, Value]]:
    if isinstance(port, data.View):
        for key, _ in data.Layout.cast(port.shape()):
            yield from _fields(f"{name}_{key}", port[key])
    elif not isinstance(value := Value.cast(port), Const):
        yield name, value


def flat_ports(component: wiring.Component) -> Iterator[tuple[str, bool, Value]]:
    """Each field's name, whether it is an input, and its value: `i.ready` becomes `i_ready`."""
    for path, member, port in component.signature.flatten(component):
        for name, value in _fields("_".join(map(str, path)), port):
            yield name, member.flow == wiring.In, value


def port_table(core: str) -> list[Port]:
    """Every port of one of `CORES`, with the clock and the reset first."""
    component = CORES[core](_ANY_CLOCK)
    tables = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
    meanings: dict[str, str] = {}
    for names, table in tables.items():
        if names == "all" or core in names.split():
            meanings |= table
    shapes = [("clk", True, 1), ("rst", True, 1)]
    shapes += [(name, is_input, len(value)) for name, is_input, value in flat_ports(component)]
    return [Port(name, is_input, bits, meanings[name]) for name, is_input, bits in shapes]
