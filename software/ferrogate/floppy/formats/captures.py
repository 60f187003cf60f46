"""Gathering the captures in a flux file into a disk, within limits, and saying what was amiss."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from ferrogate.common.callbacks import Warn
from ferrogate.common.errors import FileError
from ferrogate.common.wording import counted
from ferrogate.floppy.formats.container import MAX_CYLINDERS, BrokenError, more_than_a_floppy
from ferrogate.floppy.media.flux import Flux, FluxDisk, LazyTracks, Position, combined
from ferrogate.floppy.media.selection import spell_tracks

MAX_BYTES = 1 << 30  # of a file, and of its flux once unpacked
MAX_TRACK_BYTES = 1 << 24  # some 170 revolutions of a high-density disk
_MAX_CAPTURES = 1 << 14

Loader = Callable[[], Flux]


class Captures:
    def __init__(self, path: Path, most_bytes: int = MAX_BYTES) -> None:
        self._path, self._most_bytes, self._count, self._bytes = path, most_bytes, 0, 0
        self._loaders: defaultdict[Position, list[Loader]] = defaultdict(list)
        self._sizes: defaultdict[Position, int] = defaultdict(int)
        self._broken: list[Position] = []
        self._unread: defaultdict[str, int] = defaultdict(int)
        self._fault: str | None = None

    def add(self, position: Position, size: int, load: Loader, *, whole: bool = True) -> None:
        """Add a capture of `size` bytes. It is not `whole` if the file is damaged there."""
        if position[0] >= MAX_CYLINDERS or position[0] < 0 or position[1] not in (0, 1):
            return self.skip("of tracks that no disk has")
        self._tally(size)
        self._sizes[position] += size
        if self._sizes[position] > MAX_TRACK_BYTES:
            raise FileError(
                f"{self._path} has over {MAX_TRACK_BYTES >> 20} MiB of flux for one track, "
                "which is the limit; capture fewer revolutions"
            )
        self._loaders[position].append(load)
        self._broken += [] if whole else [position]

    def skip(self, what: str) -> None:
        """Count a capture that is not read. `what` completes "3 captures ..."."""
        self._tally(0)
        self._unread[what] += 1

    def break_off(self, fault: str) -> None:
        """The rest of the file cannot be read. `fault` completes "is truncated or damaged: ..."."""
        self._fault = self._fault or fault

    @contextmanager
    def tolerating(self) -> Iterator[None]:
        """Damage ends the block, and what was added before it is kept."""
        try:
            yield
        except BrokenError as fault:
            self.break_off(str(fault))

    def _tally(self, size: int) -> None:
        self._count, self._bytes = self._count + 1, self._bytes + size
        if self._count > _MAX_CAPTURES or self._bytes > self._most_bytes:
            raise more_than_a_floppy(self._path)

    def disk(self, warn: Warn) -> FluxDisk:
        if not any(self._sizes.values()):
            raise FileError(f"{self._path} holds no flux that can be read; was it copied in full?")
        faults = [self._fault] if self._fault else []
        faults += (
            [f"the flux of {spell_tracks(self._broken)} is incomplete"] if self._broken else []
        )
        if faults:
            warn(f"{self._path} is truncated or damaged: {', and '.join(faults)}")
        for what, count in self._unread.items():
            warn(f"{self._path} has {counted(count, 'capture')} {what}, which Ferrogate leaves out")
        loaders = {position: partial(_load, each) for position, each in self._loaders.items()}
        return FluxDisk(LazyTracks(loaders), truncated=bool(faults))


def _load(loaders: list[Loader]) -> Flux:
    return combined([load() for load in loaders])
