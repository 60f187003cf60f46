"""The rules that hold for a block in any recording, and that an image can show too."""

from collections.abc import Iterator

from ferrogate.common.verdict import Clause, Rule, conclude
from ferrogate.tape.media.reel import Block

NO_BLOCK = "no block can be read"


class ContentRules:
    def __init__(self, *, seven_bit: bool) -> None:
        self.readable = Rule("errors that can be corrected", "blocks")
        self._seven_bit = Rule("track 7 always ZERO", "blocks") if seven_bit else None

    def see(self, block: Block, where: str, *, explained: bool = False) -> None:
        """A bad block is `explained` if it was read correctly, but its checks were miswritten."""
        lost = not block.status.trusted and not explained
        self.readable.observe(f"a block is {block.status}" if lost else None, where)
        if self._seven_bit and block.status.trusted:
            high = not block.data.isascii()
            self._seven_bit.observe("a byte has its high bit set" if high else None, where)

    def seven_bit_clause(self, number: str) -> Iterator[Clause]:
        """The verdict, if it was asked for."""
        if self._seven_bit:
            yield conclude(number, "7-bit coded characters", [self._seven_bit], unseen=NO_BLOCK)
