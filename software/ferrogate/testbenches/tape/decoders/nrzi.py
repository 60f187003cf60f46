"""Records for the NRZI decoder, whole and damaged."""

from collections.abc import Sequence
from itertools import count

import numpy as np

from ferrogate.tape.media.capture import Rows
from ferrogate.tape.media.reel import Block, TapeMark
from ferrogate.tape.model import nrzi
from ferrogate.testbenches.tape.decoders.playback import Playback, Reading, reading_of
from ferrogate.testbenches.testbench import Testbench
from ferrogate_gateware.cores import Kind
from ferrogate_gateware.standards.nrzi import CELLS_PER_INCH, CHECK_CELLS

_CRC_ROW, _LRC_ROW = -1 - CHECK_CELLS, -1
# Inches after a record, between which its verdict comes.
_AFTER_GOOD, _AFTER_BAD = (0.013, 0.015), (0.118, 0.122)


def bench() -> Testbench:
    tape = Playback(CELLS_PER_INCH, reverse=0)

    def block(length: int, wrong: Sequence[int] = (), bits: int = 0) -> Rows:
        rows = nrzi.encode_record(Block(tape.random.randbytes(length)))
        rows[list(wrong)] ^= bits
        return rows

    def read(name: str, rows: Rows, **timing: float) -> None:
        name = f"{name}, {'backward' if backward else 'forward'}"
        tape.play(name, rows, backward=backward, glitches=(), **timing)
        if nrzi.is_tape_mark(rows):
            reading, is_good = Reading(Kind.TAPE_MARK), True
        else:
            found = nrzi.decode_block(rows, np.zeros_like(rows)).block
            reading, is_good = reading_of(found), found.status.trusted
        if len(rows) > 40:
            tape.expect_signal(int(np.bitwise_or.reduce(rows)), 30, 40)
        earliest, latest = _AFTER_GOOD if is_good else _AFTER_BAD
        tape.expect(reading, latest, at_least=earliest)

    for backward in False, True:
        tape.change(reverse=backward)
        read("a block with a quarter of a cell of skew", block(36), skew=0.25)
        read("a block that is 15 % slow", block(3), speed=0.85)
        read("a block that is 15 % fast", block(12), speed=1.15)
        read("an empty CRC", next(rows for _ in count() if not (rows := block(9))[_CRC_ROW]))
        read("a tape mark", nrzi.encode_record(TapeMark()))
        read("wrong bits that only the CRC shows", block(10, [4, _LRC_ROW], 0x30))
        read("a wrong LRC", block(10, [_LRC_ROW], 0x101))

    tape.play("noise: a few characters that fail their checks", block(5)[:5])
    tape.expect(None, 0.02)
    tape.play("a block that is dropped", block(2))
    tape.change(reverse=(backward := False))
    tape.expect(None, 0.02)
    read("wrong parity", block(12, [5], 0x08))
    read("a short block after a bad one", block(1))
    return tape.bench
