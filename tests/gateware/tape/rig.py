# amaranth: UnusedElaboratable=no
"""Plays recordings to the compiled decoder, and requests to the compiled encoder."""

import functools
import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
from amaranth.hdl import Module, Signal
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out

from ferrogate.sim.harness import Harness
from ferrogate_gateware.cores import (
    GcrDecoder,
    GcrEncoder,
    NrziDecoder,
    NrziEncoder,
    PeDecoder,
    PeEncoder,
)
from ferrogate_gateware.standards.nine_track import BIT_OF_TRACK, TRACKS
from ferrogate_gateware.tape.gcr.payloads import cell_period
from ferrogate_gateware.tape.line_driver import NrziDriver
from ferrogate_gateware.tape.payloads import PERIOD_BITS, Kind, Pattern, Quality, Request, Verdict

CORES = {
    "gcr": (GcrEncoder, GcrDecoder, 9042),
    "pe": (PeEncoder, PeDecoder, 3200),
    "nrzi": (NrziEncoder, NrziDecoder, 800),
}
VECTORS = Path(__file__).parents[2] / "vectors"
QUEUE = 513  # requests: more than can be written between two refills
LEAD = 60  # cells before the first transition
GAP = 1200  # cells: shorter than on tape, but enough for any verdict
GROUP_COUNTS = [
    0,
    1,
    2,
    157,
    158,
    159,
    *(pytest.param(n, marks=pytest.mark.slow) for n in (315, 316, 317, 474, 475)),
]

both_ways = pytest.mark.parametrize("reverse", [False, True], ids=["forward", "backward"])


def random_bytes(length):
    return np.random.default_rng(length).bytes(length)


def length_class(groups):
    """A block of each length that has this many data groups."""
    return [random_bytes(length) for length in range(max(7 * groups, 1), 7 * groups + 7)]


def silence(rows, tracks, start=0, stop=None):
    rows = rows.copy()
    rows[start:stop] &= sum(1 << bit for t, bit in BIT_OF_TRACK.items() if t not in tracks)
    return rows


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
    # In cells from the first transition played.
    byte_times: np.ndarray = field(default=None, compare=False, repr=False)
    verdict_time: float = field(default=None, compare=False, repr=False)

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
def harness_of(component, *arguments):
    return Harness(component(*arguments))


@functools.cache
def members_of(decoder):
    return decoder().signature.members


class Playback:
    """Schedules nine arrays of times, given in nominal cells, on the decoder's lines."""

    def __init__(
        self, times, *, core="gcr", laid_as=None, reverse=False, clock=48e6, ips=125, **settings
    ):
        decoder = CORES[core][1]
        self.harness = harness = harness_of(decoder)
        self._clocks_per_cell = clock / (ips * CORES[laid_as or core][2])
        ports = members_of(decoder)
        tuning = {"phase_gain", "speed_gain", "glitch"} & ports.keys()
        defaults = {name: ports[name].init for name in tuning}
        motion = {"cell_period": cell_period(clock, ips), "reverse": reverse}
        for name, value in (defaults | settings | motion | {"enable": 0, "lines": 0}).items():
            if name != "reverse" or name in ports:
                harness.set(name, value)
        harness.run(round(2 * self._clocks_per_cell))
        harness.set("enable", 1)
        harness.forget_changes()
        self._reverse = reverse
        self._before = {port: harness.get(f"{port}.payload") for port in ("data", "verdict")}

        cells = np.concatenate(times) * (-1 if reverse else 1)
        order = cells.argsort(kind="stable")
        toggles = np.repeat(1 << np.arange(9), [len(track) for track in times])[order]
        cells = cells[order] - cells[order[:1]]
        self.length = cells.max(initial=0)
        self._origin = harness.cycle + round(LEAD * self._clocks_per_cell)
        cycles = self._origin + np.rint(cells * self._clocks_per_cell).astype(np.int64)
        harness.schedule("lines", cycles, np.bitwise_xor.accumulate(toggles))

    def run_to(self, cell):
        self.harness.run(self._origin + round(cell * self._clocks_per_cell) - self.harness.cycle)

    def _transfers(self, port):
        edges, levels = self.harness.changes(f"{port}.valid")
        strobes = edges[levels == 1]
        assert np.all(edges[levels == 0] - strobes == 1)
        when, values = self.harness.changes(f"{port}.payload")
        payloads = np.append(self._before[port], values)[when.searchsorted(strobes, "right")]
        return (strobes - self._origin) / self._clocks_per_cell, payloads

    def finish(self, tail=GAP):
        """The records found, and their bytes, in the order of the tape."""
        self.run_to(self.length + tail)
        (times, data), (ends, verdicts) = self._transfers("data"), self._transfers("verdict")
        *blocks, unclaimed = np.split(np.arange(len(data)), times.searchsorted(ends))
        assert not len(unclaimed), "bytes came without a verdict"
        step, found = -1 if self._reverse else 1, []
        for block, end, bits in zip(blocks, ends, verdicts, strict=True):
            verdict = Verdict.from_bits(int(bits))
            tracks = frozenset(t for t, bit in BIT_OF_TRACK.items() if verdict.tracks >> bit & 1)
            content = data[block][::step].astype(np.uint8).tobytes()
            found.append(Found(verdict.kind, verdict.quality, content, tracks, times[block], end))
        return found[::step]


def read(times, **options):
    return Playback(times, **options).finish()


def read_rows(rows, *, skew=0.0, **options):
    return read(transitions(rows, skew=skew), **options)


class Writer(wiring.Component):
    """Encoder and driver, fed from a queue that offers a request every `interval` clocks."""

    request: In(Request)
    push: In(1)
    interval: In(8)
    cell_period: In(PERIOD_BITS)
    lines: Out(TRACKS)
    underrun: Out(1)
    queued: Out(range(QUEUE + 1))
    busy: Out(1)

    def __init__(self, core):
        self._encoder, _, self._cells_per_inch = CORES[core]
        super().__init__()

    def elaborate(self, platform):
        m = Module()
        width = len(self.request.as_value())
        m.submodules.queue = queue = fifo.SyncFIFOBuffered(width=width, depth=QUEUE)
        m.submodules.encoder = encoder = self._encoder()
        m.submodules.driver = driver = NrziDriver(cells_per_inch=self._cells_per_inch)
        wiring.connect(m, encoder.o, driver.i)
        pause = Signal.like(self.interval)
        with m.If(pause):
            m.d.sync += pause.eq(pause - 1)
        with m.Elif(encoder.i.valid & encoder.i.ready):
            m.d.sync += pause.eq(self.interval - 1)
        m.d.comb += [
            queue.w_data.eq(self.request),
            queue.w_en.eq(self.push),
            queue.r_en.eq(encoder.i.ready & (pause == 0)),
            encoder.i.valid.eq(queue.r_rdy & (pause == 0)),
            encoder.i.payload.eq(queue.r_data),
            driver.cell_period.eq(self.cell_period),
            self.lines.eq(driver.lines),
            self.underrun.eq(driver.underrun),
            self.queued.eq(queue.level),
            self.busy.eq(driver.busy),
        ]
        return m


def _requests(item):
    if not isinstance(item, bytes):
        return [Request.const({"pattern": item[0], "cells": item[1]}).as_bits()]
    fields = Request.as_shape()
    words = np.frombuffer(item, np.uint8).astype(int) << fields["data"].offset
    words[-1] |= 1 << fields["last"].offset
    return words | Pattern.BYTE.value


class Underrun(Exception):
    pass


def write(*items, core="gcr", clock=48e6, ips=125, interval=1):
    """The rows that the write lines record, from the first transition to the last.

    An item is a block's bytes, or a pattern and its length. Every transition must be on time.
    """
    harness, period = harness_of(Writer, core), cell_period(clock, ips)
    words = np.concatenate([_requests(item) for item in items])
    harness.set("interval", interval)
    harness.set("cell_period", period)
    harness.run(1100)  # the last period may have been a long one
    harness.forget_changes()
    deadline = harness.cycle + 20_000_000
    while len(words) or harness.get("queued") or harness.get("busy"):
        assert harness.cycle < deadline, "the encoder does not finish"
        refill, words = np.split(words, [QUEUE - harness.get("queued")])
        harness.schedule("request", harness.cycle + np.arange(len(refill)), refill)
        harness.schedule("push", harness.cycle + np.array([0, len(refill)]), [1, 0])
        harness.run(20_000)
    harness.run(2)
    if len(harness.changes("underrun")[0]):
        raise Underrun

    cycles, levels = harness.changes("lines")
    clocks = period / 64 * CORES["gcr"][2] / CORES[core][2]
    cells = np.append(0, np.rint(np.diff(cycles) / clocks).astype(int).cumsum())
    drift = 0 if core == "gcr" else 0.002 * cells * clocks  # other cells are no whole multiple
    assert np.all(np.abs(cycles - cycles[0] - cells * clocks) < 1 + drift)
    assert levels[-1] == 0, "the tape is not left in the erased state"
    rows = np.zeros(cells[-1] + 1, int)
    rows[cells] = levels ^ np.append(0, levels[:-1])
    return rows
