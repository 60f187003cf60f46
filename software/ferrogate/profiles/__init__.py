"""Kinds of disk, held as data: those that are built in, and the user's own."""

from collections.abc import Mapping
from functools import cache
from itertools import pairwise
from pathlib import Path

from ferrogate.errors import FerrogateError
from ferrogate.media.disk import Track
from ferrogate.media.flux import Place
from ferrogate.media.profile import Profile, TrackFormat
from ferrogate.profiles.toml import read_profiles

_FEW_TRACKS = 2


@cache
def builtin_profiles() -> Mapping[str, Profile]:
    return read_profiles(Path(__file__).with_name("builtin.toml"))


def load_profile(name: str | Path) -> Profile:
    """A built-in profile by name, or the user's from `FILE.toml` or `FILE.toml:NAME`."""
    text = str(name).strip()
    if profile := builtin_profiles().get(text.lower()):
        return profile
    path, chosen = Path(text), None
    if not path.is_file() and ".toml:" in text.lower():
        file, _, chosen = text.rpartition(":")
        path = Path(file)
    if not path.is_file():
        raise FerrogateError(
            f"there is no format or file {text!r}; "
            f"give a TOML file or one of {', '.join(builtin_profiles())}"
        )
    profiles = read_profiles(path)
    if chosen is None and len(profiles) == 1:
        [chosen] = profiles
    if chosen not in profiles:
        raise FerrogateError(f"{path} describes {', '.join(profiles)}; choose one as {path}:NAME")
    return profiles[chosen]


def match_profile(tracks: Mapping[Place, Track]) -> Profile | None:
    """The smallest built-in profile that has a place for all that these tracks hold."""
    read = {place: track for place, track in tracks.items() if track.sectors}
    matches = [profile for profile in builtin_profiles().values() if _matches(profile, read)]
    # Captures often go a few cylinders past the profile's last.
    last = max((s.cylinder for t in read.values() for s in t.sectors[:1]), default=0)
    return min(
        (profile for profile in matches if last < profile.cylinders + 4),
        key=lambda profile: (profile.track.sectors, profile.cylinders, profile.sides),
        default=None,
    )


def _holds(layout: TrackFormat, rpm: int, track: Track) -> bool:
    rates = (layout.rate, layout.rate * 360 // rpm, layout.rate * 300 // rpm)
    numbers = layout.numbers
    return (
        track.encoding is layout.encoding
        and track.rate in rates
        and all(s.size_code == layout.size_code and s.number in numbers for s in track.sectors)
    )


def _has_room(track: Track, count: int) -> bool:
    """Whether so many sectors would go round at the spacing of these."""
    angles = sorted(sector.angle for sector in track.sectors if sector.angle is not None)
    return count * min((after - before for before, after in pairwise(angles)), default=0) <= 1


def _matches(profile: Profile, tracks: Mapping[Place, Track]) -> bool:
    if not tracks or not all(
        side < profile.sides and _holds(profile.track_format(cylinder, side), profile.rpm, track)
        for (cylinder, side), track in tracks.items()
    ):
        return False
    usual = [place for place in tracks if place not in profile.exceptions] or list(tracks)
    sectors = [sector for place in usual for sector in tracks[place].sectors]
    numbers = {sector.number for sector in sectors}
    wanted = profile.track_format(*usual[0]).numbers
    damaged = len(numbers) <= max(numbers) - wanted[0] or any(s.lost for s in sectors)
    # One damaged track may well have lost its last sectors; a whole disk has not.
    slack = 2 if damaged and len(usual) <= _FEW_TRACKS else 0
    if slack and not all(_has_room(tracks[place], len(wanted)) for place in usual):
        slack = 0
    return max(numbers) >= wanted[-1] - slack and min(numbers) <= wanted[0] + 2 * slack
