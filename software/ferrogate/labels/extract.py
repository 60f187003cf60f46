"""A volume's files, listed or copied into a folder."""

import datetime
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ferrogate.common.errors import FerrogateError, FileError
from ferrogate.common.output import new_file
from ferrogate.labels.names import Names, path_name
from ferrogate.labels.records import unblock
from ferrogate.labels.text import as_text, find_code_page
from ferrogate.labels.volume import File, Volume

Content = Callable[[File], Iterable[bytes]]


@dataclass(frozen=True)
class ListedFile:
    name: str  # as in the label, so it may be unsafe in a path or on a terminal
    path: str  # the safe name that it is extracted under
    size: int
    damaged: bool
    created: datetime.date | None
    format: str
    record_length: int  # 0 if unknown, as is `block_length`
    block_length: int
    remarks: tuple[str, ...]


@dataclass(frozen=True)
class Listing:
    volume: str | None  # None without a volume label
    owner: str
    labels: str  # which kind of labels it has, in words
    files: tuple[ListedFile, ...]
    remarks: tuple[str, ...]  # on damage that belongs to no single file

    @property
    def damaged(self) -> bool:
        return bool(self.remarks) or any(file.damaged for file in self.files)


def _as_recorded(file: File) -> Iterator[bytes]:
    return file.blocks


def _as_records(file: File) -> Iterator[bytes]:
    """The file's records joined together, without their length fields or any padding."""
    return (data for data, _ in unblock(file.blocks, file.format, file.faults.add))


def _with_record_length(content: Content, record_length: int) -> Content:
    """`content`, taking a file to have fixed records if no label says where its records end."""

    def fixed(file: File) -> Iterable[bytes]:
        file.format = file.format.or_fixed(record_length)
        return content(file)

    return fixed


def content_for(
    *, text: bool, unblocked: bool, code_page: str | None, record_length: int | None
) -> Content:
    """What to make of each file's blocks."""
    if code_page and not text:
        raise FerrogateError("a code page is only for text")
    if record_length is not None and (record_length < 2 or not (text or unblocked)):
        raise FerrogateError("a record length must be 2 or more, and needs text or unblocking")
    content: Content = _as_records if unblocked else _as_recorded
    if text:
        try:
            content = partial(as_text, code_page=code_page and find_code_page(code_page))
        except ValueError as error:
            raise FerrogateError(str(error)) from error
    return _with_record_length(content, record_length) if record_length else content


def list_volume(volume: Volume) -> Listing:
    """Read each file to its end. It is listed under the name that `extract_volume` gives it."""
    return _listing(volume, lambda file, _: file.finish())


def extract_volume(volume: Volume, folder: Path, content: Content, *, force: bool) -> Listing:
    """Write each file into `folder`."""
    if folder.exists() and not folder.is_dir():
        raise FileError(f"{folder} is a file; name a folder")
    folder.mkdir(parents=True, exist_ok=True)

    def save(file: File, name: str) -> None:
        with new_file(folder / name, force=force) as output:
            output.writelines(content(file))

    return _listing(volume, save)


def _listing(volume: Volume, read: Callable[[File, str], None]) -> Listing:
    names, files = Names(), []
    for file in volume.files:
        read(file, path := names.claim(path_name(file.name)))
        layout = file.format
        files.append(
            ListedFile(
                *(file.name, path, file.size, bool(file.faults), file.created),
                *(layout.name, layout.record_length, layout.block_length, tuple(file.remarks())),
            )
        )
    remarks = (str(volume.faults),) if volume.faults else ()
    return Listing(volume.name, volume.owner, volume.labels, tuple(files), remarks)
