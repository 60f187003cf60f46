from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ferrogate.common.status import Status
from ferrogate.tape.decode.merge import RecordReading, line_up, merge_readings
from ferrogate.tape.media.reel import Block, TapeMark
from tests.software.tape.heads import Head, block, decoded_capture, silenced

MARK = TapeMark()
LOST = Block(b"", Status.MISSING)
TAPE = [MARK if n % 50 == 7 else block(40, n) for n in range(400)]
A, B, C = TAPE[:3]


def bad(record):
    return Block(record.data[:9] + b"?" * 7 + record.data[16:], Status.BAD)


def merge(*readings, warn=lambda _: None):
    return list(
        map(merge_readings, line_up([map(RecordReading, reading) for reading in readings], warn))
    )


@pytest.mark.parametrize(
    ("first", "second", "merged"),
    [
        ([A, bad(B), C], [bad(A), B, LOST], [A, B, C]),
        ([A, MARK, C], [A, B, MARK, C], [A, B, MARK, C]),
        ([A, B, MARK], [A, MARK, B, MARK], [A, MARK, B, MARK]),
        ([A, LOST, B], [A, MARK, B], [A, MARK, B]),
        ([A, bad(C), B], [A, MARK, B], None),
        ([A, bad(A), A, A, A], [A, A, A, bad(A), A], [A] * 5),
        ([A, bad(A)], [bad(A), A], [A, A]),
        ([bad(B), bad(C)], [A, B, C, TAPE[3]], TAPE[:4]),
        ([], [A], [A]),
        (TAPE[:300], TAPE[299:], TAPE),
        (TAPE[:20] + TAPE[250:], TAPE[10:260], TAPE),
    ],
)
def test_the_best_reading_of_each_record_wins(first, second, merged):
    for found in merge(first, second), merge(second, first):
        assert found == merged or (merged is None and set(found) == {*first, *second})


def test_two_trusted_readings_that_differ_conflict_and_most_votes_give_the_bytes():
    other = replace(bad(B), status=Status.CORRECTED)
    conflict = replace(other, status=Status.CONFLICT)
    assert merge([A, B, C], [A, other, C], [A, other, C]) == [A, conflict, C]


def test_a_conflict_is_not_forgotten_in_the_next_merge():
    disputed = replace(bad(B), status=Status.CONFLICT)
    assert merge([A, disputed, C], [A, B, C])[1].status is Status.CONFLICT


def test_a_short_block_that_is_intact_is_not_taken_for_a_damaged_tape_mark():
    short = Block(b"short")
    for readings in ([A, short, B], [A, MARK, B]), ([A, MARK, B], [A, short, B]):
        assert set(merge(*readings)) == {A, short, MARK, B}


def test_a_third_input_is_lined_up_with_the_best_of_the_first_two():
    assert merge([A, LOST, LOST], [A, B, C], [A, B]) == [A, B, C]
    assert merge([A, LOST, LOST], [A, B, C], [A, C]) == [A, B, C]


def test_merging_different_tapes_gives_a_warning():
    warnings = []
    found = merge([A], [B], warn=warnings.append)
    assert [record.status for record in found] == [Status.CONFLICT]
    assert "same tape" in warnings[0]


@settings(max_examples=40)
@given(st.lists(st.sampled_from(["whole", "bad", "absent"]), min_size=30, max_size=30), st.data())
def test_a_whole_reading_is_never_made_worse(fates, data):
    damaged = [
        bad(record) if fate == "bad" and record != MARK else record
        for record, fate in zip(TAPE, fates, strict=False)
        if fate != "absent"
    ]
    readings = data.draw(st.permutations([TAPE[:30], damaged]))
    assert merge(*readings, damaged[::2]) == TAPE[:30]


def test_two_bad_captures_make_one_block():
    data = block(400)
    takes = [
        Head(seed=1).capture([silenced(data, (1, 2, 3), 200, 260)]),
        Head(seed=2, raw=True, gains=(-1,) * 9).capture([silenced(data, (3, 8, 9), 230, 290)]),
    ]
    readings = [
        RecordReading(b.record, b.evidence) for take in takes for b in decoded_capture(take)
    ]
    assert [reading.record.status for reading in readings] == [Status.BAD] * 2
    merged = merge_readings(readings)
    assert (merged.data, merged.status) == (data.data, Status.RECONSTRUCTED)
    assert merge_readings([readings[0]] * 2).status is Status.BAD
