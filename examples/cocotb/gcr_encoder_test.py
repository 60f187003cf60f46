"""Drives the exported GCR encoder with cocotb, and compares its rows with the reference model's.

Copy this file to any folder, and run there:

    ferrogate export gcr-encoder -o gcr_encoder.v
    python gcr_encoder_test.py

The model is not part of Ferrogate's public interface, so a later version may move it.
"""

import random
import sys
from pathlib import Path

import cocotb
from cocotb.clock import Clock
from cocotb.handle import HierarchyObject
from cocotb.triggers import RisingEdge
from cocotb_tools.runner import get_results, get_runner

from ferrogate.tape.model.gcr import encode_block


async def send(dut: HierarchyObject, block: bytes) -> None:
    for count, byte in enumerate(block, 1):
        dut.i_payload_data.value = byte
        dut.i_payload_last.value = count == len(block)
        dut.i_valid.value = 1
        await RisingEdge(dut.clk)
        while not dut.i_ready.value:
            await RisingEdge(dut.clk)
    dut.i_valid.value = 0


async def receive(dut: HierarchyObject) -> list[int]:
    """The rows of one block, taken with random stalls."""
    rows = []
    while True:
        dut.o_ready.value = random.random() < 0.7
        await RisingEdge(dut.clk)
        if dut.o_valid.value and dut.o_ready.value:
            rows.append(int(dut.o_payload_cells.value))
            if dut.o_payload_last.value:
                return rows


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def the_rows_are_the_models(dut: HierarchyObject) -> None:
    Clock(dut.clk, 20, unit="ns").start(start_high=False)
    for port in dut.i_valid, dut.i_payload_pattern, dut.i_payload_cells, dut.o_ready:
        port.value = 0
    dut.rst.value = 1
    await RisingEdge(dut.clk)
    dut.rst.value = 0

    for length in 1, 7, 80:
        block = random.randbytes(length)
        cocotb.start_soon(send(dut, block))
        assert await receive(dut) == encode_block(block).tolist()


if __name__ == "__main__":
    runner = get_runner("icarus")
    top = "gcr_encoder"
    runner.build(sources=[f"{top}.v"], hdl_toplevel=top, timescale=("1ns", "1ns"), always=True)
    tests, failures = get_results(runner.test(Path(__file__).stem, hdl_toplevel=top))
    sys.exit(failures > 0 or tests == 0)
