"""Images whose framing is damaged, or is not quite as its description says."""

import json
import random
import struct
import tarfile
import tracemalloc
import zlib
from pathlib import Path

import pytest

from ferrogate.common.errors import FileError
from ferrogate.common.status import Status
from ferrogate.jobs.files import file_kind
from ferrogate.tape.formats.framing import ImageFile
from ferrogate.tape.media.reel import Block
from tests.software.containers import open_medium
from tests.software.tape.images import (
    BUILDERS,
    MARK,
    WITH_TWO_LENGTHS,
    Framed,
    aws,
    flagged,
    joined,
    simh,
    trusted,
)

A, B, C = b"a" * 80, b"b" * 81, b"c" * 512
TAPE = [A, B, MARK, C, MARK, MARK]
LATER = [b"later file" * 50, MARK] * 20 + [MARK]
END_OF_MEDIUM = b"\xff" * 4


@pytest.fixture
def read(tmp_path):
    """Gives the records of a file of this content, and keeps its `warnings`."""

    def run(content, name="tape.dat"):
        (tmp_path / name).write_bytes(content)
        run.warnings = []
        run.reel = open_medium(tmp_path / name, warn=run.warnings.append)
        return list(run.reel)

    return run


def converted(cli, content, out="out.tap", status=0):
    Path("in.tap").write_bytes(content)
    said = cli("convert", "in.tap", out, status=status).stderr
    return said, json.loads(Path(f"{out}.report.json").read_text("utf-8"))


def changed(records, at, **parts):
    records = list(records)
    records[at] = records[at]._replace(**parts)
    return joined(records)


@pytest.mark.parametrize("name", BUILDERS)
@pytest.mark.parametrize("suffix", [".tap", ".aws", ".dat"])
def test_each_format_is_known_whatever_its_suffix(read, name, suffix):
    tape = [b"\0\0" + C[2:], *TAPE]  # in TPC, this begins as a SIMH length does
    assert trusted(read(joined(BUILDERS[name](tape)), f"a{suffix}")) == tape
    assert read.warnings == []


@pytest.mark.parametrize("name", BUILDERS)
def test_an_archive_that_holds_an_image_is_not_one(name, tmp_path):
    (tmp_path / name).write_bytes(joined(BUILDERS[name](LATER)))
    with tarfile.open(tmp_path / "all.dat", "w") as archive:
        archive.add(tmp_path / name, name)
    with pytest.raises(FileError):
        file_kind(tmp_path / "all.dat")


@pytest.mark.parametrize("unit", [b"\0", b"\x08\0\0\0", b"\0\0\0\x08", b"0", b"pqrs", b"\xe5"])
def test_a_file_of_one_number_is_not_a_tape(unit, tmp_path):
    (tmp_path / "a.dat").write_bytes(unit * 6000)
    with pytest.raises(FileError):
        file_kind(tmp_path / "a.dat")


def test_one_wrong_length_costs_no_later_file(cli):
    content = changed(simh([A, MARK, C, MARK, *LATER]), 2, closing=struct.pack("<I", 510))
    said, report = converted(cli, content, status=3)
    assert "from byte 92 to 612" in said
    assert (report["counts"]["good"], report["tape_marks"], report["complete"]) == (21, 23, True)
    assert flagged(open_medium(Path("out.tap"))) == [C]


@pytest.mark.parametrize("name", WITH_TWO_LENGTHS)
@pytest.mark.parametrize("at", [0, 2])
@pytest.mark.parametrize("fill", [b"\0", b"\xff", b"\x01"])
def test_the_back_length_restores_a_block_that_holds_another_image(read, name, at, fill):
    inner = joined(BUILDERS[name](TAPE))
    tape = [*[A, MARK][:at], inner, MARK, *LATER]
    records = list(BUILDERS[name](tape))
    opening = records[at].opening
    # Of a header, only the record's own length is lost.
    first, size = {4: (0, 4), 6: (0, 2), 12: (4, 4)}[len(opening)]
    found = read(
        changed(records, at, opening=opening[:first] + fill * size + opening[first + size :])
    )
    assert (trusted(found), flagged(found)) == (tape[:at] + tape[at + 1 :], [inner])


@pytest.mark.parametrize("name", WITH_TWO_LENGTHS)
def test_a_cut_block_that_holds_another_image_gives_none_of_its_records(read, name):
    inner = joined(BUILDERS[name](LATER))
    found = read(joined(BUILDERS[name]([A, B, inner]))[:-3000])
    assert trusted(found) == [A, B]
    assert inner.startswith(*flagged(found)) and read.reel.broke_off()


@pytest.mark.parametrize("name", BUILDERS)
def test_a_sector_of_zeros_gives_no_tape_marks(read, name):
    rng = random.Random(1)
    tape = [*(rng.randbytes(300) for _ in range(20)), MARK, MARK]
    records = list(BUILDERS[name](tape))
    content, at = joined(records), len(joined(records[:5]))
    found = read(content[:at] + bytes(512) + content[at + 512 :], name)
    assert trusted(found) in (tape[:5] + tape[7:], tape[:4] + tape[7:])
    assert content[at + 512 :][:80] in b"".join(flagged(found))


def test_a_table_of_small_numbers_gives_no_records(read):
    table = struct.pack("<20000I", *random.Random(4).choices(range(99), k=20_000))
    found = read(joined([*simh([A, B]), Framed(b"\xee" * 8, table, b"\xee" * 8), *simh(LATER)]))
    assert trusted(found) == [A, B, *LATER]
    assert table in b"".join(flagged(found))


def overwritten(content, at, damage):
    return content[:at] + damage + content[at + len(damage) :]


def test_an_inner_image_whose_end_is_damaged_gives_none_of_its_records(read):
    tape = [A, A, joined(aws([B, B, B])), A, MARK, A]
    found = read(overwritten(joined(aws(tape)), 441, b"\xee" * 8), "a.aws")
    assert trusted(found)[:2] == [A, A] and B not in trusted(found)


def test_an_array_of_one_number_after_damage_gives_no_records(read):
    tape = [A, MARK, A, *[b"\x08\0\0\0" * 20] * 2]
    assert trusted(read(overwritten(joined(simh(tape)), 182, b"\x01" * 12))) == tape[:4]


def test_a_wrong_length_that_leads_past_the_end_is_not_taken_for_a_cut(read):
    found = read(overwritten(joined(aws([A, A, C, B, MARK], backs=False)), 172, b"\xff" * 4))
    assert (trusted(found), read.reel.broke_off()) == ([A, A, B, MARK], False)


def test_a_run_of_ones_is_not_the_end_of_the_medium(read):
    found = read(overwritten(joined(simh([A, C, *LATER])), 88, b"\xff" * 100 + b"\xee" * 420))
    assert trusted(found) == [A, *LATER]


@pytest.mark.parametrize("name", ["hercules.aws", "flex.fkt"])
def test_zeros_that_take_the_end_of_the_last_block_flag_it(read, name):
    content = joined(BUILDERS[name]([A, B, C]))
    assert trusted(read(content[:-100] + bytes(300))) == [A, B]


def test_a_wrong_length_that_leads_to_a_later_header_joins_no_blocks(read):
    tape = [C, A, B, C, MARK, MARK]
    found = read(changed(aws(tape), 1, opening=struct.pack("<HHH", 80 + 6 + 81, 512, 0xA0)))
    assert (trusted(found), flagged(found)) == ([C, *tape[2:]], [A])


@pytest.mark.parametrize("after", [[], [A, MARK]], ids=len)
def test_a_block_that_lacks_its_last_chunk_is_flagged(read, after):
    first = Framed(struct.pack("<HHH", 80, 81, 0x80), A)
    found = read(joined([*aws([B]), first, *list(aws([A, *after]))[1:]]))
    assert (trusted(found), flagged(found)) == ([B, *after], [A])
    assert read.reel.broke_off() == (not after)


def test_zeros_that_are_valid_tape_marks_are_kept_with_a_warning(read):
    tape = [A, *[MARK] * 130, B, MARK]
    assert trusted(read(joined(simh(tape)))) == tape
    assert "130 tape marks in a row" in read.warnings[0]


def test_tpc_reads_on_where_its_lengths_recur(read):
    rng = random.Random(2)
    tape = [*(rng.randbytes(512) for _ in range(400)), MARK, MARK]
    found = read(changed(BUILDERS["decus.tpc"](tape), 9, opening=b"\x34\x12"))
    assert trusted(found) == tape[:9] + tape[10:]
    assert flagged(found) == [b"\x34\x12" + tape[9]]


def test_a_lone_error_word_is_a_missing_block(read):
    first, *others = simh(TAPE)
    found = read(joined([first, Framed(b"\0\0\0\x80"), *others]))
    assert (trusted(found), found[1]) == (TAPE, Block(b"", Status.MISSING))


@pytest.mark.parametrize(
    "content",
    [
        joined(simh(TAPE, align=4)),
        joined(simh(TAPE, align=1)),
        changed(simh(TAPE), 0, closing=b"\0P\0\0\0"),
        changed(simh(TAPE), 1, closing=b"\xeeQ\0\0\0"),
        changed(simh(TAPE), 1, closing=b"Q\0\0\0\0"),
        changed(aws(TAPE), 1, closing=b"\0"),
        changed(aws(TAPE), 1, opening=struct.pack("<HHH", 81, 7, 0xA0)),
        changed(aws(TAPE), 3, opening=struct.pack("<HHH", 512, 81, 0xA0)),
    ],
    ids=["to 4", "none", "extra", "not zero", "after", "aws", "wrong back", "back past a mark"],
)
def test_slips_of_padding_and_back_lengths_lose_nothing(read, content):
    found = read(content)
    assert (trusted(found), flagged(found)) == (TAPE, [])


def test_a_lost_byte_is_not_taken_for_a_missing_pad(read):
    found = read(changed(simh([B, B, A, MARK]), 1, data=B[1:]))
    assert trusted(found) == [B, A, MARK]


def test_a_file_with_no_back_lengths_is_extracted(cli):
    Path("a.aws").write_bytes(joined(aws([*[b"\xc1" * 800] * 3, MARK, MARK], backs=False)))
    cli("extract", "a.aws", "files")
    assert [path.stat().st_size for path in Path("files").iterdir()] == [2400]


def test_a_damaged_chunk_flags_its_whole_block(read):
    headers = [(4096, 80, 0x80), (4096, 4096, 0x5C), (100, 4096, 0x20), (0, 100, 0x40)]
    chunks = [Framed(struct.pack("<HHH", *header), b"d" * header[0]) for header in headers]
    found = read(joined([*aws([A]), *chunks, *aws(TAPE)]))
    assert (trusted(found), b"".join(flagged(found))) == ([A, MARK, *TAPE], b"d" * 8292)


def test_a_block_that_cannot_be_expanded_keeps_its_bytes(read):
    stored = b"?" + zlib.compress(C)[1:]
    found = read(
        changed(aws([stored, *TAPE]), 0, opening=struct.pack("<HHH", len(stored), 0, 0xA1))
    )
    assert (trusted(found), flagged(found)) == (TAPE, [stored])


@pytest.mark.parametrize("name", BUILDERS)
@pytest.mark.parametrize("zeros", [3, 200, 9530])
def test_padding_is_left_out_and_is_not_damage(cli, name, zeros):
    content = joined(BUILDERS[name](TAPE))
    said, report = converted(cli, content + bytes(zeros))
    assert (report["counts"]["good"], report["tape_marks"], report["complete"]) == (3, 3, True)
    assert [(e["offset"], e["length"]) for e in report["left_out"]] == [(len(content), zeros)]
    assert f"padded with {zeros} bytes" in said


def test_many_final_tape_marks_are_not_written_as_padding(cli):
    converted(cli, joined(aws([A, *[MARK] * 50])))
    assert trusted(open_medium(Path("out.tap"))) == [A, *[MARK] * 50]


def test_what_follows_the_end_of_the_medium_is_listed(cli):
    content = joined(simh([A, MARK])) + END_OF_MEDIUM + joined(simh([C, C, MARK])) + b"junk!"
    said, report = converted(cli, content, "out.aws")
    assert "3 blocks (1029 bytes) and 1 tape mark are left out" in said
    assert [(e["offset"], e["length"], e["status"]) for e in report["left_out"]] == [
        (96, 512, "good"),
        (616, 512, "good"),
        (1140, 5, "bad"),
    ]
    assert (len(report["blocks"]), report["complete"]) == (1, True)


def test_private_and_description_records_are_listed(cli):
    words = b"\x08\0\0\x10", b"\x06\0\0\xe0"
    private = [Framed(words[0], b"private!", words[0]), Framed(words[1], b"descr.", words[1])]
    said, report = converted(cli, joined([*simh([A]), *private, *simh([B, MARK])]))
    assert "2 private or description records (14 bytes)" in said
    assert [(e["input"], e["offset"], e["length"]) for e in report["left_out"]] == [
        ("in.tap", 88, 8),
        ("in.tap", 104, 6),
    ]


def test_much_damage_gives_a_few_warnings_and_only_once(read):
    records = [r._replace(closing=b"oops") if r.data == C else r for r in simh([A, C, MARK] * 50)]
    assert flagged(read(joined(records))) == flagged(read.reel) == [C] * 50
    assert len(read.warnings) == 4 and "47 more places" in read.warnings[-1]


@pytest.mark.parametrize("name", BUILDERS)
@pytest.mark.parametrize("kind", ["noise", "zeros", "numbers", "many"])
def test_the_search_is_linear(read, monkeypatch, name, kind):
    rng, read_at, work = random.Random(3), ImageFile.read, []
    start, end = (joined(BUILDERS[name]([b"\xfe\xfd" * 40] * 5 + [MARK] * n)) for n in (1, 2))

    def counted(self, at, count):
        work[-1] += 100 + len(piece := read_at(self, at, count))
        return piece

    monkeypatch.setattr(ImageFile, "read", counted)
    for size in 10_000, 40_000:
        stretch = {
            "noise": rng.randbytes(size),
            "zeros": bytes(size),
            "numbers": struct.pack(f"<{size // 4}I", *rng.choices(range(99), k=size // 4)),
            "many": (start + b"\xee" * 7) * (size // len(start)),
        }[kind]
        work.append(0)
        read(start + b"\xee" * 14 + stretch + b"\xee" * 14 + end, name)
    assert work[1] < 8 * work[0]  # a quadratic search would take 16 times as much


def test_memory_does_not_grow_with_a_damaged_stretch(tmp_path):
    stretch = b"\xee" * 20_000_000
    (tmp_path / "a.tap").write_bytes(joined(simh(TAPE)) + stretch + joined(simh(TAPE)))
    tracemalloc.start()
    kept = sum(len(r.data) for r in open_medium(tmp_path / "a.tap") if isinstance(r, Block))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept == len(stretch) + 2 * len(A + B + C)
    assert peak < 2_000_000
