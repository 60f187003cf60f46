"""Saving a core as stand-alone Verilog, with what it takes to simulate it."""

import re
from contextlib import ExitStack
from pathlib import Path

from ferrogate.common.errors import FerrogateError, FileError
from ferrogate.common.output import new_file, refuse_existing
from ferrogate.testbenches.registry import TESTBENCHES
from ferrogate.testbenches.render import Export, bench_text, core_text, fusesoc_text
from ferrogate_gateware.export import port_table, to_verilog
from ferrogate_gateware.yosys import ToolError

_FUSESOC_WORD = r"[\w+,./:<=>\[\]^`~-]+"


def _check_name(out: Path) -> None:
    if out.suffix.lower() == ".core":
        raise FileError(f"{out} would be the FuseSoC file; name one that ends in .v")
    if not re.fullmatch(f"{_FUSESOC_WORD}( {_FUSESOC_WORD})*", out.name, re.ASCII):
        raise FileError(
            f"FuseSoC cannot read the name {out.name!r}; "
            "use only ASCII letters, digits, single spaces, dots, dashes and underscores"
        )


def export_core(
    core: str, out: Path, *, clock_mhz: float, testbench: bool = False, force: bool = False
) -> None:
    """Write `out`, and with `testbench` a bench and a FuseSoC file beside it."""
    refuse_existing(out, force=force)
    bench_path, fusesoc_path = out.with_name(f"{out.stem}_tb.v"), out.with_suffix(".core")
    if testbench:
        _check_name(out)
        for path in bench_path, fusesoc_path:
            refuse_existing(path, force=force)

    hertz = round(clock_mhz * 1e6)
    export = Export(core, clock_mhz, port_table(core))
    try:
        texts = {out: core_text(export, to_verilog(core, clock_frequency=hertz))}
    except ToolError as error:
        raise FerrogateError(f"Yosys could not write {core}: {error}") from error
    if testbench:
        texts[bench_path] = bench_text(export, TESTBENCHES[core](hertz))
        texts[fusesoc_path] = fusesoc_text(export, out.name, bench_path.name)

    # No file takes its name until all have been written.
    with ExitStack() as stack:
        for path, text in texts.items():
            file = stack.enter_context(new_file(path, force=force))
            file.write(text.encode())
            file.flush()
