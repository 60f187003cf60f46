"""The protocol through which every job uses a floppy drive, whichever device runs it."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import Literal, Protocol, get_args

import numpy as np
from numpy.typing import NDArray

from ferrogate.common.errors import DeviceError
from ferrogate.common.finding import Finding
from ferrogate.floppy.drives.spindle import Spindle
from ferrogate.floppy.media.disk import Encoding, Sector, Track
from ferrogate.floppy.media.flux import NO_FLUX, Flux, Position
from ferrogate.floppy.media.profile import TrackFormat
from ferrogate.floppy.model.clock import Clock, likely_clocks

UNITS = ("a", "b", "0", "1", "2", "3")
"""What `--drive` takes: two drives on a PC cable, and four on a Shugart bus."""

Pin2 = Literal["auto", "high", "low", "tg43"]
PIN_2_LEVELS = get_args(Pin2)

ATTEMPTS = 30
"""At whatever the link or a stalled host breaks off. A host may stall in every second attempt."""
ATTEMPTS_IN_ONE_PIECE = 6
"""At a capture of several revolutions. After that, each of them is captured by itself."""
RECOVERY_REVOLUTIONS = 5

_SHORTEST_INTERVAL = 800e-9
_RECORDED_FIT = -2.0  # noise fits every clock worse than this

Expected = Callable[[Track], Collection[int]]
"""Gives the sector numbers that a track ought to have, from what has been found on it so far."""


@dataclass(frozen=True)
class DriveOptions:
    """How a drive is wired, and its timings."""

    unit: str = "a"
    step_ms: float = 10
    settle_ms: float = 20
    start_ms: float = 750
    pin_2: Pin2 = "auto"  # high, unless a write needs it low
    tg43_from: int = 44
    precompensation_ns: float = 125  # for MFM; FM needs none
    fastest_rpm: float = 600  # index pulses that come faster are taken for sector holes

    def pin_2_is_low(self, cylinder: int) -> bool:
        return self.pin_2 == "low" or (self.pin_2 == "tg43" and cylinder >= self.tg43_from)


@dataclass(frozen=True)
class Sense:
    """The drive's status lines."""

    track_0: bool
    write_protect: bool
    ready: bool
    index: bool

    @property
    def is_answering(self) -> bool:
        return self.track_0 or self.write_protect or self.ready or self.index

    @property
    def is_stuck(self) -> bool:
        """If no drive is selected, this means that the cable or its adapter holds the lines low."""
        return self.track_0 and self.write_protect and self.index


@dataclass(frozen=True)
class Effort:
    """How hard to try for a track that does not read at once."""

    retries: int = 4  # each reads one more revolution
    recover: bool = True  # search the flux on the host for what the retries did not get
    flux_revolutions: int = 0  # whole revolutions of flux to keep


@dataclass
class Reading:
    """All that is known of one track so far."""

    position: Position
    track: Track = field(default_factory=Track)
    flux: Flux = NO_FLUX  # the capture with the most revolutions
    recorded: bool = False  # the track holds a signal, and not just noise
    overran: bool = False  # the link was too slow for the track's flux

    def keep_best(self, flux: Flux) -> None:
        self.flux = max(self.flux, flux, key=lambda each: (len(each.index), each.length))

    def is_whole(self, expected: Expected) -> bool:
        sectors = self.track.sectors
        lacking = set(expected(self.track)) - {sector.number for sector in sectors}
        return self.track.bad or not (lacking or not sectors or any(s.lost for s in sectors))


class TrackReader(Protocol):
    """Reads the sectors of the disk in a drive, and finds each track's encoding and rate."""

    revolution_seconds: float  # as measured when the reader was made

    @abstractmethod
    def expect(self, encoding: Encoding, rate: float) -> None:
        """Hint that the next track probably has this encoding, and `rate` bit/s at the head."""

    @abstractmethod
    def read_addresses(self, position: Position) -> Track:
        """Read at least a track's first ID fields, which are enough to tell its address."""

    @abstractmethod
    def looks_blank(self, position: Position) -> bool:
        """A quick test, which may look at only a part of the track."""

    @abstractmethod
    def read(
        self, position: Position, expected: Expected, effort: Effort, earlier: Track | None = None
    ) -> Reading:
        """Read a track until it is complete or `effort` is spent, merged with `earlier`."""


class FloppyDrive(Protocol):
    """A drive, and the device that runs it. Positions are physical: no double stepping is done.

    A device that handles only flux gets the methods for sectors by inheriting `FluxOnlyDrive`.
    """

    options: DriveOptions

    @abstractmethod
    def sense(self, *, selected: bool = True) -> Sense:
        """The status lines, with this drive selected or with none. The head does not move."""

    @abstractmethod
    def seek(self, position: Position, *, recalibrate: bool = False) -> Sense:
        """Move the head, by way of track 0 if `recalibrate`, and wait until it has settled."""

    @abstractmethod
    def spindle(self) -> Spindle:
        """Wait until the disk turns steadily, and measure it. The head does not move."""

    @abstractmethod
    def read_flux(self, position: Position | None, *, revolutions: int = 1) -> Flux:
        """Capture this many whole revolutions, with one index pulse in each.

        What the link loses is captured again. With no position, the head stays where it is.
        """

    @abstractmethod
    def write_flux(
        self, position: Position, seconds: NDArray[np.float64], revolution_seconds: float
    ) -> None:
        """Write one revolution, with its reversals that many seconds after the index."""

    @abstractmethod
    def track_reader(self) -> TrackReader:
        """Measure the speed of the disk, and get ready to read its sectors."""

    @abstractmethod
    def write_track(
        self, position: Position, track: Track, layout: TrackFormat, rate: float
    ) -> None:
        """Format a track and write its sectors, at `rate` bit/s."""

    @abstractmethod
    def write_sector(
        self, position: Position, sector: Sector, layout: TrackFormat, rate: float
    ) -> None:
        """Replace one data field, and leave its ID field and the rest of the track alone."""

    @abstractmethod
    def recover_from(self, error: DeviceError) -> bool:
        """Whether to repeat a write that failed with `error`. If so, the device is made ready."""

    @abstractmethod
    def stop(self) -> None:
        """Shut the write gate and stop the motor, whatever the drive is doing. It stays usable."""

    # The remaining methods are for `doctor`. None of them writes on the disk.

    @abstractmethod
    def self_test(self) -> Iterable[Finding]:
        """Run the checks that the device can make without a drive."""

    @abstractmethod
    def other_units(self) -> Iterable["FloppyDrive"]:
        """The same device, set to select each of the other drives that its cable can have."""

    @abstractmethod
    def address_under_head(self) -> int | None:
        """The cylinder address in the ID fields where the head stands, if any can be read."""


def recorded_clocks(flux: Flux) -> list[Clock]:
    """The clocks that may have recorded a track, the likeliest first; none if it is only noise."""
    return [clock for clock in likely_clocks(flux) if clock.fit > _RECORDED_FIT]


def writable(seconds: NDArray[np.float64]) -> NDArray[np.float64]:
    """Drop the reversals that are closer than any head can write. They are noise in the capture."""
    return seconds[np.diff(seconds, prepend=0) >= _SHORTEST_INTERVAL]
