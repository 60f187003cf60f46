import pytest

from ferrogate.sim import bench
from tests.software.watched import Watched, ctrl_c_enabled


@pytest.fixture
def benches(tmp_path, monkeypatch):
    """In the test's own folder, makes each simulation a `Watched` one."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(bench, "Bench", Watched)
    with ctrl_c_enabled():
        yield Watched
