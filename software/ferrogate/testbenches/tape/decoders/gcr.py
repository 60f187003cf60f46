"""Records for the GCR decoder, whole and damaged."""

import numpy as np

from ferrogate.tape.media.capture import Rows
from ferrogate.tape.media.reel import Block
from ferrogate.tape.model import gcr, pe
from ferrogate.tape.model.characters import check_sum, with_parity
from ferrogate.tape.model.gcr.decode import decode_block
from ferrogate.testbenches.tape.decoders.playback import Playback, Reading, dropout, reading_of
from ferrogate.testbenches.testbench import Testbench
from ferrogate_gateware.cores import Kind
from ferrogate_gateware.standards import iso5652 as iso

_FIRST_GROUP = 85  # rows
# Inches after a record, by which its verdict has come and the decoder is idle.
_AFTER_BLOCK, _AFTER_MARK, _AFTER_OTHERS = 0.012, 0.04, 0.13


def _blocks(tape: Playback, backward: bool) -> None:
    def read(name: str, rows: Rows, *, whole: bool = True, **timing: float) -> None:
        name = f"{name}, {'backward' if backward else 'forward'}"
        tape.play(name, rows, backward=backward, glitches=(), **timing)
        tape.expect(reading_of(decode_block(rows).block, has_data=whole), _AFTER_BLOCK)

    def groups(length: int) -> Rows:
        return gcr.block_groups(tape.random.randbytes(length))

    def block(length: int) -> Rows:
        return gcr.frame_groups(groups(length))

    tape.change(reverse=backward)
    rows, speed = block(27 + backward), 1.2 if backward else 0.8
    read("20 % off its speed, with skew and jitter", rows, speed=speed, skew=6.3, jitter=0.1)
    read("two dead tracks", dropout(block(45), (4, 9) if backward else (1, 6)), skew=2)

    wrong = groups(38)
    wrong[2, 2:5] ^= gcr.track_mask([3 if backward else 8])
    read("wrong bits on one track, in valid codes", gcr.frame_groups(wrong))

    positions = {"data": (1, 2)} if backward else {"CRC": (-1, 3), "residual count": (-1, 6)}
    for name, position in positions.items():
        wrong = groups(20)
        wrong[position] ^= 0x06
        wrong[:, -1] = with_parity(check_sum(iso.ECC, wrong[:, :-1]))
        read(f"an error in the {name} that the ECC does not show", gcr.frame_groups(wrong))

    tracks = (2, 5, 7) if backward else (4, 8)
    rows = dropout(block(50), tracks, _FIRST_GROUP + 12, _FIRST_GROUP + 38)
    read(f"a dropout on {len(tracks)} tracks", rows, whole=not backward)


def bench() -> Testbench:
    tape = Playback(iso.CELLS_PER_INCH, reverse=0, phase_gain=1, speed_gain=1, glitch=3)

    resync = _FIRST_GROUP + iso.GROUPS_BETWEEN_RESYNCS * gcr.GROUP_ROWS
    rows = gcr.encode_block(tape.random.randbytes(1150))
    rows = dropout(dropout(rows, (3, 5), 0, resync - 30), (2, 7), resync + 40)
    tape.play("two tracks that join at a RESYNC burst, and two others that then fail", rows)
    tape.expect_signal(gcr.ALL_TRACKS ^ gcr.track_mask((3, 5)), 100, resync - 30)
    tape.expect(reading_of(decode_block(rows).block), _AFTER_BLOCK)

    for backward in False, True:
        _blocks(tape, backward)

    tape.change(reverse=0, phase_gain=2, speed_gain=2, glitch=4)
    rows = gcr.encode_block(tape.random.randbytes(30))
    tape.play("glitches, with lower gains", rows, glitches=np.arange(90.5, 140, 7).tolist())
    tape.expect(reading_of(decode_block(rows).block), _AFTER_BLOCK)

    tape.play("a tape mark that is dropped", gcr.tape_mark()[:260])
    tape.change(phase_gain=1, speed_gain=1, glitch=3)
    tape.expect(None, _AFTER_MARK)

    tape.play("a tape mark", gcr.tape_mark(), skew=3)
    tape.expect_signal(int(gcr.tape_mark()[0]), 100, 300)
    tape.expect(Reading(Kind.TAPE_MARK), _AFTER_MARK, at_least=0.02)

    ara = np.concatenate((gcr.ara_level_burst(900), gcr.ara_id_burst(900)))
    # Three GCR cells to each of PE's is near enough.
    other = np.kron(pe.encode_record(Block(tape.random.randbytes(50))), np.array([1, 0, 0], "H"))
    for name, rows, kind in (
        ("the ID burst", gcr.id_burst(900), Kind.ID_BURST),
        ("the ARA bursts", ara, Kind.ARA),
        ("phase encoding", other, Kind.NOT_GCR),
    ):
        tape.play(name, rows)
        tape.expect(Reading(kind), _AFTER_OTHERS, at_least=0.11)
    return tape.bench
