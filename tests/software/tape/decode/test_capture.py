from dataclasses import replace

import numpy as np
import pytest

from ferrogate.common.errors import FerrogateError, FileError
from ferrogate.common.status import MOST_DOUBT, Status
from ferrogate.jobs.convert import read_tape
from ferrogate.tape.decode.burst import Kind
from ferrogate.tape.decode.gcr.search import MOST_GUESSES
from ferrogate.tape.decode.registry import DEFAULT_RECORDING
from ferrogate.tape.media.reel import Block, TapeMark
from ferrogate.tape.model import gcr
from tests.benchmarks.tape.ladder import RUNGS, Damage, write_tbin
from tests.benchmarks.tape.recovery import BLOCKS, EXPECTED
from tests.software.containers import tbin, write_as_tbin
from tests.software.tape.heads import (
    RECORDS,
    Head,
    block,
    capture_of,
    contents,
    decode,
    decoded_capture,
    silenced,
    tape_rows,
)

SHUFFLE = [3, 1, 4, 0, 8, 2, 7, 5, 6]
SHUFFLED = "571423896"


def read_rung(tmp_path, damage, picks, seed=2):
    path = tmp_path / "rung.tbin"
    write_tbin(path, [BLOCKS[n] for n in picks], damage, np.random.default_rng(seed))
    return list(read_tape(path)), [EXPECTED[n] for n in picks]


@pytest.mark.parametrize("rung", [name for name in RUNGS if name != "dropout-3"])
def test_each_rung_of_the_ladder(rung, tmp_path):
    found, expected = read_rung(tmp_path, RUNGS[rung], [0, 2, 6])
    assert contents(found) == contents(expected)
    if rung.startswith(("dropout", "dead")):
        assert found[2].status is Status.CORRECTED
        assert len(found[2].tracks) == int(rung[-1])


@pytest.mark.slow
@pytest.mark.parametrize("rung", RUNGS)
def test_each_rung_whole(rung, tmp_path):
    found, expected = read_rung(tmp_path, RUNGS[rung], range(len(BLOCKS)), seed=11)
    if rung == "dropout-3":
        expected = [replace(r, status=Status.BAD) if r != TapeMark() else r for r in expected]
    assert contents(found) == contents(expected)


def test_three_tracks_lost_together_are_flagged_and_named():
    data = block(400)
    (found,) = decode(Head().capture([silenced(data, (2, 5, 9), 205, 265)]))
    assert (found.status, found.tracks, len(found.data)) == (Status.BAD, (2, 5, 9), 400)
    assert found.data[:77] + found.data[133:] == data.data[:77] + data.data[133:]


def test_a_search_recovers_what_the_ecc_alone_cannot_and_counts_its_guesses(tmp_path):
    found, expected = read_rung(tmp_path, Damage(jitter=0.15, dead=1), [3, 4, 5, 8, 12])
    searched = [block for block in found if block.status is Status.RECONSTRUCTED]
    assert searched
    assert all(1 <= block.guesses <= MOST_GUESSES for block in searched)
    assert all(0 < block.doubt < MOST_DOUBT for block in searched)
    assert set(contents(found)) <= {None, *contents(expected)}


def test_a_weak_signal_points_at_two_tracks_whose_codes_are_valid():
    data = block(200)
    groups = gcr.block_groups(data.data)
    groups[10:12, 2] ^= gcr.track_mask([3, 7])
    capture = Head(skew=0, noise=0.03).capture([gcr.frame_groups(groups)])
    assert decode(capture)[0].status is not Status.CORRECTED

    samples = capture.read(0, capture.length)
    start, stop = (round(12.3 * (500 + row)) for row in (185, 206))
    faded = samples[start:stop, [4, 7]] // 40 + samples[: stop - start, [4, 7]]
    samples[start:stop, [4, 7]] = faded
    (found,) = decode(capture_of(samples))
    assert (found.data, found.status, found.tracks) == (data.data, Status.CORRECTED, (3, 7))


@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.parametrize(
    "quirk",
    [
        {},
        {"width": 0.5},
        {"width": 2.2},
        {"instants": 4},
        {"instants": 60},
        {"speeding": 0.3},
        {"noise": 0},
        {"noise": 0.15},
        {"offset": 0.8, "hum": 0.2},
        {"gains": (1, 0.3, -1, 1, 0.5, -0.2, 1, 1, 0.15), "skew": 6},
    ],
    ids=str,
)
def test_a_heads_signal_raw_or_differentiated(raw, quirk):
    tape = decoded_capture(Head(raw, **quirk).capture())
    assert contents(s.record for s in tape) == contents(RECORDS)
    assert tape.raw == raw
    assert tape.ips == pytest.approx(50, rel=0.02 + quirk.get("speeding", 0))


def test_the_speed_is_followed_along_the_tape():
    records = [block(30, seed) for seed in range(40)]
    assert decode(Head(instants=16, speeding=1.2).capture(records)) == [
        replace(record, decoder="host") for record in records
    ]


@pytest.mark.parametrize("raw", [False, True])
def test_a_block_of_one_repeated_byte_is_no_tape_mark(raw):
    records = [Block(b"\xff" * 800), TapeMark()]
    dead = tuple(int(bit not in (4, 6)) for bit in range(9))  # tracks 3 and 6, as in a mark
    capture = Head(raw, width=1.6, gains=dead).capture(records)
    assert contents(decode(capture)) == contents(records)


def test_the_beginning_of_tape_is_named_and_measured(tmp_path):
    with (tmp_path / "a.tbin").open("wb") as file:
        write_as_tbin(file, [block(80), TapeMark()])
    bursts = list(decoded_capture(tbin.read(tmp_path / "a.tbin")))
    kinds = [Kind.ID_BURST, Kind.ARA_LEVEL, Kind.ARA_ID, Kind.BLOCK, Kind.TAPE_MARK]
    assert [burst.kind for burst in bursts] == kinds
    _, _, ara_id, first, mark = bursts
    assert 50 * (ara_id.end - ara_id.start) == pytest.approx(2, abs=0.002)
    assert 50 * (mark.start - first.end) == pytest.approx(0.3, abs=0.002)
    assert np.array_equal(np.trim_zeros(first.rows), np.trim_zeros(gcr.encode_record(block(80))))


def test_a_block_stays_one_across_a_dropout_of_every_track():
    records = [silenced(block(1000), range(1, 10), 500, 800), block(20)]
    assert contents(decode(Head().capture(records))) == [None, block(20).data]


@pytest.mark.parametrize("gains", [(1,) * 9, (1,) * 8 + (0,)])
def test_records_with_next_to_no_gap_are_all_found(gains):
    records = [TapeMark(), block(30), block(31), TapeMark(), block(32)]
    rows = np.concatenate([np.pad(gcr.encode_record(record), 20) for record in records])
    assert contents(decode(Head(gains=gains).capture([block(80), rows]))[1:]) == contents(records)


def test_a_block_with_no_preamble_is_kept_as_a_lost_block():
    records = [block(20), silenced(block(300), range(1, 10), 0, 150), TapeMark()]
    assert contents(decode(Head().capture(records))) == [block(20).data, None, TapeMark()]


def test_noise_in_a_gap_gives_a_warning_and_no_block(tmp_path):
    samples = Head().samples(tape_rows())
    samples[20_000:25_000] = np.random.default_rng(1).normal(0, 6000, (5000, 9))
    with (tmp_path / "a.tbin").open("wb") as file:
        tbin.write_capture(file, capture_of(samples), DEFAULT_RECORDING)
    warnings = []
    assert contents(read_tape(tmp_path / "a.tbin", warn=warnings.append)) == contents(RECORDS)
    assert "noise long enough to hide a block" in warnings[0]


@pytest.mark.parametrize("dead", [[], [2]])
def test_the_track_order_is_found(dead):
    samples = Head().samples(tape_rows())[:, SHUFFLE]
    samples[:, dead] = 0
    warnings = []
    tape = decoded_capture(capture_of(samples), warn=warnings.append)
    assert contents(s.record for s in tape) == contents(RECORDS)
    assert tape.order == SHUFFLED
    assert SHUFFLED in warnings[0]


def test_an_order_that_the_data_cannot_show_must_be_given():
    capture = capture_of(Head().samples(tape_rows([block(1)]))[:, SHUFFLE])
    with pytest.raises(FileError, match=r"ambiguous.*--order"):
        decoded_capture(capture)
    assert contents(decode(capture, SHUFFLED)) == [block(1).data]
    assert contents(decode(capture, "2,0,5,P,7,3,6,4,1")) == [block(1).data]  # readtape's names
    with pytest.raises(FerrogateError, match="not a track order"):
        decoded_capture(capture, "123456788")


def test_a_wrong_order_is_obeyed_and_the_right_one_named():
    warnings = []
    capture = capture_of(Head().samples(tape_rows([block(200)]))[:, SHUFFLE])
    (found,) = decoded_capture(capture, "123456789", warnings.append)
    assert not found.record.status.trusted
    assert f"--order {SHUFFLED}" in warnings[0]


def test_a_tape_captured_backward():
    assert contents(decode(capture_of(Head().samples(tape_rows())[::-1]))) == contents(RECORDS)


@pytest.mark.parametrize("noise", [0, 300])
def test_a_blank_capture(noise):
    samples = np.random.default_rng(1).normal(0, noise, (50_000, 9)).astype(np.int16)
    with pytest.raises(FileError, match="no recording"):
        decoded_capture(capture_of(samples))


def test_tape_marks_alone_are_a_tape():
    assert decode(Head().capture([TapeMark()] * 2)) == [TapeMark()] * 2


@pytest.mark.slow
def test_the_longest_block_with_two_dead_tracks():
    head = Head(instants=6, gains=(1, 0, 1, 1, 1, 1, 1, 1, 0), noise=0.05)
    (found,) = decode(head.capture([block(65536)]))
    assert (found.data, found.tracks) == (block(65536).data, (4, 8))
