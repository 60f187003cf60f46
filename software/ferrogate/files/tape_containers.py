"""The tape formats, and how each is recognised. Their modules are imported only when needed."""

from pathlib import Path

from ferrogate.files import aws, simh, tpc
from ferrogate.files.container import Container
from ferrogate.files.tape_image import Parser, first_records

_MOST_BYTES_OF_MARKS_ALONE = 128  # more zeros than this are a blank disk, not a blank tape


def _is_image(path: Path, parse: Parser) -> bool:
    blocks, unbroken = first_records(path, parse)
    only_marks = unbroken and bool(blocks) and path.stat().st_size <= _MOST_BYTES_OF_MARKS_ALONE
    return any(blocks) or only_marks


def _is_aws(head: bytes, path: Path) -> bool:
    opens_block = head[2:4] == b"\0\0" and head[4:5] in (b"\x80", b"\xa0", b"\xa1", b"\xa2")
    cut_short = opens_block and path.suffix.lower() in (".aws", ".het")
    return cut_short or _is_image(path, aws.records)


def _is_simh(head: bytes, path: Path) -> bool:
    return _is_image(path, simh.records)


def _is_tpc(head: bytes, path: Path) -> bool:
    return path.suffix.lower() == ".tpc" or tpc.is_plausible(path)


def _is_tbin(head: bytes, path: Path) -> bool:
    return head.startswith(b"TBINHDR\0")


CONTAINERS = (
    Container("readtape capture", (".tbin",), "ferrogate.files.tbin", _is_tbin, True),
    Container("SIMH tape image", (".tap",), "ferrogate.files.simh", _is_simh, True),
    Container("AWS tape image", (".aws",), "ferrogate.files.aws", _is_aws, True),
    Container("TPC tape image", (".tpc",), "ferrogate.files.tpc", _is_tpc),
)
