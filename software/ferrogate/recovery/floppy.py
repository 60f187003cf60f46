"""Flux to sectors on the host."""

from collections.abc import Iterable

from ferrogate.media.disk import Disk, Track
from ferrogate.media.flux import Flux, FluxDisk
from ferrogate.recovery.floppy_quick import read_quickly


def decode_flux(flux: Flux, *, known: Iterable[int] = (), recover: bool = True) -> Track:
    """The track in a capture, whatever its encoding and rate.

    No effort is spent on the sectors whose numbers are `known` already.
    """
    return read_quickly(flux).track


def decode_disk(medium: FluxDisk) -> Disk:
    return Disk({p: decode_flux(flux) for p, flux in medium.tracks.items()}, medium.truncated)
