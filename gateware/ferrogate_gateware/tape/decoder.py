"""What the decoders of all three recordings have in common."""

from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ferrogate_gateware.standards.nine_track import TRACKS
from ferrogate_gateware.tape.payloads import PERIOD_BITS, Verdict


class TapeDecoder(wiring.Component):
    """Reads one recording at line rate, in either direction.

    Each record between two gaps gives its bytes on `data`, if it is a block, and then exactly one
    `verdict`. Noise gives nothing.

    It cannot stall: the consumer must take each byte and verdict in the clock in which it comes.

    Members
    -------
    lines : in, level
        The read detectors, already synchronised. Every change of level is a flux transition.
    enable : in, level
        Hold it low for a cell or longer to drop the record in progress, with no verdict, and
        whenever a setting changes. Raise it in a gap.
    cell_period : in, level
        The tape's speed, as the length of a GCR cell in 64ths of a clock; see `cores.cell_period`.
    data : out, stream
        Bytes, at most one every other clock. In reverse they come last first.
    verdict : out, stream
        The end of a record; never in the same clock as a byte.
    busy : out, level
        Something is passing the head that may get a verdict, or that verdict is still to come.
    locked : out, level
        A bit for each track that carries the recording's signal now.
    """

    def __init__(self, *, needs_direction: bool = False, **inputs: wiring.Member) -> None:
        """`needs_direction` adds the input `reverse`. The order is that of the Verilog's ports."""
        super().__init__(
            {
                "lines": In(TRACKS),
                "enable": In(1, init=1),
                **({"reverse": In(1)} if needs_direction else {}),
                "cell_period": In(PERIOD_BITS),
                **inputs,
                "data": Out(stream.Signature(8, always_ready=True)),
                "verdict": Out(stream.Signature(Verdict, always_ready=True)),
                "busy": Out(1),
                "locked": Out(TRACKS),
            }
        )
