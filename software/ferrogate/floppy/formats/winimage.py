"""WinImage's compressed images: a zip of one sector image, which DOS's boot sector describes."""

import struct
from pathlib import Path

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.container import KnownBy
from ferrogate.common.report_file import report_path
from ferrogate.common.scratch import Unpacked
from ferrogate.common.zip import Zip
from ferrogate.floppy.formats.container import Detail, DiskContainer, is_zip
from ferrogate.floppy.formats.img import SectorImage, profile_for_size
from ferrogate.floppy.formats.records import DENSITIES
from ferrogate.floppy.layout.image import image_sizes
from ferrogate.floppy.media.disk import Disk, Encoding
from ferrogate.floppy.media.profile import Profile
from ferrogate.floppy.media.selection import ALL_TRACKS, Selection
from ferrogate.floppy.model.track import fitted_layout, revolution_bytes

_BOOT_SECTOR = struct.Struct("<11xH6xH3xHH")  # bytes in a sector; sectors in all, in a track; sides
_SIZES = 128, 256, 512, 1024
_MOST_CYLINDERS, _MOST_48_TPI_CYLINDERS, _MOST_SECTORS = 86, 43, 64


class WinImage(DiskContainer):
    """It sees the file after the zip has been taken off, as every container does."""

    name = "WinImage"
    suffixes = (".imz",)
    detail = Detail.BYTES
    known_by = KnownBy.SUFFIX_AND_SIZE

    def __init__(self, profile: Profile | None = None, tracks: Selection = ALL_TRACKS) -> None:
        self._profile, self._tracks = profile, tracks

    def recognise(self, head: bytes, path: Path) -> bool:
        if not isinstance(path, Unpacked) or path.layers > 1 or not is_zip(path.archive):
            return False
        is_named = path.archive.suffix.lower() in self.suffixes
        return path.suffix.lower() == ".ima" or (is_named and bool(_stated_profile(head, path)))

    def read(self, path: Path, warn: Warn = ignore) -> Disk:
        assert isinstance(path, Unpacked)
        profile = self._profile
        if not profile and not report_path(path).is_file():
            with path.open("rb") as file:
                profile = _stated_profile(file.read(_BOOT_SECTOR.size), path)
        return SectorImage(profile, self._tracks).read(path, warn)

    def bare_sectors(self, path: Path) -> bytes:
        return SectorImage().bare_sectors(path)


def _stated_profile(head: bytes, path: Unpacked) -> Profile | None:
    """The format that the boot sector gives, or else the size that the image had when packed."""
    size = max(member.size or 0 for member in Zip(path.archive).members.values())
    size = max(size, path.stat().st_size)
    by_size, booted = profile_for_size(size), _boot_profile(head)
    room = max(image_sizes(booted)) if booted else 0
    # WinImage can leave out the unused end of a disk, so an image of no known size may be short.
    return booted if room == size or (room > size and not by_size) else by_size


def _boot_profile(head: bytes) -> Profile | None:
    size, total, sectors, sides = _BOOT_SECTOR.unpack_from(head.ljust(_BOOT_SECTOR.size, b"\0"))
    if size not in _SIZES or sides not in (1, 2) or not 0 < sectors <= _MOST_SECTORS:
        return None
    cylinders, odd = divmod(total, sectors * sides)
    rates = [rate for rate in DENSITIES if size * sectors < revolution_bytes(rate, 300)]
    if odd or not 0 < cylinders <= _MOST_CYLINDERS or not rates:
        return None
    layout = fitted_layout(Encoding.MFM, rates[0], 300, [size] * sectors)
    tpi = 48 if cylinders <= _MOST_48_TPI_CYLINDERS else 96
    return Profile("the format in its boot sector", cylinders, sides, 300, tpi, layout)
