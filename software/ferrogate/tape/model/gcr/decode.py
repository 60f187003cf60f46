"""Decoding storage rows to a block: ISO 5652's checks, and correction of one or two tracks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ferrogate.common.status import Decoder, Status
from ferrogate.tape.media.capture import Rows
from ferrogate.tape.media.reel import Block
from ferrogate.tape.model.characters import BITS, Characters, from_bits, track_numbers
from ferrogate.tape.model.gcr import checks
from ferrogate.tape.model.gcr.encode import GROUP_ROWS
from ferrogate.tape.model.gcr.frame import (
    IS_DATA_CODE,
    NIBBLE_OF_CODE,
    Check,
    Frame,
    find_frame,
    subgroup_codes,
)
from ferrogate_gateware.standards import iso5652 as iso

Flags = NDArray[np.bool_]

AS_READ = frozenset({Check.GROUP_CODE, Check.PARITY, Check.ECC})

_NEAR = 3  # groups; a track with an error pointer this near is probably still failing
_NEVER = 1 << 30


@dataclass(frozen=True)
class Verdict:
    """A decoded block, and the checks of the standard that it failed."""

    block: Block
    failed: frozenset[Check]
    error_tracks: tuple[tuple[int, ...], ...]  # between each MARK 1 and its MARK 2 (13.1)
    frame: Frame


def read_patterns(rows: Rows, frame: Frame) -> tuple[checks.Patterns, Flags]:
    """Groups by 9: each track's pattern as read, and whether it came from an invalid code."""
    stored = rows[frame.starts[:, None] + np.arange(GROUP_ROWS)]
    codes = subgroup_codes(stored.reshape(-1, 2, iso.SUBGROUP_CELLS))
    nibbles, valid = NIBBLE_OF_CODE.take(codes), IS_DATA_CODE.take(codes)
    return (nibbles[:, 0] << 4 | nibbles[:, 1]).astype(np.uint8), ~(valid[:, 0] & valid[:, 1])


def decode_block(rows: Rows, pointers: Rows | None = None) -> Verdict:
    """Decode deskewed rows that start anywhere before the last two SYNC of the preamble.

    `pointers`, shaped as `rows`, has a 1 for each cell that the reader has cause to doubt.
    """
    rows = np.asarray(rows, np.uint16)
    frame = find_frame(rows)
    patterns, invalid = read_patterns(rows, frame)
    parity, ecc = checks.syndromes(patterns)
    as_read = {Check.GROUP_CODE: invalid, Check.PARITY: parity, Check.ECC: ecc}
    failed = {check for check, faults in as_read.items() if faults.any()}

    in_error, fatal = invalid, set()
    if failed:
        pointed = invalid
        if pointers is not None:
            doubted = pointers[frame.starts[:, None] + np.arange(GROUP_ROWS)]
            pointed = invalid | (BITS[np.bitwise_or.reduce(doubted, axis=1)] != 0)
        errors, uncorrectable = _find_errors(parity, ecc, pointed, frame.segments)
        patterns = patterns ^ errors
        in_error = invalid | (errors != 0) | (pointed & uncorrectable[:, None])
        if uncorrectable.any():
            fatal.add(Check.CORRECTABLE)
    return judge(frame, patterns, in_error, as_read=frozenset(failed), fatal=frozenset(fatal))


def judge(
    frame: Frame,
    patterns: checks.Patterns,
    in_error: Flags,
    *,
    as_read: frozenset[Check],
    fatal: frozenset[Check] = frozenset(),
) -> Verdict:
    """Apply the checks of the whole block to its corrected groups, and give it a status."""
    groups = checks.to_characters(patterns)[:, : iso.GROUP_DATA_BYTES]
    if Check.FRAMING in frame.failed:
        data, fatal = groups.reshape(-1), fatal | {Check.FRAMING}
    else:
        left_over = min(int(groups[-1, 6]) >> 5 & 7, 6)
        data = groups.reshape(-1)[: groups.size - 14 + left_over]
        fatal |= _closing_faults(groups[-2:], data)

    if not len(data):
        status = Status.MISSING
    elif fatal:
        status = Status.BAD
    else:
        status = Status.CORRECTED if as_read else Status.GOOD
    error_tracks: tuple[tuple[int, ...], ...] = ((),) * (len(set(frame.segments.tolist())) or 1)
    if as_read:
        segments = np.split(in_error, np.flatnonzero(np.diff(frame.segments)) + 1)
        masks = (int(from_bits(np.logical_or.reduce(segment))) for segment in segments)
        error_tracks = tuple(map(track_numbers, masks))
    tracks = tuple(sorted(set().union(*error_tracks)))
    failed = frame.failed | as_read | fatal
    if tracks:
        failed -= {Check.ERASED_STATE}  # the count of transitions is meaningless after misreads
    block = Block(data.astype(np.uint8).tobytes(), status, Decoder.HOST, tracks)
    return Verdict(block, failed, error_tracks, frame)


def _closing_faults(found: Characters, data: Characters) -> set[Check]:
    wrong = found != checks.closing_groups(data)
    wrong_by_check = {
        Check.PADDING: wrong[0, :6],
        Check.AUXILIARY_CRC: wrong[0, 6],
        Check.CRC: wrong[1, :6],
        Check.RESIDUAL: wrong[1, 6],
    }
    return {check for check, faults in wrong_by_check.items() if faults.any()}


def _distances(flags: Flags, segments: NDArray[np.intp]) -> NDArray[np.int64]:
    """How many groups away each track's nearest flag is, counting only in the same segment."""
    count = len(flags)
    position = (np.arange(count) + 2 * count * segments.astype(np.int64))[:, None]
    before = position - np.maximum.accumulate(np.where(flags, position, -_NEVER << 20))
    after = np.minimum.accumulate(np.where(flags, position, _NEVER << 20)[::-1])[::-1] - position
    distances = np.minimum(before, after)
    return np.where(distances < count, distances, _NEVER)


def _find_errors(
    parity: checks.Patterns, ecc: checks.Patterns, pointed: Flags, segments: NDArray[np.intp]
) -> tuple[checks.Patterns, Flags]:
    """The error pattern on each track of each group, and which groups cannot be corrected.

    Errors on any two tracks can explain any syndromes, so two tracks are corrected only if the
    error pointers single them out.
    """
    lone = checks.single_error_track(parity, ecc)
    # A single-track correction also counts as a pointer to that track, but a weaker one.
    distances = np.minimum(_distances(pointed, segments), _distances(lone, segments) + _NEAR + 1)
    suspects = np.argsort(distances, axis=1, kind="stable")
    _, second, third = np.take_along_axis(distances, suspects[:, :3], axis=1).T

    wrong = (parity | ecc) != 0
    fits_suspect = np.take_along_axis(lone, suspects[:, :2], axis=1).any(axis=1)
    by_one = lone.any(axis=1) & (fits_suspect | (second > _NEAR))
    # With no redundancy left, errors on a third track that fails nearby would go undetected.
    by_two = wrong & ~by_one & (third > np.maximum(second, 1)) & (second < _NEVER)

    errors = np.where(lone & by_one[:, None], parity[:, None], 0).astype(np.uint8)
    groups = np.flatnonzero(by_two)
    a, b = suspects[groups, :2].T
    errors[groups, a], errors[groups, b] = checks.pair_errors(parity[groups], ecc[groups], a, b)
    return errors, wrong & ~by_one & ~by_two
