"""A short tape, written through the simulated gateware, scratched, and read back."""

from dataclasses import dataclass
from pathlib import Path

from ferrogate.tape.decode.reel import as_tape, records_of
from ferrogate.tape.formats.registry import writer_for
from ferrogate.tape.jobs.read import ReadPlan, image_tape
from ferrogate.tape.jobs.write import BadBlocks, Tally, plan_write, write_tape
from ferrogate.tape.media.reel import Block, Record, ReelSummary, TapeMark
from ferrogate.tape.sim.mount import save_tape, transport_with_tape
from ferrogate.tape.sim.tape import Flaw, SimulatedTape

_SCRATCHED = (3, 8)
_LINE = "Block {:d}: nine tracks, and any two of them may be lost. "


@dataclass(frozen=True)
class TapeDemo:
    written: Tally
    scratched: tuple[int, ...]  # the tracks that are scratched from end to end
    read: ReelSummary
    corrected: tuple[int, ...]  # the tracks that the decoder reports as corrected
    identical: bool  # the image holds the blocks and marks that were written
    capture: Path  # the capture of the scratched tape
    image: Path


def demo_tape(folder: Path) -> TapeDemo:
    """Run the demo, writing `tape.tbin`, `tape.tap` and its report over any in `folder`."""
    blocks = [Block(_LINE.format(n).encode() * n**2) for n in range(1, 6)]
    records: list[Record] = [*blocks, TapeMark(), TapeMark()]
    capture, image = folder / "tape.tbin", folder / "tape.tap"

    tape = SimulatedTape()
    with transport_with_tape(tape) as drive:
        written = write_tape(drive, records, plan_write(records, BadBlocks.REFUSE))
        tape.flaws.append(Flaw(0, tape.length, _SCRATCHED))
        about = {"device": "simulated"}
        read = image_tape(drive, image, ReadPlan(marks=2), provenance=about, force=True)
    save_tape(tape, capture)

    saved = as_tape(writer_for(image).read(image), image)
    identical = list(records_of(saved)) == records
    corrected = tuple(sorted(read.failing_tracks))
    return TapeDemo(written, _SCRATCHED, read, corrected, identical, capture, image)
