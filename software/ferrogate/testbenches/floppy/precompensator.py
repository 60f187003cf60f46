"""Windows for the precompensator, and a model of when each reversal is written."""

from fractions import Fraction
from math import ceil
from random import Random

from ferrogate.floppy.media.disk import Encoding
from ferrogate.floppy.model.clock import RUNS
from ferrogate.floppy.model.code import modulate
from ferrogate.testbenches.floppy.rates import rate_for
from ferrogate.testbenches.testbench import Testbench

_AHEAD = 2  # windows that are taken before they are written
_LATENCY = 3  # clocks
_LEAD = 20  # clocks from the reset to `run`


def _direction(windows: list[int], index: int, encoding: Encoding) -> int:
    """1 if only the next reversal is as near as the code allows, -1 if only the last one is."""
    nearest = RUNS[encoding][0]
    padded = [*windows, *[0] * nearest]  # an index below 0 finds these zeros too
    return padded[index + nearest] - padded[index - nearest]


def bench(clock_frequency: int) -> Testbench:
    bench, random = Testbench(("pulse", "starved")), Random(1)

    def write(encoding: Encoding, clocks: float, shift: int, missing: int | None = None) -> None:
        rate, window = rate_for(clock_frequency, clocks)
        late = "" if missing is None else ", with a window that is missing"
        bench.case(f"{encoding.name} at a rate of {rate} and a shift of {shift}{late}")
        start, run = bench.end, bench.end + _LEAD
        bench.set(start, rst=0, run=0, encoding=encoding is Encoding.MFM, rate=rate, shift=shift)
        bench.set(run, run=1)

        def middle(index: int) -> int:
            return run + ceil((index + Fraction(1, 2)) * window)

        windows = modulate(encoding, random.randbytes(8)).tolist()
        for index, value in enumerate(windows):
            if index == missing:
                windows[index] = 0
                continue
            at = middle(index - 1 - _AHEAD) + _LATENCY if index - 1 == missing else start
            bench.offer({"i_payload": value}, at=at, pause=random.randrange(5))
        for index, value in enumerate(windows):
            if value:
                at = middle(index) + _LATENCY + shift * (1 + _direction(windows, index, encoding))
                bench.expect("pulse", {}, at, at)
            if index + _AHEAD == missing or index + _AHEAD >= len(windows):
                bench.expect("starved", {}, middle(index), middle(index) + _LATENCY)
        bench.end = middle(len(windows))
        bench.set(bench.end - 1, rst=1, run=0)

    write(Encoding.MFM, 48, 5)
    write(Encoding.FM, 37.3, 15)
    write(Encoding.MFM, 21.7, 0, missing=40)
    write(Encoding.FM, 96, 10, missing=21)
    return bench
