"""Finding from its first bursts a capture's speed, kind of signal and track order."""

from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np

from ferrogate.errors import FileError
from ferrogate.media.capture import TapeCapture
from ferrogate.media.status import Warn
from ferrogate.model.gcr_checks import BITS
from ferrogate.model.gcr_decode import read_patterns
from ferrogate.model.gcr_frame import find_frame
from ferrogate.recovery import tape_order
from ferrogate.recovery.tape_block import Reading
from ferrogate.recovery.tape_bursts import (
    Span,
    find_bursts,
    measure_levels,
    thin_out,
)
from ferrogate.recovery.tape_channel import Channel
from ferrogate.recovery.tape_foreign import DESCRIPTIONS, foreign_code
from ferrogate_gateware.standards import iso5652 as iso

_PROBED_BURSTS = 16
_PROBED_CELLS = 6000


def open_channel(capture: TapeCapture, order: str | None, warn: Warn) -> Channel:
    """Raises FileError if the capture is blank, is not of a GCR tape or has no certain order."""
    given = tape_order.parse_order(order) if order else None
    capture = tape_order.reorder(capture, given or tape_order.USUAL)
    levels = measure_levels(capture)
    if levels and (thinner := thin_out(capture, levels.cell)) is not capture:
        capture, levels = thinner, measure_levels(thinner)
    if not levels:
        raise FileError("it holds no recording; check the probes, and that the tape was moving")

    channel = Channel(capture, levels, levels.cell, order=given or tape_order.USUAL)
    found = (s for s in find_bursts(capture, levels) if s[1] - s[0] > 100 * levels.cell)
    first = list(islice(found, _PROBED_BURSTS))
    if tones := [cell for cell in map(channel.tone, first) if cell]:
        channel = replace(channel, cell=float(np.median(tones)))
    # The start of a long burst tells as much as the whole.
    most = round(_PROBED_CELLS * channel.cell)
    spans = [(start, min(stop, start + most)) for start, stop in first]

    channel = _choose_signal(channel, spans)
    return channel if given else _choose_order(channel, spans, warn)


def _valid_codes(reading: Reading) -> int:
    """How many more valid codes there are than in noise, where a quarter of the patterns are."""
    _, invalid = read_patterns(reading.rows, find_frame(reading.rows))
    return max(int((~invalid).sum()) - invalid.size // 2, 0) if reading.verdict else 0


def _choose_signal(channel: Channel, spans: list[Span]) -> Channel:
    scores = dict.fromkeys((channel, replace(channel, raw=True)), 0)
    for span in spans:
        for option in scores:
            reading = option.read(span)
            if reading.verdict and reading.verdict.block.status.trusted:
                return option
            scores[option] += _valid_codes(reading)
    best = max(scores, key=scores.__getitem__)
    codes = Counter(foreign_code(option.crossings(span)) for option in scores for span in spans)
    code = max(DESCRIPTIONS, key=lambda name: (codes[name], name == channel.capture.encoding))
    named = 3 * codes[code] >= max(len(spans), 1) or code == channel.capture.encoding
    if named and scores[best] < 30:
        raise FileError(f"it is {DESCRIPTIONS[code]}, not GCR; readtape decodes those")
    return best


def _choose_order(channel: Channel, spans: list[Span], warn: Warn) -> Channel:
    groups, passed, framed = [np.zeros((0, iso.TRACKS), np.uint8)], False, False
    for span in spans:
        reading = channel.read(span)
        if not reading.verdict:
            continue
        framed = True
        if reading.verdict.block.status.trusted:
            passed = True
            # Two lines that hold the same bits so far could still be swapped.
            if len({line.tobytes() for line in BITS[reading.rows].T}) == iso.TRACKS:
                return channel
        groups.append(tape_order.telling_groups(reading.rows))
    telling = np.concatenate(groups)
    orders = tape_order.fitting_orders(telling) if len(telling) > 1 else []
    if not orders and framed and not passed:
        warn("the first blocks are too damaged to show the track order; if it is not "
             f"{tape_order.name_order(tape_order.USUAL)}, give --order")  # fmt: skip
    if not orders or tape_order.USUAL in orders:
        return channel
    if len(orders) > 1:
        some = " or ".join(map(tape_order.name_order, orders[:2]))
        raise FileError(f"the track order is ambiguous: {len(orders)} fit, as {some}; give --order")
    (order,) = orders
    warn(f"the columns are tracks {tape_order.name_order(order)}, as the data shows")
    return replace(channel, capture=tape_order.reorder(channel.capture, order), order=order)
