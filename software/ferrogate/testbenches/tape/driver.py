"""Rows to a driver, and a model of when each is recorded."""

from itertools import pairwise
from random import Random

from ferrogate.testbenches.testbench import Testbench
from ferrogate_gateware.standards.iso5652 import CELLS_PER_INCH
from ferrogate_gateware.standards.nine_track import TRACKS

_RATE_ERROR = 0.002  # where a cell is no GCR cell
_SLACK = 2  # clocks

# Each is the time of a row in cells, and whether it is a `last` one.
_BLOCK = [(cell, cell == 24) for cell in range(1, 25)]
_STARVED = [(1, False), (2, False), (5, False), (6, True), (9, True), (10, False), (11, True)]


def bench(cells_per_inch: int) -> Testbench:
    """Cells are counted from each reset. A row is recorded as the cell in which it came ends."""
    bench, random = Testbench(("lines", "underrun")), Random(1)
    error = 0 if cells_per_inch == CELLS_PER_INCH else _RATE_ERROR

    def play(name: str, period: int, rows: list[tuple[int, bool]]) -> None:
        bench.case(f"{name}, with a cell_period of {period}")
        start, cell = bench.end, period / 64 * CELLS_PER_INCH / cells_per_inch

        def around(cells: int) -> tuple[int, int]:
            time, slack = start + 1 + cells * cell, _SLACK + error * cells * cell
            return round(time - slack), round(time + slack)

        bench.set(start, rst=0, cell_period=period)
        bench.hold("busy", 0, start, start + _SLACK)
        lines = 0
        for (before, was_last), (due, last) in pairwise([(0, True), *rows]):
            for empty in range(before + 1, before + 1 if was_last else due):
                bench.expect("underrun", {}, *around(empty))
            at = round(start + (due - 1 + random.uniform(0.2, 0.8)) * cell)
            if was_last and due > before + 1:
                bench.hold("busy", 0, around(before)[1], at)
            # A row may also come early, and must then wait for the one before it.
            is_early = before == due - 1 > 0 and random.random() < 0.5
            cells = random.randrange(1, 1 << TRACKS)
            row = {"i_payload_cells": cells, "i_payload_last": last}
            bench.offer(row, at=0 if is_early else at)
            bench.hold("busy", 1, at + 1 if was_last else around(before)[0], around(due)[0] - 1)
            bench.expect("lines", {"lines": (lines := lines ^ cells)}, *around(due))
        bench.end = around(due + 1)[1]
        bench.hold("busy", 0, around(due)[1], bench.end - 1)
        bench.set(bench.end - 1, rst=1)
        if lines:
            bench.expect("lines", {"lines": 0}, bench.end, bench.end)

    play("a block", 2560, _BLOCK)
    play("a block", 2741, _BLOCK)
    play("rows that come late, within a block and between blocks", 3070, _STARVED)
    play("a short block", 0xC0F1, [(1, False), (2, True)])
    return bench
