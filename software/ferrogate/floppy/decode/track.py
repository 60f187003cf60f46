"""Decoding one track on the host: the quick decoder first, then a search for what it missed."""

from collections.abc import Collection, Iterable, Sequence

from ferrogate.floppy.decode.foreign import may_hide_sectors
from ferrogate.floppy.decode.quick import QuickReading, read_quickly
from ferrogate.floppy.media.disk import Encoding, Sector, Track
from ferrogate.floppy.media.flux import Flux
from ferrogate.floppy.media.merge import merge
from ferrogate.floppy.model.track import is_mixed, is_rx02


def decode_flux(flux: Flux, *, known: Collection[int] = (), recover: bool = True) -> Track:
    """Decode the track in a capture, whatever its encoding and bit rate.

    No search is made for the sectors whose numbers are already `known`.
    """
    quick = read_quickly(flux)
    if recover and needs_search(quick.track, [quick], known):
        return recover_track(quick.track, [(flux, quick)], known)
    return quick.track


def needs_search(
    track: Track, readings: Iterable[QuickReading], known: Collection[int] = ()
) -> bool:
    """Whether a search might add to `track`, which holds all that these readings found."""
    lost = {sector.number for sector in track.sectors if sector.lost} - set(known)
    return bool(lost) or not any(reading.nothing_hidden for reading in readings)


def recover_track(
    track: Track, captures: Sequence[tuple[Flux, QuickReading]], known: Collection[int] = ()
) -> Track:
    """`track`, plus whatever a search of all its captures together recovers."""
    searchable = [
        (flux, quick.clocks)
        for flux, quick in captures
        if quick.track.sectors or may_hide_sectors(flux)
    ]
    if not searchable or is_rx02(track):  # the search knows only FM and MFM
        return track
    from ferrogate.floppy.decode.search import search  # numba takes long to import

    if not is_mixed(track):
        return merge(track, search(searchable, _done(track.sectors, known)))
    found = []
    for encoding in Encoding:
        own = [(flux, [c for c in clocks if c.encoding is encoding]) for flux, clocks in searchable]
        if own := [(flux, clocks) for flux, clocks in own if clocks]:
            found.append(search(own, _done([s for s in track.sectors if s.encoding is encoding])))
    return merge(track, *found)


def _done(sectors: Sequence[Sector], known: Collection[int] = ()) -> set[int]:
    lost = {sector.number for sector in sectors if sector.lost}
    return {sector.number for sector in sectors} - lost | set(known)
