"""Judging a tape by the rules of its recordings, in one pass and in constant memory."""

from collections.abc import Callable, Iterator

from ferrogate.common.callbacks import ignore
from ferrogate.common.verdict import Judgement, physical
from ferrogate.tape.conformance.blocks import BlockJudge
from ferrogate.tape.conformance.contents import NO_BLOCK
from ferrogate.tape.conformance.format import FormatJudge
from ferrogate.tape.conformance.pe_nrzi import PeNrziJudge
from ferrogate.tape.conformance.spacing import SpacingJudge
from ferrogate.tape.conformance.timing import BlockTiming, measure_block
from ferrogate.tape.decode.burst import Burst, Kind
from ferrogate.tape.decode.capture import DecodedCapture
from ferrogate.tape.decode.gcr.bursts import GcrBurst
from ferrogate.tape.decode.pulses.burst import PulseBurst
from ferrogate.tape.media.reel import Block, Record, Reel

Watch = Callable[[Burst, BlockTiming | None], None]

_EDGE_CELLS = 20  # a burst this near an end of the capture may have been cut off
_PHYSICAL = (
    physical("5.6", "Signal amplitude", "within 50 % of the reference", "a reference tape"),
    physical("5.7", "Erasure", "north at the rim end; under 4 % left", "a reference tape"),
    physical("6.3", "Track positions", "within 0.08 mm", "a developed tape"),
    physical("6.4", "Track width", "at least 1.09 mm", "a developed tape"),
)


class TapeJudge:
    """Judges a tape as `records` is iterated, so that the caller can use the same pass."""

    def __init__(
        self,
        tape: Reel | DecodedCapture,
        *,
        ips: float | None = None,
        seven_bit: bool = False,
        watch: Watch = ignore,
    ) -> None:
        self._blocks = BlockJudge(seven_bit=seven_bit)
        self._spacing, self._format = SpacingJudge(ips), FormatJudge(ips)
        self._untimed = "only a capture shows the recording" if isinstance(tape, Reel) else None
        self._others = PeNrziJudge(seven_bit=seven_bit)
        self._has_gcr = False
        self._watch = watch
        self.records = self._image(tape) if isinstance(tape, Reel) else self._capture(tape)

    def finish(self) -> Judgement:
        """Read the rest of `records`, and return the verdict on every clause."""
        for _ in self.records:
            pass
        standards = [*self._others.recordings]
        clauses = [*self._others.clauses()] if standards else []
        if self._has_gcr or not standards:
            unseen = self._untimed or NO_BLOCK
            clauses += *_PHYSICAL, *self._spacing.clauses(unseen), *self._blocks.clauses(unseen)
            clauses += self._format.clauses(self._untimed)
            standards.insert(0, "ISO 5652")
        return Judgement(" and ".join(standards), clauses)

    def _image(self, reel: Reel) -> Iterator[Record]:
        blocks = 0
        for record in reel:
            if isinstance(record, Block):
                blocks += 1
                if record.parity:
                    self._others.recordings["seven-track NRZI"] = None
                judge = self._others if record.parity else self._blocks
                judge.see_block(record, f"block {blocks}")
            yield record

    def _capture(self, decoded: DecodedCapture) -> Iterator[Record]:
        seconds = decoded.capture.length / decoded.capture.sample_rate
        counts = dict.fromkeys(Kind, 0)
        for burst in decoded:
            kind, record, timing = burst.kind, burst.record, None
            counts[kind] += 1
            where = f"{kind} {counts[kind]}" if record else f"the {kind}"
            edge = _EDGE_CELLS * burst.cell
            whole = edge < burst.start and burst.end < seconds - edge
            if isinstance(burst, PulseBurst):
                if whole or (isinstance(record, Block) and record.status.trusted):
                    self._others.see_burst(burst, where)
                self._others.recordings[str(burst.recording)] = None
            else:
                timing = self._see_gcr(burst, counts[kind], where, whole=whole)
            self._watch(burst, timing)
            if record:
                yield record

    def _see_gcr(self, burst: Burst, number: int, where: str, *, whole: bool) -> BlockTiming | None:
        self._has_gcr = True
        record, timing = burst.record, None
        if burst.kind is not Kind.NOISE:
            self._format.see(burst, where, whole=whole)
        if isinstance(record, Block) and (whole or record.status.trusted):
            if isinstance(burst, GcrBurst) and burst.verdict and whole:
                self._blocks.see_reading(burst.verdict, burst.rows, where)
            else:
                self._blocks.see_block(record, where)
            if record.status.trusted and (timing := measure_block(burst, record.tracks)):
                self._spacing.see(number, timing, self._format.speed(burst))
        return timing
