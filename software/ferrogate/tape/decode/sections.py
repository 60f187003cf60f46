"""Identifying the recording of a capture, at its start and wherever it changes."""

from dataclasses import replace

from ferrogate.common.callbacks import Warn, ignore
from ferrogate.common.errors import FileError
from ferrogate.tape.decode.burst import Burst, Kind
from ferrogate.tape.decode.channel import Channel, OrderSource
from ferrogate.tape.decode.loudness import Span, measure_levels, thin_out
from ferrogate.tape.decode.recording import Section
from ferrogate.tape.decode.registry import recordings_for
from ferrogate.tape.decode.squelch import squelch
from ferrogate.tape.media.capture import TapeCapture
from ferrogate.tape.media.order import USUAL, parse_order, reorder

# Drives run at 12.5 to 200 in/s, and a wrong time unit is out by a factor of 1000 or more.
_SLOWEST_IPS, _FASTEST_IPS = 0.5, 2000
_SEARCHED_INCHES = 8  # after a burst that cannot be read, for a block of another recording
_DENSER = 0.6  # of the cell: a signal so fine is worth a thorough search


class NoRecordsError(FileError):
    """The capture is blank, or has only bursts and noise."""


def tracks_in_use(capture: TapeCapture, order: str | None) -> TapeCapture:
    """The capture as seven tracks if it can be read so, and otherwise as it is."""
    seven = capture.as_seven_tracks
    if seven and (rough := rough_channel(seven, order)):
        for recording in recordings_for(seven):
            if recording.find_blocks(rough, thorough=False, warn=ignore):
                return replace(seven, truncated=capture.truncated)
    return capture


def first_section(capture: TapeCapture, order: str | None, warn: Warn) -> Section:
    """Raises FileError if it is blank or unknown, or has an ambiguous order or an absurd speed."""
    if capture.encoding == "Whirlwind":
        raise FileError("it is a Whirlwind tape; decode it with readtape")
    if not (rough := rough_channel(capture, order)):
        raise NoRecordsError(
            "it holds no recording; check the probes, and that the tape was moving"
        )
    recordings = recordings_for(capture)
    # GCR's thorough search may find a block in anything, so it comes last.
    stated_first = sorted(recordings, key=lambda each: each.name != capture.encoding)
    searches = [(each, False) for each in stated_first] + [
        (each, True) for each in recordings[::-1]
    ]
    found = (each.find_blocks(rough, thorough=deep, warn=warn) for each, deep in searches)
    marked = (each.find_markers(rough) for each in recordings[::-1])
    if not (section := next(filter(None, found), None) or next(filter(None, marked), None)):
        raise NoRecordsError(
            "it holds no block or tape mark of any recording; "
            "check that there are at least 4 samples a cell"
        )
    if not _SLOWEST_IPS < section.ips < _FASTEST_IPS:
        raise FileError(
            f"by its times the tape moved at {section.ips:.3g} in/s, which is an absurd speed; "
            "correct its time unit, as in 'Time [us]', or its sample rate"
        )
    return section


def rough_channel(
    capture: TapeCapture, order: str | None = None, extent: Span | None = None
) -> Channel | None:
    bits = parse_order(order) if order else USUAL
    capture = squelch(reorder(capture, bits), extent)
    levels = measure_levels(capture, extent)
    if levels and (thinner := thin_out(capture, levels.cell)) is not capture:
        if extent:
            start, stop = (round(at * thinner.sample_rate / capture.sample_rate) for at in extent)
            extent = start, min(stop, thinner.length)
        capture, levels = thinner, measure_levels(thinner, extent)
    if not levels:
        return None
    source = OrderSource.GIVEN if order else OrderSource.ASSUMED
    return Channel(capture, levels, levels.cell, order=bits, order_source=source, extent=extent)


def next_section(
    capture: TapeCapture, current: Section, burst: Burst, warn: Warn
) -> Section | None:
    """The section that begins with `burst`, if another recording can read that."""
    channel, rate = current.channel, capture.sample_rate
    capture = channel.oriented(capture)
    margin = 0.1 / current.ips
    start, stop = burst.start - margin, burst.end + _SEARCHED_INCHES / current.ips
    extent = max(round(start * rate), 0), min(round(stop * rate), capture.length)
    if not (rough := rough_channel(replace(capture, ips=current.ips), None, extent)):
        return None
    rough = replace(
        rough, order=channel.order, order_source=channel.order_source, backward=channel.backward
    )
    is_denser = rough.cell / rough.capture.sample_rate < _DENSER * burst.cell
    for recording in recordings_for(capture):
        said: list[str] = []
        try:
            found = recording.find_blocks(rough, thorough=is_denser, warn=said.append)
        except FileError:
            continue  # a few blocks do not decide the track order of the whole tape
        if not found or str(found.recording) == str(current.recording):
            continue
        if found.channel.backward == channel.backward and _reads(found, start, burst.end):
            for message in said:
                warn(message)
            return found
    return None


def _reads(section: Section, start: float, stop: float) -> bool:
    """Whether the first signal between these times is something of the section's own."""
    recording, channel = section
    rate = channel.capture.sample_rate
    # Without an end to the capture, the search for a span could run on through all of it.
    near = channel.until(round((stop + _SEARCHED_INCHES / section.ips) * rate))
    span = next(recording.spans(near, max(round(start * rate), 0)), None)
    bursts = recording.decode(channel, span) if span and span[0] < stop * rate else ()
    return any(burst.kind is not Kind.NOISE and not burst.may_be_foreign for burst in bursts)
