from functools import cache

import pytest

from ferrogate.jobs.export import export_core


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """Gives a folder that has core.v, its bench and its FuseSoC file. Tests must not change it."""

    @cache
    def export(core, clock_mhz=48):
        folder = tmp_path_factory.mktemp(core)
        export_core(core, folder / "core.v", clock_mhz=clock_mhz, testbench=True)
        return folder

    return export
