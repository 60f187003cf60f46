"""What is exported with a core: its header, a Verilog test bench, and a FuseSoC description."""
