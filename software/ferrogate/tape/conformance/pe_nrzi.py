"""Judging PE and NRZI by the facts in docs/tape/recordings.md.

Their standards could not be had, so the clauses have names, and no tolerance is judged.
"""

from collections.abc import Iterator

import numpy as np

from ferrogate.common.verdict import Clause, Rule, conclude, physical
from ferrogate.tape.conformance.contents import ContentRules
from ferrogate.tape.decode.burst import Kind
from ferrogate.tape.decode.pulses.burst import PulseBurst
from ferrogate.tape.media.capture import SEVEN_TRACKS
from ferrogate.tape.media.reel import Block
from ferrogate.tape.model.characters import track_mask
from ferrogate.tape.model.verdict import Check
from ferrogate_gateware.standards import nrzi, pe

_CHECKS = {
    Check.PARITY: ("parity", "Parity", "the same parity in every character; odd on nine tracks"),
    Check.CRC: ("crc", "CRC character", "the CRC of the data"),
    Check.LRC: ("lrc", "LRC character", "an even number of transitions on each track"),
    Check.FRAMING: ("frame", "End of a block", "a postamble in PE, and the CRC and LRC in NRZI"),
}
_NEEDS = "the standard's own text"
_UNCONFIRMED = (
    physical("spacing", "Density and flux spacing", "not known", _NEEDS),
    physical("skew", "Skew", "not known", _NEEDS),
    physical("gap", "Gaps", "not known", _NEEDS),
    physical("length", "Block length", "not known", _NEEDS),
)


class PeNrziJudge:
    def __init__(self, *, seven_bit: bool) -> None:
        self.recordings: dict[str, None] = {}
        """The names of those that were seen, in order."""
        self._checks: dict[Check, Rule] = {}
        self._contents = ContentRules(seven_bit=seven_bit)
        self._marks = Rule("2, 5 and 8 in PE; 013 twice in NRZI, or 0F on seven tracks", "marks")

    def see_block(self, block: Block, where: str) -> None:
        """Check what an image can show of a block."""
        self._contents.see(block, where)

    def see_burst(self, burst: PulseBurst, where: str) -> None:
        """A block that could be corrected was written rightly, so only a lost one fails a check."""
        if burst.kind is Kind.TAPE_MARK:
            self._marks.observe(None if _is_whole_mark(burst) else "a mark is incomplete", where)
        if not (verdict := burst.reading.verdict):
            return
        self.see_block(verdict.block, where)
        failed = frozenset() if verdict.block.status.trusted else verdict.failed
        for check in {Check.FRAMING} & failed or _checks_of(burst):
            rule = self._checks.setdefault(check, Rule(_CHECKS[check][2], "blocks"))
            rule.observe("it is wrong" if check in failed else None, where)

    def clauses(self) -> Iterator[Clause]:
        yield from self._contents.seven_bit_clause("7-bit")
        for check in filter(self._checks.__contains__, _CHECKS):
            yield conclude(*_CHECKS[check][:2], [self._checks[check]])
        yield conclude("mark", "Tape mark", [self._marks], unseen="no tape mark was measured")
        yield conclude("errors", "Correctable errors", [self._contents.readable])
        yield from _UNCONFIRMED


def _checks_of(burst: PulseBurst) -> set[Check]:
    if burst.recording.name == "PE":
        return {Check.PARITY, Check.FRAMING}
    return {Check.PARITY, Check.LRC} if burst.recording.tracks == SEVEN_TRACKS else set(Check)


def _is_whole_mark(burst: PulseBurst) -> bool:
    """The decoder also takes a mark that has lost a track, and the marks of some early drives."""
    if burst.recording.name == "PE":
        due = track_mask(pe.TAPE_MARK_TRACKS)
        return bool(burst.rows[0] & due == due)
    seven = burst.recording.tracks == SEVEN_TRACKS
    mark = nrzi.SEVEN_TRACK_TAPE_MARK if seven else nrzi.TAPE_MARK
    return bool(np.all(burst.rows[burst.rows != 0] == mark))
