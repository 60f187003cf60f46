# amaranth: UnusedElaboratable=no
"""The cores that can be exported, by name."""

from collections.abc import Callable

from amaranth.lib import wiring

from ferrogate_gateware import cores
from ferrogate_gateware.standards import nrzi, pe

CORES: dict[str, Callable[[int], wiring.Component]] = {
    "gcr-encoder": lambda _: cores.GcrEncoder(),
    "gcr-decoder": lambda _: cores.GcrDecoder(),
    "pe-encoder": lambda _: cores.PeEncoder(),
    "pe-decoder": lambda _: cores.PeDecoder(),
    "nrzi-encoder": lambda _: cores.NrziEncoder(),
    "nrzi-decoder": lambda _: cores.NrziDecoder(),
    "nrzi-driver": lambda _: cores.NrziDriver(),
    "nrzi-driver-1600": lambda _: cores.NrziDriver(cells_per_inch=pe.CELLS_PER_INCH),
    "nrzi-driver-800": lambda _: cores.NrziDriver(cells_per_inch=nrzi.CELLS_PER_INCH),
    "mfm-modulator": lambda _: cores.Modulator(),
    "mfm-demodulator": lambda _: cores.Demodulator(),
    "data-separator": lambda hertz: cores.DataSeparator(clock_frequency=hertz),
    "precompensator": lambda hertz: cores.Precompensator(clock_frequency=hertz),
}
"""Each makes its core for a clock frequency in Hz."""


def module_name(core: str) -> str:
    return core.replace("-", "_")
