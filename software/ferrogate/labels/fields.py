"""The position of each field in each label, and reading and writing labels in ASCII or EBCDIC."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

ASCII, EBCDIC = "ascii", "cp037"
LABEL_BYTES = 80
NAME_WIDTH = 17
MOST_COUNTED = 1_000_000  # a trailer has six digits for its count of blocks

Positions = Mapping[str, tuple[int, int]]
"""Each field's first and last position, counted from 1 as the standards count."""

TAPE_VOL1: Positions = {
    "volume": (5, 10),
    "access": (11, 11),
    "system": (25, 37),
    "owner": (38, 51),
    "version": (80, 80),
}
TAPE_HDR1: Positions = {  # also EOF1 and EOV1
    "name": (5, 21),
    "file_set": (22, 27),
    "section": (28, 31),
    "sequence": (32, 35),
    "generation": (36, 39),
    "generation_version": (40, 41),
    "created": (42, 47),
    "expires": (48, 53),
    "access": (54, 54),
    "blocks": (55, 60),
    "system": (61, 73),
}
TAPE_HDR2: Positions = {  # also EOF2 and EOV2
    "format": (5, 5),
    "block_length": (6, 10),
    "record_length": (11, 15),
    "density": (16, 16),  # IBM
    "moved": (17, 17),  # IBM
    "job": (18, 34),  # IBM
    "carriage_control": (37, 37),
    "blocking": (39, 39),  # IBM
    "prefix": (51, 52),  # ISO
}
VMS_HDR3: Positions = {"format": (12, 12)}  # one hexadecimal digit of the file's RMS attributes
VMS_HDR4: Positions = {"name": (5, 67)}
DISKETTE_VOL1: Positions = {
    **TAPE_VOL1,
    "surface": (72, 72),
    "sector_size": (76, 76),
}
DISKETTE_HDR1: Positions = {
    "name": (6, 22),
    "block_length": (23, 27),
    "ibm_blocking": (28, 28),
    "first": (29, 33),
    "sector_size": (34, 34),
    "last": (35, 39),
    "format": (40, 40),
    "exchange": (44, 44),
    "continued": (45, 45),
    "created": (48, 53),
    "record_length": (54, 57),
    "unused": (58, 62),
    "iso_blocking": (63, 63),
    "end": (75, 79),
}

_NAME = re.compile(r"(?:VOL|HDR|EOF|EOV|DDR)[1-9]|(?:UVL|UHL|UTL)[ -~]")


@dataclass(frozen=True)
class Label:
    text: str
    code: str  # ASCII or EBCDIC

    @property
    def name(self) -> str:
        return self.text[:4]

    def fields(self, positions: Positions) -> dict[str, str]:
        return {key: self.text[a - 1 : b].rstrip(" \0") for key, (a, b) in positions.items()}


def read_label(data: bytes) -> Label | None:
    """The label that `data` begins with, or None.

    Its name shows whether it is in ASCII or EBCDIC, because one medium may mix the two.
    """
    if len(data) >= LABEL_BYTES:
        for code in ASCII, EBCDIC:
            if _NAME.fullmatch(data[:4].decode(code, "replace")):
                return Label(data[:LABEL_BYTES].decode(code, "replace"), code)
    return None


def write_label(name: str, positions: Positions, code: str, /, **values: str | int) -> bytes:
    """Build a label. Numbers are padded with leading zeros, and text with trailing spaces."""
    text = list(name.ljust(LABEL_BYTES))
    for key, value in values.items():
        first, last = positions[key]
        width = last - first + 1
        field = value.ljust(width) if isinstance(value, str) else f"{value:0{width}}"
        if len(field) > width:
            raise ValueError(f"{value!r} does not fit the {key} of {name}")
        text[first - 1 : last] = field
    return "".join(text).encode(code)


def number(field: str) -> int | None:
    digits = field.strip(" ")
    return int(digits) if digits.isascii() and digits.isdigit() else None
