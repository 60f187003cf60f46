"""Records for the PE decoder, whole and damaged."""

from collections.abc import Sequence

import numpy as np

from ferrogate.common.status import Status
from ferrogate.tape.media.capture import Rows
from ferrogate.tape.media.reel import Block, TapeMark
from ferrogate.tape.model import pe
from ferrogate.tape.model.characters import ALL_TRACKS, track_mask
from ferrogate.testbenches.tape.decoders.playback import Playback, Reading, dropout, reading_of
from ferrogate.testbenches.testbench import Testbench
from ferrogate_gateware.cores import Kind
from ferrogate_gateware.standards.nine_track import TRACKS
from ferrogate_gateware.standards.pe import CELLS_PER_INCH, PREAMBLE_ZEROS

_FIRST_BYTE = PREAMBLE_ZEROS + 1  # characters
_LATENCY = 6  # characters, from the first track of a staggered block
_HOLE = slice(4, 10)  # of the bytes, in a dropout
# Inches after a record, by which its verdict has come and the decoder is idle.
_AFTER_BLOCK, _AFTER_MARK, _AFTER_BAD = 0.003, 0.013, 0.085


def _model_reads(rows: Rows, lost: Sequence[int] = ()) -> Block:
    """The model starts from characters: the level of each track in the middle of each."""
    levels = np.bitwise_xor.accumulate(rows)
    characters = np.append(np.uint16(0), levels[1:-1:2])[_FIRST_BYTE:]
    doubts = np.zeros_like(characters)
    doubts[_HOLE] = track_mask(lost)
    return pe.decode_block(characters & ~doubts, doubts).block


def _staggered(rows: Rows, first: int, second: int) -> Rows:
    """One track is a character ahead of a second, and that is one ahead of the rest."""
    masks = track_mask([first]), track_mask([second]), ALL_TRACKS ^ track_mask([first, second])
    delayed = [np.pad(rows & mask, (2 * at, 4 - 2 * at)) for at, mask in enumerate(masks)]
    return np.bitwise_or.reduce(delayed)


def bench() -> Testbench:
    tape = Playback(CELLS_PER_INCH, occupied=0)

    def read(name: str, data: bytes, *, backward: bool = False, **timing: float) -> None:
        rows = pe.encode_record(Block(data))
        tape.play(name, rows, backward=backward, glitches=(), **timing)
        tape.expect_signal(ALL_TRACKS, 50, 130)
        tape.expect(reading_of(_model_reads(rows)), _AFTER_BLOCK, at_least=-0.003)

    random_bytes = tape.random.randbytes
    read("a block with 3 characters of skew, and jitter", random_bytes(40), skew=6.4, jitter=0.08)
    read("a block that is 12 % slow, backward", random_bytes(18), speed=0.88, backward=True)
    read("a block that is 12 % fast", random_bytes(19), speed=1.12)
    read("bytes that look like a postamble", b"\xff\0\0a\xff" + bytes(52) + b"\xff\xff")

    hole = [2 * (_FIRST_BYTE + edge) for edge in (_HOLE.start, _HOLE.stop - 1)]
    for lost in range(1, TRACKS + 1):
        # A byte FF would be held back, since it might begin the postamble.
        rows = pe.encode_record(Block(bytes(tape.random.choices(range(0xFF), k=14))))
        first, second = lost % TRACKS + 1, (lost + 1) % TRACKS + 1
        skewed = _staggered(dropout(rows, [lost], *hole), first, second)
        tape.play(f"a dropout on track {lost}, with tracks {first} and {second} ahead", skewed)
        block = _model_reads(rows, [lost])
        cells = range(2 * (_FIRST_BYTE + _LATENCY), len(rows), 2)
        tape.expect(reading_of(block), _AFTER_BLOCK, byte_cells=cells)

    rows = pe.encode_record(Block(random_bytes(24)))
    tape.play("a dropout on two tracks", dropout(rows, (2, 6), *hole))
    tape.expect(reading_of(_model_reads(rows, (2, 6)), has_data=False), _AFTER_BAD)
    tape.play("crosstalk on two tracks alone", dropout(rows, range(2, TRACKS)))
    tape.expect(None, _AFTER_MARK)

    rows = pe.encode_record(Block(random_bytes(18), Status.BAD))
    tape.play("wrong parity, while another decoder is occupied for 0.01 in more", rows)
    tape.bench.set(tape.start, occupied=1)
    tape.bench.set(tape.stop + round(0.01 * CELLS_PER_INCH * tape.cell), occupied=0)
    tape.expect(reading_of(_model_reads(rows)), _AFTER_BAD + 0.01, at_least=_AFTER_BAD)

    mark = pe.encode_record(TapeMark())
    tape.play("a tape mark that is dropped", mark)
    tape.change()
    tape.expect(None, _AFTER_MARK)
    tape.play("a scrap of a tape mark", mark[:22])
    tape.expect(None, _AFTER_MARK)
    for name, rows in ("a tape mark", mark), ("one with a dead track", dropout(mark, [5])):
        tape.play(name, rows)
        tape.expect_signal(int(rows[0]), 40, 78)
        tape.expect(Reading(Kind.TAPE_MARK), _AFTER_MARK, at_least=0.009)
    tape.play("the ID burst", pe.id_burst(320))
    tape.expect(Reading(Kind.ID_BURST), _AFTER_MARK, at_least=0.009)
    return tape.bench
