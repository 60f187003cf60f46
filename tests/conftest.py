import os
import random
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from ferrogate.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
SAMPLES = Path(os.environ.get("FERROGATE_SAMPLES", ROOT.parent / "shared" / "samples"))


@pytest.fixture(autouse=True)
def _seeded():
    """The link draws its nonces from the shared generator."""
    random.seed(0)


@pytest.fixture(scope="session")
def samples():
    """The folder of other people's captures and images."""
    if not SAMPLES.is_dir():
        pytest.skip("other people's samples are absent; set FERROGATE_SAMPLES")
    return SAMPLES


@pytest.fixture(scope="session")
def peer():
    """Gives the path of another program, or skips the test."""

    def find(name):
        return shutil.which(name) or pytest.skip(f"{name} is not on PATH")

    return find


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs `ferrogate ARGS` in the test's own folder and checks the exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*args, status=0):
        result = CliRunner().invoke(main, [str(arg) for arg in args], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
