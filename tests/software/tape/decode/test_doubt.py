from dataclasses import replace

import numpy as np
import pytest

from ferrogate.common.status import MOST_DOUBT, Status
from ferrogate.tape.decode.gcr import search
from ferrogate.tape.decode.gcr.search import GcrEvidence, guesses
from ferrogate.tape.decode.merge import RecordReading, merge_readings
from ferrogate.tape.media.reel import Block
from ferrogate.tape.model import gcr
from ferrogate.tape.model.characters import BITS
from ferrogate.tape.model.gcr.frame import find_frame
from tests.benchmarks.tape import doubt as benchmark
from tests.software.tape.heads import block

DATA = block(200)


def evidence_of(data=DATA.data, strength=14.0, noise=0.0, seed=0):
    """The odds that a channel with Gaussian noise gives, as deviations of a level of 1."""
    rows = gcr.encode_block(data)
    frame, levels = find_frame(rows), 1 - 2.0 * (BITS[rows].cumsum(axis=0) % 2)
    if noise:
        levels += np.random.default_rng(seed).normal(0, noise, levels.shape)
        strength = 2 / noise**2
    around = frame.starts[:, None] + np.arange(-1, gcr.GROUP_ROWS)
    return GcrEvidence(frame, (strength * levels[around]).swapaxes(1, 2).astype(np.float32))


def faint(strength, groups=slice(5, 6)):
    """Three tracks are right, but barely show it."""
    evidence = evidence_of()
    evidence.odds[groups, :3] *= strength / 14
    return evidence


def test_the_fainter_the_signal_the_greater_the_doubt():
    found = [faint(strength).likeliest_block() for strength in (14, 1.5, 1)]
    assert {(each.data, each.status) for each in found} == {(DATA.data, Status.RECONSTRUCTED)}
    assert 0 < found[0].doubt < found[1].doubt < found[2].doubt < MOST_DOUBT


def test_a_block_that_passes_against_the_odds_keeps_its_bytes_and_is_bad():
    found = faint(0.5, slice(5, 9)).likeliest_block()
    assert (found.data, found.status, found.guesses) == (DATA.data, Status.BAD, 0)
    assert found.doubt > MOST_DOUBT


def test_a_block_that_fails_its_checks_has_no_doubt():
    found = faint(0, slice(5, 9)).likeliest_block()
    assert (found.status, found.doubt, found.guesses) == (Status.BAD, None, 0)


def test_a_capture_given_twice_is_no_surer():
    evidence = faint(1)
    assert evidence.joined(evidence).likeliest_block().doubt == evidence.likeliest_block().doubt


def test_each_guess_leaves_less_untried():
    tried = list(guesses(faint(1)))
    assert len({guess.patterns.tobytes() for guess in tried}) == len(tried) > 1
    assert tried[-1].untried == pytest.approx(1 - sum(guess.likelihood for guess in tried))


def test_merging_keeps_the_least_doubt():
    def merged(*blocks):
        found = merge_readings([RecordReading(each) for each in blocks])
        return found.data, found.status, found.doubt

    sure, less = (Block(b"a", Status.RECONSTRUCTED, doubt=doubt) for doubt in (1e-6, 1e-4))
    passes, fails = Block(b"a", Status.BAD, doubt=0.2), Block(b"b", Status.BAD)
    assert merged(less, sure, passes) == (b"a", Status.RECONSTRUCTED, 1e-6)
    assert merged(fails, fails, passes) == (b"a", Status.BAD, 0.2)
    assert merged(less, Block(b"a")) == (b"a", Status.GOOD, None)
    assert merged(sure, replace(less, data=b"b"))[1:] == (Status.CONFLICT, None)


def test_a_merged_search_that_fails_does_not_displace_bytes_that_pass():
    passes, evidence = Block(DATA.data, Status.BAD, doubt=0.2), faint(0, slice(5, 9))
    readings = [RecordReading(each, evidence) for each in (Block(b"?", Status.BAD), passes)]
    found = merge_readings(readings)
    assert (found.data, found.doubt) == (DATA.data, 0.2)


def test_evidence_of_another_length_is_left_out_of_a_merged_search():
    evidence = evidence_of(block(300).data), faint(1), faint(1)
    found = merge_readings([RecordReading(Block(b"?", Status.BAD), each) for each in evidence])
    assert (found.data, found.status) == (DATA.data, Status.RECONSTRUCTED)


def test_even_the_clearest_signal_leaves_the_doubt_of_an_unforeseen_fault():
    assert evidence_of(strength=40).likeliest_block().doubt > search.PASSES_BY_CHANCE / 100


def test_doubt_is_honest_and_the_benchmark_can_tell(monkeypatch):
    data = bytes.fromhex(benchmark.TAPE[0]["data"])
    found = [("noise", 0, evidence_of(data, noise=0.48, seed=seed)) for seed in range(80)]
    assert benchmark.report(found)
    monkeypatch.setattr(search, "_FITS_BY_CHANCE", 0)
    assert not benchmark.report(found)
