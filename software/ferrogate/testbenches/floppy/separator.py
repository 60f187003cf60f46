"""Pulses for the data separator, and a model of its PLL, which says when each window ends."""

from dataclasses import dataclass
from random import Random

from ferrogate.floppy.media.disk import Encoding
from ferrogate.floppy.model.code import modulate
from ferrogate.testbenches.floppy.rates import rate_for
from ferrogate.testbenches.testbench import Testbench
from ferrogate_gateware.cores import DataSeparator

_RANGE = 1 / 8  # the PLL's rate stays so near to the nominal one
_LAG = 0.1  # windows; the speed drifts no faster than leaves the PLL so far behind
_LATENCY = 2  # clocks
# The core spreads a correction over some clocks, and rounds.
_SLACK_CLOCKS, _SLACK_WINDOWS = 1.5, 0.02


@dataclass(frozen=True)
class _Case:
    name: str
    encoding: Encoding | None
    length: int  # in bytes
    clocks: float  # in a window, if the core has so high a rate
    phase_gain: int = 4
    frequency_gain: float = 1 / 128  # or the most that the core has
    speed: float = 1  # towards which the signal drifts
    jitter: float = 0.1  # in windows
    hold_off: float = 0  # in windows; some pulses have a glitch so long after them


_CASES = (
    _Case("no pulses", None, 6, 16.7),
    _Case("MFM that becomes a tenth fast", Encoding.MFM, 30, 24, speed=1.1),
    _Case("FM that becomes a tenth slow", Encoding.FM, 20, 19.3, phase_gain=7, speed=0.9),
    _Case("MFM with glitches", Encoding.MFM, 10, 48, phase_gain=9, hold_off=0.9),
    _Case("FM faster than the PLL can run", Encoding.FM, 24, 64, 4, 1 / 64, 1.15, jitter=0),
    _Case("FM slower than the PLL can run", Encoding.FM, 24, 64, 4, 1 / 64, 0.855, jitter=0),
)


def _read(bench: Testbench, case: _Case, clock_frequency: int) -> None:
    random = Random(case.name)
    rate, exact = rate_for(clock_frequency, case.clocks)
    nominal = float(exact)
    unit = DataSeparator.frequency_gain_unit(clock_frequency, clock_frequency / nominal / 2)
    units = min(max(round(case.frequency_gain / unit), 1), 255)
    gain, hold_off = units * unit, min(round(case.hold_off * nominal), 255)
    bench.case(f"{case.name}, at a rate of {rate}")
    gains = {"loop_phase_gain": case.phase_gain, "loop_frequency_gain": units}
    bench.set(bench.end, rst=0, rate=rate, loop_hold_off=hold_off, **gains)

    data = random.randbytes(case.length)
    windows = modulate(case.encoding, data).tolist() if case.encoding else [0] * 16 * case.length
    # Where the signal's window and the PLL's begin, and their speeds as parts of the nominal one.
    edge = start = float(bench.end)
    speed = followed = 1.0
    for value in windows:
        if value:
            middle = 0.5 + random.uniform(-case.jitter, case.jitter)
            at = round(edge + middle * nominal / speed)
            for pulse in [at, at + hold_off] if hold_off and random.random() < 0.3 else [at]:
                bench.set(pulse, pulse=1)
                bench.set(pulse + 1, pulse=0)
            length = nominal / followed
            lateness = (at - start) / length - 0.5
            followed = min(max(followed - gain * lateness, 1 - _RANGE), 1 + _RANGE)
            start += lateness * length * case.phase_gain / 16
            speed += min(max(case.speed - speed, -_LAG * gain), _LAG * gain)
        edge, start = edge + nominal / speed, start + nominal / followed
        due, slack = start + _LATENCY, _SLACK_CLOCKS + _SLACK_WINDOWS * nominal
        bench.expect("o", {"o_payload": value}, round(due - slack), round(due + slack))
    bench.end = round(start + nominal / 2)
    bench.set(bench.end - 1, rst=1)


def bench(clock_frequency: int) -> Testbench:
    bench = Testbench(("o",))
    for case in _CASES:
        _read(bench, case, clock_frequency)
    return bench
