"""The cores as stand-alone Verilog, in another simulator."""

import re
import subprocess
from itertools import takewhile
from pathlib import Path

import pytest

from ferrogate_gateware.export import CORES, module_name, port_table
from tests import manual
from tests.conftest import ROOT
from tests.gateware.tape import rig

# Feeds blocks to the encoder. Each test adds the Verilog that takes the rows and prints.
BENCH = """
module bench;
  reg clk = 0, rst = `RESET;
  reg [8:0] bytes [0:`BYTES - 1];
  integer next = 0;
  wire valid = !rst && next < `BYTES;
  wire ready, row_valid, row_ready, last;
  wire [8:0] cells;
  gcr_encoder encoder(
    .clk(clk), .rst(rst),
    .i_payload_pattern(3'd0), .i_payload_data(bytes[next][7:0]), .i_payload_last(bytes[next][8]),
    .i_payload_cells(17'd0), .i_valid(valid), .i_ready(ready),
    .o_payload_cells(cells), .o_payload_last(last), .o_valid(row_valid), .o_ready(row_ready));
  initial $readmemh("bytes.hex", bytes);
  initial #8 rst = 0;
  always #1 clk = !clk;
  always @(posedge clk) if (valid && ready) next <= next + 1;
  `include "sink.v"
endmodule
"""

PRINT_ROWS = """
  integer blocks = 0;
  assign row_ready = 1;
  initial #2000000 $finish(0);
  always @(posedge clk) begin
    if (row_valid) $write("%h%s", cells, last ? "\\n" : " ");
    if (row_valid && last) blocks <= blocks + 1;
    if (blocks == `BLOCKS) $finish(0);
  end
"""

READ_BACK_WITH_TWO_DEAD_TRACKS = """
  wire data_valid, verdict_valid;
  wire [8:0] lines, tracks;
  wire [7:0] data;
  wire [2:0] kind;
  wire [1:0] quality;
  wire [15:0] period = 16'd2718;
  nrzi_driver driver(.clk(clk), .rst(rst), .cell_period(period), .lines(lines),
    .i_payload_cells(cells), .i_payload_last(last), .i_valid(row_valid), .i_ready(row_ready));
  gcr_decoder decoder(.clk(clk), .rst(rst), .cell_period(period), .lines(lines & 9'h1f6),
    .enable(1'b1), .reverse(1'b0), .phase_gain(2'd1), .speed_gain(2'd1), .glitch(3'd3),
    .data_payload(data), .data_valid(data_valid), .verdict_valid(verdict_valid),
    .verdict_payload_kind(kind), .verdict_payload_quality(quality),
    .verdict_payload_tracks(tracks));
  initial #20008 $finish(0);
  always @(posedge clk) begin
    if (data_valid) $display("%0d", data);
    if (verdict_valid) $display("%0d %0d %0d", kind, quality, tracks);
  end
"""


@pytest.fixture
def icarus(cli, peer):
    """Runs the bench on exported cores, and gives the lines that it prints."""

    def run(blocks, sink, *, cores, reset):
        words = []
        for block in blocks:
            words += block
            words[-1] |= 0x100
        Path("bytes.hex").write_text("".join(f"{word:03x}\n" for word in words))
        Path("bench.v").write_text(BENCH)
        Path("sink.v").write_text(sink)
        for core in cores:
            cli("export", core, "-o", f"{core}.v")
        macros = f"-DBYTES={len(words)}", f"-DBLOCKS={len(blocks)}", f"-DRESET={reset:d}"
        sources = [f"{name}.v" for name in ("bench", *cores)]
        subprocess.run([peer("iverilog"), "-g2012", *macros, "-o", "bench", *sources], check=True)
        output = subprocess.check_output([peer("vvp"), "-n", "bench"], text=True, timeout=120)
        return output.splitlines()

    return run


def test_the_encoder_gives_the_vectors_in_icarus(icarus):
    blocks, rows = zip(*rig.vectors("iso5652-blocks.json"), strict=True)
    printed = icarus(blocks, PRINT_ROWS, cores=["gcr-encoder"], reset=False)
    assert printed == [" ".join(f"{row:03x}" for row in block) for block in rows]


@pytest.mark.slow
def test_a_block_with_two_dead_tracks_in_icarus(icarus):
    cores = "gcr-encoder", "nrzi-driver", "gcr-decoder"
    printed = icarus([bytes(range(20))], READ_BACK_WITH_TWO_DEAD_TRACKS, cores=cores, reset=True)
    assert printed == [*map(str, range(20)), "0 1 9"]


def header_of(verilog):
    """The comment that the file begins with, as one line."""
    lines = takewhile(lambda line: line.startswith("//"), verilog.splitlines())
    return " ".join(word for line in lines for word in line[2:].split())


@pytest.mark.parametrize("core", CORES)
def test_it_begins_with_its_licence_and_a_table_of_the_ports_that_it_has(core, exported):
    verilog = (exported(core) / "core.v").read_text("utf-8")
    top = verilog.partition(f"module {module_name(core)}(")[2].partition("endmodule")[0]
    declared = re.findall(r"^  (in|out)put (?:\[(\d+):0\] )?(\w+);", top, re.MULTILINE)
    ports = port_table(core)
    assert {(name, way, int(high or 0) + 1) for way, high, name in declared} == {
        (port.name, port.direction, port.bits) for port in ports
    }
    header = header_of(verilog)
    assert all(f"{p.name} {p.direction} {p.bits} {p.meaning}" in header for p in ports)
    assert " ".join((ROOT / "LICENSE").read_text("utf-8").split()) in header


@pytest.mark.parametrize("core", CORES)
def test_the_manual_has_the_same_table(core):
    rows = [
        f"| `{port.name}` | {port.direction} | {port.bits} | {port.meaning} |"
        for port in port_table(core)
        if port.name not in ("clk", "rst")
    ]
    section = manual.page("cores").split(f"### `{core}`")[1].split("\n#")[0]
    tabled = [line for line in section.splitlines() if line.startswith("| `")]
    assert tabled == rows, "the table should be:\n" + "\n".join(rows)


def lint(verilator, *files):
    result = subprocess.run([verilator, "--lint-only", "-Wall", *files], capture_output=True)
    return result.returncode, result.stderr.decode()


@pytest.mark.parametrize("core", CORES)
def test_it_passes_the_lint(core, exported, peer):
    assert lint(peer("verilator"), exported(core) / "core.v") == (0, "")


def test_each_waiver_is_explained_and_needed(exported, peer, tmp_path):
    verilog = (exported("mfm-modulator") / "core.v").read_text("utf-8")
    waivers = re.findall(r"lint_off (\w+)", verilog)
    assert waivers
    for waiver in waivers:
        assert f"\n// {waiver}: " in verilog
        assert f"`{waiver}`" in manual.page("cores")
        (path := tmp_path / "core.v").write_text(verilog.replace(f"lint_off {waiver}", "lint_save"))
        assert f"%Warning-{waiver}" in lint(peer("verilator"), path)[1]


def test_the_waivers_end_with_the_file(exported, peer, tmp_path):
    own = tmp_path / "own.v"
    own.write_text(
        f'`include "{exported("mfm-modulator") / "core.v"}"\nmodule own(input a);endmodule\n'
    )
    assert "%Warning-UNUSED" in lint(peer("verilator"), "--top-module", "own", own)[1]
