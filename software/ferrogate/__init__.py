"""Host software. The names in ``__all__`` are public; every module below is private.

Each name is imported when it is first used, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from ferrogate.common.errors import DeviceError, FerrogateError, FileError
    from ferrogate.common.status import Decoder, Status
    from ferrogate.common.verdict import Judgement
    from ferrogate.floppy.jobs.unit import FloppyUnit
    from ferrogate.floppy.media.disk import Disk, Encoding, Sector, Track
    from ferrogate.floppy.media.flux import Flux
    from ferrogate.jobs.check import check_medium
    from ferrogate.jobs.convert import convert_disk, convert_tape, read_disk, read_tape
    from ferrogate.jobs.files import file_kind
    from ferrogate.jobs.units import open_floppy, open_tape
    from ferrogate.jobs.volumes import extract_files, list_files
    from ferrogate.labels.extract import Listing
    from ferrogate.tape.jobs.unit import TapeUnit
    from ferrogate.tape.media.reel import Block, Reel, ReelSummary, TapeMark

__all__ = [
    "Block",
    "Decoder",
    "DeviceError",
    "Disk",
    "Encoding",
    "FerrogateError",
    "FileError",
    "FloppyUnit",
    "Flux",
    "Judgement",
    "Listing",
    "Reel",
    "ReelSummary",
    "Sector",
    "Status",
    "TapeMark",
    "TapeUnit",
    "Track",
    "check_medium",
    "convert_disk",
    "convert_tape",
    "extract_files",
    "file_kind",
    "list_files",
    "open_floppy",
    "open_tape",
    "read_disk",
    "read_tape",
]

# The lightest first, for they are tried in turn.
_HOMES = (
    "common.errors",
    "common.status",
    "tape.media.reel",
    "floppy.media.disk",
    "floppy.media.flux",
    "jobs.files",
    "jobs.convert",
    "jobs.check",
    "jobs.volumes",
    "jobs.units",
)


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"{__name__}.{home}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
