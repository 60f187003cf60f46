"""Requests to each encoder, and the rows that the model records for them."""

from collections.abc import Callable
from random import Random

import numpy as np

from ferrogate.tape.media.capture import Rows
from ferrogate.tape.media.reel import Block, Record, TapeMark
from ferrogate.tape.model import gcr, nrzi, pe
from ferrogate.testbenches.testbench import Testbench
from ferrogate_gateware.cores import Pattern
from ferrogate_gateware.standards import iso5652 as iso

_PAUSES = 0, 0, 0, 0, 1, 2, 9  # clocks before a request
_CLOCKS_PER_ROW = 8  # far more than the stalls need


class _Script:
    def __init__(self, encode: Callable[[Record], Rows], *, latency: int) -> None:
        """`latency` is the clocks from the first request to the first row."""
        self.bench, self._encode, self._latency = Testbench(("o",)), encode, latency
        self._random = Random(1)

    def _request(self, pattern: Pattern, **fields: int) -> None:
        """A field that the pattern does not use is random."""
        bits = self._random.getrandbits
        fields = {"data": bits(8), "last": bits(1), "cells": bits(17)} | fields
        values = {f"i_payload_{name}": value for name, value in fields.items()}
        pause = self._random.choice(_PAUSES) if self.bench.offers else 0
        self.bench.offer(values | {"i_payload_pattern": pattern.value}, pause=pause)
        self.bench.end += pause

    def _expect(self, rows: Rows) -> None:
        for count, row in enumerate(rows.tolist(), 1):
            times = () if self.bench.events else (self._latency, self._latency)
            values = {"o_payload_cells": row, "o_payload_last": count == len(rows)}
            self.bench.expect("o", values, *times)
        self.bench.end += _CLOCKS_PER_ROW * len(rows)

    def block(self, data: bytes, what: str = "bytes") -> None:
        self.bench.case(f"a block of {len(data)} {what}")
        for count, byte in enumerate(data, 1):
            self._request(Pattern.BYTE, data=byte, last=count == len(data))
        self._expect(self._encode(Block(data)))

    def blocks(self, *lengths: int) -> None:
        for length in lengths:
            self.block(self._random.randbytes(length), "random bytes")

    def pattern(self, pattern: Pattern, rows: Rows) -> None:
        self.bench.case(f"the pattern {pattern.name}, {len(rows)} cells long")
        self._request(pattern, cells=len(rows))
        self._expect(rows)

    def mark_and_gaps(self) -> None:
        self.pattern(Pattern.TAPE_MARK, self._encode(TapeMark()))
        for cells in 1, 2, 300:
            self.pattern(Pattern.ERASE, np.zeros(cells, np.uint16))


def _test_pattern(repeats: int) -> Rows:
    """Annex B.1. An even number of repeats ends in the erased state."""
    rows = [
        gcr.track_mask(track for track, cells in iso.TEST_PATTERN.items() if cells >> shift & 1)
        for shift in reversed(range(gcr.GROUP_ROWS))
    ]
    return np.array(rows * repeats, np.uint16)


def gcr_bench() -> Testbench:
    script = _Script(gcr.encode_record, latency=2)
    script.blocks(*range(1, 16))
    script.mark_and_gaps()
    script.pattern(Pattern.ID_BURST, gcr.id_burst(60))
    script.pattern(Pattern.ARA_LEVEL, gcr.ara_level_burst(40))
    script.pattern(Pattern.ARA_ID, gcr.ara_id_burst(40))
    script.pattern(Pattern.TEST, _test_pattern(4))
    # The longest with no RESYNC burst, and the shortest with two.
    segment = iso.GROUPS_BETWEEN_RESYNCS * iso.GROUP_DATA_BYTES
    script.blocks(segment + iso.GROUP_DATA_BYTES - 1, 2 * segment + iso.GROUP_DATA_BYTES, 33)
    return script.bench


def pe_bench() -> Testbench:
    script = _Script(pe.encode_record, latency=2)
    script.blocks(1, 2, 18)
    script.mark_and_gaps()
    script.pattern(Pattern.ID_BURST, pe.id_burst(40))
    script.pattern(Pattern.ARA_LEVEL, np.zeros(5, np.uint16))
    script.block(bytes(range(256)), "different bytes")
    script.blocks(100)
    return script.bench


def nrzi_bench() -> Testbench:
    script = _Script(nrzi.encode_record, latency=1)
    script.blocks(1, 2, 18, 19)
    script.mark_and_gaps()
    script.pattern(Pattern.ID_BURST, np.zeros(21, np.uint16))
    script.block(bytes(range(256)), "different bytes")
    script.blocks(*range(20, 30))
    return script.bench
