"""Finding a compiler, on machines that have none, or one that does not work."""

import importlib.util
import os
import shutil
import subprocess
import sys

import pytest

from ferrogate.common.errors import FerrogateError
from ferrogate.sim.harness import Harness
from tests.software.sim.test_harness import Accumulator

needs_zig = pytest.mark.skipif(
    not importlib.util.find_spec("ziglang"), reason="the extra `compiler` is not installed"
)


@pytest.fixture
def bare(monkeypatch, tmp_path):
    """A machine with nothing on PATH, and nothing compiled yet. Gives the folder on PATH."""
    monkeypatch.setenv("FERROGATE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    return tmp_path


@pytest.fixture
def no_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ziglang", None)


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def runs():
    harness = Harness(Accumulator())
    harness.set("step", 3)
    harness.run(11)
    return harness.get("total") == 30


def test_the_error_names_the_extra(bare, no_extra):
    with pytest.raises(FerrogateError, match=r"needs a C\+\+ compiler: .*\[compiler\]"):
        Harness(Accumulator())


def test_a_compiler_that_fails_gives_way_to_the_next(no_extra, request):
    real, path = shutil.which("c++"), os.environ["PATH"]
    folder = request.getfixturevalue("bare")
    script(folder / "g++", "echo 'error: no developer tools were found'; exit 1")
    with pytest.raises(FerrogateError, match=r"no developer tools.*\[compiler\]"):
        Harness(Accumulator())
    script(folder / "c++", f'PATH="{path}" exec "{real}" "$@"')
    assert runs()


def test_cxx_is_obeyed_even_if_it_is_wrong(bare, monkeypatch):
    monkeypatch.setenv("CXX", "g++-99 -m64")
    with pytest.raises(FerrogateError, match=r"no g\+\+-99, which CXX names"):
        Harness(Accumulator())


@needs_zig
@pytest.mark.slow
def test_the_demo_runs_with_only_the_extra(bare):
    demo = subprocess.run(
        [sys.executable, "-m", "ferrogate", "demo"], capture_output=True, text=True, check=True
    )
    assert "with Zig" in demo.stderr
    assert "The image is what was written." in demo.stdout
