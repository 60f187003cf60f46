"""Decoding one burst into a block: a quick method, and a careful one for when that fails."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ferrogate.common.status import Status
from ferrogate.tape.decode.channel import Channel
from ferrogate.tape.decode.gcr.clock import recover_clock
from ferrogate.tape.decode.gcr.deskew import deskew
from ferrogate.tape.decode.gcr.magnetisation import MARGIN_CELLS, read_magnetisation
from ferrogate.tape.decode.gcr.search import GcrEvidence, search
from ferrogate.tape.decode.loudness import Span
from ferrogate.tape.decode.signal import Crossings, Real, condition, tone_cell, zero_crossings
from ferrogate.tape.decode.spikes import find_spikes
from ferrogate.tape.media.capture import Indices, Samples
from ferrogate.tape.model import gcr
from ferrogate.tape.model.characters import from_bits
from ferrogate.tape.model.gcr.decode import AS_READ, Verdict, decode_block
from ferrogate.tape.model.gcr.frame import Check, find_frame

_MARK_1_ROW = 100  # the row at which the quick method puts the first transition of MARK 1
_CLEAR_LEVEL = 0.3
_FAINT = 0.08  # a crossing with this share of the usual swing still helps clock recovery


@dataclass(frozen=True, eq=False)
class Reading:
    """A burst after decoding. If no block was found in it, `verdict` is None."""

    crossings: Crossings
    cells: list[Indices]  # the row of each crossing
    rows: gcr.Rows
    verdict: Verdict | None = None
    evidence: GcrEvidence | None = None
    coherence: float = 1.0

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better."""
        return self.verdict.block.rank if self.verdict else (len(Status), 1)


def count_cells(crossings: Crossings, cell: float) -> list[Indices]:
    """The cell number of each track's transitions, from 0, found by rounding the intervals."""
    numbers = [np.zeros(len(times), np.intp) for times in crossings.times]
    for track, intervals in zip(numbers, crossings.intervals(), strict=True):
        (intervals * (1 / cell) + 0.5).astype(np.intp).cumsum(out=track[1:])
    return numbers


def rows_of(cells: list[Indices]) -> gcr.Rows:
    rows = np.zeros(max(int(track[-1]) if len(track) else 0 for track in cells) + 2, np.uint16)
    for bit, track in enumerate(cells):
        rows[track] |= 1 << bit
    return rows


def round_cells(crossings: Crossings, cell: float) -> Reading | None:
    """Round every interval to whole cells. None unless each track has a preamble and MARK 1."""
    if not (tone := tone_cell(crossings, cell)):
        return None
    cells = count_cells(crossings, tone)
    for track in cells:
        # MARK 1 holds the first zeros after those that open the preamble.
        head = track[8:90].tolist()
        first = next((cell for before, cell in pairwise(head) if cell - before > 1), None)
        if first is None or first > _MARK_1_ROW:
            return None
        track += _MARK_1_ROW - first
    return Reading(crossings, cells, rows_of(cells))


def read_quickly(crossings: Crossings, cell: float) -> Reading | None:
    """Decode by rounding the intervals. Returns None unless the block has no error at all."""
    if not (reading := round_cells(crossings, cell)):
        return None
    verdict = decode_block(reading.rows)
    return replace(reading, verdict=verdict) if verdict.block.status is Status.GOOD else None


def read_carefully(signal: Real, cell: float, struck: Indices) -> Reading:
    """Recover the clock, equalise, deskew and correct; if the block is still bad, search."""
    crossings = zero_crossings(signal, cell).strong(_FAINT)
    clock = recover_clock(crossings, cell, signal.shape[1])
    found = read_magnetisation(signal, clock, struck)
    cells = np.diff(found.levels < 0, axis=1) & ~found.silent[:, 1:]
    picks = deskew(cells)
    framed = picks is not None
    if picks is None:
        picks = np.broadcast_to(np.arange(cells.shape[1]), cells.shape)

    def in_rows(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(values, picks, axis=1)

    rows = from_bits(in_rows(cells).T)
    instants = np.maximum.accumulate(in_rows(found.instants), axis=1)
    numbered = [
        np.maximum(np.searchsorted(track, times) - 1, 0)
        for track, times in zip(instants, crossings.times, strict=True)
    ]
    if not framed:
        return Reading(crossings, numbered, rows, coherence=clock.coherence)
    frame = find_frame(rows)
    if len(frame.starts):
        # Where the signal dies away, noise decides its sign.
        clear = np.abs(found.levels) > _CLEAR_LEVEL
        outside = np.r_[: max(frame.starts[0] - 60, 0), frame.starts[-1] + 70 : len(rows)]
        rows[outside] &= from_bits(in_rows(clear[:, 1:] & clear[:, :-1]).T)[outside]
        frame = find_frame(rows)
    verdict = decode_block(rows, from_bits(in_rows(found.silent).T))

    evidence = None
    if not verdict.block.status.trusted and Check.FRAMING not in verdict.failed:
        around = np.minimum(frame.starts[:, None] + np.arange(gcr.GROUP_ROWS + 1), len(rows) - 1)
        evidence = GcrEvidence(
            frame, np.ascontiguousarray(in_rows(found.odds)[:, around].swapaxes(0, 1))
        )
        if verdict.failed & AS_READ:  # otherwise it was read correctly, but written wrongly
            verdict = search(evidence, verdict.failed & AS_READ)
    return Reading(crossings, numbered, rows, verdict, evidence, clock.coherence)


def _versions(samples: Samples, cell: float) -> Iterator[tuple[Samples, Indices]]:
    """The samples as they are, since tracks in step can look like a spike, and then without any."""
    yield samples, np.zeros(0, np.intp)
    if spikes := find_spikes(samples, cell):
        yield spikes.removed_from(samples), spikes.instants


def read_damaged(channel: Channel, span: Span) -> Reading:
    """Read a burst carefully in each plausible way, until one gives a trusted block."""
    wide = channel.widen(span, MARGIN_CELLS)
    samples = channel.capture.read(*wide)
    tones = [cell for cell in (channel.tone(span), channel.tone(span, at_end=True)) if cell]
    cells: list[float] = []
    for cell in [float(np.mean(tones)), *tones, channel.cell] if tones else [channel.cell]:
        if all(abs(cell / other - 1) > 0.08 for other in cells):
            cells.append(cell)
    readings: list[Reading] = []
    for cell in cells:
        for version, struck in _versions(samples, channel.cell):
            signal = condition(version, channel.cell, raw=channel.raw)
            readings.append(read_carefully(signal, cell, struck))
            if readings[-1].rank[0] <= Status.CORRECTED.rank:
                break
        if any(each.verdict and each.verdict.block.status.trusted for each in readings):
            break
    best = min(readings, key=lambda reading: (reading.rank, -reading.coherence))
    if verdict := best.verdict:
        guesses = sum(each.verdict.block.guesses for each in readings if each.verdict)
        verdict = replace(verdict, block=replace(verdict.block, guesses=guesses))
    return replace(best, crossings=best.crossings.later(wide[0]), verdict=verdict)
