"""Classifying the pulses of one span as a PE block, a tape mark, the ID burst or noise."""

import numpy as np

from ferrogate.common.status import Decoder, Status
from ferrogate.tape.decode.burst import Kind
from ferrogate.tape.decode.pe.clock import end_of_preamble, read_characters
from ferrogate.tape.decode.pulses.burst import Reading
from ferrogate.tape.decode.pulses.channel import PulseChannel, above
from ferrogate.tape.decode.signal import Crossings, middle
from ferrogate.tape.media.capture import Rows
from ferrogate.tape.media.reel import Block
from ferrogate.tape.model import pe as model
from ferrogate.tape.model.characters import MAJORITY, track_mask
from ferrogate.tape.model.verdict import Check, Verdict
from ferrogate_gateware.standards import pe
from ferrogate_gateware.standards.nine_track import TRACKS

_THRESHOLD = 0.3  # of a track's amplitude; at full density a pulse may be half as high
_TONE_THRESHOLD = 0.4  # above the crosstalk of two neighbours
_SURE_SHARE, _SURE_CHARACTERS = 0.75, 12
_MOST_SKEW = 12  # cells
_PREAMBLE_CELLS = 30, 130
_MARK_TRANSITIONS = 24, 280  # GCR's has up to 400
_SHORTEST_BLOCK = 100  # cells
_SHORTEST_ID_BURST = 200  # transitions


def read(channel: PulseChannel, pulses: Crossings) -> Reading:
    best = Reading(Kind.NOISE, pulses, channel.cell)
    for amplitudes in channel.likely_amplitudes(pulses):
        reading = read_block(above(pulses, _THRESHOLD * amplitudes), channel.cell)
        if not (reading and reading.is_framed):
            other = _unframed(above(pulses, _TONE_THRESHOLD * amplitudes), channel.cell)
            reading = other if other.kind is Kind.TAPE_MARK else reading or other
        if (best := min(best, reading, key=lambda each: each.rank)).is_trusted:
            break
    return best


def read_block(pulses: Crossings, cell: float) -> Reading | None:
    """None unless most tracks have a preamble."""
    found = [end_of_preamble(times, cell) for times in pulses.times]
    when = np.array(
        [t[at] if at > 0 else np.nan for t, (at, _) in zip(pulses.times, found, strict=True)]
    )
    if np.isfinite(when).sum() < MAJORITY:
        return None
    cell, centre = middle([own for at, own in found if at > 0]), np.nanmedian(when)
    is_live = np.abs(when - centre) < _MOST_SKEW * cell
    # A long run of one byte looks like a preamble too, so this must be where the signal begins.
    leads = [int(times.searchsorted(centre)) for times in pulses.times]
    if is_live.sum() < MAJORITY or not _PREAMBLE_CELLS[0] < middle(leads) < _PREAMBLE_CELLS[1]:
        return None
    ends = np.cumsum([len(times) for times in pulses.times])
    ones = np.where(is_live, np.append(0, ends[:-1]) + [at for at, _ in found], -1)
    times, heights = np.concatenate(pulses.times), np.concatenate(pulses.swings)
    characters, doubts, mean_cell = read_characters(times, heights, ones, ends, cell)
    skews = np.where(is_live, (when - centre) / cell, np.nan)[:, None].repeat(2, axis=1)
    verdict = model.decode_block(characters, doubts)
    length = len(verdict.block.data)
    is_framed = verdict.block.status.trusted or _looks_like_pe(characters[:length], doubts[:length])
    return Reading(Kind.BLOCK, pulses, mean_cell, verdict, characters, is_framed, skews)


def _looks_like_pe(data: Rows, doubts: Rows) -> bool:
    """GCR has much the same preamble, but its data fits neither the clock nor the parity."""
    fits = np.where(doubts, np.bitwise_count(doubts) <= 2, np.bitwise_count(data) % 2)
    return bool(fits.sum() > max(_SURE_SHARE * len(fits), _SURE_CHARACTERS))


def steady_tracks(pulses: Crossings, interval: float) -> tuple[int, float]:
    """A mask of the tracks that hold a tone of about this interval, and its true interval."""
    mask = 0
    measured: list[float] = []
    for bit, times in enumerate(pulses.times):
        pairs = (times[2:] - times[:-2]) / 2  # rising and falling ones may be unequally late
        usual = middle(pairs) if len(times) >= _MARK_TRANSITIONS[0] else 0
        if 0.65 < usual / interval < 1.5 and np.mean(np.abs(pairs / usual - 1) < 0.2) > 0.8:
            mask, measured = mask | 1 << bit, [*measured, usual]
    return mask, middle(measured or [interval])


def _unframed(pulses: Crossings, cell: float) -> Reading:
    counts = np.array([len(times) for times in pulses.times])
    busy = sum(1 << bit for bit in range(TRACKS) if 3 * counts[bit] > counts.max())
    steady, own = steady_tracks(pulses, cell)
    is_marked = (steady & track_mask(pe.TAPE_MARK_TRACKS)).bit_count() > 1
    erased = not busy & track_mask(pe.TAPE_MARK_ERASED_TRACKS)
    if is_marked and erased and counts.max() <= _MARK_TRANSITIONS[1]:
        return Reading(Kind.TAPE_MARK, pulses, own, rows=np.array([steady], np.uint16))
    is_long = counts.max() >= _SHORTEST_ID_BURST
    if is_long and busy == steady_tracks(pulses, 2 * cell)[0] == track_mask([pe.ID_BURST_TRACK]):
        return Reading(Kind.ID_BURST, pulses, cell)
    intervals = np.concatenate(pulses.intervals()) / cell
    is_clocked = len(intervals) and np.mean((intervals > 0.6) & (intervals < 2.6)) > 0.9
    if is_clocked and np.sort(counts)[-3] >= _SHORTEST_BLOCK / 2:
        verdict = Verdict(Block(b"", Status.MISSING, Decoder.HOST), frozenset({Check.FRAMING}))
        return Reading(Kind.BLOCK, pulses, cell, verdict, rows=np.array([steady], np.uint16))
    return Reading(Kind.NOISE, pulses, cell)
