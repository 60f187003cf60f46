"""Finding the files on any image or capture, and packing files into a new image."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ferrogate.common.callbacks import Progress, Warn, ignore
from ferrogate.common.job import job
from ferrogate.common.output import new_file, protect_inputs, refuse_existing
from ferrogate.common.wording import counted
from ferrogate.floppy.formats.container import DiskSource
from ferrogate.floppy.formats.registry import save_floppy
from ferrogate.floppy.jobs.convert import decode_medium
from ferrogate.floppy.layout.profiles import as_profile, load_profile
from ferrogate.floppy.media.disk import Disk
from ferrogate.floppy.media.profile import Profile
from ferrogate.jobs.files import Name, is_disk_output, open_file
from ferrogate.labels import diskette, tape
from ferrogate.labels.extract import Listing, content_for, extract_volume, list_volume
from ferrogate.labels.pack import Packing, pack_diskette, pack_tape
from ferrogate.labels.volume import Volume
from ferrogate.tape.decode.recording import Recording
from ferrogate.tape.decode.reel import all_broke_off, as_tape, records_of
from ferrogate.tape.decode.registry import recording_at
from ferrogate.tape.formats.registry import write_records, writer_for
from ferrogate.tape.media.reel import Record

_LONGEST_REEL = 2400  # feet: ISO 5652 B.1


@job()
def list_files(
    file: Name,
    *,
    profile: Profile | str | None = None,
    order: str | None = None,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> Listing:
    """List the files on a labelled tape or diskette. An unlabelled tape is split at tape marks."""
    return list_volume(_open_volume(Path(file), as_profile(profile), order, warn, progress))


@job()
def extract_files(
    file: Name,
    folder: Name,
    *,
    text: bool = False,
    unblock: bool = False,
    code_page: str | None = None,
    record_length: int | None = None,
    force: bool = False,
    profile: Profile | str | None = None,
    order: str | None = None,
    warn: Warn = ignore,
    progress: Progress = ignore,
) -> Listing:
    """Copy the files from a tape or diskette into `folder`, as recorded unless told otherwise."""
    content = content_for(
        text=text, unblocked=unblock, code_page=code_page, record_length=record_length
    )
    volume = _open_volume(Path(file), as_profile(profile), order, warn, progress)
    return extract_volume(volume, Path(folder), content, force=force)


def _open_volume(
    path: Path, profile: Profile | None, order: str | None, warn: Warn, progress: Progress
) -> Volume:
    source = open_file(path, profile=profile, warn=warn)
    if isinstance(source, DiskSource):
        disk = decode_medium(
            source.medium, profile=profile, flat=True, warn=warn, progress=progress
        )
        return _diskette_volume(disk)
    reel = as_tape(source.medium, path, order=order, warn=warn, progress=progress)
    return tape.read_volume(records_of(reel), lambda: all_broke_off([reel]))


def _diskette_volume(disk: Disk) -> Volume:
    """Damage counts even where it touches no file, because a label may be wrong about that."""
    volume = diskette.read_volume(disk)
    if disk.truncated:
        volume.faults.add("the input is cut short")
    if lost := sum(sector.lost for sector in disk.sectors()):
        volume.faults.add(f"the disk has {counted(lost, 'bad or missing sector')}")
    return volume


def pack_files(
    paths: Sequence[Path],
    out: Path,
    packing: Packing,
    *,
    profile: Profile | None = None,
    force: bool = False,
    warn: Warn = ignore,
) -> None:
    """Write a labelled tape or diskette, as the suffix of `out` says."""
    protect_inputs(*paths)
    refuse_existing(out, force=force)
    if is_disk_output(out):
        profile = profile or load_profile("iso5654-2")
        disk = pack_diskette(paths, profile, packing, warn)
        save_floppy(disk, out, profile=profile, force=force, warn=warn)
        return
    records = _warn_if_too_long(
        pack_tape(paths, packing, warn), recording_at(packing.density), warn
    )
    with new_file(out, force=force) as file:
        write_records(writer_for(out), file, records, packing.density)


def _warn_if_too_long(
    records: Iterable[Record], recording: Recording, warn: Warn
) -> Iterator[Record]:
    feet = 0.0
    for record in records:
        feet += recording.inches(record) / 12
        yield record
    if feet > _LONGEST_REEL:
        warn(
            f"this needs {feet:.0f} ft of tape, and a full reel has {_LONGEST_REEL}; "
            "longer blocks need fewer gaps"
        )
