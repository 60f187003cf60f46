"""What the files that hold a record for each sector have in common, in reading and in writing."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median_low

from ferrogate.common.callbacks import Warn
from ferrogate.common.errors import FileError
from ferrogate.common.status import Decoder
from ferrogate.floppy.formats.container import BrokenError, more_than_a_floppy
from ferrogate.floppy.media.disk import Disk, Encoding, Sector, Track, leave_out, sectors_recorded
from ferrogate.floppy.media.flux import Position
from ferrogate.floppy.media.merge import merge
from ferrogate.floppy.media.selection import spell_tracks
from ferrogate.floppy.model.track import revolution_bytes, sector_overhead

# A controller is set to its rate for MFM, and then does FM at half of that.
DOUBLE_DENSITY, HIGH_DENSITY, EXTRA_DENSITY = DENSITIES = 250_000, 500_000, 1_000_000

_MOST_TRACKS, _MOST_SECTORS, _MOST_BYTES = 1024, 1 << 14, 1 << 24
_SLOWEST_RPM = 270  # some disks were written slowly, to hold more


def whole(data: bytes, count: int) -> bytes:
    """`data`, if the file gave all of the `count` bytes that were asked of it."""
    if len(data) < count:
        raise BrokenError("is truncated: it breaks off")
    return data


def bytes_at(data: bytes, start: int, count: int) -> bytes:
    return whole(data[start : start + count], count)


class Gathering:
    """The sectors of a file so far. It enforces the limits, and notes where the file is broken."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._tracks: list[tuple[Position, list[Sector]]] = []
        self._sectors = self._bytes = 0
        self.fault = ""  # the first one

    @contextmanager
    def tolerating(self, where: str = "") -> Iterator[None]:
        """Damage ends the block, and what was added before it is kept."""
        try:
            yield
        except BrokenError as fault:
            self.fault = self.fault or f"{fault} {where}".strip()

    def add(self, position: Position, sectors: Iterable[Sector]) -> list[Sector]:
        """Take a track's sectors, up to any damage. Returns the list in which they are kept."""
        kept: list[Sector] = []
        self._tracks.append((position, kept))
        self._check_limits()
        with self.tolerating(f"in cylinder {position[0]} side {position[1]}"):
            for sector in sectors:
                kept.append(sector)
                self._sectors += 1 + len(sector.others)
                self._bytes += sector.size * (1 + len(sector.others))
                self._check_limits()
        return kept

    def _check_limits(self) -> None:
        tracks = len(self._tracks)
        if tracks > _MOST_TRACKS or self._sectors > _MOST_SECTORS or self._bytes > _MOST_BYTES:
            raise more_than_a_floppy(self._path)

    def likely_density(self) -> int:
        """The lowest density at which the usual track fits in a revolution."""
        lengths = [
            sum(
                (s.size + sector_overhead(s.encoding or Encoding.MFM)) * _slowness(s.encoding)
                for s in sectors
                if s.status.trusted  # on protected disks, bad sectors overlap
            )
            for _, sectors in self._tracks
        ]
        usual = median_low([length for length in lengths if length] or [0])
        fitting = (rate for rate in DENSITIES if usual <= revolution_bytes(rate, _SLOWEST_RPM))
        return next(fitting, EXTRA_DENSITY)

    def disk(self, density: Callable[[Position], int], warn: Warn, comment: str = "") -> Disk:
        if not self._sectors:
            cause = f"{self.fault}, before any sector" if self.fault else "holds no sectors"
            raise FileError(f"{self._path} {cause}; was it copied in full?")
        if self.fault:
            warn(f"{self._path} {self.fault}")
        disk = Disk(truncated=bool(self.fault), comment=comment)
        for position, sectors in self._tracks:
            track = Track()
            if sectors:
                encoding = _main_encoding(sectors)
                track = Track(encoding, rate_at(density(position), encoding), sectors)
            earlier = disk.tracks.get(position)
            disk.tracks[position] = merge(earlier, track) if earlier else track
        return disk


def rate_at(density: int, encoding: Encoding | None) -> int:
    return density // _slowness(encoding)


def _slowness(encoding: Encoding | None) -> int:
    return 2 if encoding is Encoding.FM else 1


def _main_encoding(sectors: list[Sector]) -> Encoding:
    def share(encoding: Encoding) -> tuple[int, int]:
        own = [sector.size for sector in sectors if sector.encoding is encoding]
        return sum(own), len(own)

    return max(Encoding, key=share)


def density_of(track: Track) -> int:
    """The density that is nearest to a track's data rate."""
    return min(DENSITIES, key=lambda rate: abs(rate - track.rate * _slowness(track.encoding)))


def sectors_to_store(track: Track) -> list[Sector]:
    """The sectors that get a record. None is added for one that the source image did not have."""
    return [
        s
        for s in sectors_recorded(track)
        if s.data or not (s.inferred and s.decoder is Decoder.FILE)
    ]


def without(disk: Disk, excess: Callable[[Position, Track], list[Sector]], reason: str) -> Disk:
    """The disk with the `excess` of each track in its `left_out`."""
    held = replace(disk, tracks={}, left_out=list(disk.left_out))
    for position, track in disk.tracks.items():
        held.left_out += leave_out(position, out := excess(position, track), reason)
        gone = set(map(id, out))
        held.tracks[position] = replace(
            track, sectors=[sector for sector in track.sectors if id(sector) not in gone]
        )
    return held


def within_cylinders(disk: Disk, count: int) -> Disk:
    held = without(
        disk, lambda at, track: track.sectors * (at[0] >= count), f"past cylinder {count - 1}"
    )
    return replace(held, tracks={at: track for at, track in held.tracks.items() if at[0] < count})


def usual_limits(track: Track, rate: int) -> Iterator[str]:
    """Yield what any of these files loses of a track that it stores at this data rate."""
    if track.bad:
        yield "cannot hold the marks of a bad cylinder: it is stored as unformatted"
    if sectors_to_store(track) and track.rate != rate:
        yield "cannot hold this data rate: the nearest is stored"


def warn_of_limits(
    disk: Disk, path: Path, limits: Callable[[Track], Iterable[str]], warn: Warn
) -> None:
    """Give one warning for each limit, with the tracks that meet it."""
    met: defaultdict[str, list[Position]] = defaultdict(list)
    for position, track in sorted(disk.tracks.items()):
        for what in limits(track):
            met[what].append(position)
    for what, positions in met.items():
        warn(f"{path} {what} ({spell_tracks(positions)})")
