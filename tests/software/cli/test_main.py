import os
import subprocess
import sys

import pytest

from ferrogate.cli.main import COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help(cli, command):
    assert f" {command} " in cli("--help").output
    assert "Usage:" in cli(command, "--help").output


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "ferrogate", "--help"]
    imports = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    assert "click" in imports
    assert [name for name in ("numpy", "amaranth", "rich") if name in imports] == []


def test_a_name_that_the_terminal_cannot_show(tmp_path):
    (tmp_path / "лента.tap").write_bytes(b"\2\0\0\0ab\2\0\0\0\0\0\0\0")
    command = [sys.executable, "-m", "ferrogate", "info", "лента.tap"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    output = subprocess.check_output(command, cwd=tmp_path, env=environment)
    assert output.startswith(rb"\u043b")
