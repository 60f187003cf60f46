"""`convert` on disks that follow no standard: nothing is dropped, moved or invented."""

import binascii
import json
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ferrogate import read_disk
from ferrogate.floppy.decode.track import decode_flux
from ferrogate.floppy.media.flux import Flux
from tests.software.containers import open_medium
from tests.software.floppy.disks import erased, report, revolutions
from tests.software.floppy.irregular import (
    Put,
    alter,
    disk,
    flux,
    image,
    save_flux,
    save_imd,
    track,
)

NINE, TEN, FIVE = range(1, 10), range(1, 11), range(1, 6)


def counts(out):
    written = report(out)
    return written["counts"]["good"], written["counts"]["missing"], len(written["left_out"])


def data_by_track(path):
    tracks = read_disk(path, recover=False).tracks
    return {p: [s.data for s in t.sectors if s.status.trusted] for p, t in tracks.items()}


def as_put(tracks):
    return {position: [s.data for s in sectors] for position, sectors in tracks.items()}


@pytest.mark.parametrize("older", [(FIVE, 1024), (NINE, 512)])
def test_an_older_format_between_the_tracks(cli, older):
    newer = disk(range(40), [0], NINE, 512, stride=2)
    both = disk(range(1, 80, 2), [0], *older, seed=1) | newer
    said = cli("convert", save_imd(both, "a.imd"), "b.img").stderr
    assert Path("b.img").read_bytes() == image(newer)
    assert counts("b.img") == (360, 0, 40 * len(older[0])) and "between the tracks" in said
    assert report("b.img")["left_out"][0]["track"] == [1, 0]
    cli("convert", "a.imd", "c.imd")
    assert data_by_track("c.imd") == as_put(both)
    assert len(cli("info", "a.imd").stdout.splitlines()) < 10


def test_an_older_format_never_stands_in_for_a_lost_track(cli):
    both = disk(range(1, 12, 2), [0], NINE, 512, seed=1) | disk(range(6), [0], NINE, 512, stride=2)
    both[2, 0] = []
    cli("convert", save_imd(both, "a.imd"), "b.img", status=3)
    assert counts("b.img") == (45, 9, 54)


def test_the_older_format_can_be_asked_for(cli):
    both = disk(range(12), [0], FIVE, 1024) | disk(range(6), [0], NINE, 512, stride=2)
    Path("p.toml").write_text(
        "version=1\n[profile.x]\ncylinders=12\nsides=1\nencoding='mfm'\nrate=250\nsectors=5\nsize=1024"
    )
    cli("convert", save_imd(both, "a.imd"), "b.img", "--format", "p.toml", status=3)
    assert counts("b.img") == (30, 30, 54)


def test_one_side_written_over(cli):
    newer, back = disk(range(5), [0], NINE, 512, stride=2), disk(range(10), [1], FIVE, 1024)
    both = disk(range(10), [0], FIVE, 1024) | newer | back
    cli("convert", save_flux(both, "a.hfe"), "b.imd")
    assert data_by_track("b.imd") == as_put(both)
    cli("convert", "a.hfe", "c.img")
    cli("convert", "a.hfe", "d.img", "--tracks", "h=1")
    assert (Path("c.img").read_bytes(), counts("c.img")) == (image(newer), (45, 0, 75))
    assert Path("d.img").read_bytes() == image(back)


@pytest.fixture
def blurred():
    """A 48 tpi disk whose odd steps give some of the sectors before them, and spoil one."""
    own = disk(range(4), [0], NINE, 512, stride=2)
    steps = {(c + 1, 0): flux(sectors[:4]) for (c, _), sectors in own.items()}
    return own, own | {p: replace(f, times=np.delete(f.times, 2000)) for p, f in steps.items()}


def test_poor_readings_between_the_tracks_are_no_loss(cli, blurred):
    own, steps = blurred
    assert "--double-step" in cli("convert", save_flux(steps, "a.scp"), "b.imd").stderr
    assert list(open_medium(Path("b.imd")).tracks) == sorted(steps)
    assert report("b.imd")["counts"]["bad"] == 4
    for source in "a.scp", "b.imd":
        cli("convert", source, "c.img", "--force")
        assert (Path("c.img").read_bytes(), counts("c.img")) == (image(own), (36, 0, 0))


@pytest.mark.parametrize("out", ["b.imd", "b.hfe", "b.scp"])
def test_double_stepping_is_undone_on_request(cli, blurred, out):
    cli("convert", save_flux(blurred[1], "a.scp"), out, "--double-step")
    assert list(open_medium(Path(out)).tracks) == [(c, 0) for c in range(4)]
    assert data_by_track(out) == data_by_track("a.scp") == as_put(disk(range(4), [0], NINE, 512))


def test_captures_from_drives_of_both_pitches_are_merged(cli):
    fine, coarse = disk(range(5), [0], NINE, 512, stride=2), disk(range(5), [0], NINE, 512)
    right = image(coarse)
    alter(fine[4, 0], 3, wiped="all")
    alter(coarse[3, 0], 5, wiped="all")
    cli("convert", save_flux(fine, "a.scp"), save_imd(coarse, "b.imd"), "c.img")
    assert Path("c.img").read_bytes() == right


@pytest.mark.parametrize(
    ("cylinders", "marks"),
    [
        (40, {(40, 0): (1, 128, True)}),
        (40, {(41, 0): (1, 512, False)}),
        (40, {(c, side): (5, 1024, False) for c in (40, 41) for side in (0, 1)}),
        (40, {(40, 1): (9, 512, False)}),
        (80, {(80, 0): (1, 256, False), (80, 1): (1, 256, False)}),
        (12, {(30, 0): (1, 512, False)}),
    ],
)
def test_what_lies_past_the_last_cylinder_is_left_out(cli, cylinders, marks):
    own = disk(range(cylinders), [0, 1], NINE, 512)
    extra = {p: track(*p, range(1, n + 1), size, fm=fm) for p, (n, size, fm) in marks.items()}
    count = sum(map(len, extra.values()))
    assert "outside the format" in cli("convert", save_imd(own | extra, "a.imd"), "b.img").stderr
    assert Path("b.img").read_bytes() == image(own)
    assert counts("b.img") == (18 * cylinders, 0, count)
    cli("convert", "a.imd", "c.imd")
    assert counts("c.imd") == (18 * cylinders + count, 0, 0)


def numbered(numbers, cylinders=40, sides=(0,), size=512):
    return {(c, h): track(c, h, numbers(c, h), size) for c in range(cylinders) for h in sides}


def addressed(address):
    tracks = disk(range(40), [0], NINE, 512)
    return {p: [replace(s, cylinder=address(s)) for s in sectors] for p, sectors in tracks.items()}


INTACT = {
    "extra cylinders": lambda: disk(range(42), [0, 1], NINE, 512),
    "35 cylinders": lambda: disk(range(35), [0], NINE, 512),
    "last says 200": lambda: addressed(lambda s: 200 if s.cylinder == 39 else s.cylinder),
    "last says 41": lambda: addressed(lambda s: 41 if s.cylinder == 39 else s.cylinder),
    "one says its neighbour": lambda: addressed(lambda s: s.cylinder - (s.cylinder == 20)),
    "a sector says 99": lambda: addressed(lambda s: 99 if s.number == 3 else s.cylinder),
    "all say 0": lambda: addressed(lambda s: 0),
    "two numberings": lambda: numbered(lambda c, h: TEN if c < 2 else range(21, 31), 80, (0, 1)),
    "sides numbered on": lambda: numbered(lambda c, h: range(10 * h, 10 * h + 10), sides=(0, 1)),
    "numbered from 2": lambda: numbered(lambda c, h: range(2, 19), size=256),
    "a hole in the numbers": lambda: numbered(lambda c, h: (1, 2, 3, 5, 6), size=1024),
    "longer first tracks": lambda: numbered(lambda c, h: TEN if c < 2 else NINE),
    "longer outer half": lambda: numbered(lambda c, h: TEN if c < 20 else NINE),
    "a longer side": lambda: numbered(lambda c, h: range(1, 18 - h), sides=(0, 1), size=256),
}


@pytest.mark.parametrize("kind", INTACT)
def test_an_intact_disk_is_whole(cli, kind):
    tracks = INTACT[kind]()
    for out in "b.img", "b.imd":
        cli("convert", save_imd(tracks, "a.imd"), out)
        assert counts(out) == (sum(map(len, tracks.values())), 0, 0)
    assert Path("b.img").read_bytes() == image(tracks)


@pytest.mark.parametrize("number", [1, 17, 26])
@pytest.mark.parametrize("scratched", [range(65, 77), range(19, 66), range(30, 77)])
def test_a_scratch_across_many_tracks_is_no_zone(cli, number, scratched):
    tracks = disk(range(77), [0], range(1, 27), 128, fm=True)
    for cylinder in scratched:
        alter(tracks[cylinder, 0], number, wiped="all", data=bytes(128))
    cli("convert", save_imd(tracks, "a.imd", mode=3), "b.img", status=3)
    assert Path("b.img").read_bytes() == image(tracks)


def test_flux_shows_that_a_zone_has_no_room_for_more(cli):
    tracks = numbered(lambda c, h: TEN if c < 6 else NINE, 9)
    spaced = {p: flux(sectors, gap=20 if p[0] < 6 else 80) for p, sectors in tracks.items()}
    assert "shorter than other" in cli("convert", save_flux(spaced, "a.scp"), "b.img").stderr
    assert Path("b.img").read_bytes() == image(tracks)


def test_a_track_in_another_format_does_not_shift_the_image(cli):
    tracks = disk(range(8), [0], NINE, 512)
    right = image(tracks)
    tracks[3, 0] = track(3, 0, FIVE, 1024)
    cli("convert", save_imd(tracks, "a.imd"), "b.img", status=3)
    assert Path("b.img").read_bytes() == right[: 3 * 4608] + bytes(4608) + right[4 * 4608 :]
    assert counts("b.img") == (63, 9, 5)
    cli("convert", "a.imd", "c.imd")


def test_tracks_read_one_step_short_go_to_their_own_offsets(cli):
    tracks = disk(range(10), [0], NINE, 512)
    slipped = {(c, 0): tracks[c - (c > 3), 0] for c in range(10)}
    cli("convert", save_imd(slipped, "a.imd"), "b.img", status=3)
    assert Path("b.img").read_bytes() == image(tracks)[:-4608] + bytes(4608)
    for out in "c.imd", "c.scp":
        cli("convert", "a.imd", out, status=3)
        assert data_by_track(out) == as_put(slipped)


@pytest.mark.parametrize("wiped", ["id", "marks", "all"])
def test_a_lost_small_sector_shifts_nothing(cli, wiped):
    tracks = {(c, 0): track(c, 0, range(5), 1024) + track(c, 0, [5], 512) for c in range(4)}
    alter(tracks[2, 0], 5, wiped=wiped)
    cli("convert", save_flux(tracks, "a.hfe"), "b.img", status=3)
    alter(tracks[2, 0], 5, **({} if wiped == "id" else {"data": bytes(512)}))
    assert Path("b.img").read_bytes() == image(tracks)


@pytest.mark.parametrize("wiped", ["id", "marks", "all"])
@pytest.mark.parametrize("number", [1, 4, 10])
def test_a_lost_sector_on_a_track_that_has_no_like(cli, number, wiped):
    tracks = disk(range(1, 3), [0], range(1, 19), 256) | {(0, 0): track(0, 0, TEN, 256, fm=True)}
    alter(tracks[0, 0], number, wiped=wiped)
    cli("convert", save_flux(tracks, "a.scp", gap=10), "b.img", "--no-recover", status=3)
    [lost] = [entry for entry in report("b.img")["sectors"] if entry["status"] != "good"]
    assert (lost["number"], lost["status"]) == (number, "bad" if wiped == "id" else "missing")
    assert Path("b.img").read_bytes()[2560:] == image(tracks)[2560:]


def test_an_empty_gap_before_the_index_is_no_lost_sector(cli):
    cli("convert", save_flux(disk([0], [0], range(1, 4), 1024), "a.scp"), "b.img")
    assert counts("b.img") == (3, 0, 0)


def test_an_older_recording_in_the_gap_before_the_index_is_no_lost_sector(cli):
    new, old = flux(track(0, 0, range(1, 4), 1024)), steady((2, 3, 4), 80)
    times = np.concatenate((new.times[new.times < 4_400_000], old.times + 4_400_000))
    both = replace(new, times=times[times < new.length])
    cli("convert", save_flux({(0, 0): both}, "a.scp"), "b.img")
    assert counts("b.img") == (3, 0, 0)


@pytest.mark.parametrize("runs", [(4,), (2, 2, 2, 3, 3, 4, 4, 5, 6, 7, 8, 9)])
def test_a_blank_track_that_was_stored_as_cells_is_no_foreign_recording(cli, runs):
    tracks = disk(range(2), [0], NINE, 512) | {(0, 1): steady(runs, 80)}
    assert "foreign" not in cli("convert", save_flux(tracks, "a.scp"), "b.img").stderr


def test_a_data_field_that_belongs_to_no_sector_is_left_out(cli):
    tracks = disk(range(4), [0], NINE, 512)
    tracks[1, 0] += track(1, 0, [10], 512, wiped="id", seed=1)
    cli("convert", save_flux(tracks, "a.scp"), "b.imd", "--bad-readings", "bad")
    [entry] = report("b.imd")["left_out"]
    assert (entry["number"], entry["reason"]) == (None, "with no ID field")
    assert [path.read_bytes() for path in Path("bad").iterdir()] == [tracks[1, 0][-1].data]


@pytest.mark.parametrize("out", ["b.imd", "b.hfe", "b.scp"])
@pytest.mark.parametrize("fm", [1, 8])
def test_fm_and_mfm_share_a_track(cli, fm, out):
    tracks = {(0, 0): track(0, 0, range(1, fm + 1), 256, fm=True, seed=1)}
    tracks[0, 0] += track(0, 0, range(1, 15 if fm == 1 else 3), 256)
    for source in save_flux(tracks, "a.scp"), save_imd(tracks, "a.imd"):
        cli("convert", source, out, "--force")
        read = {(s.data, s.encoding == "fm") for s in read_disk(out).sectors()}
        assert read == {(s.data, s.fm) for s in tracks[0, 0]}


def test_two_sectors_with_one_id_field_are_both_kept(cli):
    tracks = disk(range(3), [0], NINE, 512)
    right = image(tracks)
    tracks[1, 0] += track(1, 0, [4], 512, seed=1)
    cli("convert", save_flux(tracks, "a.scp"), "b.imd")
    cli("convert", "a.scp", "b.imd", "c.img")
    assert data_by_track("b.imd") == as_put(tracks)
    assert (Path("c.img").read_bytes(), counts("c.img")) == (right, (27, 0, 1))


@pytest.mark.parametrize(("code", "size"), [(0, 512), (3, 256), (8, 512), (0xF2, 128)])
def test_a_size_code_that_is_not_the_datas(cli, code, size):
    tracks = {(0, 0): track(0, 0, FIVE, size, size_code=code)}
    said = cli("convert", save_flux(tracks, "a.scp"), "b.img").stderr
    assert f"size code {code}" in said and f"CRC at {size} bytes" in said
    assert Path("b.img").read_bytes() == image(tracks)
    cli("convert", "b.img", "c.hfe")
    assert {(s.size_code, s.size) for s in read_disk("c.hfe").sectors()} == {(code, size)}
    assert "true size is stored" in cli("convert", "c.hfe", "d.imd").stderr


def test_an_id_field_with_an_odd_size_code_and_no_data(cli):
    sectors = [*track(0, 0, FIVE, 512), Put(0, 0, 6, bytes(128), size_code=9, mark=0x11)]
    assert "size code 9" in cli("convert", save_flux({(0, 0): sectors}, "a.scp"), "b.imd").stderr
    assert [(e["number"], e["size_code"]) for e in report("b.imd")["left_out"]] == [(6, 9)]


@pytest.mark.parametrize("fm", [False, True])
def test_every_data_mark_survives_where_it_can(cli, fm):
    sectors = track(17, 0, range(6), 256, fm=fm)
    sectors = [replace(sector, mark=0xF8 + sector.number) for sector in sectors]
    said = cli("convert", save_flux({(17, 0): sectors}, "a.scp"), "b.imd").stderr
    assert "data mark F9 and FA and FC and FD of 4 sectors" in said
    cli("convert", "b.imd", "a.scp", "c.hfe")
    cli("convert", "a.scp", "d.img")
    for name in "c.hfe", "d.img":
        assert [s.mark for s in read_disk(name).sectors()] == list(range(0xF8, 0xFE))
    assert [s.deleted for s in read_disk("b.imd").sectors()] == [True] * 2 + [False] * 4


def test_what_a_revolution_or_a_file_has_no_room_for(cli):
    tracks = disk([0, 1], [0], NINE, 512) | {(90, 0): track(90, 0, [1], 128)}
    tracks[1, 0] += track(1, 0, [99], 8192)
    cli("convert", save_imd(tracks, "a.imd"), "b.scp")
    assert [(e["number"], e["reason"]) for e in report("b.scp")["left_out"]] == [
        (99, "beyond what one revolution holds"),
        (1, "past cylinder 83"),
    ]
    assert len(list(read_disk("b.scp").sectors())) == 18


@pytest.mark.parametrize("id_gap", [70, 300])
def test_a_wide_gap_after_the_id_fields(cli, id_gap):
    tracks = disk([0], [0], range(1, 5), 512)
    cli("convert", save_flux(tracks, "a.scp", id_gap=id_gap), "b.img")
    assert Path("b.img").read_bytes() == image(tracks)


def test_imagedisk_with_a_table_of_sizes_as_libdsk_reads_it(cli, peer):
    sectors = [track(1, 0, [128 + code], 128 << code)[0] for code in (3, 2, 4)]
    cli("convert", save_flux({(0, 0): track(0, 0, NINE, 512), (1, 0): sectors}, "a.scp"), "b.imd")
    assert data_by_track("b.imd")[1, 0] == [sector.data for sector in sectors]
    scan = subprocess.run([peer("dskscan"), "b.imd"], capture_output=True, text=True).stdout
    assert all(f"Sec {s.number} size {len(s.data):4}" in scan for s in sectors)


@pytest.mark.parametrize(("fm", "rate"), [(False, 1_000_000), (True, 500_000)])
def test_imagedisk_at_1_mbit(cli, fm, rate):
    tracks = disk(range(2), [0], range(1, 19), 512, fm=fm)
    cli("convert", save_imd(tracks, "a.imd", mode=9), "b.imd")
    assert {track.rate for track in read_disk("b.imd").tracks.values()} == {rate}
    assert data_by_track("b.imd") == as_put(tracks)


@pytest.mark.parametrize("prefix", ["disk", "disk1", "0"])
@pytest.mark.parametrize("named", ["0.0.raw", "11.0.raw", None])
def test_kryoflux_streams_named_with_as_few_digits_as_they_need(cli, prefix, named):
    tracks = disk(range(12), [0], [1], 128)
    Path("set").mkdir()
    save_flux(tracks, "set/x00.0.raw")
    for cylinder in range(12):
        Path(f"set/x{cylinder:02}.0.raw").rename(f"set/{prefix}{cylinder}.0.raw")
    assert data_by_track(f"set/{prefix}{named}" if named else "set") == as_put(tracks)


@pytest.mark.parametrize("out", ["a.scp", "a.zip"])
def test_one_revolution_with_no_index_and_a_sector_across_its_ends(cli, out):
    tracks = disk(range(2), [0], NINE, 512)
    turned = {p: replace(flux(t, start=-4000), index=np.zeros(0, int)) for p, t in tracks.items()}
    cli("convert", save_flux(turned, out), "b.img", "--no-recover")
    assert Path("b.img").read_bytes() == image(tracks)


def test_an_old_scp_file_with_one_side_in_every_entry(cli):
    tracks = disk(range(5), [0], NINE, 512)
    save_flux({divmod(c, 2): sectors for (c, _), sectors in tracks.items()}, "a.scp")
    assert data_by_track("a.scp") == as_put(tracks)


def steady(runs, window):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.choice(runs, 30_000) * window + rng.normal(0, 3, 30_000)).astype(int)
    return Flux(times, np.array([0, times[-1] + 1]), int(times[-1]) + 1, 40e6)


@pytest.mark.parametrize(
    ("foreign", "words"),
    [
        (lambda: steady((1, 2, 3), 104), "2.6 microseconds in a foreign code"),
        (lambda: steady((2, 3, 4, 5), 80), "2.0 microseconds in a foreign code"),
        (lambda: flux(track(2, 0, NINE, 512), checked_syncs=0), "CRC leaves out the A1 bytes"),
        (lambda: flux(track(2, 0, NINE, 512), checked_syncs=1), "follows another rule"),
        (lambda: flux(track(2, 0, NINE, 512, mark=0x11)), "no data field with an ISO or IBM mark"),
    ],
)
def test_a_track_with_no_sectors_is_described(cli, foreign, words):
    lines = []
    read_disk(save_flux({(2, 0): foreign()}, "a.scp"), warn=lines.append)
    alone = " ".join(lines)
    assert words in alone and "noise" not in alone
    tracks = disk(range(4), [0], NINE, 512) | {(2, 0): foreign()}
    said = cli("convert", save_flux(tracks, "b.scp"), "c.img", status=3).stderr
    assert "c=2:h=0 gives no valid sector" in said and words in said


def test_hfe_keeps_the_cells_of_a_foreign_track(cli):
    foreign = steady((1, 2, 3), 104)
    cli("convert", save_flux(disk(range(2), [0], NINE, 512) | {(5, 0): foreign}, "a.scp"), "b.hfe")
    kept = open_medium(Path("b.hfe")).tracks[5, 0]
    before, after = (np.diff(f.times[:29_000]) / f.tick_rate / 2.6e-6 for f in (foreign, kept))
    assert np.array_equal(np.rint(before), np.rint(after))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_reformatted_report_still_applies(cli, encoding):
    tracks = disk(range(3), [0], NINE, 512)
    alter(tracks[1, 0], 2, wiped="all")
    cli("convert", save_imd(tracks, "a.imd"), "b.img", status=3)
    text = json.dumps(report("b.img"), indent=8, sort_keys=True)
    Path("b.img.report.json").write_text(text, encoding, newline="\r\n")
    cli("convert", "b.img", "c.imd", status=3)
    assert counts("c.imd") == (26, 1, 0)


def test_a_damaged_sector_whose_first_part_passes_a_crc_is_not_cut_to_that(cli):
    sectors = track(0, 0, NINE, 512)
    data = sectors[2].data
    check = binascii.crc_hqx(b"\xa1\xa1\xa1\xfb" + data[:128], 0xFFFF).to_bytes(2)
    alter(sectors, 3, data=data[:128] + check + data[130:])
    whole = flux(sectors)
    start = (decode_flux(whole).sectors[2].angle + 400 / 6250) * whole.length
    save_flux({(0, 0): revolutions(whole, erased(start, start + 3000))}, "a.scp")
    read = read_disk("a.scp", recover=False).tracks[0, 0].sectors[2]
    assert (read.status, read.size) == ("bad", 512)
