"""What a tape's header labels say about a file: its name, its date and its records."""

import datetime

from ferrogate.labels.fields import (
    EBCDIC,
    NAME_WIDTH,
    TAPE_HDR1,
    TAPE_HDR2,
    VMS_HDR3,
    VMS_HDR4,
    number,
)
from ferrogate.labels.grammar import Group, is_well_formed
from ferrogate.labels.records import KINDS, RecordFormat

_FIRST_YEAR_OF_LABELS = 60
_BLOCKING = {"B": "B", "S": "S", "R": "BS"}
_RMS_LINE_ENDS = {"4": "\n", "5": "\n", "6": "\r"}  # Stream, whose CR is kept; Stream_LF; Stream_CR
_VMS = "DECFILE11A"


def first_fields(group: Group) -> dict[str, str]:
    """The fields of HDR1, EOF1 or EOV1. They are empty if that label is lost."""
    label = group.label(1)
    return label.fields(TAPE_HDR1) if label else dict.fromkeys(TAPE_HDR1, "")


def file_name(header: Group) -> str:
    """The name in HDR1, and its continuation in HDR4. Only VMS's HDR4 holds one."""
    fields, fourth = first_fields(header), header.label(4)
    name = fields["name"]
    if fourth and len(name) == NAME_WIDTH and (is_well_formed(fourth) or fields["system"] == _VMS):
        rest = fourth.fields(VMS_HDR4)["name"]
        name += rest if rest[:1] > " " else rest[1:]  # SIMH leaves the first position blank
    return name.strip(" ")


def creation_date(header: Group) -> datetime.date | None:
    """It is written as `cyyddd`, where a space for c stands for the century 19."""
    field = first_fields(header)["created"]
    century, year, day = number(field[:1]), number(field[1:3]), number(field[3:])
    if year is None or not day or day > 366:
        return None
    if century is None:  # old systems went on writing the space after 1999
        century = -1 if year >= _FIRST_YEAR_OF_LABELS else 0
    return datetime.date(2000 + 100 * century + year, 1, 1) + datetime.timedelta(day - 1)


def record_format(header: Group) -> RecordFormat:
    label = header.label(2)
    if not label or (fields := label.fields(TAPE_HDR2))["format"] not in KINDS:
        return RecordFormat()
    name = fields["format"]
    lengths = number(fields["block_length"]) or 0, number(fields["record_length"]) or 0
    if label.code == EBCDIC:  # here a carriage control of M means a printer's command byte
        return RecordFormat(name + _BLOCKING.get(fields["blocking"], ""), *lengths)
    line_end = "\n" if fields["carriage_control"] == "M" else ""
    if (third := header.label(3)) and is_well_formed(third):
        line_end = _RMS_LINE_ENDS.get(third.fields(VMS_HDR3)["format"], line_end)
    prefix = number(fields["prefix"]) or 0
    return RecordFormat(name, *lengths, prefix=prefix, padded=True, line_end=line_end)
