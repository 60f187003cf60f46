"""Where labels may stand on a tape with ISO 1001, ANSI or IBM labels.

    volume  = VOL1 {VOLn} {UVLn} {boot block} {file} mark
    file    = header mark {block} mark trailer mark
    header  = HDR1 {HDRn} {UHLa}
    trailer = (EOF1 {EOFn} | EOV1 {EOVn}) {UTLa}

Any card may begin with a label's name, and a real tape may lack any mark or label. So a group of
labels needs two of three signs: it is *expected* at that point, it is *closed* by a mark after
which the tape goes on as it should, and its fields are *well formed* or name the open file.
Whatever is in doubt is data, since a label in a file does less harm than a card that is dropped.

These functions look ahead by a bounded number of records, and take none.
"""

import re
from dataclasses import dataclass
from itertools import takewhile

from ferrogate.labels.fields import (
    ASCII,
    EBCDIC,
    LABEL_BYTES,
    MOST_COUNTED,
    TAPE_HDR1,
    Label,
    number,
    read_label,
)
from ferrogate.labels.lookahead import Lookahead
from ferrogate.tape.media.reel import Block

_Kinds = tuple[str, ...]
_VOLUME, _HEADER, _TRAILER = ("VOL", "UVL"), ("HDR", "UHL"), ("EOF", "EOV", "UTL")
_OPENERS = frozenset(
    name.encode(code) for name in ("VOL1", "HDR1", "EOF1", "EOV1") for code in (ASCII, EBCDIC)
)

_MOST_BLOCKS = 256  # in a group of labels, or of boot blocks
_MOST_BOOT_BYTES = 1 << 20
_LONGEST_LABEL = 2048  # with its padding
_LONGEST_DAMAGED_LABEL = 2 * LABEL_BYTES

_WELL_FORMED = re.compile(
    r"""
    VOL1 [^ ] .{6} [ \0]{13}
    | (?:HDR|EOF|EOV) (?:
        1 .{23} [\d ]{7} \d [\d ]{6} .{13} [\d ]{6}  # section, sequence, generation, block count
        | 2 [A-Z] \d{10}                             # format and lengths
        | 3 [\dA-F]{64}                              # VMS's file attributes
        | 4 .{63} \d\d [ ]{11}                       # VMS's long name, and its length
    )
    """,
    re.VERBOSE | re.DOTALL | re.ASCII,
)


def is_well_formed(label: Label) -> bool:
    return _WELL_FORMED.match(label.text) is not None


def may_open_group(block: Block) -> bool:
    """A test that is quick enough for every block of data."""
    return block.data[:4] in _OPENERS


def same_file(header: Label, trailer: Label) -> bool:
    ours, theirs = header.fields(TAPE_HDR1), trailer.fields(TAPE_HDR1)
    return all(ours[key] == theirs[key] for key in ("name", "sequence"))


@dataclass(frozen=True)
class Group:
    """Consecutive blocks, each with its label, or with None if it is no label of this group."""

    entries: tuple[tuple[Block, Label | None], ...] = ()

    def __len__(self) -> int:
        return len(self.entries)

    @property
    def labels(self) -> list[Label]:
        return [label for _, label in self.entries if label]

    def label(self, digit: int) -> Label | None:
        """The system's label with this number, such as HDR2 or EOV2."""
        return next((label for label in self.labels if _rank(label) == digit), None)

    @property
    def others(self) -> list[Block]:
        return [block for block, label in self.entries if not label]

    @property
    def damaged(self) -> bool:
        return any(not block.status.trusted for block, _ in self.entries)

    @property
    def pure(self) -> bool:
        """Whether every block is a label, or is too damaged to tell."""
        return not any(block.status.trusted for block in self.others)

    @property
    def well_formed(self) -> bool:
        return any(map(is_well_formed, self.labels))

    @property
    def unreadable(self) -> bool:
        return self.damaged and not self.labels

    @property
    def credible(self) -> bool:
        return self.well_formed or self.unreadable

    def certain_part(self) -> "Group":
        """What is left of a group that no mark closes, so that data may begin anywhere in it."""
        end = 0
        for count, (block, label) in enumerate(self.entries, 1):
            if label and (_rank(label) == 1 or is_well_formed(label)):
                end = count
            elif block.status.trusted:
                break
        return Group(self.entries[:end])


def find_volume_labels(tape: Lookahead, at: int = 0, *, expected: bool) -> Group | None:
    """They are expected at the beginning of the tape, and it is a header that closes them."""
    group = Group(tuple(takewhile(lambda entry: entry[1], _run(tape, at, _VOLUME).entries)))
    if not (vol1 := group.label(1)):
        return None
    end = at + len(group)
    closed = count_boot_blocks(tape, end + tape.is_mark(end), after_vol1=True) is not None
    if expected + closed + is_well_formed(vol1) < 2:
        return None
    return group if closed else group.certain_part()


def count_boot_blocks(tape: Lookahead, at: int = 0, *, after_vol1: bool) -> int | None:
    """How many blocks, none of them a card, lie before the next labels. None if none follow."""
    size = 0
    for count in range(_MOST_BLOCKS):
        if not (block := tape.block(at + count)) or size > _MOST_BOOT_BYTES:
            break
        header = find_header(tape, at + count, expected=after_vol1)
        if header and (header.labels or not count):
            return count
        if not after_vol1 and find_volume_labels(tape, at + count, expected=not count):
            return count
        if _is_card(block):
            break
        size += len(block.data)
    return None


def find_header(tape: Lookahead, at: int = 0, *, expected: bool) -> Group | None:
    """A header is expected after the volume's labels, and after a trailer."""
    group = _run(tape, at, _HEADER)
    end = at + len(group)
    first = group.label(1)
    closed = tape.is_mark(end) and _file_follows(tape, end + 1, first)
    if not expected:
        signs = closed and first and group.pure and group.well_formed
        return group if signs and not _trailer_begins(tape, end + 1) else None
    if group.unreadable:
        return None if tape.block(end) else group
    # A mark that ends the input is a weak sign, so it closes only a group with nothing odd in it.
    goes_on = tape[end + 1] is not None
    if closed and (first or group.well_formed) and group.well_formed + group.pure + goes_on >= 2:
        return group
    certain = group.certain_part()
    return certain if certain.well_formed and (first or certain.damaged) else None


def find_trailer(
    tape: Lookahead, at: int = 0, *, expected: bool, header: Label | None, blocks: int
) -> Group | None:
    """A trailer is expected after the mark that ends the data. `header` is the open file's HDR1."""
    group = _run(tape, at, _TRAILER)
    closed = _stands_alone(tape, at, group) or (group.pure and _is_header(tape, at + len(group)))
    if not (header and (first := group.label(1)) and same_file(header, first)):
        return group if expected and closed and group.credible else None
    # A card may be a copy of the file's own trailer, but will hardly have the right count too.
    stated, blocks = number(first.fields(TAPE_HDR1)["blocks"]), blocks % MOST_COUNTED
    if closed:
        return group if expected or not stated or stated == blocks else None
    return group.certain_part() if expected and stated == blocks else None


def _file_follows(tape: Lookahead, at: int, header: Label | None) -> bool:
    """Whether what follows a mark is a file's data, so that the mark was the header's own."""
    if tape.is_mark(at):  # an empty file, or else the end of the volume
        trailer = _run(tape, at + 1, _TRAILER)
        first = trailer.label(1)
        return same_file(header, first) if header and first else trailer.credible
    trailer = _run(tape, at, _TRAILER)
    return not (_is_header(tape, at) or (trailer.credible and _stands_alone(tape, at, trailer)))


def _is_header(tape: Lookahead, at: int) -> bool:
    return (group := _run(tape, at, _HEADER)).well_formed and _stands_alone(tape, at, group)


def _stands_alone(tape: Lookahead, at: int, group: Group) -> bool:
    """Whether a mark ends the group, and no trailer then shows it to be a file's last cards."""
    end = at + len(group)
    return group.pure and not tape.block(end) and not _trailer_begins(tape, end + 1)


def _trailer_begins(tape: Lookahead, at: int) -> bool:
    group = _run(tape, at, _TRAILER)
    return group.well_formed or group.label(1) is not None


def _run(tape: Lookahead, at: int, kinds: _Kinds) -> Group:
    """The longest run of blocks that might be a group of these kinds of label."""
    entries: list[tuple[Block, Label | None]] = []
    last, pure = None, True
    while len(entries) < _MOST_BLOCKS and (block := tape.block(at + len(entries))):
        label = _label(block)
        if label and _continues(kinds, last, label) and (pure or is_well_formed(label)):
            entries.append((block, last := label))
        elif label and may_open_group(block) and not (entries and entries[-1][1] == label):
            break  # another group begins, unless a drive that retried gave one label twice
        elif _is_unreadable(block) or (last and _is_card(block)):
            entries.append((block, None))
            pure &= not block.status.trusted
        else:
            break
    return Group(tuple(entries))


def _continues(kinds: _Kinds, last: Label | None, label: Label) -> bool:
    if not label.name.startswith(kinds):
        return False
    return not last or (label.code == last.code and _rank(label) > min(_rank(last), 9))


def _rank(label: Label) -> int:
    """The system's labels come in the order of their numbers, and then any number of the user's."""
    return 10 if label.name.startswith("U") else int(label.name[3])


def _label(block: Block) -> Label | None:
    if len(block.data) > _LONGEST_LABEL or not (label := read_label(block.data)):
        return None
    # RT-11 fills its labels to 512 bytes with whatever was in memory; blocked cards are data.
    padded = len(set(block.data[LABEL_BYTES:])) <= 1
    return label if padded or (is_well_formed(label) and len(block.data) % LABEL_BYTES) else None


def _is_card(block: Block) -> bool:
    return block.status.trusted and len(block.data) == LABEL_BYTES


def _is_unreadable(block: Block) -> bool:
    return not block.status.trusted and len(block.data) <= _LONGEST_DAMAGED_LABEL
