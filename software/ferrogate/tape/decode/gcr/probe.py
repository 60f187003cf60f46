"""Finding a capture's speed, kind of signal, direction and track order from a few bursts."""

from dataclasses import replace
from itertools import islice

import numpy as np

from ferrogate.common.callbacks import Warn
from ferrogate.common.errors import FileError
from ferrogate.tape.decode.channel import RAN_BACKWARD, Channel, OrderSource
from ferrogate.tape.decode.gcr.block import Reading, read_damaged, round_cells
from ferrogate.tape.decode.gcr.order import fits_usual_order, fitting_orders, usable_groups
from ferrogate.tape.decode.gcr.tones import find_tones
from ferrogate.tape.decode.loudness import Span
from ferrogate.tape.decode.sampling import sample_bursts, shares_to_search, start_of
from ferrogate.tape.media.order import USUAL, name_order
from ferrogate.tape.model.characters import BITS
from ferrogate.tape.model.gcr.decode import decode_block, read_patterns
from ferrogate.tape.model.gcr.frame import Check
from ferrogate_gateware.standards.nine_track import TRACKS

_ENOUGH_GROUPS = 400
_FRAMED_TRIES = 2


def find_blocks(rough: Channel, thorough: bool, warn: Warn) -> Channel | None:
    """See `Recording.find_blocks`. Raises FileError if several track orders fit equally well."""
    for share in shares_to_search(thorough=thorough):
        at_speed, spans = sample_bursts(rough, share)
        channel = None if thorough else _choose_clean_signal(at_speed, spans)
        if not channel and (thorough or _is_framed(at_speed, spans)):
            channel = _choose_signal(at_speed, spans)
        if channel:
            break
    else:
        return None
    order_given = rough.order_source is OrderSource.GIVEN
    if ordered := _choose_order(channel, spans, warn, fixed=order_given):
        return ordered
    length = channel.capture.length
    backward = [(length - stop, length - start) for start, stop in spans]
    if ordered := _choose_order(channel.reversed(), backward, warn, fixed=order_given):
        warn(RAN_BACKWARD)
        return ordered
    warn(
        "the first blocks are too damaged to show the track order; "
        f"if it is not {name_order(rough.order)}, give the right one with --order"
    )
    return channel


def _read_clean(channel: Channel, span: Span) -> Reading | None:
    """Read a burst's start by the quick method. Returns None unless all its codes are valid.

    The track order may still be wrong, and the end of the block may be cut off.
    """
    reading = round_cells(channel.crossings(start_of(channel, span), filtered=False), channel.cell)
    if not reading:
        return None
    verdict = decode_block(reading.rows)
    _, invalid = read_patterns(reading.rows, verdict.frame)
    invalid = invalid[:-2] if Check.FRAMING in verdict.failed else invalid
    return replace(reading, verdict=verdict) if len(invalid) and not invalid.any() else None


def _is_tone(channel: Channel, span: Span) -> bool:
    crossings = channel.crossings(start_of(channel, span), filtered=False)
    return any(find_tones(crossings, channel.cell))


def _merit(reading: Reading) -> float:
    """The number of groups read, less those that chance would explain. Noise scores 0."""
    if not reading.verdict:
        return 0
    _, invalid = read_patterns(reading.rows, reading.verdict.frame)
    whole = not reading.verdict.failed & {Check.FRAMING, Check.POSTAMBLE}
    merit = len(invalid) * (1 - 2 * invalid.mean()) if len(invalid) else 0
    return float(merit) if merit > (0 if whole else 4) else 0


def _choose_clean_signal(channel: Channel, spans: list[Span]) -> Channel | None:
    """The kind of signal, if the first block that is no tone can be read only as that kind."""
    for span in spans:
        clean = [each for each in (channel, replace(channel, raw=True)) if _read_clean(each, span)]
        if clean or not _is_tone(channel, span):
            return clean[0] if len(clean) == 1 else None
    return None


def _is_framed(channel: Channel, spans: list[Span]) -> bool:
    """Whether one of the first blocks has control sub-groups that no other recording imitates."""
    blocks = (span for span in spans if channel.tone(span) and not _is_tone(channel, span))
    for span in islice(blocks, _FRAMED_TRIES):
        for option in channel, replace(channel, raw=True):
            if verdict := read_damaged(option, start_of(channel, span)).verdict:
                has_end = Check.POSTAMBLE not in verdict.failed or verdict.frame.segments.any()
                if has_end and not verdict.failed & {Check.CONTROL_SUBGROUPS, Check.RESYNC_SPACING}:
                    return True
    return False


def _choose_signal(channel: Channel, spans: list[Span]) -> Channel | None:
    """Decide whether the signal is raw or differentiated. Returns None if neither gives a block.

    The equaliser can often read one kind as the other, but less reliably, so both are scored.
    """
    scores = dict.fromkeys((channel, replace(channel, raw=True)), 0.0)
    for span in spans:
        clean = [option for option in scores if _read_clean(option, span)]
        if len(clean) == 1:
            return clean[0]
        if not clean and _is_tone(channel, span):
            continue
        for option in scores:
            reading = read_damaged(option, start_of(channel, span))
            scores[option] += _merit(reading) * (1 + reading.coherence)
        if max(scores.values()) > _ENOUGH_GROUPS:
            break
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else None


def _choose_order(
    channel: Channel, spans: list[Span], warn: Warn, *, fixed: bool
) -> Channel | None:
    """The channel set to the track order that the blocks show, or None if they show none."""
    confirmed = channel if fixed else replace(channel, order_source=OrderSource.DATA)
    groups, passed = [np.zeros((0, TRACKS), np.uint8)], False
    for span in spans:
        if _is_tone(channel, span):
            continue
        reading = _read_clean(channel, span) or read_damaged(channel, start_of(channel, span))
        if reading.verdict and reading.verdict.block.status.trusted:
            passed = True
            # Two lines that hold the same bits so far could still be swapped.
            if fixed or len({line.tobytes() for line in BITS[reading.rows].T}) == TRACKS:
                return confirmed
        groups.append(usable_groups(reading.rows))
        if fits_usual_order(np.concatenate(groups)):
            return confirmed
        if len(np.unique(np.concatenate(groups), axis=0)) > _ENOUGH_GROUPS:
            break
    usable = np.concatenate(groups)
    orders = fitting_orders(usable) if len(usable) > 1 else []
    if USUAL in orders or (passed and not orders):
        return confirmed
    if not orders:
        return None
    names = [name_order(tuple(o[bit] for bit in channel.order)) for o in orders[:2]]
    if fixed:
        warn(f"the data fits --order {names[0]} better than the order given")
        return channel
    if len(orders) > 1:
        some = " or ".join(names)
        raise FileError(
            f"the track order is ambiguous: {len(orders)} orders fit, such as {some}; give --order"
        )
    warn(f"the columns hold tracks {names[0]}, according to the data")
    return channel.reordered(orders[0])
