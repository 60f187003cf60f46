"""Host software. The names in ``__all__`` are public; every module below is private.

Each name is imported when it is first used, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from ferrogate.errors import DeviceError, FerrogateError, FileError
    from ferrogate.files.registry import file_kind
    from ferrogate.jobs.disk_convert import convert_disk, read_disk
    from ferrogate.jobs.tape_convert import convert_tape, read_tape
    from ferrogate.media.disk import Disk, Encoding, Sector, Track
    from ferrogate.media.reel import Block, Reel, ReelSummary, TapeMark
    from ferrogate.media.status import Decoder, Status

__all__ = [
    "Block",
    "Decoder",
    "DeviceError",
    "Disk",
    "Encoding",
    "FerrogateError",
    "FileError",
    "Reel",
    "ReelSummary",
    "Sector",
    "Status",
    "TapeMark",
    "Track",
    "convert_disk",
    "convert_tape",
    "file_kind",
    "read_disk",
    "read_tape",
]

# The lightest first, for they are tried in turn.
_HOMES = (
    "errors",
    "media.status",
    "media.reel",
    "media.disk",
    "files.registry",
    "jobs.disk_convert",
    "jobs.tape_convert",
)


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"{__name__}.{home}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
