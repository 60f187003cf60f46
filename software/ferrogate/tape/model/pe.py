"""The reference codec of phase encoding. A *row* is one cell, with a 1 for each transition."""

import numpy as np

from ferrogate.common.status import Decoder, Status
from ferrogate.tape.media.capture import Rows
from ferrogate.tape.media.reel import Block, Record
from ferrogate.tape.model.characters import (
    ALL_TRACKS,
    MAJORITY,
    Characters,
    track_mask,
    track_numbers,
    widened,
    with_parity,
)
from ferrogate.tape.model.verdict import Check, Verdict
from ferrogate_gateware.standards import pe

_POSTAMBLE_ZEROS = range(25, 61)
_CHECKED_ZEROS = 16  # the last ones are unreliable
_MARGIN = 3  # characters on either side of a doubt, in which a fault may already have begun


def encode_record(record: Record) -> Rows:
    """A block that is not trusted gets a character of wrong parity, so that it stays bad."""
    if not isinstance(record, Block):
        marked = ALL_TRACKS ^ track_mask(pe.TAPE_MARK_ERASED_TRACKS)
        return np.full(pe.TAPE_MARK_TRANSITIONS, marked, np.uint16)
    data = with_parity(np.frombuffer(record.data, np.uint8))
    if not record.status.trusted:
        data[:1] ^= track_mask([pe.ID_BURST_TRACK])
    preamble = np.append(np.zeros(pe.PREAMBLE_ZEROS, np.uint16), np.uint16(ALL_TRACKS))
    return modulate(np.concatenate((preamble, data, preamble[::-1])))


def modulate(characters: Characters) -> Rows:
    """A zero leaves the erased state in the middle of its character, and a one returns to it."""
    levels = np.column_stack((characters, characters ^ ALL_TRACKS)).ravel()
    padded = np.concatenate((levels, np.zeros(1, np.uint16)))
    return padded[:-1] ^ padded[1:]


def id_burst(cells: int) -> Rows:
    return np.tile(np.array([track_mask([pe.ID_BURST_TRACK]), 0] * 2, np.uint16), cells // 4)


def decode_block(characters: Characters, doubts: Characters) -> Verdict:
    """Decode all that follows the preamble. `doubts` has the bits that were not clearly read.

    Parity rebuilds a bit only where the other eight tracks are beyond doubt.
    """
    clear = np.flatnonzero(np.bitwise_count(doubts ^ ALL_TRACKS) >= MAJORITY)
    last = int(clear[-1]) if len(clear) else -1
    ones = np.flatnonzero(np.bitwise_count(characters & ~doubts) >= MAJORITY)
    ones = ones[ones <= last - _POSTAMBLE_ZEROS.start]
    end = int(ones[-1]) if len(ones) else last + 1
    closing = slice(end, end + _CHECKED_ZEROS)
    wrong = characters[closing] ^ np.uint16(ALL_TRACKS) * (np.arange(len(doubts[closing])) == 0)
    slipped = int(np.bitwise_or.reduce(wrong & ~doubts[closing]))
    unconfirmed = slipped | int(np.bitwise_or.reduce(doubts[closing]))
    is_framed = last - end in _POSTAMBLE_ZEROS and slipped.bit_count() < 2
    if not is_framed:
        end, slipped, unconfirmed = last + 1, 0, 0

    # Only the postamble shows that a track has kept its count through a dropout.
    data, doubts = characters[:end], doubts[:end]
    doubted = int(np.bitwise_or.reduce(doubts))
    lasting = (np.bitwise_or.accumulate(doubts) & unconfirmed) | (slipped & ~doubted)
    pointers = widened((doubts | lasting).astype(np.uint16), _MARGIN)
    counts, is_even = np.bitwise_count(pointers), np.bitwise_count(data) % 2 == 0
    fixed = data ^ pointers * (is_even & (counts == 1))
    tracks = track_numbers(doubted | slipped)
    status = Status.CORRECTED if tracks else Status.GOOD
    if not is_framed or (counts > 1).any() or (is_even & (counts == 0)).any():
        status = Status.BAD
    failed = {Check.PARITY: is_even.any(), Check.FRAMING: not is_framed}
    block = Block(
        fixed.astype(np.uint8).tobytes(), status if end else Status.MISSING, Decoder.HOST, tracks
    )
    return Verdict(block, frozenset(check for check, fails in failed.items() if fails))
