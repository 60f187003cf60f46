"""ISO 5652 clauses 7 to 11.2 and 13.1: what each block holds, and how it is built."""

from collections.abc import Iterator

import numpy as np

from ferrogate.common.verdict import Clause, Gauge, Rule, at_most, conclude
from ferrogate.tape.conformance.contents import NO_BLOCK, ContentRules
from ferrogate.tape.media.reel import Block
from ferrogate.tape.model import gcr
from ferrogate.tape.model.characters import MAJORITY
from ferrogate.tape.model.gcr.checks import syndromes
from ferrogate.tape.model.gcr.decode import AS_READ, Verdict, read_patterns
from ferrogate.tape.model.gcr.frame import Check, find_frame
from ferrogate_gateware.standards import iso5652 as iso

MOST_TRACKS_IN_ERROR = 2  # 13.1

_CHECKS = {
    Check.PADDING: ("Residual group", "padding of (00)"),
    Check.ECC: ("ECC character", "the ECC of each group"),
    Check.AUXILIARY_CRC: ("Auxiliary CRC character", "the auxiliary CRC of the data"),
    Check.CRC: ("CRC character", "the CRC of the block"),
    Check.RESIDUAL: ("Residual character", "the residual of the block's length"),
}
_STRUCTURE = {
    Check.FRAMING: "no END MARK and closing groups follow the data",
    Check.PREAMBLE: "the preamble is wrong",
    Check.RESYNC_SPACING: "a RESYNC burst is missing or misplaced",
    Check.CONTROL_SUBGROUPS: "a control sub-group is wrong",
    Check.POSTAMBLE: "the postamble is wrong",
}
_TERM_1 = gcr.cells(iso.TERM_1).tobytes()
_TERM_2 = tuple(gcr.cells(iso.SEC_2, iso.TERM_2 | x).tobytes()[3:].rstrip(b"\0") for x in (0, 1))


class BlockJudge:
    def __init__(self, *, seven_bit: bool) -> None:
        self._contents = ContentRules(seven_bit=seven_bit)
        self._length = Gauge("length", iso.BLOCK_BYTES, "bytes")
        self._checks = {check: Rule(due, "blocks") for check, (_, due) in _CHECKS.items()}
        self._terminators = Rule(
            "10101 first, and 1010X last to restore the erased state", "blocks"
        )
        self._structure = Rule("preamble, RESYNC every 158 groups, marks, postamble", "blocks")
        self._tracks = Gauge("tracks in error", at_most(MOST_TRACKS_IN_ERROR), "between two marks")

    def see_block(self, block: Block, where: str, *, explained: bool = False) -> None:
        """Check what an image can show of a block."""
        self._contents.see(block, where, explained=explained)
        if block.status.trusted:
            self._length.observe(len(block.data), where)

    def see_reading(self, verdict: Verdict, rows: gcr.Rows, where: str) -> None:
        """Check a block from a capture, separating errors in writing from errors in reading.

        Only clause 13.1 limits errors in reading.
        """
        failed = verdict.failed
        tracks = max(map(len, verdict.error_tracks), default=0)
        wrong_ecc = Check.ECC in failed and _only_ecc_is_wrong(rows)
        # With two tracks corrected, a third track in error would show only as a wrong CRC.
        doubtful = failed & AS_READ and (Check.CORRECTABLE in failed or tracks > 1)
        legible = verdict.block.status.trusted or wrong_ecc or not doubtful
        self.see_block(verdict.block, where, explained=legible)
        self._tracks.observe(0 if wrong_ecc else tracks, where)
        if not legible:
            return
        self._structure.observe(
            next((_STRUCTURE[c] for c in _STRUCTURE if c in failed), None), where
        )
        self._terminators.observe(_terminator_fault(rows, failed), where)
        if wrong_ecc:
            self._checks[Check.ECC].observe("it is wrong, with no sign of damage", where)
        elif Check.FRAMING not in failed:
            for check, rule in self._checks.items():
                rule.observe("it is wrong" if check in failed - AS_READ else None, where)

    def clauses(self, unseen: str) -> Iterator[Clause]:
        yield from self._contents.seven_bit_clause("7.1")
        for check, rule in self._checks.items():
            yield conclude(check.value, _CHECKS[check][0], [rule], unseen=unseen)
        yield conclude("10.1", "Terminator sub-groups", [self._terminators], unseen=unseen)
        yield conclude("11.1", "Data portion", [self._length], unseen=NO_BLOCK)
        yield conclude("11.2", "Structure of a block", [self._structure], unseen=unseen)
        lacking = None if self._tracks.seen else unseen
        yield conclude(
            "13.1", "Correctable errors", [self._tracks, self._contents.readable], lacking=lacking
        )


def _only_ecc_is_wrong(rows: gcr.Rows) -> bool:
    patterns, invalid = read_patterns(rows, find_frame(rows))
    return not invalid.any() and not syndromes(patterns)[0].any()


def _terminator_fault(rows: gcr.Rows, failed: frozenset[Check]) -> str | None:
    voted = (np.bitwise_count(rows) >= MAJORITY).tobytes().strip(b"\0")
    if not voted.startswith(_TERM_1):
        return "TERM 1 is wrong"
    if not voted.endswith(_TERM_2):
        return "TERM 2 is wrong"
    return "a track does not end in the erased state" if Check.ERASED_STATE in failed else None
