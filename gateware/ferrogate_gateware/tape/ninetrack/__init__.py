"""The FPGA as the formatter of a bare transport."""
