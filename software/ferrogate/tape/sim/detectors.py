"""The transitions that a drive's read electronics find in a capture, whatever its recording."""

from bisect import bisect_right
from collections import deque
from contextlib import suppress

import numpy as np

from ferrogate.common.callbacks import ignore
from ferrogate.common.errors import FileError
from ferrogate.tape.decode.capture import decode_capture
from ferrogate.tape.decode.pulses.recording import PulseRecording
from ferrogate.tape.decode.recording import Section
from ferrogate.tape.decode.registry import recordings_for
from ferrogate.tape.decode.sections import rough_channel
from ferrogate.tape.media.capture import TapeCapture
from ferrogate.tape.sim.read_channel import ReadChannel, Times
from ferrogate_gateware.standards import iso5652 as iso

_THRESHOLDS = {True: 0.35, False: 0.58}  # of a pulse's height, for a raw signal and for any other


class Detectors:
    """Crossing detectors for GCR, and peak detectors for PE, for NRZI and for GCR that is raw.

    The peak detectors are the host's own. Its survey of the capture sets their filter and gain, as
    an operator would. They know nothing of cells, codes or other tracks.
    """

    def __init__(self, capture: TapeCapture, samples_per_inch: float) -> None:
        self._capture = capture
        self._crossings = ReadChannel(samples_per_inch / iso.CELLS_PER_INCH)
        self._sections = _sections(capture)
        self._starts = [round(seconds * capture.sample_rate) for seconds in self._sections]
        recordings = (section.recording for section in self._sections.values())
        self.sparsest = min(
            (each.cells_per_inch for each in recordings), default=iso.CELLS_PER_INCH
        )
        """The fewest cells in an inch, anywhere on the tape."""

    def edges(self, start: int, stop: int) -> list[Times]:
        """For each bit, the times of its transitions from sample `start` up to `stop`."""
        cuts = [start, *(at for at in self._starts if start < at < stop), stop]
        parts = map(self._within_section, cuts, cuts[1:])
        return [np.concatenate(track) for track in zip(*parts, strict=True)]

    def _within_section(self, start: int, stop: int) -> list[Times]:
        sections = [*self._sections.values()]
        section = sections[max(bisect_right(self._starts, start) - 1, 0)] if sections else None
        if section and (section.recording.is_read_raw or section.channel.raw):
            return _peaks(section, start, stop, self._capture.sample_rate)
        offset = max(start - self._crossings.margin, 0)
        samples = self._capture.read(offset, stop + self._crossings.margin)
        return [t + offset for t in self._crossings.edges(samples, start - offset, stop - offset)]


def _sections(capture: TapeCapture) -> dict[float, Section]:
    """Empty for a capture that shows no PE or NRZI in either half."""
    half = capture.length // 2
    with suppress(FileError):
        for extent in (0, capture.length), (half, capture.length):
            if not (rough := rough_channel(capture, None, extent)):
                continue
            for recording in recordings_for(capture):
                found = recording.find_blocks(rough, thorough=False, warn=ignore)
                if found and not found.recording.is_read_raw:
                    break
                if found or (recording.is_read_raw and recording.name == capture.encoding):
                    deque(decoded := decode_capture(capture), maxlen=0)
                    return decoded.sections
    return {}


def _peaks(section: Section, start: int, stop: int, sample_rate: float) -> list[Times]:
    from ferrogate.tape.decode.pulses.channel import PulseChannel, above

    recording, channel = section
    channel = PulseChannel.of(channel)
    scale = channel.capture.sample_rate / sample_rate
    width = recording.pulse_cells if isinstance(recording, PulseRecording) else 1
    pulses = channel.pulses((int(start * scale), int(stop * scale) + 1), width)
    heights = next(channel.likely_amplitudes(pulses), np.zeros(len(pulses.times)))
    found = above(pulses, _THRESHOLDS[channel.raw] * heights).between(start * scale, stop * scale)
    # The drive's wires are in the capture's order, whatever order the host has found.
    return [found.times[bit].astype(float) / scale for bit in channel.order]
