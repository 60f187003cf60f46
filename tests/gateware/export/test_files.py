"""Which files an export writes, and which it leaves alone."""

import os
from pathlib import Path

import pytest

EXPORT = "export", "nrzi-driver", "--testbench", "-o"
FILES = ["core.core", "core.v", "core_tb.v"]


def names():
    return sorted(path.name for path in Path().iterdir())


def test_the_bench_is_written_only_if_asked_for_and_replaced_only_by_force(cli):
    cli("export", "nrzi-driver", "-o", "core.v")
    assert names() == ["core.v"]
    assert "--force" in cli("export", "nrzi-driver", "-o", "core.v", status=1).output
    Path("core_tb.v").write_text("mine")
    cli(*EXPORT, "core.v", "--force")
    assert names() == FILES
    assert "module nrzi_driver_tb" in Path("core_tb.v").read_text()


@pytest.mark.parametrize("name", FILES)
def test_one_existing_file_stops_them_all(cli, name):
    Path(name).write_text("mine")
    assert f"{name} exists; give --force" in cli(*EXPORT, "core.v", status=1).output
    assert (names(), Path(name).read_text()) == ([name], "mine")


def test_a_disk_that_fails_leaves_nothing(cli, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    assert "No space left" in cli(*EXPORT, "core.v", status=1).output
    assert names() == []


@pytest.mark.parametrize("name", ["x.core", "none/x.v", "é.v", "a#1.v", "a  b.v"])
def test_a_name_that_cannot_be_used_is_refused(cli, name):
    assert cli(*EXPORT, name, status=1).output
    assert names() == []
