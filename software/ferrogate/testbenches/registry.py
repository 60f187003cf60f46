"""The test bench of each core."""

from collections.abc import Callable

from ferrogate.testbenches.floppy import demodulator, modulator, precompensator, separator
from ferrogate.testbenches.tape import driver, encoders
from ferrogate.testbenches.tape.decoders import gcr as gcr_decoder
from ferrogate.testbenches.tape.decoders import nrzi as nrzi_decoder
from ferrogate.testbenches.tape.decoders import pe as pe_decoder
from ferrogate.testbenches.testbench import Testbench
from ferrogate_gateware.standards import iso5652, nrzi, pe

TESTBENCHES: dict[str, Callable[[int], Testbench]] = {
    "gcr-encoder": lambda _: encoders.gcr_bench(),
    "gcr-decoder": lambda _: gcr_decoder.bench(),
    "pe-encoder": lambda _: encoders.pe_bench(),
    "pe-decoder": lambda _: pe_decoder.bench(),
    "nrzi-encoder": lambda _: encoders.nrzi_bench(),
    "nrzi-decoder": lambda _: nrzi_decoder.bench(),
    "nrzi-driver": lambda _: driver.bench(iso5652.CELLS_PER_INCH),
    "nrzi-driver-1600": lambda _: driver.bench(pe.CELLS_PER_INCH),
    "nrzi-driver-800": lambda _: driver.bench(nrzi.CELLS_PER_INCH),
    "mfm-modulator": lambda _: modulator.bench(),
    "mfm-demodulator": lambda _: demodulator.bench(),
    "data-separator": separator.bench,
    "precompensator": precompensator.bench,
}
"""Each makes its bench for a clock frequency in Hz."""
