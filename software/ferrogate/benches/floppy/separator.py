"""Pulses for the data separator, and a model of its PLL, which says when each window ends."""

from random import Random

from ferrogate.benches.bench import Bench
from ferrogate.benches.floppy.rates import rate_for
from ferrogate.floppy.media.disk import Encoding
from ferrogate.floppy.model.code import modulate
from ferrogate_gateware.cores import DataSeparator

_USUAL_GAIN = 1 / 128
_JITTER = 0.12  # windows
_LAG = 0.06  # windows; the speed drifts no faster than leaves the PLL so far behind
_LATENCY = 2  # clocks
# The core spreads a correction over some clocks, and rounds.
_SLACK_CLOCKS, _SLACK_WINDOWS = 1.5, 0.04


def bench(clock_frequency: int) -> Bench:
    bench, random = Bench(("o",)), Random(1)

    def read(
        name: str, windows: list[int], clocks: float, sixteenths: int, speed: float, glitch: float
    ) -> None:
        """The signal drifts towards `speed`. A glitch follows some pulses, by so many windows."""
        rate, exact = rate_for(clock_frequency, clocks)
        nominal = float(exact)
        unit = DataSeparator.frequency_gain_unit(clock_frequency, clock_frequency / nominal / 2)
        units = min(max(round(_USUAL_GAIN / unit), 1), 255)
        hold_off = min(round(glitch * nominal), 255)
        bench.case(f"{name}, at a rate of {rate}")
        gains = {"loop_phase_gain": sixteenths, "loop_frequency_gain": units}
        bench.set(bench.end, rst=0, rate=rate, loop_hold_off=hold_off, **gains)

        edge, period = float(bench.end), nominal  # of the signal's windows
        start, length = edge, nominal  # of the PLL's
        for value in windows:
            if value:
                at = round(edge + period * (0.5 + random.uniform(-_JITTER, _JITTER)))
                for pulse in [at, at + hold_off] if hold_off and random.random() < 0.3 else [at]:
                    bench.set(pulse, pulse=1)
                    bench.set(pulse + 1, pulse=0)
                error = at - (start + length / 2)
                start += error * sixteenths / 16
                length += error * units * unit
                most = _LAG * nominal * units * unit
                period += min(max(nominal / speed - period, -most), most)
            edge, start = edge + period, start + length
            due, slack = start + _LATENCY, _SLACK_CLOCKS + _SLACK_WINDOWS * nominal
            bench.expect("o", {"o_payload": value}, round(due - slack), round(due + slack))
        bench.end = round(start + length / 2)
        bench.set(bench.end - 1, rst=1)

    def coded(encoding: Encoding, length: int) -> list[int]:
        return modulate(encoding, random.randbytes(length)).tolist()

    read("no pulses", [0] * 100, 16.7, 4, 1, 0)
    read("MFM that becomes a tenth fast", coded(Encoding.MFM, 40), 24, 4, 1.1, 0)
    read("FM that becomes a tenth slow", coded(Encoding.FM, 25), 19.3, 7, 0.9, 0)
    read("MFM with glitches", coded(Encoding.MFM, 10), 48, 9, 1, 0.9)
    return bench
