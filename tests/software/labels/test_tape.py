import datetime
import tracemalloc
from dataclasses import replace
from itertools import chain, repeat
from operator import length_hint

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ferrogate.common.errors import FerrogateError
from ferrogate.common.status import Status
from ferrogate.labels import tape
from ferrogate.labels.pack import Packing, pack_tape
from ferrogate.labels.text import as_text
from ferrogate.tape.media.reel import Block, TapeMark

MARK = TapeMark()
LOST = Block(b"", Status.MISSING)


def label(text, code="ascii"):
    return Block(text.ljust(80).encode(code))


def labelled(name, *data, sequence=1, form="F0016000080", end="EOF"):
    first = f"1{name:17}VOLUME0001{sequence:04}000100 89346 00000 "
    return [
        *(label(f"HDR{first}000000"), label(f"HDR2{form}"), MARK),
        *map(Block, data),
        *(MARK, label(f"{end}{first}{len(data):06}"), label(f"{end}2{form}"), MARK),
    ]


CARDS = [b"1" * 80, b"2" * 80]
VOL1 = label("VOL1VOLUME" + " " * 27 + "AN OWNER")
TAPE = [VOL1, *labelled("ONE", *CARDS), *labelled("TWO", b"3" * 200, sequence=2), MARK]


def files_of(records):
    volume = tape.read_volume(records)
    return volume, [(f.name, b"".join(f.blocks), str(f.faults)) for f in volume.files]


def test_a_labelled_tape():
    volume, files = files_of(TAPE)
    assert (volume.name, volume.owner, volume.labels) == ("VOLUME", "AN OWNER", "ASCII labels")
    assert files == [("ONE", b"".join(CARDS), ""), ("TWO", b"3" * 200, "")]


def test_real_ibm_labels_of_1978():
    first = "HDR1.BLP.TRACE.LINSY2LJS00900010001       78021 000000000000IBM OS/VS 370"
    second = "HDR2V019180013730LJSCG332/TPCPY     M B   00188"
    file = next(tape.read_volume([label(first, "cp037"), label(second, "cp037"), MARK]).files)
    assert (file.name, str(file.format)) == (".BLP.TRACE.LINSY2", "VB 137/1918")
    assert (file.created, file.code) == (datetime.date(1978, 1, 21), "cp037")


def test_an_empty_file_does_not_end_the_volume():
    volume = tape.read_volume([VOL1, *labelled("EMPTY"), *labelled("NEXT", b"x" * 20), MARK])
    files = list(volume.files)
    assert [(f.name, f.size, f.remarks()) for f in files] == [("EMPTY", 0, []), ("NEXT", 20, [])]


def test_a_freshly_initialised_tape_has_no_files():
    volume, files = files_of([label("VOL1NEW", "cp037"), label("HDR1" + "0" * 76, "cp037"), MARK])
    assert (volume.name, files) == ("NEW", [])


def test_other_labels_and_padding_are_skipped():
    records = [*TAPE[:3], label("HDR3"), label("UHLa"), label("UHLa"), *TAPE[3:]]
    records[1] = Block(records[1].data + b"^" * 432)
    assert files_of(records)[1] == files_of(TAPE)[1]


def test_without_hdr2_the_format_is_undefined():
    file = next(tape.read_volume([*TAPE[:2], *TAPE[3:]]).files)
    assert (file.format.name, list(file.blocks), file.remarks()) == ("U", CARDS, [])


def test_an_unlabelled_tape_is_cut_at_its_marks():
    volume, files = files_of([Block(b"a"), Block(b"b"), MARK, MARK, Block(b"EOF1" * 20)])
    assert volume.name is None
    assert files == [("file-0001", b"ab", ""), ("file-0003", b"EOF1" * 20, "")]


def test_notes_mention_other_reels_and_old_data():
    records = [VOL1, *labelled("LONG", b"x" * 20, end="EOV"), MARK, Block(b"old" * 9)]
    long, old = list(tape.read_volume(records).files)
    assert "next reel" in long.notes[0] and "beyond the end" in old.notes[0]
    assert not long.faults and old.size == 27


@pytest.mark.parametrize("index", range(len(TAPE) - 1))
@pytest.mark.parametrize("harm", ["dropped", "lost", "garbled"])
def test_one_damaged_record_loses_no_other_and_never_goes_unnoticed(index, harm):
    harmed = {"dropped": [], "lost": [LOST], "garbled": [Block(b"?" * 80, Status.BAD)]}[harm]
    volume, files = files_of([*TAPE[:index], *harmed, *TAPE[index + 1 :]])
    content = b"".join(data for _, data, _ in files)
    for block in (*CARDS, b"3" * 200):
        assert (block in content) == (TAPE[index] != Block(block))
    assert (b"?" * 80 in content) == (harm == "garbled")
    files = [file for file in files if file[0] != "stray-block"]
    assert len(files) == 2
    for (_, data, faults), (_, whole, _) in zip(files, files_of(TAPE)[1], strict=True):
        assert data == whole or faults
    if harm != "dropped":
        assert volume.faults or any(faults for _, _, faults in files)


def test_damage_names_only_the_file_that_it_touches():
    records = [*TAPE[:5], replace(TAPE[5], status=Status.BAD), *TAPE[6:]]
    assert [faults for _, _, faults in files_of(records)[1]] == ["block 2 is bad, at byte 80", ""]


def test_a_tape_cut_short_says_so():
    assert "cut short" in files_of(TAPE[:5])[1][0][2]


def test_a_trailer_gives_the_file_name_when_the_header_is_lost():
    assert "calls it ONE" in files_of([VOL1, LOST, *TAPE[2:]])[1][0][2]


def test_the_number_of_files_is_limited(monkeypatch):
    monkeypatch.setattr(tape, "MOST_FILES", 3)
    assert len(files_of([Block(b"x"), MARK] * 3)[1]) == 3
    with pytest.raises(FerrogateError, match="more than 3 files"):
        files_of([Block(b"x"), MARK] * 4)


def test_memory_does_not_grow_with_a_damaged_spanned_file():
    blocks = (Block(b"21005" + bytes(1000), Status.BAD) for _ in repeat(0, 5000))
    volume = tape.read_volume(chain([VOL1], labelled("BIG", form="S")[:3], blocks))
    tracemalloc.start()
    size = sum(len(piece) for file in volume.files for piece in as_text(file))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size == 5_000_001 and peak < 500_000


labels = st.builds(
    lambda name, rest, code: label(name + rest, code),
    st.sampled_from(["VOL1", "HDR1", "HDR2", "HDR2D", "HDR2V", "HDR2F", "EOF1", "EOV1", "UHL1"]),
    st.text("0019 -A\x1b", max_size=75),
    st.sampled_from(["ascii", "cp037"]),
)
blocks = st.builds(Block, st.binary(max_size=90), st.sampled_from(Status))


@given(st.lists(st.one_of(labels, blocks, st.just(MARK), st.sampled_from(TAPE)), max_size=30))
def test_any_records_give_files_that_hold_every_valid_data_block(records):
    files = list(tape.read_volume(records).files)
    valid = [r for r in records if isinstance(r, Block) and r.status.trusted and len(r.data) != 80]
    assert sum(file.size for file in files) >= sum(len(block.data) for block in valid)
    for file in tape.read_volume(records).files:
        b"".join(as_text(file)).decode()


def test_a_prefix_belongs_to_no_record():
    records = labelled("A", b"##0006hi", form="D0204800080".ljust(46) + "02")
    assert b"".join(as_text(next(tape.read_volume(records).files))) == b"hi\n"


def test_a_line_that_would_be_taken_for_padding_is_not_packed(tmp_path):
    (path := tmp_path / "a.txt").write_text(f"title\n{'^' * 80}\n", "utf-8")
    packing = Packing(text=True, record_format="F")
    with pytest.raises(FerrogateError, match=r"line 2 .* padding"):
        list(pack_tape([path], packing))
    file = next(tape.read_volume(pack_tape([path], replace(packing, record_length=81))).files)
    assert b"".join(as_text(file)) == b"title\n" + b"^" * 80 + b"\n"


def named(records):
    return [(name, data) for name, data, _ in files_of(records)[1]]


def joined(blocks):
    return b"".join(block.data for block in blocks)


DECKS = [
    [label(f"CARD {n}") for n in range(20)],
    [label(f"CARD {n}") for n in range(600)],
    *(
        [label(f"{name} IS A CARD"), label("CARD"), label(f"{name} TOO")]
        for name in ("VOL2", "UVL1", "HDR1", "HDR3", "UHL1", "EOF1")
    ),
    [label("CARD"), *labelled("OTHER", sequence=2)[:2]],
    [Block(joined(TAPE[1:3]))],
]


@pytest.mark.parametrize("deck", DECKS)
def test_cards_after_the_volume_label_are_data(deck):
    volume, files = files_of([VOL1, *deck, MARK, MARK])
    assert (volume.name, files) == ("VOLUME", [("file-0002", joined(deck), "")])


@pytest.mark.parametrize("deck", DECKS)
def test_cards_on_an_unlabelled_tape_are_data(deck):
    volume, files = files_of([*deck, MARK, MARK])
    assert (volume.labels, files) == ("no labels", [("file-0001", joined(deck), "")])


@pytest.mark.parametrize("deck", DECKS)
@pytest.mark.parametrize("bad_trailer", [False, True])
def test_cards_after_a_lost_mark_are_data(deck, bad_trailer):
    records = labelled("CARDS", *(block.data for block in deck))
    del records[2]
    if bad_trailer:
        records[-3] = Block(b"\0", Status.BAD)
    name, data, faults = files_of([VOL1, *records, MARK])[1][0]
    assert (name, data) == ("CARDS", joined(deck)) and "no tape mark" in faults


@pytest.mark.parametrize("marks", [0, 1, 2])
def test_cards_after_a_lost_mark_are_data_with_no_trailer_too(marks):
    assert named([*TAPE[:3], *DECKS[0], *[MARK] * marks]) == [("ONE", joined(DECKS[0]))]


@pytest.mark.parametrize("index", range(1, len(TAPE)))
def test_an_extra_mark_loses_no_data(index):
    content = b"".join(data for _, data in named([*TAPE[:index], MARK, *TAPE[index:]]))
    assert [content.count(block) for block in (*CARDS, b"3" * 200)] == [1, 1, 1]


def test_a_card_that_copies_the_trailer_with_another_count_is_data():
    card = labelled("ONE", *CARDS * 3)[-3]
    assert named([*TAPE[:6], card, MARK, MARK]) == [("ONE", b"".join(CARDS) + card.data)]


def test_last_cards_that_copy_a_header_are_data_if_a_trailer_follows():
    cards = [*map(Block, CARDS), *labelled("OTHER", sequence=2)[:2]]
    one = labelled("ONE", *(card.data for card in cards))
    assert named([VOL1, *one[:-1], *TAPE[10:]]) == [("ONE", joined(cards)), named(TAPE)[1]]


@pytest.mark.parametrize(
    ("records", "fault"),
    [
        ([*TAPE[:3], LOST, *TAPE[3:]], "a block among the labels is missing"),
        ([*TAPE[:10], Block(b"?" * 80, Status.BAD), MARK, MARK], "files may be lost"),
    ],
)
def test_damage_that_no_file_can_own_is_a_fault_of_the_volume(records, fault):
    assert fault in str(files_of(records)[0].faults)


def test_a_trailer_is_found_after_two_marks():
    assert files_of([*TAPE[:6], MARK, *TAPE[6:]])[1] == files_of(TAPE)[1]


def test_a_header_is_found_when_the_trailer_before_it_is_lost_with_its_marks():
    stretch = Block(b"?" * 500, Status.BAD)
    files = named([*TAPE[:6], stretch, *TAPE[10:]])
    assert files == [("ONE", b"".join(CARDS) + stretch.data), ("TWO", b"3" * 200)]


@pytest.mark.parametrize(
    ("index", "stray"),
    [(2, label("XYZZY")), (3, label("XYZZY")), (2, TAPE[1]), (3, TAPE[2]), (3, TAPE[8])],
)
def test_a_block_among_the_labels_gets_a_file_of_its_own(index, stray):
    one, aside, two = files_of([*TAPE[:index], stray, *TAPE[index:]])[1]
    assert [one, two] == files_of(TAPE)[1] and aside == ("stray-block", stray.data, "")


@pytest.mark.parametrize("index", [0, 1, 2, 7, 8])
def test_a_label_that_is_flagged_bad_is_still_read(index):
    records = [*TAPE[:index], replace(TAPE[index], status=Status.BAD), *TAPE[index + 1 :]]
    volume, files = files_of(records)
    assert named(records) == named(TAPE) and volume.name == "VOLUME"
    assert "labels are damaged" in str(volume.faults) + files[0][2]


def test_labels_filled_to_512_bytes_with_rubbish_are_labels():
    def filled(record):
        is_label = isinstance(record, Block) and record.data[:3] in (b"VOL", b"HDR", b"EOF")
        return Block(record.data + bytes(range(216)) * 2) if is_label else record

    assert files_of(map(filled, TAPE))[1] == files_of(TAPE)[1]


@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize("index", [0, 1])
def test_boot_blocks_are_a_file_and_cost_no_other_its_name(index, count):
    boot = [Block(b"\xa0\0" + bytes([n]) * 510) for n in range(count)]
    volume, files = files_of([*TAPE[:index], *boot, *TAPE[index:]])
    assert files == [("boot-block", joined(boot), ""), *files_of(TAPE)[1]]
    assert volume.name == "VOLUME" and not volume.faults


def test_a_second_volume_keeps_its_files_names():
    volume, files = files_of([*TAPE, label("VOL1SECOND"), Block(bytes(512)), *TAPE[1:]])
    assert volume.name == "VOLUME"
    assert [name for name, _, _ in files] == ["ONE", "TWO", "boot-block", "ONE", "TWO"]


def vms(name, *data, attributes="0202", more=(), form="D0204800084"):
    records = labelled(name, *data, form=form)
    records[2:2] = [label(f"HDR30050{attributes}".ljust(68, "0")), *map(label, more)]
    return records


@pytest.mark.parametrize(
    ("first", "fourth", "name"),
    [
        ("QUARTERLY_REPORT_", "1987.TXT".ljust(63) + "08", "QUARTERLY_REPORT_1987.TXT"),
        ("QUARTERLY_REPORT_", " 1987.TXT".ljust(63) + "08", "QUARTERLY_REPORT_1987.TXT"),
        ("A" * 17, "B" * 63 + "63", "A" * 17 + "B" * 63),
        ("SHORT.TXT", " " * 63 + "00", "SHORT.TXT"),
        ("A" * 17, "what another system keeps here", "A" * 17),
    ],
)
def test_hdr4_continues_a_long_name(first, fourth, name):
    assert files_of(vms(first, b"0005x", more=[f"HDR4{fourth}"]))[1] == [(name, b"0005x", "")]


OWN_CONTROL = " " * 21 + "M"


@pytest.mark.parametrize(
    ("records", "text"),
    [
        (vms("VARIABLE", b"0005a00040006b\n"), b"a\n\nb\n\n"),
        (vms("STREAM_LF", b"0006a\n0005\n0006b\n^^", attributes="0205"), b"a\n\nb\n"),
        (vms("LONG_LINE", b"0005a", b"0006b\n", attributes="0205"), b"ab\n"),
        (vms("STREAM", b"0007a\r\n", attributes="0204"), b"a\r\n"),
        (vms("STREAM_CR", b"0006a\r0006b\r", attributes="0206"), b"a\nb\n"),
        (vms("STRIPPED", b"0005a0005b", attributes="0205"), b"a\nb\n"),
        (labelled("M", b"0005a0006b\n0005c", form="D0204800084" + OWN_CONTROL), b"ab\nc"),
        (labelled("FIXED", b"ab  c\nd\n", form="F0000800004" + OWN_CONTROL), b"ab  c\nd\n"),
        (labelled("CARDS", b"ab  cd  ", form="F0000800004" + OWN_CONTROL), b"ab\ncd\n"),
    ],
)
def test_records_that_hold_their_line_ends_gain_none(records, text):
    file = next(tape.read_volume(records).files)
    assert (b"".join(as_text(file)), file.remarks()) == (text, [])


def test_in_ibm_labels_m_says_nothing_of_line_ends():
    header = [
        label(text, "cp037") for text in (TAPE[1].data.decode(), "HDR2F0000400002" + OWN_CONTROL)
    ]
    file = next(tape.read_volume([*header, MARK, Block("a\nbc".encode("cp037"))]).files)
    assert b"".join(as_text(file)) == b"a\n\nbc\n"


def test_a_source_that_broke_off_is_a_fault_of_the_volume():
    volume = tape.read_volume(TAPE, lambda: True)
    assert not any(file.faults for file in list(volume.files))
    assert "cut short" in str(volume.faults)


@pytest.mark.parametrize("block", [Block(bytes(2000)), label("CARD"), TAPE[1], TAPE[7], LOST])
@pytest.mark.parametrize("start", [0, 1, 3, 4])
def test_the_reader_stays_a_bounded_distance_ahead(start, block):
    source, taken = iter([*TAPE[:start], *[block] * 2000]), 0
    for file in tape.read_volume(source).files:
        for _ in file.blocks:
            taken += 1
            assert 2000 - length_hint(source) - taken < 600
    assert taken >= 1998


def test_a_copy_of_the_trailer_with_another_count_is_data_even_after_a_mark():
    header, trailer = labelled("ONE")[:3], labelled("ONE", *CARDS)[-4:]
    copy = labelled("ONE", *CARDS * 5)[-3]
    records = [VOL1, *header, Block(CARDS[0]), MARK, copy, Block(b"x" * 200), *trailer, MARK]
    assert (
        b"".join(data for _, data, _ in files_of(records)[1]) == CARDS[0] + copy.data + b"x" * 200
    )
