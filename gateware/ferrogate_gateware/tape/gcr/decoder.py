"""Nine read lines to checked bytes."""

from amaranth.hdl import Elaboratable, Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ferrogate_gateware.standards.iso5652 import TRACKS
from ferrogate_gateware.tape.gcr.payloads import PERIOD_BITS, Verdict


class GcrDecoder(wiring.Component):
    """Reads ISO 5652 tape at line rate, in either direction.

    Each record between two gaps gives its bytes on `data`, if it is a block, and then exactly one
    `verdict`. A block that could not be framed is a bad block of no bytes. Noise gives nothing.

    The verdict on a block comes while its postamble is still passing. A tape mark's comes 0.03 in
    after its end; all others, and that of a block whose end was not found, 0.12 in after.

    Members
    -------
    lines
        The read detectors, already synchronised. Every change of level is a flux transition.
    enable
        Hold it low for a cell or longer to drop the record in progress, with no verdict, and
        whenever a setting changes. Raise it in a gap.
    reverse
        The tape moves backward. A block's bytes then come last first.
    cell_period
        The nominal cell; see `payloads.cell_period`. The loop follows the tape to 15 % from it.
    phase_gain
        A track's clock takes 1/2, 1/4, 1/8 or 1/16 of each timing error, for 0 to 3.
    speed_gain
        The speed that all tracks share takes about 1/100, 1/200, 1/400 or 1/800 of it.
    glitch
        A pulse shorter than this many 32nds of a cell is ignored.
    data
        Bytes, in bursts of up to seven, at most one every other clock.
    verdict
        The end of a record; never in the same clock as a byte.
    busy
        Something is passing the head that may come to a verdict: the tape is not blank.
    locked
        The tracks that carry a clean GCR signal now.
    """

    lines: In(TRACKS)
    enable: In(1, init=1)
    reverse: In(1)
    cell_period: In(PERIOD_BITS)
    phase_gain: In(2, init=1)
    speed_gain: In(2, init=1)
    glitch: In(3, init=3)
    data: Out(stream.Signature(8, always_ready=True))
    verdict: Out(stream.Signature(Verdict, always_ready=True))
    busy: Out(1)
    locked: Out(TRACKS)

    def elaborate(self, platform: object) -> Elaboratable:
        return Module()
