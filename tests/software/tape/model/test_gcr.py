import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from ferrogate.common.status import Status
from ferrogate.tape.media.reel import Block
from ferrogate.tape.model import gcr
from ferrogate.tape.model.characters import check_sum, track_numbers, with_parity
from ferrogate.tape.model.gcr import checks
from ferrogate.tape.model.gcr.decode import decode_block
from ferrogate.tape.model.gcr.frame import Check
from ferrogate_gateware.standards import iso5652 as iso
from tests.benchmarks.tape.damage import count_outcomes

VECTORS = Path(__file__).parents[3] / "vectors"
FIRST_DATA_ROW = 85


def load(name):
    return json.loads((VECTORS / f"{name}.json").read_text(encoding="utf-8"))


def rows_of(vector):
    return np.array([int(row, 16) for row in vector["rows"].split()], np.uint16)


def random_bytes(length):
    return np.random.default_rng(length).bytes(length)


def silence(rows, tracks, start=0, stop=None):
    rows = rows.copy()
    rows[start:stop] &= gcr.ALL_TRACKS ^ gcr.track_mask(tracks)
    return rows


@pytest.mark.parametrize("name", ["iso5652-blocks", "ladder-blocks"])
def test_every_vector_row_for_row(name):
    for vector in filter(None, load(name)["blocks"]):
        data = bytes.fromhex(vector["data"])
        assert gcr.encode_block(data).tolist() == rows_of(vector).tolist()
        verdict = decode_block(rows_of(vector))
        assert (verdict.block.data, verdict.block.status) == (data, Status.GOOD)
        assert not verdict.failed


def test_readtapes_known_good_block():
    vector = load("readtape-known-good")
    rows = rows_of(vector)
    assert gcr.encode_block(bytes.fromhex(vector["data"]))[: len(rows)].tolist() == rows.tolist()


@pytest.mark.parametrize("groups", [0, 1, 2, 157, 158, 159, 315, 316, 317, 9362])
def test_every_length_class(groups):
    for length in range(max(7 * groups, 1), 7 * groups + 7):
        rows = gcr.encode_block(random_bytes(length))
        assert len(rows) == 195 + 10 * groups + 20 * (max(groups - 1, 0) // 158)
        verdict = decode_block(rows)
        assert (verdict.block.data, verdict.failed) == (random_bytes(length), set())


def test_the_ecc_corrects_every_pattern_on_one_track():
    intact = checks.to_patterns(gcr.block_groups(random_bytes(7))[:1])
    for bit in range(9):
        damaged = np.repeat(intact, 255, axis=0)
        damaged[:, bit] ^= np.arange(1, 256, dtype=np.uint8)
        parity, ecc = checks.syndromes(damaged)
        assert parity.tolist() == list(range(1, 256))
        assert (checks.single_error_track(parity, ecc) == (np.arange(9) == bit)).all()


def test_the_ecc_corrects_every_pattern_on_every_pair():
    intact = checks.to_patterns(gcr.block_groups(random_bytes(7))[:1])
    errors = np.indices((256, 256), np.uint8).reshape(2, -1)
    for pair in combinations(range(9), 2):
        damaged = np.repeat(intact, 65536, axis=0)
        damaged[:, pair] ^= errors.T
        assert np.array_equal(checks.pair_errors(*checks.syndromes(damaged), *pair), errors)


def test_any_two_dead_tracks_are_corrected():
    data = random_bytes(1200)
    for tracks in combinations(range(1, 10), 2):
        block = decode_block(silence(gcr.encode_block(data), tracks)).block
        assert (block.data, block.status, block.tracks) == (data, Status.CORRECTED, tracks)


def test_two_other_tracks_may_fail_after_a_resync_burst():
    data = random_bytes(2000)
    rows = silence(silence(gcr.encode_block(data), (1, 2), 1500, 1675), (4, 9), 1675, 1800)
    verdict = decode_block(rows)
    assert (verdict.block.data, verdict.block.status) == (data, Status.CORRECTED)
    assert verdict.error_tracks == ((1, 2), (4, 9))


def test_errors_that_leave_valid_codes_need_pointers_on_two_tracks_but_not_on_one():
    data = random_bytes(80)
    groups = gcr.block_groups(data)
    groups[3, 2] ^= gcr.track_mask([5])
    verdict = decode_block(gcr.frame_groups(groups))
    assert (verdict.block.data, verdict.block.tracks) == (data, (5,))
    assert verdict.failed == {Check.PARITY, Check.ECC}

    groups[3, 2] ^= gcr.track_mask([8])
    rows = gcr.frame_groups(groups)
    assert Check.CORRECTABLE in decode_block(rows).failed
    block = decode_block(rows, np.full_like(rows, gcr.track_mask([5, 8]))).block
    assert (block.data, block.status, block.tracks) == (data, Status.CORRECTED, (5, 8))


def test_three_dead_tracks_are_uncorrectable_and_the_other_bytes_are_kept():
    data = random_bytes(700)
    verdict = decode_block(silence(gcr.encode_block(data), (1, 5, 9), 185, 245))
    assert (verdict.block.status, verdict.block.tracks) == (Status.BAD, (1, 5, 9))
    assert Check.CORRECTABLE in verdict.failed
    assert verdict.block.data[:70] + verdict.block.data[112:] == data[:70] + data[112:]


@pytest.mark.parametrize(
    ("group", "index", "failed"),
    [
        (-2, 5, Check.PADDING),
        (-2, 6, Check.AUXILIARY_CRC),
        (-1, 0, Check.CRC),
        (-1, 4, Check.CRC),
        (-1, 6, Check.RESIDUAL),
    ],
)
def test_each_check_character_is_checked(group, index, failed):
    groups = gcr.block_groups(random_bytes(80))
    groups[group, index] ^= 0b11
    groups[:, 7] = with_parity(check_sum(iso.ECC, groups[:, :7]))
    verdict = decode_block(gcr.frame_groups(groups))
    assert (verdict.block.status, verdict.failed) == (Status.BAD, {failed})


RESYNC = slice(FIRST_DATA_ROW + 1580, FIRST_DATA_ROW + 1600)


def flip(rows, index, tracks=gcr.ALL_TRACKS):
    rows[index] ^= tracks
    return rows


@pytest.mark.parametrize(
    ("spoil", "failed"),
    [
        (lambda rows: rows[20:], Check.PREAMBLE),
        (lambda rows: rows[:-20], Check.POSTAMBLE),
        (lambda rows: flip(rows, -1, 1), Check.ERASED_STATE),
        (lambda rows: flip(rows, RESYNC.start + np.array([6, 8])), Check.CONTROL_SUBGROUPS),
        (lambda rows: flip(rows, [-81, -82]), Check.CONTROL_SUBGROUPS),
        (lambda rows: np.delete(rows, RESYNC), Check.RESYNC_SPACING),
        (lambda rows: np.insert(np.delete(rows, RESYNC), 185, rows[RESYNC]), Check.RESYNC_SPACING),
    ],
)
def test_format_faults_are_named_and_lose_no_data(spoil, failed):
    data = random_bytes(1500)
    verdict = decode_block(spoil(gcr.encode_block(data)))
    assert (verdict.block.data, verdict.block.status) == (data, Status.GOOD)
    assert verdict.failed == {failed}


def test_a_block_cut_anywhere_is_never_good():
    rows = gcr.encode_block(random_bytes(40))
    for stop in range(len(rows) - 85):
        verdict = decode_block(rows[:stop])
        assert Check.FRAMING in verdict.failed
        assert not verdict.block.status.trusted


@pytest.mark.parametrize("status", [Status.BAD, Status.CONFLICT, Status.MISSING])
def test_a_lost_block_never_gets_valid_crcs(status):
    for length in range(30):
        verdict = decode_block(gcr.encode_block(Block(random_bytes(length), status)))
        assert verdict.block.data == random_bytes(length)
        assert verdict.block.status == (Status.BAD if length else Status.MISSING)
        assert verdict.failed == {Check.AUXILIARY_CRC, Check.CRC}


def test_randomly_damaged_blocks_are_right_or_flagged():
    outcomes = count_outcomes(1500, seed=1)
    assert outcomes["within", "right"] > 500
    assert outcomes["beyond", "flagged"] > 300
    assert outcomes["within", "flagged"] < 100  # two tracks, and a pointer to only one
    assert outcomes["within", "wrong"] == outcomes["beyond", "wrong"] == 0


def tracks_with_flux(rows):
    return set(track_numbers(int(np.bitwise_or.reduce(rows))))


def test_the_marks_and_bursts_have_the_figures_of_clause_12():
    assert tracks_with_flux(gcr.id_burst(60)) == {6}
    assert np.diff(np.flatnonzero(gcr.id_burst(60))).tolist() == [3] * 19
    assert tracks_with_flux(gcr.ara_level_burst(60)) == set(range(1, 10))
    assert tracks_with_flux(gcr.ara_id_burst(60)) == {2, 3, 5, 6, 8, 9}
    assert tracks_with_flux(gcr.tape_mark()) == {1, 2, 4, 5, 7, 8}
    assert 250 <= len(gcr.tape_mark()) <= 400


def test_the_density_is_that_of_clause_5_2():
    assert round(356 * 25.4) == iso.CELLS_PER_INCH
