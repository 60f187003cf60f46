import math
from dataclasses import replace

import numpy as np
import pytest

from ferrogate import read_disk
from ferrogate.common.status import MOST_DOUBT, Status
from ferrogate.floppy.decode.channel import Channel
from ferrogate.floppy.decode.guess import Guesser
from ferrogate.floppy.decode.jitter import DENSITY_STEPS, densities
from ferrogate.floppy.decode.lattice import EVIDENCE, FieldLattice, Lattice
from ferrogate.floppy.decode.track import decode_flux
from ferrogate.floppy.media.disk import Encoding, Sector
from ferrogate.floppy.media.merge import better_sector
from ferrogate.floppy.model.clock import RUNS
from ferrogate.floppy.model.code import crc
from tests.benchmarks.floppy import bench_ladder, doubt
from tests.benchmarks.floppy.recovery import split
from tests.software.floppy.disks import (
    contents,
    erased,
    iso_time,
    jittered,
    make_track,
    report,
    revolutions,
)

RIGHT = b"\xfbdata" + crc(Encoding.FM, b"\xfbdata").to_bytes(2)


def wrong(count, chance):
    return [
        (b"\xfbdata" + (int.from_bytes(RIGHT[-2:]) ^ n + 1).to_bytes(2), chance)
        for n in range(count)
    ]


def guess(readings, guesser=None):
    def listed(least):
        return [reading for reading in readings if reading[1] >= least] or readings[:1]

    return (guesser or Guesser(Encoding.FM)).guess(listed)


def test_doubt_weighs_a_pass_against_all_that_was_not_tried():
    outcome = guess([*wrong(1, 0.5), (RIGHT, 0.1), *wrong(9, 0.01)])
    assert (outcome.field, outcome.guesses, outcome.trusted) == (RIGHT, 2, True)
    assert 0.4 / 0.1 / 65536 < outcome.doubt < 1.5 / 0.1 / 65536


def test_an_unlikely_reading_that_passes_is_kept_but_not_trusted():
    outcome = guess([(RIGHT, 1e-4)])
    assert (outcome.field, outcome.trusted) == (RIGHT, False)
    assert 1 / (1 + 1e-4 * 65536) < outcome.doubt < 0.5


def test_no_guess_is_spent_where_a_pass_could_not_be_trusted():
    assert guess([*wrong(40, 2e-3), (RIGHT, 1e-3)]).guesses == 1


def test_ruling_out_the_other_readings_lowers_the_doubt():
    few, many = (guess([(RIGHT, 8e-3), *wrong(count, 1e-4)]) for count in (10, 9000))
    assert not few.trusted and many.trusted and many.guesses > 1000


def test_a_track_whose_likely_readings_keep_failing_is_believed_less():
    readings, wary = [*wrong(1, 0.9), (RIGHT, 0.02)], Guesser(Encoding.FM)
    for _ in range(6):
        guess(wrong(1, 0.99), wary)
    assert guess(readings).trusted and not guess(readings, wary).trusted


@pytest.mark.parametrize("encoding", Encoding)
def test_the_chances_of_all_readings_add_up_to_one(encoding):
    kinds, rng = len(RUNS[encoding]), np.random.default_rng(0)
    evidence = np.zeros(24, EVIDENCE)
    evidence["pulse"], evidence["late"] = np.arange(24), rng.normal(0, 0.2, 24)
    evidence["odds"], evidence["spread"], evidence["lost"] = 1, 0.3, 0.01
    channel = Channel.white(rng.normal(0, 0.1, (kinds,) * 4))
    lattice = Lattice(evidence, channel, densities(3, np.zeros((kinds, kinds))), encoding)
    found = dict(FieldLattice(lattice, 0, 1, np.array([3, 5, 7, 9])).readings(1e-8))
    assert set(found) == {bytes([0x18 + n]) for n in range(8)}
    assert math.isclose(sum(found.values()), 1, rel_tol=1e-5)


@pytest.mark.parametrize(("kurtosis", "skew"), [(3, 0), (3, 0.4), (2.3, 0), (4, 0), (3, -0.3)])
def test_a_density_has_about_the_shape_that_was_asked_for(kurtosis, skew):
    [[density]] = densities(kurtosis, np.array([[skew]])) / DENSITY_STEPS
    errors = (np.arange(len(density)) - len(density) / 2 + 0.5) / DENSITY_STEPS
    assert [density @ errors**n for n in range(3)] == pytest.approx([1, 0, 1], abs=0.08)
    assert density @ errors**3 == pytest.approx(skew, abs=0.1)
    assert (density[abs(errors) < 4] @ errors[abs(errors) < 4] ** 4) == pytest.approx(
        kurtosis, abs=0.45
    )


def test_what_repeats_on_every_revolution_is_one_piece_of_evidence():
    track, flux = make_track()
    times = jittered(0.14)(flux.times)
    once, often = (decode_flux(revolutions(flux, *[lambda _: times] * n)) for n in (1, 5))
    doubts = [
        (a.doubt, b.doubt)
        for a, b in zip(once.sectors, often.sectors, strict=True)
        if a.doubt and b.doubt
    ]
    assert len(doubts) > 8 and 0.7 < np.median([b / a for a, b in doubts]) < 1.4
    assert contents(often).items() <= contents(track).items()


def test_a_reading_that_only_one_revolution_has_is_not_averaged_away():
    track, flux = make_track()
    other = make_track(seed=1)[1].times
    start, end = iso_time(5, 100), iso_time(5, 104)

    def overwritten(times):
        return np.append(
            times[(times < start) | (times >= end)], other[(other >= start) & (other < end)]
        )

    noise = jittered(0.11)
    flux = revolutions(flux, *[lambda t: noise(overwritten(t))] * 2, noise)
    assert 5 not in contents(decode_flux(flux, recover=False))
    assert contents(decode_flux(flux)) == contents(track)


def test_of_two_bad_readings_the_one_that_passes_is_kept():
    failed, passed = (
        Sector(0, 0, 1, 0, bytes([n]) * 128, Status.BAD, guesses=1, doubt=d)
        for n, d in enumerate((None, 0.1))
    )
    assert better_sector(failed, passed).data == passed.data


@pytest.mark.parametrize(
    ("rung", "least"),
    [("dirty-head", 32), ("magnetised-head", 32), ("weaker", 28), ("off-track", 28), ("mould", 22)],
)
def test_a_cylinder_of_each_kind_of_wear(tmp_path, rung, least):
    image = bench_ladder.write_capture(tmp_path / "a.scp", bench_ladder.RUNGS[rung], 1, 7)
    read = {
        s.address[:3]: s.data for s in read_disk(tmp_path / "a.scp").sectors() if s.status.trusted
    }
    assert read.items() <= split("iso8378-2", image).items() and len(read) >= least


def test_the_report_gives_the_doubt_and_a_second_conversion_keeps_it(cli, tmp_path):
    bench_ladder.write_capture(tmp_path / "a.scp", bench_ladder.RUNGS["grainy"], 1, 7)
    cli("convert", "a.scp", "a.img", status=3)
    cli("convert", "a.img", "b.img", status=3)
    first, second = (
        [(s["status"], s["doubt"]) for s in report(f"{n}.img")["sectors"]] for n in "ab"
    )
    found = [doubt for status, doubt in first if status == "reconstructed"]
    assert found and all(0 < doubt < MOST_DOUBT for doubt in found) and first == second


@pytest.mark.slow
def test_no_more_are_wrong_than_the_doubts_add_up_to(tmp_path):
    image = bench_ladder.write_capture(tmp_path / "a.scp", bench_ladder.RUNGS["grainy"], 6, 7)
    with doubt.weakened(7):
        counts = doubt.tally(tmp_path / "a.scp", image)
    assert 0 < counts["wrong"] < counts["doubts"] + 2 * counts["doubts"] ** 0.5


def test_a_second_reading_that_passes_is_a_rival_in_full():
    other = b"\xfbelse" + crc(Encoding.FM, b"\xfbelse").to_bytes(2)
    outcome = guess([(RIGHT, 8e-3), (other, 4e-3), *wrong(9000, 1e-4)])
    assert (outcome.field, outcome.trusted) == (RIGHT, False) and outcome.doubt > 0.3


def with_doubts(monkeypatch, *, id_field, data):
    """Sector 5, whose ID field only the search reads, if its two passes had these doubts."""
    track, flux = make_track()
    holes = (erased(iso_time(5, byte), iso_time(5, byte + 1)) for byte in (-44, -42, -40))
    flux = revolutions(flux, *holes)
    true_guess = Guesser.guess

    def doubted(guesser, readings):
        if (outcome := true_guess(guesser, readings)).field:
            return replace(outcome, doubt=id_field if outcome.field[0] == 0xFE else data)
        return outcome

    monkeypatch.setattr(Guesser, "guess", doubted)
    monkeypatch.setattr("ferrogate.floppy.decode.search._Search._address_between", lambda *_: None)
    read = decode_flux(flux)
    return next((s for s in read.sectors if s.address == track.sectors[4].address), None)


@pytest.mark.parametrize(
    ("doubt", "trusted"), [(0.4 * MOST_DOUBT, True), (0.6 * MOST_DOUBT, False)]
)
def test_a_sector_is_trusted_by_the_doubts_of_both_its_fields(monkeypatch, doubt, trusted):
    sector = with_doubts(monkeypatch, id_field=doubt, data=doubt)
    assert (sector.doubt, sector.status.trusted) == (pytest.approx(2 * doubt), trusted)


def test_an_id_field_that_is_in_doubt_names_no_sector(monkeypatch):
    assert with_doubts(monkeypatch, id_field=2 * MOST_DOUBT, data=0) is None


def test_a_conflict_has_no_doubt():
    first, second = (
        Sector(0, 0, 1, 0, bytes([n]) * 128, Status.RECONSTRUCTED, doubt=1e-5) for n in (1, 2)
    )
    best = better_sector(first, second)
    assert (best.status, best.doubt) == (Status.CONFLICT, None)
