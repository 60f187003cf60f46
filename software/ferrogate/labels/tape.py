"""The files of a tape: by its labels where it has them, and else by its tape marks.

Only a block that was read as a label is left out. Every other block is in exactly one file.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice

from ferrogate.common.errors import FerrogateError
from ferrogate.labels import dos11, grammar, headers
from ferrogate.labels.fields import ASCII, MOST_COUNTED, TAPE_HDR1, TAPE_VOL1, Label, number
from ferrogate.labels.grammar import Group
from ferrogate.labels.lookahead import Lookahead
from ferrogate.labels.volume import File, Volume
from ferrogate.tape.media.reel import Block, Record

MOST_FILES = 100_000  # twice what the longest reel has room for

_MOST_MARKS_BEFORE_TRAILER = 4


def read_volume(records: Iterable[Record], broke_off: Callable[[], bool] = lambda: False) -> Volume:
    """`broke_off` says, once the records have ended, whether their source was cut short."""
    reader = _Reader(records)
    files = reader.files(broke_off)
    first = list(islice(files, 1))  # this reads the volume's own labels
    reader.volume.files = chain(first, files)
    return reader.volume


class _Reader:
    """Takes from the tape what `grammar` and `dos11` find there, in one pass."""

    def __init__(self, records: Iterable[Record]) -> None:
        self.volume = Volume()
        self._tape = Lookahead(records)
        self._code: str | None = None  # of the ISO or IBM labels, once there have been any
        self._expects_header = False
        self._ended = False  # by two tape marks
        self._number = 0  # for a file that has no name
        self._sequence = 0  # in the last HDR1
        self._open: Label | None = None  # an HDR1 whose trailer has not come
        self._blocks_since_header = 0
        self._aside: list[File] = []

    def files(self, broke_off: Callable[[], bool]) -> Iterator[File]:
        for count, file in enumerate(self._files()):
            if count == MOST_FILES:
                raise FerrogateError(
                    f"the input has more than {MOST_FILES} files; check that it is a tape"
                )
            yield file
            file.finish()
        if broke_off():
            self.volume.faults.add("the input is cut short, so files may be missing")

    def _files(self) -> Iterator[File]:
        self._tape.take_marks()
        booted = self._take_boot_blocks(after_vol1=False)
        self._take_volume_labels(expected=not booted)
        while self._aside or self._tape[0]:
            if self._aside:
                yield self._aside.pop(0)
            elif self._tape.take_marks():
                self._ended |= self._code is not None and not self._open
                self._expects_header = False
            elif not self._take_volume_labels(expected=False) and (file := self._next_file()):
                if self._ended:
                    file.notes.append("it lies beyond the end of the volume, from an earlier use")
                yield file

    def _take_volume_labels(self, *, expected: bool) -> bool:
        if not (group := grammar.find_volume_labels(self._tape, expected=expected)):
            return False
        self._take(group)
        if self.volume.name is None and not self._number:
            fields = group.labels[0].fields(TAPE_VOL1)
            self.volume.name, self.volume.owner = fields["volume"], fields["owner"].strip()
        if group.damaged:
            self.volume.faults.add("the volume's labels are damaged")
        if self._take_boot_blocks(after_vol1=True) is None:
            self._number += 1  # with no header, they count as a file
            self._tape.take_mark()
        self._expects_header, self._sequence = True, 0
        return True

    def _take_boot_blocks(self, *, after_vol1: bool) -> int | None:
        count = grammar.count_boot_blocks(self._tape, after_vol1=after_vol1)
        blocks = [self._tape.take_block() for _ in range(count or 0)]
        self._set_aside(blocks, "boot-block", "it lies before the first file's labels")
        return count

    def _take(self, group: Group) -> None:
        for _ in range(len(group)):
            self._tape.take_block()
        if group.labels and not self._code:
            self._code = group.labels[0].code
            self.volume.code = self.volume.code or self._code
        self._set_among_labels(group.others)

    def _set_among_labels(self, blocks: list[Block]) -> None:
        self._set_aside(blocks, "stray-block", "it lies among labels, and cannot be read as one")

    def _set_aside(self, blocks: list[Block], name: str, note: str) -> None:
        """Give blocks a file of their own, so that they shift no other file's data."""
        if any(block.data for block in blocks):
            file = File(name, code=self._code or ASCII, notes=[note])
            file.blocks = _contents(file, blocks)
            self._aside.append(file)
        elif any(not block.status.trusted for block in blocks):
            self.volume.faults.add("a block among the labels is missing")

    def _next_file(self) -> File | None:
        self._number += 1
        expected, self._expects_header = self._expects_header, False
        if header := grammar.find_header(self._tape, expected=expected):
            return self._labelled_file(header)
        name = f"file-{self._number if self._code else self._tape.marks + 1:04}"
        file = File(name, code=self._code or ASCII)
        if not self._code:
            self._take_dos11_header(file)
        file.blocks = _contents(file, self._data(file, labelled=False))
        return file

    def _labelled_file(self, header: Group) -> File | None:
        self._take(header)
        marked, first = self._tape.take_mark(), header.label(1)
        blank = first and not first.text[4:].strip("0")  # on a freshly initialised IBM tape
        if blank or not (header.labels or self._tape.block()):
            if header.damaged:
                self.volume.faults.add("labels are unreadable, and files may be lost with them")
            self._expects_header = True
            return None
        file = File(
            headers.file_name(header) or f"file-{self._number:04}",
            headers.record_format(header),
            header.labels[0].code if header.labels else self._code or ASCII,
            headers.creation_date(header),
        )
        if header.damaged or not first:
            file.faults.add("its header labels are damaged")
        if not marked:
            file.faults.add("no tape mark follows its header labels")
        fields = headers.first_fields(header)
        if (section := number(fields["section"]) or 1) > 1:
            file.notes.append(f"it is part {section} of a file that begins on another reel")
        self._open, self._blocks_since_header = first, 0
        self._sequence = number(fields["sequence"]) or self._sequence
        file.blocks = _contents(file, self._data(file, labelled=True))
        return file

    def _take_dos11_header(self, file: File) -> None:
        header = dos11.find_header(self._tape, expected=self.volume.dos11)
        block = self._tape.block()
        if not block or not (header or (self.volume.dos11 and dos11.is_unreadable_header(block))):
            return
        self._tape.take_block()
        self.volume.dos11, self.volume.code = True, ASCII
        if not block.status.trusted:
            file.faults.add("its header is damaged")
        if header:
            file.name, file.created = header.name, header.created
        else:
            self._set_among_labels([block])

    def _data(self, file: File, *, labelled: bool) -> Iterator[Block]:
        """Yield a file's blocks, and then take the mark and the trailer that follow them."""
        count = 0
        while (block := self._tape.block()) and not ((labelled or count) and self._ends(block)):
            count += 1
            self._blocks_since_header += 1
            yield self._tape.take_block()
        if not (marked := self._tape.take_mark()) and block:
            file.faults.add("no tape mark follows its data")
        if self._code and (trailer := self._take_trailer(marked=marked)):
            _check_trailer(file, self._open if labelled else None, trailer, count)
            self._open, self._expects_header = None, True
        elif labelled:
            file.faults.add("it has no trailer labels, and may be cut short")

    def _ends(self, block: Block) -> bool:
        """Whether the next block, with no mark before it, is certain to be a label."""
        if not self._code:
            return self.volume.dos11 and dos11.header_is_amid_data(self._tape)
        if not grammar.may_open_group(block):
            return False
        header = grammar.find_header(self._tape, expected=False)
        if header and (number(headers.first_fields(header)["sequence"]) or 0) > self._sequence:
            return True
        return bool(self._find_trailer(0, expected=False))

    def _find_trailer(self, at: int, *, expected: bool) -> Group | None:
        return grammar.find_trailer(
            self._tape, at, expected=expected, header=self._open, blocks=self._blocks_since_header
        )

    def _take_trailer(self, *, marked: bool) -> Group | None:
        extra = 0
        while extra < _MOST_MARKS_BEFORE_TRAILER and self._tape.is_mark(extra):
            extra += 1
        if trailer := self._find_trailer(extra, expected=marked and not extra):
            self._tape.take_marks()
            self._take(trailer)
            self._tape.take_mark()
        return trailer


def _contents(file: File, blocks: Iterable[Block]) -> Iterator[bytes]:
    for count, block in enumerate(blocks, 1):
        if not block.status.trusted:
            file.faults.add(f"block {count} is {block.status}, at byte {file.size}")
        file.size += len(block.data)
        yield block.data


def _check_trailer(file: File, header: Label | None, trailer: Group, count: int) -> None:
    if trailer.damaged or not (first := trailer.label(1)):
        file.faults.add("its trailer labels are damaged")
        return
    fields = first.fields(TAPE_HDR1)
    if not header or not grammar.same_file(header, first):
        file.faults.add(f"its trailer label calls it {fields['name'].strip(' ')}")
    # Some systems leave the count at zero.
    if (stated := number(fields["blocks"])) and stated != count % MOST_COUNTED:
        file.faults.add(f"it has {count} blocks, and its trailer label counts {stated}")
    if first.name == "EOV1":
        file.notes.append("it continues on the next reel")
