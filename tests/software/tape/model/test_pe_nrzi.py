"""The PE and NRZI codecs, against known values and against an encoder that shares no code."""

import numpy as np
import pytest

from ferrogate.common.errors import FileError
from ferrogate.common.status import MOST_DOUBT, Status
from ferrogate.tape.media.reel import Block, TapeMark
from ferrogate.tape.model import nrzi, pe, seven_track
from ferrogate.tape.model.characters import ALL_TRACKS, track_mask, with_parity
from tests.benchmarks.tape.bench_ladder import nrzi_rows, pe_rows
from tests.benchmarks.tape.pulse_damage import count_outcomes
from tests.software.tape.real_block import CRC, DATA, LRC

RANDOM = np.random.default_rng(1).bytes(200)


def trimmed(rows):
    return np.trim_zeros(np.array(rows)).tolist()


@pytest.mark.parametrize(
    ("data", "crc", "lrc"),
    [
        (bytes(18), 0x080, 0x080),
        (bytes(range(1, 20)), 0x13D, 0x03D),
        (b"123456789", 0x0EB, 0x0DA),
        (DATA, CRC, LRC),
    ],
)
def test_the_check_characters_of_nrzi(data, crc, lrc):
    assert nrzi.encode_record(Block(data))[len(data) :].tolist() == [0, 0, 0, crc, 0, 0, 0, lrc]


@pytest.mark.parametrize(("model", "rows"), [(pe, pe_rows), (nrzi, nrzi_rows)])
@pytest.mark.parametrize("data", [None, b"\xff", bytes(40), RANDOM], ids=lambda d: len(d or ""))
def test_the_rows_are_those_of_the_bench_ladder(model, rows, data):
    ours = model.encode_record(Block(data) if data else TapeMark())
    assert trimmed(ours) == trimmed(rows(data and {"data": data.hex()}))


def decode_nrzi(rows, doubts=None):
    rows = np.trim_zeros(rows)
    return nrzi.decode_block(rows, np.zeros_like(rows) if doubts is None else doubts).block


@pytest.mark.parametrize("track", range(1, 10))
def test_the_crc_corrects_a_dropout_on_one_track(track):
    rows = nrzi.encode_record(Block(RANDOM))
    rows[50:80] &= ALL_TRACKS ^ track_mask([track])
    block = decode_nrzi(rows)
    assert (block.data, block.status, block.tracks) == (RANDOM, Status.CORRECTED, (track,))
    assert block.guesses
    assert 0 < block.doubt < MOST_DOUBT


def test_a_wrong_bit_at_which_the_signal_does_not_point_is_not_corrected():
    rows = nrzi.encode_record(Block(b"\x55\xaa" * 20))
    rows[20] ^= 2
    assert decode_nrzi(rows).status is Status.BAD


def test_two_errors_that_escape_the_crc_and_the_lrc_fail_parity():
    rows = nrzi.encode_record(Block(b"\x55\xaa" * 20))
    rows[[3, 20]] ^= 2
    assert decode_nrzi(rows).status is Status.BAD


def test_an_empty_crc():
    blocks = (RANDOM[:17] + n.to_bytes(2) for n in range(1 << 16))
    data = next(d for d in blocks if not nrzi.encode_record(Block(d))[-5])
    block = decode_nrzi(nrzi.encode_record(Block(data)))
    assert (block.data, block.status) == (data, Status.GOOD)


@pytest.mark.parametrize("edit", [lambda r: np.delete(r, -6), lambda r: np.insert(r, [-6, 40], 0)])
def test_a_crc_that_is_early_or_late_and_a_hole(edit):
    block = decode_nrzi(edit(nrzi.encode_record(Block(RANDOM))))
    assert (block.data, block.status) == (RANDOM, Status.GOOD)


@pytest.mark.parametrize("holes", [[40] * 9, range(10, 180, 10)], ids=["long", "many"])
def test_holes_that_could_be_lost_characters_make_a_block_bad(holes):
    assert decode_nrzi(np.insert(nrzi.encode_record(Block(RANDOM)), holes, 0)).status is Status.BAD


def test_a_wrong_lrc_alone_makes_a_block_bad():
    rows = nrzi.encode_record(Block(RANDOM))
    rows[-1] ^= 3
    assert decode_nrzi(rows).status is Status.BAD


def with_dropout(data, track, start, stop):
    rows = nrzi.encode_record(Block(data))
    rows[start:stop] &= ALL_TRACKS ^ track_mask([track])
    return rows


def test_a_correction_is_not_trusted_if_the_signal_points_at_a_second_track():
    rows = with_dropout(RANDOM, 3, 50, 80)
    doubts = np.zeros_like(rows)
    doubts[65] = track_mask([5])
    assert decode_nrzi(rows, doubts).status is Status.BAD


def test_a_correction_with_too_much_doubt_keeps_its_bytes_and_is_bad(monkeypatch):
    rows = with_dropout(RANDOM, 3, 50, 80)
    monkeypatch.setattr(nrzi, "MOST_DOUBT", decode_nrzi(rows).doubt)
    block = decode_nrzi(rows)
    assert (block.data, block.status) == (RANDOM, Status.BAD)


@pytest.mark.parametrize(
    "data",
    [RANDOM + bytes(3) + b"\xff", RANDOM[:100] + bytes(20) + RANDOM[100:]],
    ids=["end", "start"],
)
def test_a_dead_track_is_not_corrected_if_it_alone_could_show_where_the_data_lies(data):
    """A zero has a transition only on track 4."""
    assert decode_nrzi(with_dropout(RANDOM, 4, 0, None)).status is Status.CORRECTED
    assert decode_nrzi(with_dropout(data, 4, 0, None)).status is Status.BAD


def pe_block():
    characters = np.r_[with_parity(np.frombuffer(RANDOM, np.uint8)), ALL_TRACKS, [0] * 40]
    return characters.astype(np.uint16), np.zeros(len(characters), np.uint16)


def decode_pe(doubted=(), flipped=()):
    characters, doubts = pe_block()
    doubts[50:60] = track_mask(doubted)
    characters[55] ^= track_mask(flipped)
    return pe.decode_block(characters, doubts).block


@pytest.mark.parametrize(
    ("doubted", "flipped", "status"),
    [
        ((), (), Status.GOOD),
        ((3,), (3,), Status.CORRECTED),
        ((3,), (), Status.CORRECTED),
        ((), (3,), Status.BAD),
        ((3, 5), (3,), Status.BAD),
        ((3, 5), (), Status.BAD),  # parity holds, but would hold for two wrong bits too
    ],
)
def test_parity_rebuilds_a_pe_track_only_if_the_others_are_beyond_doubt(doubted, flipped, status):
    block = decode_pe(doubted, flipped)
    assert block.status is status
    assert block.data == RANDOM or not status.trusted


def test_a_pe_block_with_no_postamble_is_bad():
    characters, doubts = pe_block()
    assert pe.decode_block(characters[:150], doubts[:150]).block.status is Status.BAD


@pytest.mark.parametrize(
    ("second", "kept_count", "status"),
    [(120, True, Status.CORRECTED), (62, True, Status.BAD), (120, False, Status.BAD)],
)
def test_a_pe_track_is_in_doubt_near_its_dropout_and_for_good_if_it_slipped(
    second, kept_count, status
):
    characters, doubts = pe_block()
    doubts[50:60], doubts[second] = track_mask([3]), track_mask([5])
    if not kept_count:
        characters[200:202] ^= track_mask([3])
    assert pe.decode_block(characters, doubts).block.status is status


@pytest.mark.parametrize(
    ("doubted", "status"),
    [({9: 2}, Status.CORRECTED), ({}, Status.BAD), ({20: 2}, Status.BAD), ({9: 6}, Status.BAD)],
)
def test_a_bit_on_seven_tracks_is_corrected_only_if_the_signal_doubts_it_alone(doubted, status):
    rows = seven_track.encode_record(Block(data := bytes(range(30))))
    doubts = np.zeros_like(rows)
    rows[9] ^= 2
    doubts[list(doubted)] = list(doubted.values())
    block = seven_track.decode_block(rows, doubts).block
    assert (block.status, block.data == data) == (status, status.trusted)


@pytest.mark.parametrize(
    ("length", "doubt", "status"), [(4, 0, Status.GOOD), (2, 0, Status.BAD), (4, 1, Status.BAD)]
)
def test_seven_tracks_with_an_empty_lrc_must_be_clear_and_longer_than_noise(length, doubt, status):
    rows = np.full(length, 0x001, np.uint16)
    assert seven_track.decode_block(rows, np.full_like(rows, doubt)).block.status is status


@pytest.mark.parametrize("data", [b"", bytes(range(30))], ids=len)
def test_a_lost_block_stays_lost_on_seven_tracks(data):
    rows = seven_track.encode_record(Block(data, Status.BAD))
    assert seven_track.decode_block(rows, np.zeros_like(rows)).block.status is Status.BAD


@pytest.mark.parametrize("parity", ["odd", "even"])
def test_seven_tracks(parity):
    rows = seven_track.encode_record(Block(b"\x01\x03\x3f\x10\x07", parity=parity))
    odd = [0x001, 0x103, 0x13F, 0x010, 0x007]
    assert rows.tolist() == [*(c ^ 0x100 * (parity == "even") for c in odd), 0, 0, 0, rows[-1]]
    assert rows[-1] == 0x02A | 0x100 * (parity == "even")
    block = seven_track.decode_block(rows, np.zeros_like(rows)).block
    assert (block.data, block.status, block.parity) == (b"\x01\x03\x3f\x10\x07", "good", parity)


@pytest.mark.parametrize("block", [Block(b"\x40" * 20), Block(bytes(20), parity="even")])
def test_what_seven_tracks_cannot_hold_is_refused(block):
    with pytest.raises(FileError):
        seven_track.encode_record(block)


@pytest.mark.parametrize("name", ["pe", "nrzi"])
def test_damage_to_one_track_is_mostly_corrected_and_never_wrong(name):
    outcomes = count_outcomes(name, 450, seed=1)
    assert outcomes[1, "right"] > outcomes[1, "flagged"]
    assert not outcomes[1, "wrong"]
    assert outcomes[3, "flagged"] > outcomes[3, "right"]


def test_a_dropout_of_one_period_of_the_crc_fits_any_silent_track_and_is_not_corrected():
    rows = nrzi.encode_record(Block(b"\x27" * 24))
    rows[8:] &= ALL_TRACKS ^ track_mask([5])
    assert decode_nrzi(rows).status is Status.BAD
