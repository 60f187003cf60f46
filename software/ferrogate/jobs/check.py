"""Checking any image or capture against its standard."""

from dataclasses import replace
from pathlib import Path

from ferrogate.common.callbacks import Progress, Warn, ignore
from ferrogate.common.errors import FerrogateError
from ferrogate.common.job import job
from ferrogate.common.verdict import Judgement
from ferrogate.floppy.formats.container import DiskSource
from ferrogate.floppy.jobs.check import check_disk, disk_as_read
from ferrogate.floppy.layout.geometry import complete_disk
from ferrogate.floppy.layout.profiles import as_profile
from ferrogate.floppy.media.profile import Profile
from ferrogate.jobs.files import Name, open_file
from ferrogate.tape.decode.reel import as_tape
from ferrogate.tape.jobs.check import check_tape

MOST_IPS = 1000


@job()
def check_medium(
    file: Name,
    *,
    profile: Profile | str | None = None,
    ips: float | None = None,
    seven_bit: bool = False,
    order: str | None = None,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> Judgement:
    """Judge a disk or a tape by its standard, clause by clause.

    `profile` names a disk's standard. `ips` is a tape's true speed, and `seven_bit` adds the check
    of ISO 5652 7.1.
    """
    if ips is not None and not 0 < ips <= MOST_IPS:
        raise FerrogateError("give ips in inches a second, such as 50")
    path, profile = Path(file), as_profile(profile)
    source = open_file(path, profile=profile, warn=warn)
    if isinstance(source, DiskSource):
        if ips or seven_bit:
            raise FerrogateError(f"{path} holds a floppy disk; leave out --ips and --seven-bit")
        as_read = disk_as_read(source.medium, progress)
        judgement = check_disk(source.medium, as_read, source.detail, profile, progress)
        return replace(judgement, damaged=complete_disk(as_read).lost)
    if profile:
        raise FerrogateError(f"{path} holds a tape; leave out --format")
    tape = as_tape(source.medium, path, order=order, warn=warn, progress=progress)
    judgement, damaged = check_tape(tape, path, ips=ips, seven_bit=seven_bit, warn=warn)
    return replace(judgement, damaged=damaged)
