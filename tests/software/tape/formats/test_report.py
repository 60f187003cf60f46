import json
import tracemalloc
from pathlib import Path

import pytest

from ferrogate.common.errors import FileError
from ferrogate.common.report_file import describe_file
from ferrogate.common.status import Status
from ferrogate.jobs.convert import read_tape
from ferrogate.report.provenance import recorded_provenance
from ferrogate.tape.jobs.save import save_reel
from ferrogate.tape.media.reel import Block

BLOCKS = [Block(b"first"), Block(b"second", Status.BAD), Block(b"third", Status.CORRECTED)]


def reformatted(image, blocks, encoding="utf-8", newline="\n", **layout):
    save_reel(blocks, image, {"device": "лента"})
    report = Path(f"{image}.report.json")
    text = json.dumps(json.loads(report.read_bytes()), ensure_ascii=False, **layout)
    report.write_text(text, encoding, newline=newline)
    return report


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(
    "layout",
    [{"indent": 4}, {"separators": ",:"}, {"sort_keys": True}, {"indent": "\t", "newline": "\r\n"}],
    ids=str,
)
def test_a_reformatted_report_still_applies(tmp_path, encoding, layout):
    reformatted(image := tmp_path / "a.aws", BLOCKS, encoding, **layout)
    assert list(read_tape(image)) == BLOCKS
    facts = recorded_provenance(image, describe_file(image)["sha256"], pytest.fail)
    assert facts["Made: device"] == "лента"


@pytest.mark.parametrize("name", ["a.tap", "a.aws"])
def test_the_byte_that_stands_for_a_missing_block_is_not_data(tmp_path, name):
    save_reel(blocks := [*BLOCKS, Block(b"", Status.MISSING)], tmp_path / name, {})
    assert list(read_tape(tmp_path / name)) == blocks


def test_doubt_survives_a_second_conversion(tmp_path):
    doubts = {Status.RECONSTRUCTED: 2.5e-5, Status.BAD: 0.3, Status.GOOD: None}
    blocks = [Block(b"bytes", status, doubt=doubt) for status, doubt in doubts.items()]
    save_reel(blocks, tmp_path / "a.aws", {})
    save_reel(read_tape(tmp_path / "a.aws"), tmp_path / "b.tap", {})
    assert {block.status: block.doubt for block in read_tape(tmp_path / "b.tap")} == doubts


@pytest.mark.parametrize("doubt", ['"low"', "2"])
def test_a_doubt_that_is_no_chance_is_refused(tmp_path, doubt):
    report = reformatted(image := tmp_path / "a.aws", BLOCKS)
    report.write_text(report.read_text("utf-8").replace('t": null', f't": {doubt}'), "utf-8")
    with pytest.raises(FileError, match="is damaged"):
        list(read_tape(image))


def test_a_name_that_is_not_unicode_does_not_spoil_a_report(tmp_path):
    save_reel(BLOCKS, tmp_path / "a.aws", {"inputs": [{"name": "caf\udce9.tap"}]})
    assert list(read_tape(tmp_path / "a.aws")) == BLOCKS


def test_a_report_on_one_line_is_not_held_in_memory(tmp_path):
    report = reformatted(image := tmp_path / "a.aws", BLOCKS, sort_keys=True)
    document = json.loads(report.read_bytes())
    document["left_out"] = document["blocks"] * 10_000
    report.write_text(json.dumps(document), "utf-8")
    list(read_tape(image))  # so that the imports are not measured
    tracemalloc.start()
    blocks = list(read_tape(image))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert blocks == BLOCKS
    assert peak < report.stat().st_size / 3


@pytest.mark.parametrize(
    "text",
    ["", "[]", "7", "{}", "[" * 100_000, '{"counts": 1, "output": 2}'],
    ids=lambda text: text[:9],
)
def test_a_report_that_is_none_is_refused(tmp_path, text):
    reformatted(image := tmp_path / "a.aws", BLOCKS).write_text(text, "utf-8")
    with pytest.raises(FileError, match="is damaged"):
        list(read_tape(image))
    warnings = []
    assert recorded_provenance(image, "", warnings.append) == {}
    assert "is damaged" in warnings[0]


def test_a_report_that_has_lost_an_entry_is_refused(tmp_path):
    report = reformatted(image := tmp_path / "a.aws", BLOCKS)
    document = json.loads(report.read_bytes())
    report.write_text(json.dumps(document | {"blocks": document["blocks"][1:]}), "utf-8")
    with pytest.raises(FileError, match="is damaged"):
        list(read_tape(image))
