"""Plays recordings to the compiled decoder, and requests to the compiled encoder."""

import functools
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ferrogate.sim.harness import Harness
from ferrogate_gateware.standards import iso5652 as iso
from ferrogate_gateware.tape.gcr.decoder import GcrDecoder
from ferrogate_gateware.tape.gcr.payloads import Kind, Quality, Verdict, cell_period

VECTORS = Path(__file__).parents[3] / "vectors"
GAP = 1200  # cells: shorter than on tape, but enough for any verdict


def vectors(name):
    """Each block's data and rows."""
    blocks = json.loads((VECTORS / name).read_text(encoding="utf-8"))["blocks"]
    return [
        (bytes.fromhex(block["data"]), np.array([int(row, 16) for row in block["rows"].split()]))
        for block in blocks
        if block
    ]


@dataclass(frozen=True)
class Found:
    kind: Kind
    quality: Quality = Quality.GOOD
    data: bytes = b""
    tracks: frozenset = frozenset()  # ISO numbers

    @property
    def trusted(self):
        return self.quality != Quality.BAD


def transitions(rows, *, skew=0.0, jitter=0.0, rng=None):
    """For each bit, the times of its transitions in cells. `skew` is a number, or one a bit."""
    skews = np.linspace(0, skew, 9) if np.isscalar(skew) else skew
    times = [np.flatnonzero(np.asarray(rows) >> bit & 1) + skews[bit] for bit in range(9)]
    return [np.sort(t + rng.normal(0, jitter, len(t))) for t in times] if jitter else times


def spaced(*recordings, gap=GAP):
    """Rows end to end, with a gap between each two."""
    parts = [part for rows in recordings for part in (np.zeros(gap, int), rows)]
    return np.concatenate(parts[1:])


@functools.cache
def _harness():
    return Harness(GcrDecoder())


def read(times, *, reverse=False, clock=48e6, ips=125, lead=60, tail=GAP, **settings):
    """The records that the decoder finds in nine arrays of times, given in nominal cells."""
    harness, clocks_per_cell = _harness(), clock / (ips * iso.CELLS_PER_INCH)
    ports = GcrDecoder.__annotations__
    settings |= {"cell_period": cell_period(clock, ips), "reverse": reverse, "enable": 0}
    for name in "phase_gain", "speed_gain", "glitch":
        settings.setdefault(name, ports[name].init)
    for name, value in settings.items():
        harness.set(name, value)
    harness.set("lines", 0)
    harness.run(round(2 * clocks_per_cell))
    harness.set("enable", 1)
    harness.forget_changes()

    cells = np.concatenate(times) * (-1 if reverse else 1)
    order = cells.argsort(kind="stable")
    toggles = np.repeat(1 << np.arange(9), [len(track) for track in times])[order]
    cells = cells[order] - cells[order[:1]] + lead
    cycles = harness.cycle + np.rint(cells * clocks_per_cell).astype(np.int64)
    harness.schedule("lines", cycles, np.bitwise_xor.accumulate(toggles))
    before = {port: harness.get(f"{port}.payload") for port in ("data", "verdict")}
    harness.run(round((cells.max(initial=0) + tail) * clocks_per_cell))

    def transfers(port):
        edges, levels = harness.changes(f"{port}.valid")
        assert np.all(edges[levels == 0] - edges[levels == 1] == 1)
        when, values = harness.changes(f"{port}.payload")
        strobes = edges[levels == 1]
        return strobes, np.append(before[port], values)[when.searchsorted(strobes, "right")]

    (byte_cycles, data), (ends, verdicts) = transfers("data"), transfers("verdict")
    *blocks, unclaimed = np.split(data.astype(np.uint8), byte_cycles.searchsorted(ends))
    assert not len(unclaimed), "bytes came without a verdict"
    found = []
    for block, bits in zip(blocks, verdicts, strict=True):
        verdict = Verdict.from_bits(int(bits))
        tracks = frozenset(t for bit, t in enumerate(iso.TRACK_OF_BIT) if verdict.tracks >> bit & 1)
        in_order = block[::-1] if reverse else block
        found.append(Found(verdict.kind, verdict.quality, in_order.tobytes(), tracks))
    return found[::-1] if reverse else found


def read_rows(rows, *, skew=0.0, **options):
    return read(transitions(rows, skew=skew), **options)
