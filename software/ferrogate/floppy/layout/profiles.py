"""Loading a built-in or user's disk profile by name, and finding the one that a disk matches."""

from collections.abc import Mapping
from functools import cache
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from ferrogate.common.toml import look_up
from ferrogate.floppy.layout.profile_file import read_profiles
from ferrogate.floppy.media.disk import Encoding, Track
from ferrogate.floppy.media.flux import Position
from ferrogate.floppy.media.profile import Profile
from ferrogate.floppy.model.track import is_mixed

_FEW_TRACKS = 2


@cache
def builtin_profiles() -> Mapping[str, Profile]:
    """The profiles that a disk may be taken for, by its sectors or by its image's size."""
    return read_profiles(Path(__file__).with_name("builtin.toml"))


@cache
def all_profiles() -> Mapping[str, Profile]:
    return {**builtin_profiles(), **read_profiles(Path(__file__).with_name("machines.toml"))}


def load_profile(name: str | PathLike[str]) -> Profile:
    """A built-in profile by name, or the user's from `FILE.toml` or `FILE.toml:NAME`."""
    return look_up(str(name).strip(), "format", all_profiles(), read_profiles)


class _Outline(NamedTuple):
    """The properties of a track that a profile must match."""

    encoding: Encoding | None
    rate: int
    sizes: frozenset[int]
    numbers: frozenset[int]


def as_profile(profile: Profile | str | None) -> Profile | None:
    return load_profile(profile) if isinstance(profile, str) else profile


def match_profile(tracks: Mapping[Position, Track]) -> Profile | None:
    """The smallest built-in profile that includes every sector of these tracks, or None."""
    read = {position: track for position, track in tracks.items() if track.sectors}
    outlines = {
        position: _Outline(
            None if is_mixed(track) else track.encoding,
            track.rate,
            frozenset([sector.size for sector in track.sectors]),
            frozenset([sector.number for sector in track.sectors]),
        )
        for position, track in read.items()
    }
    # Captures often go a few cylinders past the profile's last.
    last = max((min(track.sectors[0].cylinder, p[0]) for p, track in read.items()), default=0)
    matches = (
        profile
        for profile in builtin_profiles().values()
        if read
        and last < profile.cylinders + 4
        and all(_holds(profile, position, outline) for position, outline in outlines.items())
        and _is_filled(profile, read, outlines)
    )
    return min(matches, key=lambda p: (p.track.sectors, p.cylinders, p.sides), default=None)


def _holds(profile: Profile, position: Position, track: _Outline) -> bool:
    layout, rpm = profile.track_format(*position), profile.rpm
    return (
        position[1] < profile.sides
        and track.encoding is layout.encoding
        and track.rate in (layout.rate, layout.rate * 360 // rpm, layout.rate * 300 // rpm)
        and track.sizes == {128 << layout.size_code}
        and track.numbers.issubset(layout.numbers)
    )


def _has_room(track: Track, count: int) -> bool:
    """Whether `count` sectors would fit in one revolution at the spacing of this track's."""
    angles = sorted(sector.angle for sector in track.sectors if sector.angle is not None)
    return count * min((after - before for before, after in pairwise(angles)), default=0) <= 1


def _is_filled(
    profile: Profile, tracks: Mapping[Position, Track], outlines: Mapping[Position, _Outline]
) -> bool:
    """Whether the sector numbers reach from the profile's first to its last."""
    usual = [position for position in tracks if position not in profile.exceptions] or list(tracks)
    numbers = frozenset().union(*(outlines[position].numbers for position in usual))
    wanted, slack = profile.track_format(*usual[0]).numbers, 0
    # One damaged track may well have lost its last sectors, but a whole disk will not have.
    if len(usual) <= _FEW_TRACKS and all(_has_room(tracks[p], len(wanted)) for p in usual):
        lost = any(sector.lost for position in usual for sector in tracks[position].sectors)
        slack = 2 if lost or len(numbers) <= max(numbers) - min(numbers) else 0
    if len(usual) > _FEW_TRACKS and not _most_are_as_long([outlines[p] for p in usual], wanted):
        return False
    return max(numbers) >= wanted[-1] - slack and min(numbers) <= wanted[0] + 2 * slack


def _most_are_as_long(tracks: list[_Outline], wanted: range) -> bool:
    """Whether it is more than a few long tracks that reach the first and last `wanted` numbers."""
    count = min(sum(n in track.numbers for track in tracks) for n in (wanted[0], wanted[-1]))
    # A scratch can take the last sector of most tracks, but that leaves no other known format.
    shorter = any(
        (other.encoding, {128 << other.size_code}) == (tracks[0].encoding, tracks[0].sizes)
        and other.numbers == wanted[:-1]
        for other in (profile.track for profile in builtin_profiles().values())
    )
    return count > len(tracks) / (2 if shorter else 4)
