"""The PE and NRZI cores, against the model."""

import numpy as np
import pytest

from ferrogate.tape.decode.registry import recording_at
from ferrogate.tape.media.capture import COLUMNS
from ferrogate.tape.media.reel import Block, TapeMark
from ferrogate.tape.model import gcr, pe
from ferrogate.tape.model.characters import ALL_TRACKS, BITS, track_mask, with_parity
from ferrogate_gateware.tape.payloads import Kind, Pattern, Quality
from tests.benchmarks.tape.pulse_damage import by_the_gateware, count_outcomes
from tests.gateware.tape.rig import (
    Found,
    Playback,
    both_ways,
    random_bytes,
    read,
    read_rows,
    silence,
    spaced,
    transitions,
    write,
)
from tests.software.tape import real_block

MODELS = {"pe": recording_at(1600), "nrzi": recording_at(800)}
MARK_CELLS = {"pe": 80, "nrzi": 1}
# PE's postamble looks like a byte of ones and then zeros.
AWKWARD = [bytes(60), b"\xff" * 60, b"\xff" + bytes(70), b"a\xff" + bytes(39) + b"\xff", b"a\xff"]

each_core = pytest.mark.parametrize("core", MODELS)


def rows_of(core, data=None):
    return MODELS[core].rows(Block(data) if data else TapeMark())


def with_empty_crc():
    blocks = (random_bytes(17) + n.to_bytes(2) for n in range(1 << 16))
    return next(data for data in blocks if not rows_of("nrzi", data)[-5])


@each_core
@pytest.mark.parametrize("interval", [1, 7, 90])
def test_the_rows_are_the_models_however_the_bytes_stall(core, interval):
    for data in *map(random_bytes, (1, 2, 18, 19, 600)), *AWKWARD, with_empty_crc():
        written = write(data, core=core, interval=interval)
        assert written.tolist() == np.trim_zeros(rows_of(core, data)).tolist()


@each_core
def test_a_tape_mark_after_a_block_and_a_gap(core):
    data = random_bytes(20)
    written = write(data, (Pattern.ERASE, 100), (Pattern.TAPE_MARK, MARK_CELLS[core]), core=core)
    block, mark = np.trim_zeros(rows_of(core, data)), rows_of(core)
    assert written[: len(block)].tolist() == block.tolist()
    assert np.trim_zeros(written[len(block) :]).tolist() == mark.tolist()
    assert len(written) - len(block) - len(mark) in (100, 101)


def test_the_id_burst_of_pe():
    assert write((Pattern.ID_BURST, 40), core="pe").tolist() == pe.id_burst(40)[:-1].tolist()
    assert read_rows(pe.id_burst(1000), core="pe") == [Found(Kind.ID_BURST)]


@each_core
@both_ways
def test_blocks_and_tape_marks_are_read(core, reverse):
    records = [*map(random_bytes, (1, 2, 18, 300)), None, *AWKWARD, with_empty_crc(), None]
    found = read_rows(
        spaced(*(rows_of(core, r) for r in records), gap=400), core=core, reverse=reverse
    )
    assert found == [Found(Kind.BLOCK, data=r) if r else Found(Kind.TAPE_MARK) for r in records]


@pytest.mark.parametrize(
    ("core", "stretch", "skew"),
    [("pe", 0.87, 8), ("pe", 1.15, 8), ("nrzi", 0.83, 0.1), ("nrzi", 1.2, 0.1), ("nrzi", 1, 0.33)],
)
@both_ways
def test_speed_and_skew(core, stretch, skew, reverse):
    data = random_bytes(200)
    times = [track * stretch for track in transitions(rows_of(core, data), skew=skew)]
    assert read(times, core=core, reverse=reverse) == [Found(Kind.BLOCK, data=data)]


@both_ways
@pytest.mark.parametrize("track", range(1, 10))
def test_pe_rebuilds_one_track_and_never_calls_that_good(track, reverse):
    data = random_bytes(200)
    rows = silence(rows_of("pe", data), [track], 200, 240)
    corrected = Found(Kind.BLOCK, Quality.CORRECTED, data, frozenset([track]))
    assert read_rows(rows, core="pe", reverse=reverse) == [corrected]


@both_ways
@pytest.mark.parametrize(
    ("core", "tracks"), [("pe", (2, 7)), ("nrzi", (2,)), ("nrzi", range(1, 10))]
)
def test_a_dropout_beyond_repair_gives_one_bad_block(core, tracks, reverse):
    (found,) = read_rows(
        silence(rows_of(core, random_bytes(300)), tracks, 150, 190), core=core, reverse=reverse
    )
    assert (found.kind, found.quality) == (Kind.BLOCK, Quality.BAD)


@both_ways
@pytest.mark.parametrize("rows", [[20, -1], [-5, -1], [-1], [20, 21]])
def test_each_check_of_nrzi_can_fail(rows, reverse):
    """Two wrong bits keep the parity, and two in the LRC as well leave only the CRC to fail."""
    damaged = rows_of("nrzi", random_bytes(60))
    damaged[rows] ^= 0x30
    assert not read_rows(damaged, core="nrzi", reverse=reverse)[0].trusted


@pytest.mark.parametrize(
    ("core", "other"), [("pe", "nrzi"), ("nrzi", "pe"), ("pe", "gcr"), ("nrzi", "gcr")]
)
def test_another_recording_gives_nothing(core, other):
    data = random_bytes(300)
    rows = gcr.encode_block(data) if other == "gcr" else rows_of(other, data)
    assert read_rows(rows, core=core, laid_as=other) == []


@each_core
def test_damage_to_one_track_is_never_wrong(core):
    outcomes = count_outcomes(core, 100, seed=2, decode=by_the_gateware)
    assert outcomes[2, "flagged"]
    assert not outcomes[1, "wrong"]


@both_ways
def test_the_real_block(samples, reverse):
    """A peak detector changes level in the middle of each of the capture's pulses."""
    edges = [np.flatnonzero(np.diff(line)) for line in real_block.levels(samples).T[list(COLUMNS)]]
    cell = real_block.SAMPLE_RATE / real_block.IPS / 800
    times = [track.reshape(-1, 2).mean(axis=1) / cell for track in edges]
    found = read(times, core="nrzi", ips=real_block.IPS, reverse=reverse)
    assert found == [Found(Kind.BLOCK, data=real_block.DATA)]


@pytest.mark.parametrize("late", [0.2, 0.5, 1, 2])
def test_the_last_tracks_of_a_block_do_not_spoil_the_tape_mark_after_it(late):
    rows = spaced(rows_of("pe", random_bytes(20)), rows_of("pe"), gap=400)
    skews = BITS[track_mask([3, 4])] * late
    assert read_rows(rows, core="pe", skew=skews)[1] == Found(Kind.TAPE_MARK)


def test_a_bad_pe_block_does_not_end_while_another_decoder_is_occupied():
    playback = Playback(transitions(silence(rows_of("pe", bytes(99)), (2, 7), 150)), core="pe")
    playback.harness.set("occupied", 1)
    playback.run_to(playback.length + 1000)
    playback.harness.set("occupied", 0)
    (found,) = playback.finish(2000)
    assert found.verdict_time > playback.length + 1000


def test_a_byte_that_might_begin_the_pe_postamble_is_checked_too():
    """It is held back until the next one comes, and two tracks are lost by then."""
    rows = rows_of("pe", b"\xff" * 30)
    (found,) = read_rows(silence(rows, (2, 7), 110), core="pe")
    assert found.quality == Quality.BAD


@pytest.mark.parametrize("zeros", [18, 90])
def test_a_run_of_zeros_of_the_wrong_length_is_no_pe_preamble(zeros):
    data = with_parity(np.frombuffer(random_bytes(30), np.uint8))
    characters = np.hstack([[0] * zeros, ALL_TRACKS, data, ALL_TRACKS, [0] * 40]).astype(np.uint16)
    assert not any(found.trusted for found in read_rows(pe.modulate(characters), core="pe"))


def test_two_transitions_in_one_nrzi_character_make_it_bad():
    times = transitions(rows_of("nrzi", random_bytes(30)))
    times[0] = np.sort(np.append(times[0], times[0][5] + np.array([0.1, 0.2])))
    assert not read(times, core="nrzi")[0].trusted


@both_ways
def test_a_hole_in_an_nrzi_block_makes_it_bad_although_every_sum_agrees(reverse):
    rows = np.insert(rows_of("nrzi", random_bytes(30)), 15, 0)
    assert not read_rows(rows, core="nrzi", reverse=reverse)[0].trusted


def test_an_nrzi_tape_mark_may_have_one_dead_track_but_not_two():
    assert read_rows(silence(rows_of("nrzi"), [2]), core="nrzi") == [Found(Kind.TAPE_MARK)]
    assert read_rows(silence(rows_of("nrzi"), [2, 8]), core="nrzi") == []
