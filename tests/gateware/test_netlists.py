"""The netlists that Yosys maps for iCE40, simulated with its models of that family's cells."""

from functools import partial

import numpy as np
import pytest

from ferrogate.common.status import Status
from ferrogate.floppy.drives.ferrogate.controller import Channel
from ferrogate.floppy.drives.ferrogate.sectors import SectorJudge, id_fields
from ferrogate.sim.harness import Harness
from ferrogate_gateware.floppy.controller import FloppyController
from ferrogate_gateware.link.device import SerialDevice
from ferrogate_gateware.tape.gcr.decoder import GcrDecoder
from ferrogate_gateware.tape.payloads import Kind, Quality
from tests.cxxrtl import cxxrtl_harness
from tests.gateware.tape import rig as tape
from tests.gateware.yosys import run_yosys
from tests.software.floppy import rig as floppy

pytestmark = pytest.mark.slow


def mapped(rtlil, folder):
    (folder / "rtl.il").write_text(rtlil, encoding="utf-8")
    log = run_yosys(
        "read_rtlil rtl.il; synth_ice40 -top top; stat; delete =A:blackbox =A:whitebox; "
        "read_verilog -defer -DNO_ICE40_DEFAULT_ASSIGNMENTS +/ice40/cells_sim.v; "
        "hierarchy -top top; proc; flatten; opt -purge; splitnets -driver; opt_clean -purge; "
        "setattr -unset src; setattr -mod -unset src; delete =$abstract*; "
        "write_rtlil -readable netlist.il",
        folder,
    )
    assert all(cell in log.split("Printing statistics")[-1] for cell in ("SB_LUT4", "SB_RAM40_4K"))
    return (folder / "netlist.il").read_text(encoding="utf-8")


def test_the_floppy_controller_reads_a_track_as_its_rtl_does(tmp_path):
    def read(harness_of):
        controller = FloppyController(clock_frequency=24_000_000, buffer_size=512)
        device = SerialDevice(controller, baud_rate=8_000_000)
        harness = harness_of(device)
        drive = {"first_cylinder": 0, "unit": "b", "options": {"unit": "b"}}
        bench = floppy.rig(floppy.recorded(), device=device, harness=harness, **drive)
        reply = bench.drive.read(
            (0, 0),
            Channel(rate=floppy.MFM.rate),
            index_pulses=2,
            until=lambda reply: len(id_fields(reply)) > 1,
        )
        return list(SectorJudge().sectors(reply, floppy.REVOLUTION)), reply.flux().times

    sectors, flux = read(partial(cxxrtl_harness, rework=partial(mapped, folder=tmp_path)))
    written = [(s.data, Status.GOOD) for s in floppy.sectors().tracks[0, 0].sectors]
    assert any((sector.data, sector.status) in written for sector in sectors)
    rtl_sectors, rtl_flux = read(Harness)
    assert sectors == rtl_sectors
    assert np.array_equal(flux, rtl_flux)


def test_the_gcr_decoder_corrects_a_block_as_its_rtl_does(tmp_path, monkeypatch):
    data, rows = tape.vectors("ladder-blocks.json")[0]
    rows = tape.silence(rows, {2, 7})
    [rtl] = tape.read_rows(rows, skew=3.0)
    netlist = cxxrtl_harness(GcrDecoder(), rework=partial(mapped, folder=tmp_path))
    monkeypatch.setattr(tape, "harness_of", lambda _: netlist)
    [found] = tape.read_rows(rows, skew=3.0)
    assert netlist.cycle
    assert found == rtl == tape.Found(Kind.BLOCK, Quality.CORRECTED, data, {2, 7})
    assert np.allclose(found.byte_times, rtl.byte_times, atol=0.5)
