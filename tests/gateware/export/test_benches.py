"""The exported test benches pass a good core and fail a broken one."""

import re
import shutil
import subprocess
import sys
from itertools import islice
from pathlib import Path

import pytest

from ferrogate_gateware.export import CORES, module_name, port_table
from tests.benchmarks.mutants import mutants, simulate
from tests.conftest import ROOT

slow = pytest.mark.slow
LONG = "gcr-decoder", "pe-decoder", "nrzi-decoder", "gcr-encoder", "mfm-demodulator"
each_core = pytest.mark.parametrize(
    "core", [pytest.param(core, marks=[slow] * (core in LONG)) for core in CORES]
)


@pytest.fixture(autouse=True)
def _needs_icarus(peer):
    peer("iverilog")


@pytest.fixture
def copy(exported, tmp_path):
    """Copies an export to the test's folder, and gives the core's file."""
    return lambda *what: shutil.copytree(exported(*what), tmp_path, dirs_exist_ok=True) / "core.v"


def passes(folder):
    result = simulate(folder)
    assert (result.returncode, result.stdout + result.stderr) == (0, "PASS\n")


def failure(folder):
    result = simulate(folder)
    assert result.returncode
    assert "PASS" not in result.stdout + result.stderr
    return re.search(r"FAIL: .*", result.stdout)[0]


def spoil(path, core, port, value):
    """Make an output of the top module `value`, in which `good` is what it should be."""
    name, verilog = module_name(core), path.read_text("utf-8")
    ports = port_table(core)
    declared = ", ".join(f"{p.direction}put [{p.bits - 1}:0] {p.name}" for p in ports)
    joined = ", ".join(f".{p.name}({'good' if p.name == port else p.name})" for p in ports)
    bits = next(p.bits for p in ports if p.name == port)
    wrapper = (
        f"module {name}({declared}); wire [{bits - 1}:0] good; inner core({joined});\n"
        f"integer clock = 0; always @(posedge clk) clock <= clock + 1;\n"
        f"assign {port} = {value}; endmodule\n"
    )
    path.write_text(verilog.replace(f"module {name}(", "module inner(") + wrapper, "utf-8")


def fusesoc(folder, core, target):
    pytest.importorskip("fusesoc")
    command = "--cores-root", ".", "run", "--target", target, f"ferrogate:cores:{module_name(core)}"
    program = [sys.executable, "-c", "from fusesoc.main import main; main()", *command]
    return subprocess.run(program, cwd=folder, capture_output=True, text=True, timeout=600)


@each_core
def test_the_bench_passes(core, copy):
    passes(copy(core).parent)


@pytest.mark.parametrize("core", ["data-separator", "precompensator"])
@pytest.mark.parametrize("clock_mhz", [4, *(pytest.param(f, marks=slow) for f in (33.333333, 500))])
def test_it_passes_at_any_clock(core, clock_mhz, copy):
    passes(copy(core, clock_mhz).parent)


@slow
@pytest.mark.parametrize("core", CORES)
def test_it_fails_if_any_output_is_stuck(core, copy):
    for port in port_table(core):
        if not port.is_input:
            spoil(path := copy(core), core, port.name, "~0")
            failure(path.parent)


@pytest.mark.parametrize(
    ("core", "port", "value", "message"),
    [
        ("nrzi-encoder", "o_payload_cells", "good ^ (good == 19) << 8", "cells is wrong"),
        ("nrzi-encoder", "o_payload_cells", "good | 1'bx", "cells is X or Z"),
        ("nrzi-encoder", "o_payload_cells", "good ^ !o_ready", "changed while it was stalled"),
        ("nrzi-encoder", "o_valid", "1'bz", "o_valid is X or Z"),
        ("nrzi-encoder", "o_valid", "good && clock < 500", "is missing"),
        ("nrzi-encoder", "o_valid", "good && o_ready", "is missing"),
        ("nrzi-driver", "busy", "0", "busy is wrong"),
        ("nrzi-driver", "underrun", "0", "underrun is missing"),
        ("nrzi-driver", "underrun", "good || clock == 900", "early or surplus"),
        ("nrzi-driver", "underrun", "good || clock == 5300", r"surplus \(the end\)"),
    ],
)
def test_each_kind_of_fault_is_named(core, port, value, message, copy):
    spoil(path := copy(core), core, port, value)
    assert re.search(message, failure(path.parent))


@slow
@pytest.mark.parametrize("core", ["pe-encoder", "mfm-modulator", "precompensator", "nrzi-driver"])
def test_most_changes_to_a_line_of_logic_are_caught(core, copy):
    path, caught = copy(core), 0
    for _, text in islice(mutants(path.read_text("utf-8")), 10):
        path.write_text(text, "utf-8")
        caught += "PASS" not in simulate(path.parent).stdout
    assert caught >= 8


def test_two_cores_in_one_folder_pass_only_together(cli):
    """The driver's bench ends long before the encoder's goes wrong."""
    cli("export", "nrzi-driver", "-o", "a.v", "--testbench")
    cli("export", "pe-encoder", "-o", "b.sv", "--testbench")
    assert simulate(".").stdout == "PASS\n" * 2
    spoil(Path("b.sv"), "pe-encoder", "o_payload_last", "good && clock < 6000")
    assert "pe_encoder" in failure(".")


@slow
@pytest.mark.parametrize("core", CORES)
def test_fusesoc_simulates_and_lints(core, copy, peer):
    peer("make"), peer("verilator")
    folder = copy(core).parent
    assert fusesoc(folder, core, "lint").returncode == 0
    result = fusesoc(folder, core, "sim")
    assert (result.returncode, result.stdout.count("\nPASS\n")) == (0, 1), result.stderr


def test_fusesoc_takes_an_awkward_name_and_fails_with_the_bench(cli, peer):
    peer("make")
    (folder := Path("my cores")).mkdir()
    cli("export", "nrzi-driver", "-o", path := folder / "take 2: a+b.sv", "--testbench")
    assert "PASS" in fusesoc(folder, "nrzi-driver", "sim").stdout
    spoil(path, "nrzi-driver", "lines", "good & 9'h0ff")
    result = fusesoc(folder, "nrzi-driver", "sim")
    assert result.returncode
    assert "FAIL" in result.stdout
    assert "PASS" not in result.stdout


def test_the_cocotb_example_passes_and_can_fail(copy, monkeypatch):
    pytest.importorskip("cocotb")
    path = copy("gcr-encoder")
    path = path.rename(path.with_name("gcr_encoder.v"))
    script = shutil.copy(ROOT / "examples" / "cocotb" / "gcr_encoder_test.py", path.parent)
    # cocotb behaves otherwise if it believes that pytest is its caller.
    monkeypatch.delenv("PYTEST_CURRENT_TEST")

    def run():
        command = sys.executable, script
        return subprocess.run(command, cwd=path.parent, capture_output=True, text=True, timeout=300)

    assert (result := run()).returncode == 0, result.stdout + result.stderr
    assert "PASS=1 FAIL=0" in result.stdout
    spoil(path, "gcr-encoder", "o_payload_cells", "good ^ (clock > 900)")
    assert (result := run()).returncode
    assert "PASS=0 FAIL=1" in result.stdout
