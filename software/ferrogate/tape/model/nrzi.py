"""The reference codec of NRZI on nine tracks. A *row* is one character, which may be empty."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ferrogate.common.status import MOST_DOUBT, Decoder, Status
from ferrogate.tape.media.capture import Rows
from ferrogate.tape.media.reel import Block, Record
from ferrogate.tape.model.characters import (
    ALL_TRACKS,
    BITS,
    check_sum,
    track_numbers,
    widened,
    with_parity,
)
from ferrogate.tape.model.verdict import Check, Verdict
from ferrogate_gateware.standards import nrzi

CHECK_STEPS = range(3, 7)  # cells; real check characters come early or late

_MARK_STEPS = range(6, 12)
_OLD_MARK = 0x1D7  # twice, one step apart
_CRC_PERIOD = 17  # characters
_LONGEST_HOLE = 8  # cells
_MARGIN = 4  # rows on either side of a doubt, in which a fault may already have begun
_MOST_RIVALS = 3  # with more tracks at fault, the LRC would show it
_SHORTEST_BLOCK = 18
_THROUGHOUT = 0.8
_MERELY_SILENT = 0.3  # the weight of a track whose silence the data may well explain
_IMITATES = 0.01  # the chance that faults on several tracks pass for a fault on a given one
_HIDDEN_FAULT = 0.01  # the odds of a fault on a second track, where the signal shows no rival


def lrc(rows: Rows) -> int:
    return int(np.bitwise_xor.reduce(rows))


def with_checks(data: Rows, *checks: int) -> Rows:
    rows = np.append(data, np.zeros(nrzi.CHECK_CELLS * len(checks), np.uint16))
    rows[len(data) - 1 + nrzi.CHECK_CELLS :: nrzi.CHECK_CELLS] = checks
    return rows


def encode_record(record: Record) -> Rows:
    """A block that is not trusted gets a wrong CRC, so that it stays bad."""
    if not isinstance(record, Block):
        return with_checks(np.array([nrzi.TAPE_MARK], np.uint16), 0, nrzi.TAPE_MARK)
    data = with_parity(np.frombuffer(record.data or bytes(_SHORTEST_BLOCK), np.uint8))
    crc = int(check_sum(nrzi.CRC, data)) ^ (0 if record.status.trusted and record.data else 3)
    return with_checks(data, crc, lrc(data) ^ crc)


def is_tape_mark(rows: Rows) -> bool:
    """One of its three tracks may be dead."""
    if len(at := np.flatnonzero(rows)) != 2:
        return False
    first, second = rows[at].tolist()
    if first == second == _OLD_MARK:
        return at[1] - at[0] in CHECK_STEPS
    fits = first | second | nrzi.TAPE_MARK == nrzi.TAPE_MARK and (first & second).bit_count() > 1
    return fits and at[1] - at[0] in _MARK_STEPS


def split_checks(rows: Rows) -> tuple[Rows, int, int] | None:
    """The data, the CRC and the LRC, if the last rows lie as those should."""
    *_, third, second, last = -len(rows), -len(rows), *np.flatnonzero(rows).tolist()
    if last - second in CHECK_STEPS and second - third in CHECK_STEPS and third >= 0:
        return rows[: third + 1], int(rows[second]), int(rows[last])
    if 2 * CHECK_STEPS.start < last - second < 2 * CHECK_STEPS.stop - 2 and second >= 0:
        return rows[: second + 1], 0, int(rows[last])
    return None


def decode_block(rows: Rows, doubts: Rows) -> Verdict:
    """Decode from the first row that is not empty to the last. `doubts` has the unclear bits."""
    parts = split_checks(rows)
    data, *checks = parts or (rows, 0, 0)
    failed = _failed(data, *checks) if parts else frozenset({Check.FRAMING})

    def verdict(found: Rows, status: Status, tracks: int = 0) -> Verdict:
        block = Block(found.astype(np.uint8).tobytes(), status, Decoder.HOST, track_numbers(tracks))
        return Verdict(block, failed, tuple(checks) if parts else ())

    if not failed:
        return verdict(data, Status.GOOD)
    if parts and _has_only_holes(data) and not _failed(data[data != 0], *checks):
        failed = frozenset()
        return verdict(data[data != 0], Status.GOOD)
    tried = [*_corrections(rows, doubts)]
    found = [each for each in tried if each.passes]
    if len(found) == 1 and found[0].is_sure:
        odds = sum(each.weight for each in tried) / found[0].weight * _HIDDEN_FAULT * _IMITATES
        doubt = odds / (1 + odds)
        status = Status.CORRECTED if doubt < MOST_DOUBT else Status.BAD
        fixed = verdict(found[0].data, status, 1 << found[0].bit)
        return replace(fixed, block=replace(fixed.block, guesses=len(tried), doubt=doubt))
    return verdict(data, Status.BAD, lrc(rows) if parts else 0)


def _failed(data: Rows, crc: int, found_lrc: int) -> frozenset[Check]:
    fails = {
        Check.PARITY: (np.bitwise_count(data) % 2 == 0).any(),
        Check.CRC: check_sum(nrzi.CRC, data) != crc,
        Check.LRC: lrc(data) ^ crc != found_lrc,
    }
    return frozenset(check for check, fails_it in fails.items() if fails_it)


def _longest_silence(rows: Rows) -> int:
    return int(np.diff(np.flatnonzero(rows), append=len(rows)).max()) - 1


def _has_only_holes(data: Rows) -> bool:
    """An overloaded computer left holes. The checks cannot tell a long one from lost characters."""
    empty = int(np.count_nonzero(data == 0))
    return 0 < empty < _CRC_PERIOD and _longest_silence(data) <= _LONGEST_HOLE


def silences(rows: Rows, chance: float) -> Rows:
    """Where a track is silent for longer than it would be by this chance, given how busy it is."""
    marks = np.zeros(len(rows), np.uint16)
    for bit, track in enumerate(BITS[rows].T):
        at = np.flatnonzero(track)
        edges = np.concatenate(([-1], at, [len(rows)]))
        with np.errstate(divide="ignore", invalid="ignore"):
            unlikely = (np.diff(edges) - 1) * np.log1p(-len(at) / len(rows)) < np.log(chance)
        for index in np.flatnonzero(unlikely).tolist():
            marks[edges[index] + 1 : edges[index + 1]] |= 1 << bit
    return marks


class _Correction(NamedTuple):
    data: Rows
    bit: int
    weight: float  # how likely a fault on this track was, before the checks
    passes: bool = False
    is_sure: bool = False


def _corrections(rows: Rows, doubts: Rows) -> Iterator[_Correction]:
    """Try inverting each suspect track in the rows of wrong parity.

    Faults on several tracks may imitate a fault on one. So the signal must point at that track
    wherever it is changed, and at no other. A track that is wholly silent points at itself. The
    faulty track may have held all of the LRC.
    """
    padded, doubts = (np.pad(each, (0, nrzi.CHECK_CELLS)) for each in (rows, doubts))
    silent = np.uint16(~np.bitwise_or.reduce(rows) & ALL_TRACKS)
    pointers = widened(doubts | silences(padded, 1e-2), _MARGIN) | silent
    rivals = doubts | silences(padded, 1e-4)
    layouts = {
        (end - 2 * nrzi.CHECK_CELLS, end - nrzi.CHECK_CELLS - 1, end - 1)
        for end in (len(rows), len(padded))
    }
    if (parts := split_checks(rows)) and parts[1]:
        layouts.add((len(parts[0]), int(np.flatnonzero(rows)[-2]), len(rows) - 1))
    for length, crc_at, lrc_at in sorted(layouts):
        used = np.r_[: max(length, 0), crc_at, lrc_at]
        if length < _SHORTEST_BLOCK or np.count_nonzero(padded[used]) != np.count_nonzero(rows):
            continue
        is_wrong = np.bitwise_count(padded[used]) % 2 == 0
        is_wrong[-2] ^= length % 2 == 1  # after an odd number of bytes the CRC has even parity
        if not len(wrong := used[is_wrong]):
            continue
        faulty = slice(wrong[0], wrong[-1] + 1)
        is_throughout = wrong[-1] - wrong[0] > _THROUGHOUT * length
        for bit in np.flatnonzero(BITS[np.bitwise_and.reduce(pointers[wrong])]).tolist():
            fixed = padded[used] ^ is_wrong.astype(np.uint16) << bit
            weight = 1 if (rivals[faulty] >> bit & 1).any() else _MERELY_SILENT
            if _failed(fixed[:-2], int(fixed[-2]), int(fixed[-1])):
                yield _Correction(fixed[:-2], bit, weight)
                continue
            # Beside a dead track, which spoils the whole block, some other is silent by chance.
            is_dead = is_throughout and silent >> bit & 1
            others = int(np.bitwise_or.reduce((doubts if is_dead else rivals)[faulty]))
            has_rival = 0 < (others & ~(1 << bit)).bit_count() <= _MOST_RIVALS
            # The other tracks must show where the data ends, or the checks could pass for data.
            ending = padded[length - 2 * nrzi.CHECK_CELLS : length] | 1 << bit != 1 << bit
            has_end = ending[-1] and np.count_nonzero(~ending) <= 1
            # A first stretch of such empty rows would have been lost unseen.
            was_silent = not (rows[: wrong[0]] >> bit & 1).any()
            has_start = not was_silent or _longest_silence(rows) < _CRC_PERIOD
            is_sure = bool(has_start and has_end and not has_rival)
            yield _Correction(fixed[:-2], bit, weight, passes=True, is_sure=is_sure)
