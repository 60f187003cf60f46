"""An opinion of what a disk ought to hold, and two ways to lay it over the tracks as read.

`complete_disk` only adds to them, and is for files that say where each track lies. `flat_disk` is
for files that cannot, and lists all that it leaves out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.status import Decoder
from ferrogate.floppy.layout.addresses import expected_addresses, stated_address, undo_missed_steps
from ferrogate.floppy.layout.extent import Extent, odd_tracks
from ferrogate.floppy.layout.profiles import match_profile
from ferrogate.floppy.layout.shapes import (
    SectorFormat,
    Shape,
    capacity,
    expected_shapes,
    held_shape,
    number_lone_data,
    profile_shape,
    sector_format,
    with_room,
)
from ferrogate.floppy.layout.stepping import (
    DOUBLE_STEP,
    SINGLE_STEP,
    find_strides,
    is_off_track,
    off_track_readings,
    undo_double_step,
)
from ferrogate.floppy.media.disk import (
    NO_NUMBER,
    Disk,
    Sector,
    Track,
    code_for_size,
    leave_out,
    sectors_read,
)
from ferrogate.floppy.media.flux import Position
from ferrogate.floppy.media.profile import Profile
from ferrogate.floppy.media.selection import ALL_TRACKS, Selection, spell_tracks
from ferrogate.floppy.model.track import is_mixed

_NO_ID_FIELD = "with no ID field"


@dataclass(frozen=True)
class Hints:
    """What the user has said of a disk. `tracks` counts the disk's cylinders, not the drive's."""

    profile: Profile | None = None
    tracks: Selection = ALL_TRACKS
    double_step: bool | None = None


NO_HINTS = Hints()


class _Geometry:
    """All positions here are by the disk's own cylinders, with any double stepping undone."""

    def __init__(self, physical: Disk, hints: Hints, warn: Warn) -> None:
        self._profile, self._selection = hints.profile, hints.tracks
        self.strides = DOUBLE_STEP if hints.double_step else SINGLE_STEP
        if hints.double_step is None:
            self.strides = find_strides(physical.tracks, hints.profile)
        whole = undo_missed_steps(undo_double_step(physical, self.strides), warn)
        self._decoder = next((sector.decoder for sector in whole.sectors()), Decoder.HOST)
        self.disk = replace(
            whole,
            tracks={p: track for p, track in whole.tracks.items() if p in hints.tracks},
            left_out=[left for left in whole.left_out if self.is_selected(left.position)],
        )
        shapes = expected_shapes(whole.tracks)
        odd = odd_tracks(shapes)
        regular = {p: shape for p, shape in shapes.items() if p not in odd}
        self._matched = hints.profile or match_profile(self._regular_tracks(whole, regular))
        if self._matched and not hints.profile:
            for position in regular:
                known = profile_shape(self._matched.track_format(*position))
                shapes[position] = with_room(known, whole.tracks[position])
        self._shapes = {p: shape for p, shape in shapes.items() if p in hints.tracks}
        self._odd = odd_tracks(self._shapes)
        self._models = {p: shape for p, shape in shapes.items() if p not in self._odd}
        self._rates = {p: whole.tracks[p].rate for p in shapes}
        self._addresses = expected_addresses(whole)
        self._bad_cylinders = sum(address is None for address in self._addresses.values())
        self.groups = list(self._groups())

    @staticmethod
    def _regular_tracks(disk: Disk, shapes: dict[Position, Shape]) -> dict[Position, Track]:
        tracks = {}
        for position, shape in shapes.items():
            track = disk.tracks[position]
            if not held_shape(track) <= shape or len(track.sectors) > len(held_shape(track)):
                sectors = [s for s in track.sectors if sector_format(s, track) in shape]
                track = replace(track, sectors=sectors)
            tracks[position] = track
        return tracks

    def is_selected(self, physical: Position) -> bool:
        return (physical[0] // self.strides[physical[1]], physical[1]) in self._selection

    def physical(self, position: Position) -> Position:
        return position[0] * self.strides[position[1]], position[1]

    def _groups(self) -> Iterator[list[Position]]:
        """The tracks of the disk, and then those of any side that has a format of its own."""
        shapes = {p: shape for p, shape in self._shapes.items() if p not in self._odd}
        extent, known = Extent(self.disk, shapes), None
        if self._matched:
            known = min(self._matched.addresses + self._bad_cylinders, self._matched.cylinders)
        if not (profile := self._profile):
            for sides in (
                [self._selection.sides]
                if self._selection.sides
                else extent.side_groups(self.strides)
            ):
                if any(side in sides for _, side in shapes):
                    yield self._selection.positions(extent.cylinders(sides, known), sides)
        elif self.disk.tracks:
            assert known
            used = extent.cylinders((0, 1), known) if shapes else range(0)
            count = known if self.disk.truncated else min(max(self.disk.tracks)[0] + 1, known)
            count = min(max(count, used.stop), profile.cylinders)
            sides = tuple(sorted({side for _, side in self.disk.tracks if side < profile.sides}))
            yield self._selection.positions(range(extent.first_cylinder, count), sides)

    def address(self, position: Position) -> int | None:
        """The cylinder address of a track, or None if it is a bad cylinder."""
        return self._addresses.get(position[0], position[0] - self._bad_cylinders)

    def _nearest(self, position: Position) -> Position:
        # Cylinder 0 often differs from the rest, so it is the last choice to copy from.
        return min(
            self._models,
            key=lambda p: (p != position, p[0] == 0, p[1] != position[1], abs(p[0] - position[0])),
        )

    def shape(self, position: Position, *, flat: bool) -> Shape:
        """What a track ought to hold. In a flat image, an odd track must not shift the rest."""
        if self._profile:
            layout, track = self._profile.track_format(*position), self.disk.tracks.get(position)
            if track and track.encoding and not is_mixed(track):
                layout = replace(layout, encoding=track.encoding)
            return profile_shape(layout)
        if position in self._shapes:
            return (
                self._odd.get(position, self._shapes[position]) if flat else self._shapes[position]
            )
        if self._matched:
            return profile_shape(self._matched.track_format(*position))
        return self._models[self._nearest(position)]

    def blank(self, position: Position) -> Track:
        """A track with no sectors, in the encoding and at the rate that it should have."""
        if self._matched and position not in self._shapes:
            layout = self._matched.track_format(*position)
            return Track(layout.encoding, layout.rate)
        model = position if position in self._shapes else self._nearest(position)
        track = self.disk.tracks.get(model)
        encoding = track.encoding if track else max(self._models[model]).encoding
        return Track(encoding, self._rates[model])

    def missing(self, position: Position, absent: SectorFormat) -> Sector:
        return Sector(
            *(self.address(position) or 0, position[1], absent.number, code_for_size(absent.size)),
            decoder=self._decoder,
            inferred=True,
            encoding=absent.encoding,
        )

    def has_evidence(self, position: Position, group: list[Position]) -> bool:
        """Whether anything shows that a track with no sectors should have some."""
        side = [p for p in group if p[1] == position[1]]
        most = 2 * sum(p in self._shapes for p in side) >= len(side)
        return most or bool(self._profile or self._selection.cylinders or self.disk.truncated)


def likely_shape(tracks: dict[Position, Track], position: Position) -> Shape:
    """What one of these tracks ought to hold, or nothing if none of them has any sectors."""
    geometry = _Geometry(Disk(tracks), Hints(double_step=False), ignore)
    return geometry.shape(position, flat=False) if geometry.groups else frozenset()


def _with_missing(track: Track, missing: list[Sector]) -> list[Sector]:
    sectors = list(track.sectors)
    for sector in missing:
        before = next((i for i, s in enumerate(sectors) if s.number == sector.number - 1), -1)
        sectors.insert(before + 1, sector)
    return sectors


def _warn_of_blank_tracks(positions: list[Position], warn: Warn) -> None:
    if positions:
        warn(f"no sector can be read on {spell_tracks(positions)}, so those tracks are left out")


def complete_disk(disk: Disk, hints: Hints = NO_HINTS, *, warn: Warn = ignore) -> Disk:
    """The tracks where they were read, with a `missing` sector wherever the evidence calls for one.

    Only blank tracks past the disk's end, and a blank side, are dropped. The cylinders are halved
    only if `hints` ask for double stepping. A definitive file gets a warning in place of any
    missing sectors, unless a profile calls for them.
    """
    is_definitive, lacking = disk.definitive and not (hints.profile or disk.truncated), []
    if hints.double_step:
        disk, hints = undo_double_step(disk, DOUBLE_STEP), replace(hints, double_step=False)
    geometry = _Geometry(disk, hints, warn)
    tracks = {p: track for p, track in disk.tracks.items() if geometry.is_selected(p)}
    for group in geometry.groups:
        for position in group:
            at = geometry.physical(position)
            track, own = tracks.get(at, Track()), geometry.disk.tracks.get(position, Track())
            if geometry.address(position) is None and not sectors_read(track):
                tracks[at] = replace(geometry.blank(position), bad=True)
            elif own.sectors or geometry.has_evidence(position, group):
                shape = geometry.shape(position, flat=False)
                track = number_lone_data(track, shape - held_shape(own) | shape & held_shape(track))
                held = held_shape(own) | {
                    sector_format(s, track) for s in track.sectors if s.inferred
                }
                missing = [geometry.missing(position, absent) for absent in sorted(shape - held)]
                if missing and is_definitive:
                    lacking.append(at)
                    continue
                model = track if sectors_read(track) else geometry.blank(position)
                tracks[at] = Track(model.encoding, model.rate, _with_missing(track, missing))
    if lacking:
        warn(
            f"{spell_tracks(lacking)} lack sectors that like tracks have, as on many protected "
            "disks; if they were lost, give --format"
        )
    for side in 0, 1:
        readings = off_track_readings(disk, side) if geometry.strides[side] == 2 else {}
        for at, taken in readings.items():
            if at in tracks and is_off_track(tracks[at], taken):
                tracks[at] = replace(tracks[at], off_track=True)
    left_out = [left for left in disk.left_out if geometry.is_selected(left.position)]
    for at, track in tracks.items():
        if lone := [sector for sector in track.sectors if sector.number == NO_NUMBER]:
            left_out += leave_out(at, lone, _NO_ID_FIELD)
            tracks[at] = replace(track, sectors=[s for s in track.sectors if s not in lone])
    inside = {geometry.physical(position) for group in geometry.groups for position in group}
    inside |= {(c - 1, side) for c, side in inside if geometry.strides[side] == 2}
    blank = [at for at, track in tracks.items() if at not in inside and not track.sectors]
    # The step after a double-stepped disk's last track is blank as a matter of course.
    _warn_of_blank_tracks(
        [(c, s) for c, s in blank if inside and c % geometry.strides[s] == 0], warn
    )
    kept = {at: tracks[at] for at in sorted(tracks) if at not in blank}
    return replace(disk, tracks=kept, left_out=left_out)


def flat_disk(disk: Disk, hints: Hints = NO_HINTS, *, warn: Warn = ignore) -> Disk:
    """The disk as a grid in which each sector has a fixed offset. All else is in its `left_out`."""
    geometry = _Geometry(disk, hints, warn)
    flat = replace(geometry.disk, tracks={})
    main = geometry.groups[0] if geometry.groups else []
    for position in main:
        if (address := geometry.address(position)) is None:
            flat.tracks[position] = replace(geometry.blank(position), bad=True)
            continue
        shape = geometry.shape(position, flat=True)
        track = number_lone_data(geometry.disk.tracks.get(position, Track()), shape)
        if held_shape(track) == shape and len(track.sectors) == len(shape):
            flat.tracks[position] = Track(track.encoding, track.rate, track.sectors)
            continue
        # If sectors share a number, prefer one with this track's address, then the best status.
        address = address if (stated := stated_address(track)) is None else stated
        ranked = sorted(track.sectors, key=lambda s: (s.cylinder != address, s.status.rank))
        best = {sector_format(sector, track): sector for sector in reversed(ranked)}
        taken = {id(best[each]) for each in shape & best.keys()}
        held = replace(track, sectors=[s for s in track.sectors if id(s) in taken])
        missing = [geometry.missing(position, absent) for absent in sorted(shape - best.keys())]
        model = held if held.sectors else geometry.blank(position)
        flat.tracks[position] = Track(model.encoding, model.rate, _with_missing(held, missing))
        for sector in track.sectors:
            if id(sector) not in taken:
                reason = (
                    _NO_ID_FIELD
                    if sector.number == NO_NUMBER
                    else "with a number or size outside the format"
                )
                flat.left_out += leave_out(geometry.physical(position), [sector], reason)
    blank = []
    for position, track in geometry.disk.tracks.items():
        at = geometry.physical(position)
        if position not in flat.tracks or flat.tracks[position].bad:
            flat.left_out += leave_out(at, track.sectors, "on tracks outside the format")
            blank += [at] if position not in flat.tracks and main and not track.sectors else []
    _warn_of_blank_tracks(blank, warn)
    _warn_of_zones(flat, hints, warn)
    flat.left_out.sort(key=lambda left: left.position)
    return flat


def _warn_of_zones(flat: Disk, hints: Hints, warn: Warn) -> None:
    """Damage to the same sector of many tracks can pass for a zone, so the user should know."""
    sizes = {p: capacity(held_shape(t)) for p, t in flat.tracks.items() if p[0] and not t.bad}
    if len(set(sizes.values())) > 1 and not hints.profile:
        short = [position for position, size in sizes.items() if size < max(sizes.values())]
        warn(f"{spell_tracks(short)} are shorter than other tracks; if wrongly, give --format")
