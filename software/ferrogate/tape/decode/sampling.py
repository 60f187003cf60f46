"""Picking a few bursts of a capture, from which to identify its recording and speed."""

from dataclasses import replace
from itertools import islice

from ferrogate.tape.decode.channel import SHORTEST_RECORD, Channel
from ferrogate.tape.decode.loudness import Span
from ferrogate.tape.decode.signal import middle

_PROBED_BURSTS = 12
_SAMPLED_CELLS = 100_000
_PROBED_CELLS = 4000  # the start of a long burst is as informative as all of it


def shares_to_search(*, thorough: bool) -> tuple[float, ...]:
    """Where to look, as shares of the capture. A tape's start may be ruined or overwritten."""
    return (0, 0.3, 0.6, 0.9) if thorough else (0,)


def sample_bursts(channel: Channel, share: float) -> tuple[Channel, list[Span]]:
    """The channel set to the local speed, and the first bursts after `share` of the capture."""
    found = channel.bursts(channel.after(share))
    records = (span for span in found if span[1] - span[0] > SHORTEST_RECORD * channel.cell)
    spans, cells = [], 0.0
    for span in islice(records, _PROBED_BURSTS):
        spans.append(span)
        cells += (span[1] - span[0]) / channel.cell
        if cells > _SAMPLED_CELLS and len(spans) > 1:
            break
    for _ in range(2):  # twice, because at the rough speed the window may overrun the preamble
        if tones := list(islice(filter(None, map(channel.tone, spans)), 5)):
            channel = replace(channel, cell=middle(tones))
    return channel, spans


def start_of(channel: Channel, span: Span) -> Span:
    return span[0], min(span[1], span[0] + round(_PROBED_CELLS * channel.cell))
