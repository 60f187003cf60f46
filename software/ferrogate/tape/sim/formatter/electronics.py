"""The settings and faults of a simulated formatter."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ferrogate.tape.sim.head import STRAIGHT
from ferrogate.tape.sim.quirks import FormatterQuirk as Quirk
from ferrogate.tape.sim.tape import Flaw
from ferrogate.tape.sim.transport import REEL_INCHES


@dataclass
class Electronics:
    """How a formatted drive is set up, and what is wrong with it."""

    ips: float = 125.0
    high_ips: float = 125.0
    byte_rate: float | None = None  # strobes a second; by default the rate of 6250 cpi
    address: int = 0
    eot: float = REEL_INCHES
    online: bool = True
    write_ring: bool = True
    phase_encoded: bool = False  # the tape begins with the ID burst of 1600 cpi
    answers: bool = True  # if false, it never asserts IFBY
    finishes: bool = True  # if false, it never reaches the data phase
    gives_up_after: float | None = None  # inches of blank tape after which it signals a hard error
    longest_block: int = 1 << 24  # it accepts no more bytes than this, even without ILWD
    stuck_read_bits: int = 0  # a mask of the read bus bits that stay at 0
    stuck: dict[str, int] = field(default_factory=dict)  # other stuck pins, and their levels
    # Writing over a flaw gives a hard error. One in a single track gives a block a corrected error,
    # and loses a tape mark with no error at all.
    flaws: list[Flaw] = field(default_factory=list)
    quirks: frozenset[Quirk] = frozenset()
    retry_seconds: float = 0.5  # with `slow-error`
    probe_wiring: Sequence[int | None] = STRAIGHT
