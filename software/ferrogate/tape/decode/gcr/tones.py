"""The bursts of ISO 5652 clause 12 that hold only ones: tape marks and the ARA area."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ferrogate.tape.decode.burst import Kind
from ferrogate.tape.decode.channel import SHORTEST_RECORD
from ferrogate.tape.decode.signal import Crossings, middle
from ferrogate.tape.media.capture import Rows
from ferrogate.tape.model.characters import BITS
from ferrogate_gateware.standards import iso5652 as iso
from ferrogate_gateware.standards.nine_track import BIT_OF_TRACK

LONGEST_MARK = 2000  # cells; 12.5 allows 400

_FEWEST_TRACKS = 4
_RUN = 9  # ones in a row; data holds at most eight
_MARK_GAPS = [BIT_OF_TRACK[track] for track in iso.TAPE_MARK_ERASED_TRACKS]
_ARA_ID_GAPS = [BIT_OF_TRACK[track] for track in iso.ARA_ID_ERASED_TRACKS]


def _kind(steady: NDArray[np.bool_], busy: NDArray[np.bool_], length: int) -> Kind | None:
    """Classify a burst by which of its tracks hold a steady tone.

    Two of the tracks that should be recorded may be dead, and one of the others may be noisy.
    """
    if steady.sum() < _FEWEST_TRACKS or length < SHORTEST_RECORD:
        return None
    if length < LONGEST_MARK:
        return Kind.TAPE_MARK if busy[_MARK_GAPS].sum() <= 1 else None
    return Kind.ARA_ID if steady[_ARA_ID_GAPS].sum() <= 1 else Kind.ARA_LEVEL


def _split(
    kind: Kind, crossings: Crossings, steady: NDArray[np.bool_], cell: float
) -> Iterator[tuple[Kind, Crossings]]:
    """Split the ARA ID burst from the ARA level burst. No gap divides them: three tracks stop."""
    if kind is not Kind.ARA_LEVEL:
        yield kind, crossings
        return
    boundary = middle([crossings.times[bit][-1] for bit in _ARA_ID_GAPS if steady[bit]]) + cell / 2
    yield kind, crossings.between(-np.inf, boundary)
    rest = crossings.between(boundary, np.inf)
    if sorted(map(len, rest.times))[-3] > SHORTEST_RECORD:
        yield Kind.ARA_ID, rest


def find_tones(crossings: Crossings, cell: float) -> Iterator[tuple[Kind, Crossings]]:
    """Classify a burst whose intervals are too even to be data, even data with peak shift."""
    intervals = crossings.intervals()
    counts = np.array([len(track) for track in intervals])
    usual = middle(np.concatenate(intervals)) if counts.any() else 0
    if not 0.6 * cell < usual < 1.6 * cell:
        return
    uneven = np.array([np.count_nonzero(abs(track - usual) > 0.2 * usual) for track in intervals])
    busy = counts > np.sort(counts)[-3] / 3
    steady = busy & (uneven < 0.015 * counts)
    if steady.sum() >= _FEWEST_TRACKS:
        # Comparators make crosstalk as loud as a tone, but not as even.
        jitters = np.array([middle(abs(t[2:] - t[:-2])) if len(t) > 2 else 0 for t in intervals])
        busy &= jitters <= 2 * middle(jitters[steady]) + 0.01 * usual
    if kind := _kind(steady, busy, int(counts.max())):
        yield from _split(kind, crossings, steady, usual)


def find_worn_tones(
    rows: Rows, crossings: Crossings, cell: float
) -> Iterator[tuple[Kind, Crossings]]:
    """Like `find_tones`, but from the rows of a burst in which `read_carefully` found no block."""
    runs = BITS[np.bitwise_and.reduce(sliding_window_view(rows, _RUN), axis=1)]
    recorded = np.flatnonzero(runs.sum(axis=1) >= 4)
    if not len(recorded):
        return
    length = int(recorded[-1] - recorded[0])
    shares = runs[recorded[0] : recorded[-1] + 1].mean(axis=0)
    steady = (shares > 0.65) & [len(times) > 0 for times in crossings.times]
    if kind := _kind(steady, shares > 0.3, length):
        yield from _split(kind, crossings, steady, cell)
