import json
from pathlib import Path

import pytest

from ferrogate.tape.media.reel import Block
from tests.software.cli.test_volumes import write_tape


def check(cli, *args, status=0):
    found = json.loads(cli("check", *args, "--json", status=status).stdout)
    for clause in found["clauses"]:
        assert {"clause", "verdict", "measured", "limit", "where"} <= set(clause)
    return found["standard"], {c["clause"]: c["verdict"] for c in found["clauses"]}


def having(verdict, verdicts):
    return {number for number in verdicts if verdicts[number] == verdict}


@pytest.mark.parametrize(
    ("out", "standard", "passed"),
    [
        ("o.img", "ISO 5654-2", ""),
        ("o.imd", "ISO 5654-2", "4.7 6"),
        ("o.hfe", "ISO 5654-2", "4.7 5 6"),
        ("o.scp --format iso8378-2", "ISO 8378-2", "4.1.4.2 4.1.4.3 4.1.5 4.2 4.3 4.4.3 4.4.4"),
        ("o.tap", "ISO 5652", "11.1"),
    ],
)
def test_each_kind_of_file_passes_only_what_it_shows(cli, out, standard, passed):
    Path("f").write_bytes(bytes(range(256)))
    cli("pack", "f", "-o", *out.split())
    found, verdicts = check(cli, out.split()[0])
    assert (found, having("pass", verdicts)) == (standard, set(passed.split()))


def test_a_failure_is_shown_with_its_limit_and_location(cli):
    write_tape("t.tap", [Block(bytes(20)), Block(b"\x80" * 17)])
    shown = cli("check", "t.tap", status=3).stdout
    assert "18 to 8192" in shown and "where: block 2" in shown and "0 pass, 1 fail" in shown
    assert having("fail", check(cli, "t.tap", "--seven-bit", status=3)[1]) == {"7.1", "11.1"}


def test_a_truncated_disk_is_lost_data_though_no_clause_fails(cli):
    Path("f").write_bytes(bytes(range(256)))
    cli("pack", "f", "-o", "o.imd")
    Path("o.imd").write_bytes(Path("o.imd").read_bytes() + b"\0")
    assert "no clause fails, but o.imd is damaged" in cli("check", "o.imd", status=3).stderr


@pytest.mark.parametrize(
    ("args", "status", "message"),
    [
        ("pc.img", 1, "neither ISO 8378-2 nor ISO 5654-2"),
        ("pc.img --format ibm.360", 1, "no standard describes"),
        ("pc.img --ips 50", 1, "leave out --ips"),
        ("t.tap --format iso5654-2", 1, "leave out --format"),
        ("t.tap --ips nan", 2, "inches a second"),
    ],
)
def test_what_cannot_be_judged_gets_one_line(cli, args, status, message):
    Path("pc.img").write_bytes(bytes(368640))
    write_tape("t.tap", [Block(bytes(20))])
    assert message in cli("check", *args.split(), status=status).stderr


def test_a_real_disk_keeps_the_timing_and_the_gaps_but_has_no_fm_track(cli, samples):
    _, verdicts = check(cli, samples / "floppy" / "mfm-16x256.scp", status=3)
    assert having("pass", verdicts) == {"4.1.4.2", "4.1.4.3", "4.1.5", "4.3"}
    assert having("fail", verdicts) == {"4.2", "4.4.4"}


def test_a_capture_that_is_cut_short_in_a_gap_is_damaged(cli):
    Path("file.txt").write_text("text")
    cli("pack", "file.txt", "-o", "whole.tbin")
    Path("cut.tbin").write_bytes(Path("whole.tbin").read_bytes()[:-2000])
    cli("check", "cut.tbin", status=3)
    assert "bad" not in cli("report", "cut.tbin", "-o", "page.html", status=3).stdout
