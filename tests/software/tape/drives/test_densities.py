"""Reading and writing 800 and 1600 cpi through the simulated gateware."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

import ferrogate
from ferrogate.common.errors import DeviceError
from ferrogate.tape.decode.registry import recording_at
from ferrogate.tape.media.reel import Block
from ferrogate.tape.model.characters import track_mask
from ferrogate.tape.model.gcr.layout import locate_rows
from ferrogate.tape.sim.tape import Edges, SimulatedTape
from ferrogate_gateware.link.device import SerialDevice
from ferrogate_gateware.tape.ninetrack.controller import NinetrackController
from ferrogate_gateware.tape.payloads import Recording
from tests.benchmarks.tape.bench_ladder import write_rung
from tests.benchmarks.tape.recovery import BLOCKS, EXPECTED, readtape
from tests.software.containers import simh
from tests.software.tape.jobs.test_doctor import examine
from tests.software.tape.rig import (
    CLOCK,
    MARK,
    bench_of,
    blocks,
    contents,
    ninetrack,
    pertec,
    statuses,
)

RECORDS = [*blocks(80, 19), MARK, *blocks(300)]
NAMES = {1600: "pe", 800: "nrzi"}

each_density = pytest.mark.parametrize("density", NAMES)


def tape_of(*records, damage=lambda rows: rows):
    """Each record comes with its density."""
    tape, start = SimulatedTape(), 1.8
    for density, record in records:
        recording = recording_at(density)
        if density == 6250:
            ((_, rows),) = locate_rows([record], bursts=False)
        else:
            rows = recording.rows(record)
        rows = damage(rows)
        cells = np.flatnonzero(rows)
        stop = start + len(rows) / recording.cells_per_inch
        tape.record(start, stop, Edges(start + cells / recording.cells_per_inch, rows[cells]))
        start = stop + 0.6
    return tape


def densities(records):
    return [record.density for record in records if isinstance(record, Block)]


def test_every_record_is_read_at_its_own_density_in_both_directions():
    laid = [(density, record) for density in (6250, 1600, 800) for record in RECORDS[1:]]
    drive = ninetrack(tape=tape_of(*laid)).connect()
    found = list(drive.read())
    assert contents(found) == contents(record for _, record in laid)
    assert densities(found) == [6250, 6250, 1600, 1600, 800, 800]
    assert set(statuses(found)) == {"good"}
    assert list(drive.read(reverse=True)) == found[::-1]


@pytest.mark.parametrize("density", [6250, 1600])
def test_noise_in_the_gaps_is_not_taken_for_nrzi(density):
    """Stray transitions come a third as often as NRZI's characters would."""
    tape, rng = tape_of(*((density, record) for record in RECORDS)), np.random.default_rng(1)
    recorded = tape.between(0, tape.length).positions
    for at in np.flatnonzero(np.diff(recorded) > 0.5):
        start, stop = recorded[at] + 0.02, recorded[at + 1] - 0.02
        noise = np.sort(rng.uniform(start, stop, 150))
        tape.record(start, stop, Edges(noise, (1 << rng.integers(9, size=150)).astype(np.uint16)))
    found = list(ninetrack(tape=tape).connect().read())
    assert (contents(found), set(statuses(found))) == (contents(RECORDS), {"good"})


@pytest.mark.slow
@each_density
def test_the_pertec_probe_reads_it(density):
    rig = pertec(tape=tape_of(*((density, record) for record in RECORDS)), chosen={"probe": True})
    found = list(rig.connect().read())
    assert contents(found) == contents(RECORDS)
    assert densities(found) == [density] * 3


@each_density
def test_a_ruined_block_keeps_its_place(density):
    def ruin(rows):
        if len(rows) == len(recording_at(density).rows(RECORDS[1])):
            at = np.arange(len(rows))
            rows = np.where((at % 5 < 2) & (at > len(rows) / 5), 0, rows) & ~np.uint16(
                track_mask([1])
            )
        return rows

    tape = tape_of(*((density, record) for record in RECORDS), damage=ruin)
    found = list(ninetrack(tape=tape).connect().read())
    assert len(found) == len(RECORDS)
    assert [status.trusted for status in statuses(found)] == [True, False, True]


@each_density
@pytest.mark.parametrize("strobed", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_what_is_written_is_read_back(density, strobed):
    chosen = {"density": density, "profile": {"strobed": strobed}}
    rig = ninetrack(position=0, strobed=strobed, chosen=chosen)
    if strobed and density != 800:
        with pytest.raises(DeviceError, match="only 800 cpi"):
            rig.connect()
        return
    list((drive := rig.connect()).write(RECORDS))
    rig.model.mechanism.eot = rig.model.position
    drive.rewind()
    found = list(rig.connect(profile={"strobed": strobed}).read())
    assert (contents(found), densities(found)) == (contents(RECORDS), [density] * 3)


@pytest.mark.slow
@each_density
def test_the_host_and_readtape_read_what_the_gateware_writes(density, cli, peer):
    with Path("in.tap").open("wb") as file:
        simh.write(file, RECORDS)
    cli("tape", "write", "in.tap", "--device", "sim:new.tbin", "--density", density)
    found = list(ferrogate.read_tape("new.tbin"))
    assert (contents(found), densities(found)) == (contents(RECORDS), [density] * 3)
    cli("check", "new.tbin")
    command = [peer("readtape"), *readtape(NAMES[density])[1:], "new"]
    subprocess.run(command, check=True, capture_output=True)
    assert list(simh.read(Path("new.tap"))) == RECORDS


@pytest.mark.slow
@each_density
def test_a_capture_is_read_by_the_gateware(density, cli):
    write_rung(Path("plain.tbin"), BLOCKS[:3], NAMES[density], "plain")
    cli("tape", "read", "out.tap", "--device", "sim:plain.tbin")
    assert list(simh.read(Path("out.tap"))) == EXPECTED[:3]
    entries = json.loads(Path("out.tap.report.json").read_text("utf-8"))["blocks"]
    assert {(e["decoder"], e["recording"]) for e in entries} == {("gateware", NAMES[density])}


@pytest.mark.slow
@each_density
def test_doctor_names_the_density(density, monkeypatch):
    monkeypatch.setattr("ferrogate.tape.drives.checks._SPEEDS", (125.0, 100.0))
    findings = examine(ninetrack(tape=tape_of(*((density, r) for r in RECORDS)), position=0))
    assert all(finding.passed for finding in findings)
    assert any(f"125 in/s, {density} cpi" in finding.detail for finding in findings)


@pytest.mark.slow
def test_a_bitstream_with_a_choice_of_recordings_says_what_it_lacks():
    controller = NinetrackController(
        clock_frequency=CLOCK, buffer_size=1024, recordings=[Recording.PE]
    )
    bench = bench_of(SerialDevice(controller, baud_rate=12_000_000, reply_buffer_size=4096))
    rig = ninetrack(tape=tape_of(*((1600, record) for record in RECORDS)), bench=bench)
    assert contents(rig.connect().read()) == contents(RECORDS)
    with pytest.raises(DeviceError, match="lacks 6250 cpi"):
        rig.connect(density=6250)
