"""The text of the files that are exported."""

import json
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2

from ferrogate import __version__
from ferrogate.testbenches.testbench import Testbench, Values
from ferrogate_gateware.export import Port, module_name

_WIDTH = 97  # of a comment's text


class Export(NamedTuple):
    """What was asked for."""

    core: str
    clock_mhz: float
    ports: Sequence[Port]


class _Monitor(NamedTuple):
    """Watches one of a bench's `outputs`."""

    name: str
    condition: str  # in Verilog: there is an event in this clock
    ports: list[Port]


def _render(template: str, export: Export, **context: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(literals=_literals, declared=_declared, quoted=json.dumps)
    return environment.get_template(f"{template}.jinja").render(
        version=__version__, module=module_name(export.core), **export._asdict(), **context
    )


def _declared(port: Port) -> str:
    return f"[{port.bits - 1}:0] {port.name}" if port.bits > 1 else port.name


def _literals(values: Values, ports: Sequence[Port]) -> str:
    """The arguments of a task, with x for each port that has no value."""
    return "".join(
        f", {port.bits}'h{values[port.name]:x}" if port.name in values else f", {port.bits}'hx"
        for port in ports
    )


def _table(ports: Sequence[Port]) -> Iterator[str]:
    width = max(len(port.name) for port in ports)
    rows = [(port.name, port.direction, str(port.bits), port.meaning) for port in ports]
    for name, direction, bits, meaning in ("Port", "Direction", "Bits", "Meaning"), *rows:
        start = f"{name:{width}}  {direction:9}  {bits:>4}  "
        yield from textwrap.wrap(
            meaning, _WIDTH, initial_indent=start, subsequent_indent=" " * len(start)
        )


def core_text(export: Export, modules: str) -> str:
    """The core's modules, after its port table, its licence and its lint waivers."""
    return _render("core.v", export, table=_table(export.ports), modules=modules.rstrip())


def _monitor(name: str, ports: dict[str, Port]) -> _Monitor:
    if name not in ports:
        moves = [port for port in (f"{name}_valid", f"{name}_ready") if port in ports]
        payload = [port for port in ports.values() if port.name.startswith(f"{name}_payload")]
        return _Monitor(name, " && ".join(moves), payload)
    if ports[name].bits == 1:
        return _Monitor(name, name, [])
    return _Monitor(name, f"{name} != {name}_before", [ports[name]])


def bench_text(export: Export, bench: Testbench) -> str:
    ports = {port.name: port for port in export.ports}
    is_set = {name for values in bench.settings.values() for name in values}
    is_offered = {name for offer in bench.offers for name in offer.values}
    return _render(
        "bench.v",
        export,
        bench=bench,
        named=ports,
        set_ports=[port for port in export.ports if port.name in is_set],
        offered=[port for port in export.ports if port.name in is_offered],
        monitors=[_monitor(name, ports) for name in bench.outputs],
    )


def fusesoc_text(export: Export, core_file: str, bench_file: str) -> str:
    """The two files are named as they lie beside this one."""
    return _render("fusesoc.core", export, core_file=core_file, bench_file=bench_file)
