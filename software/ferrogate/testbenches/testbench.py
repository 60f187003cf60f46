"""What a test bench does to a core, and what it expects. Every expected value is the model's.

Times are in clocks, counted from the end of the reset with which each bench begins.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

Values = Mapping[str, int]


class Offer(NamedTuple):
    """A payload for the stream `i`. It comes `pause` clocks after the last, but not before `at`."""

    case: str
    at: int
    pause: int
    values: Values


class Event(NamedTuple):
    """What must come next on an output, between two times. It may have any value not named."""

    case: str
    earliest: int
    latest: int | None
    values: Values | None  # None allows any number of events, until `latest`


class Level(NamedTuple):
    """The value that an output must have at every clock from `start` to `stop`."""

    case: str
    start: int
    stop: int
    value: int


@dataclass
class Testbench:
    """A series of named cases. Each method adds to the latest."""

    outputs: tuple[str, ...]
    """Where events come, and no others may: a stream, a strobe, or a wider port that changes."""
    end: int = 0
    """The time by which all must have happened."""
    cases: list[str] = field(default_factory=list)
    settings: dict[int, dict[str, int]] = field(default_factory=lambda: defaultdict(dict))
    offers: list[Offer] = field(default_factory=list)
    events: dict[str, list[Event]] = field(default_factory=lambda: defaultdict(list))
    levels: dict[str, list[Level]] = field(default_factory=lambda: defaultdict(list))

    def case(self, name: str) -> None:
        self.cases.append(name)

    def set(self, at: int, **values: int) -> None:
        """Give inputs these values from this time on. They all begin at 0."""
        self.settings[at].update(values)

    def offer(self, values: Values, *, at: int = 0, pause: int = 0) -> None:
        self.offers.append(Offer(self.cases[-1], at, pause, values))

    def expect(
        self, output: str, values: Values | None, earliest: int = 0, latest: int | None = None
    ) -> None:
        self.events[output].append(Event(self.cases[-1], earliest, latest, values))

    def hold(self, port: str, value: int, start: int, stop: int) -> None:
        self.levels[port].append(Level(self.cases[-1], start, stop, value))
