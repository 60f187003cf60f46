"""The cores as stand-alone Verilog, in another simulator."""

import subprocess

import pytest
from amaranth.back import verilog

from ferrogate_gateware.tape.gcr.decoder import GcrDecoder
from ferrogate_gateware.tape.gcr.encoder import GcrEncoder
from ferrogate_gateware.tape.gcr.line_driver import NrziDriver

BENCH = """
module bench;
  reg clk = 0, rst = 1;
  reg [7:0] count = 0;
  wire ready, row_valid, row_ready, data_valid, verdict_valid;
  wire [9:0] row;
  wire [8:0] lines;
  wire [7:0] data;
  wire [13:0] verdict;
  wire valid = !rst && count < 20;
  wire [15:0] period = 16'd2718;

  encoder encoder(.clk(clk), .rst(rst), .i__valid(valid), .i__ready(ready),
    .i__payload({17'd0, count == 19, count, 3'd0}),
    .o__payload(row), .o__valid(row_valid), .o__ready(row_ready));
  driver driver(.clk(clk), .rst(rst), .cell_period(period), .lines(lines),
    .i__payload(row), .i__valid(row_valid), .i__ready(row_ready));
  decoder decoder(.clk(clk), .rst(rst), .cell_period(period), .lines(lines & 9'h1f6),
    .enable(1'b1), .reverse(1'b0), .phase_gain(2'd1), .speed_gain(2'd1), .glitch(3'd3),
    .data__payload(data), .data__valid(data_valid),
    .verdict__payload(verdict), .verdict__valid(verdict_valid));

  always #1 clk = !clk;
  initial begin #8 rst = 0; #20000 $finish(0); end
  always @(posedge clk) begin
    if (valid && ready) count <= count + 1;
    if (data_valid) $display("%0d", data);
    if (verdict_valid) $display("%0d %0d %0d", verdict[2:0], verdict[4:3], verdict[13:5]);
  end
endmodule
"""


@pytest.mark.slow
def test_a_block_with_two_dead_tracks_in_icarus(peer, tmp_path):
    iverilog, vvp = peer("iverilog"), peer("vvp")
    cores = {"encoder": GcrEncoder(), "driver": NrziDriver(), "decoder": GcrDecoder()}
    text = "".join(verilog.convert(core, name=name) for name, core in cores.items())
    (tmp_path / "bench.v").write_text(text + BENCH, encoding="utf-8")
    subprocess.run([iverilog, "-o", "bench", "bench.v"], cwd=tmp_path, check=True)
    output = subprocess.check_output([vvp, "bench"], cwd=tmp_path, encoding="ascii", timeout=120)
    assert output.splitlines() == [*map(str, range(20)), "0 1 9"]
