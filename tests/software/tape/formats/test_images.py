import bz2
import hashlib
import io
import struct
import subprocess
import zlib
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ferrogate.common.errors import FileError
from ferrogate.common.status import Status
from ferrogate.jobs.files import identify
from ferrogate.tape.formats.framing import ImageFile
from ferrogate.tape.formats.p7b import P7b
from ferrogate.tape.formats.scan import scan
from ferrogate.tape.media.reel import Block, TapeMark
from tests.software.containers import aws, faketape, open_medium, simh, tpc
from tests.software.tape import images

MARK, ABC = TapeMark(), Block(b"ABC")
RECORDS = [ABC, MARK, Block(bytes(range(200))), Block(b"x" * 81), MARK, MARK]


def written(module, records):
    file = io.BytesIO()
    module.write(file, records)
    return file.getvalue()


def parsed(module, content):
    with TemporaryDirectory() as folder:
        (path := Path(folder, "image")).write_bytes(content)
        return list(module.read(path))


def het(payload, flags):
    return struct.pack("<HHBB", len(payload), 0, flags, 0) + payload


def test_the_bytes_that_are_written():
    assert written(simh, [ABC, MARK]).hex() == "0300000041424300" + "03000000" + "00000000"
    assert written(aws, [ABC, MARK]).hex() == "03000000a000414243" + "000003004000"


@pytest.mark.parametrize("status", [Status.BAD, Status.CONFLICT, Status.MISSING])
def test_simh_flags_every_lost_block(status):
    data = b"" if status is Status.MISSING else b"AB"
    content = written(simh, [Block(data, status)])
    assert content[3] == content[-1] == 0x80
    assert parsed(simh, content) == [Block(data or b"\0", Status.BAD)]


@pytest.mark.parametrize(
    ("name", "text", "records"),
    [
        ("SIMH", "03000000 414243 03000000 00000000", [ABC, MARK]),  # E11
        ("SIMH", "feffffff ffff feffffff 03000000 41424300 03000000 ffffffff 99", [ABC]),
        ("SIMH", "020000e0 6869 020000e0 05000070 03000000 41424300 03000000", [ABC]),
        ("SIMH", "00000080 00000080 00000000", [Block(b"", Status.MISSING), MARK]),
        ("TPC", "0300 41424300 0000 0100 4100 0000 ffff", [ABC, MARK, Block(b"A"), MARK]),
        ("AWS", "010000008000 41 010001000000 42 010001002000 43", [ABC]),
        ("AWS", het(zlib.compress(b"ABC"), 0xA1).hex(), [ABC]),
        ("AWS", het(bz2.compress(b"ABC"), 0xA2).hex(), [ABC]),
    ],
)
def test_each_variant_is_known_by_its_content(name, text, records, tmp_path):
    path = tmp_path / "TAPE.DAT"
    path.write_bytes(bytes.fromhex(text))
    assert identify(path).name.startswith(name)
    assert list(open_medium(path)) == records


@pytest.mark.parametrize("module", [simh, aws])
def test_a_file_cut_anywhere_gives_what_it_holds_and_says_where(module, tmp_path):
    content, path = written(module, RECORDS), tmp_path / "cut"
    whole = {len(written(module, RECORDS[:count])) for count in range(len(RECORDS))}
    for size in set(range(len(content))) - whole:
        path.write_bytes(content[:size])
        warnings = []
        reel = module.read(path, warnings.append)
        *kept, last = reel
        assert kept == RECORDS[: len(kept)]
        assert not last.status.trusted
        assert reel.broke_off()
        assert f"at byte {max(start for start in whole if start < size)}:" in warnings[0]


@pytest.mark.parametrize(("module", "name"), [(simh, "A.TAP"), (aws, "a.aws")])
def test_a_file_cut_in_its_first_block_is_known_by_its_suffix(module, name, tmp_path):
    (tmp_path / name).write_bytes(written(module, [Block(b"x" * 80)])[:50])
    (block,) = open_medium(tmp_path / name)
    assert (block.status, block.data[:40]) == (Status.BAD, b"x" * 40)


@pytest.mark.parametrize("data", [b"", b"\x01", b"\x01\x02\x03"])
def test_p7b_flags_every_lost_block(data):
    [block] = parsed(P7b(), written(P7b(), [Block(data, Status.BAD)]))
    assert (block.status, block.data.rstrip(b"\0")) == (Status.BAD, data)


def test_p7b_refuses_a_block_that_would_read_as_a_tape_mark():
    with pytest.raises(FileError, match="like a tape mark"):
        written(P7b(), [Block(b"\x0f", parity="even")])


def test_a_p7b_record_may_lie_across_the_pieces_that_are_read(monkeypatch):
    monkeypatch.setattr("ferrogate.tape.formats.p7b._PIECE_BYTES", 7)
    records = [Block(bytes(range(20))), MARK, Block(bytes(range(9)))]
    assert parsed(P7b(), written(P7b(), records)) == records


def test_a_record_whose_two_lengths_differ_is_not_good():
    content = bytes.fromhex("02000000 4142 03000000 00000000")
    assert parsed(simh, content) == [Block(b"AB", Status.BAD), MARK]


def test_a_compressed_block_is_bounded_and_checked():
    (bomb,) = parsed(aws, het(bz2.compress(bytes(1 << 25)), 0xA2))
    assert (bomb.status, len(bomb.data)) == (Status.BAD, 1 << 24)
    (damaged,) = parsed(aws, het(zlib.compress(b"ABC")[:-1] + b"?", 0xA1))
    assert not damaged.status.trusted


@pytest.mark.parametrize("name", images.BUILDERS)
@given(
    st.lists(st.tuples(st.integers(0, 400), st.binary(max_size=12), st.integers(0, 12)), max_size=4)
)
def test_fuzz(name, edits):
    module = {".tap": simh, ".aws": aws, ".fkt": faketape, ".tpc": tpc}[Path(name).suffix]
    content = images.joined(images.BUILDERS[name](images.trusted(RECORDS)))
    for at, noise, removed in edits:
        content = content[:at] + noise + content[at + removed :]
    for framing in module.framings(ImageFile(io.BytesIO(content))):
        frames = list(scan(framing))
        assert (frames[0].start, frames[-1].stop) == (0, len(content))
        assert all(one.start < one.stop == other.start for one, other in pairwise(frames))
    assert sum(len(r.data) for r in parsed(module, content) if r != MARK) <= len(content)


@pytest.mark.parametrize(
    ("name", "blocks", "odd", "marks", "bad"),
    [
        ("gcr-long-blocks.tap", 8, None, 3, 0),
        ("gcr-43-blocks.tap", 43, 3, 5, 0),
        ("ansi-labels.tap", 59, None, 4, 0),
        ("error-record.tap", 24, None, None, 1),
        ("ibm-labels.aws", 52, None, 13, 0),
        ("ibm-labels.het", 52, None, 13, 0),
        ("unpadded-e11.tap", 251, 6, None, 0),
    ],
)
def test_the_samples(samples, name, blocks, odd, marks, bad):
    records = list(open_medium(samples / "tape" / name))
    found = [record for record in records if record != MARK]
    assert len(found) == blocks
    assert odd in (None, sum(len(block.data) % 2 for block in found))
    assert marks in (None, records.count(MARK))
    assert sum(not block.status.trusted for block in found) == bad


def test_hercules_files_are_written_again_byte_for_byte(samples):
    records = list(open_medium(samples / "tape" / "ibm-labels.het"))
    assert written(aws, records) == (samples / "tape" / "ibm-labels.aws").read_bytes()
    digest = hashlib.sha256(records[4].data).hexdigest()
    assert digest == "1f79b88474b5aa4b92230a888ffcd9267e01f46e8e426896af7a014ef8f880f0"


def test_hercules_reads_what_is_written(peer, tmp_path):
    blocks = [Block(bytes([n]) * size) for n, size in enumerate((1, 81, 4096, 65535))]
    (tmp_path / "a.aws").write_bytes(written(aws, [ABC, MARK, *blocks, MARK, MARK]))
    command = [peer("hetget"), "-n", "a.aws", "file2", "2", "U", "0", "65535"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=20)
    assert (tmp_path / "file2").read_bytes() == b"".join(block.data for block in blocks)
