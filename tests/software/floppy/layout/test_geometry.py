from dataclasses import replace

import pytest

from ferrogate.common.errors import FerrogateError
from ferrogate.common.status import Status
from ferrogate.floppy.layout.addresses import expected_addresses
from ferrogate.floppy.layout.geometry import complete_disk, flat_disk
from ferrogate.floppy.layout.image import blank_disk, cylinder_addresses, image_sizes, lay_out_image
from ferrogate.floppy.layout.profiles import load_profile
from ferrogate.floppy.media.disk import Disk, Encoding, Sector, Track
from ferrogate.floppy.media.merge import better_sector, merge
from ferrogate.floppy.media.selection import Selection
from tests.software.floppy.disks import make_disk

ISO_5, ISO_8 = load_profile("iso8378-2"), load_profile("iso5654-2")


def test_images_come_with_and_without_the_spares():
    assert image_sizes(ISO_5) == {2048 + 155 * 4096, 2048 + 159 * 4096}
    assert image_sizes(ISO_8) == {75 * 3328, 77 * 3328}


def test_addresses_skip_bad_cylinders():
    addresses = cylinder_addresses(ISO_5, [3, 40])
    assert [addresses.get(c) for c in (2, 3, 4, 41, 79)] == [2, None, 3, 39, 77]
    disk = blank_disk(ISO_5, bad_cylinders=[3, 40])
    assert disk.tracks[3, 1].bad and disk.tracks[79, 1].sectors[0].cylinder == 77


@pytest.mark.parametrize("bad", [[0], [80], [1, 2, 3]])
def test_bad_cylinders_that_the_standard_forbids(bad):
    with pytest.raises(FerrogateError, match="cylinder"):
        cylinder_addresses(ISO_5, bad)


def test_an_interleave_does_not_apply_to_cylinder_0():
    disk = blank_disk(ISO_8, interleave=13)
    assert [[s.number for s in disk.tracks[c, 0].sectors[:3]] for c in (0, 1)] == [
        [1, 2, 3],
        [1, 14, 2],
    ]
    with pytest.raises(FerrogateError, match="1 to 13"):
        blank_disk(ISO_8, interleave=14)


def test_an_image_of_just_the_chosen_tracks():
    disk = lay_out_image(b"x" * 3328, ISO_8, tracks=Selection.parse("c=9"))
    assert list(disk.tracks) == [(9, 0)] and not disk.lost


def test_an_unreadable_cylinder_is_bad_only_if_the_addresses_skip_it():
    for bad, expected in ([2], [0, 1, None, 2, 3]), ([], [0, 1, 2, 3, 4]):
        disk = blank_disk(ISO_8, bad_cylinders=bad, tracks=Selection.parse("c=0-4"))
        disk.tracks[2, 0] = Track()
        assert list(expected_addresses(disk).values()) == expected
        assert complete_disk(disk).lost == (not bad)


@pytest.mark.parametrize("first", [0, 1, 65])
def test_lost_sectors_are_inferred_from_similar_tracks(first):
    def track(cylinder, numbers):
        sectors = [Sector(cylinder, 0, first + n, 3, bytes(1024), Status.GOOD) for n in numbers]
        return Track(Encoding.MFM, 250_000, sectors)

    disk = Disk({(c, 0): track(c, range(4 if c == 1 else 5)) for c in range(3)})
    [lost] = [sector for sector in complete_disk(disk).sectors() if sector.lost]
    assert lost.address == (1, 0, first + 4, 3) and lost.inferred


def test_a_track_read_on_the_wrong_cylinder_is_moved_to_the_right_one():
    disk, warnings = make_disk("iso5654-2", 8)[0], []
    disk.tracks[5, 0] = disk.tracks[4, 0]
    done = complete_disk(disk, warn=warnings.append)
    assert {sector.cylinder for sector in done.sectors() if sector.lost} == {5}
    assert warnings == ["cylinder 5 side 0 holds the sectors of address 4"]


def test_blank_tracks_past_the_end_are_no_loss():
    disk = blank_disk(load_profile("ibm.180"))
    disk.tracks |= {(40, 0): Track(), (0, 1): Track()}
    done = complete_disk(disk)
    assert len(done.tracks) == 40 and not done.lost


GOOD = Sector(0, 0, 1, 0, b"a" * 128, Status.GOOD)


def test_only_a_sector_declared_defective_may_fail_its_crc():
    flagged = [
        replace(GOOD, data=flag * 128, deleted=True, status=Status.BAD) for flag in (b"F", b"D")
    ]
    assert [sector.lost for sector in flagged] == [False, True]


@pytest.mark.parametrize(
    ("other", "status", "others"),
    [
        (GOOD, Status.GOOD, ()),
        (replace(GOOD, status=Status.RECONSTRUCTED), Status.GOOD, ()),
        (replace(GOOD, data=b"b" * 128, status=Status.BAD), Status.GOOD, ()),
        (
            replace(GOOD, data=b"b" * 128, status=Status.RECONSTRUCTED),
            Status.CONFLICT,
            (b"b" * 128,),
        ),
        (replace(GOOD, deleted=True), Status.CONFLICT, ()),
    ],
)
def test_the_better_reading_wins_in_either_order(other, status, others):
    for best in better_sector(GOOD, other), better_sector(other, GOOD):
        assert (best.data, best.status, best.others) == (GOOD.data, status, others)


def test_a_third_reading_does_not_settle_a_conflict():
    readings = (GOOD, replace(GOOD, data=b"b" * 128), GOOD)
    [sector] = merge(*(Track(Encoding.FM, 250_000, [reading]) for reading in readings)).sectors
    assert sector.status is Status.CONFLICT


def test_a_second_reading_on_the_wrong_cylinder_is_listed_as_left_out():
    disk = make_disk("iso5654-2", 8)[0]
    disk.tracks[5, 0] = disk.tracks[4, 0]
    assert [each.position for each in flat_disk(disk).left_out] == [(5, 0)] * 26


@pytest.mark.parametrize("intruder", [{"cylinder": 99}, {"status": Status.BAD}], ids=str)
def test_of_two_sectors_with_one_number_a_flat_image_has_the_tracks_own_valid_one(intruder):
    disk = make_disk("iso5654-2", 4)[0]
    own = list(sectors := disk.tracks[2, 0].sectors)
    sectors.insert(0, other := replace(own[0], data=bytes(128), **intruder))
    flat = flat_disk(disk)
    assert flat.tracks[2, 0].sectors == own and [each.sector for each in flat.left_out] == [other]


def test_an_odd_step_that_contradicts_its_neighbour_is_not_merged_into_it():
    own, older = (make_disk("iso5654-2", 4, seed=seed)[0].tracks for seed in (0, 1))
    steps = {(2 * c, 0): own[c, 0] for c in range(4)} | {(3, 0): older[1, 0]}
    flat = flat_disk(Disk(steps))
    assert flat.tracks == own and [each.position for each in flat.left_out] == [(3, 0)] * 26
