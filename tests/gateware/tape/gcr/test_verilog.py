"""The cores as stand-alone Verilog, in another simulator."""

import subprocess

import pytest

from ferrogate_gateware.export import to_verilog

BENCH = """
module bench;
  reg clk = 0, rst = 1;
  reg [7:0] count = 0;
  wire ready, row_valid, row_ready, data_valid, verdict_valid;
  wire last;
  wire [8:0] cells, lines, tracks;
  wire [7:0] data;
  wire [2:0] kind;
  wire [1:0] quality;
  wire valid = !rst && count < 20;
  wire [15:0] period = 16'd2718;

  gcr_encoder encoder(.clk(clk), .rst(rst), .i_valid(valid), .i_ready(ready),
    .i_payload_pattern(3'd0), .i_payload_data(count), .i_payload_last(count == 19),
    .i_payload_cells(17'd0),
    .o_payload_cells(cells), .o_payload_last(last), .o_valid(row_valid), .o_ready(row_ready));
  nrzi_driver driver(.clk(clk), .rst(rst), .cell_period(period), .lines(lines),
    .i_payload_cells(cells), .i_payload_last(last), .i_valid(row_valid), .i_ready(row_ready));
  gcr_decoder decoder(.clk(clk), .rst(rst), .cell_period(period), .lines(lines & 9'h1f6),
    .enable(1'b1), .reverse(1'b0), .phase_gain(2'd1), .speed_gain(2'd1), .glitch(3'd3),
    .data_payload(data), .data_valid(data_valid), .verdict_valid(verdict_valid),
    .verdict_payload_kind(kind), .verdict_payload_quality(quality),
    .verdict_payload_tracks(tracks));

  always #1 clk = !clk;
  initial begin #8 rst = 0; #20000 $finish(0); end
  always @(posedge clk) begin
    if (valid && ready) count <= count + 1;
    if (data_valid) $display("%0d", data);
    if (verdict_valid) $display("%0d %0d %0d", kind, quality, tracks);
  end
endmodule
"""


@pytest.mark.slow
def test_a_block_with_two_dead_tracks_in_icarus(peer, tmp_path):
    iverilog, vvp = peer("iverilog"), peer("vvp")
    cores = "gcr-encoder", "nrzi-driver", "gcr-decoder"
    text = "".join(to_verilog(core, clock_frequency=48_000_000) for core in cores)
    (tmp_path / "bench.v").write_text(text + BENCH, encoding="utf-8")
    subprocess.run([iverilog, "-o", "bench", "bench.v"], cwd=tmp_path, check=True)
    output = subprocess.check_output([vvp, "bench"], cwd=tmp_path, encoding="ascii", timeout=120)
    assert output.splitlines() == [*map(str, range(20)), "0 1 9"]
