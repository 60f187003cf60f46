"""The floppy commands and the demo, on simulated drives at their true speed."""

import hashlib
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from ferrogate.floppy.layout.image import image_sizes, lay_out_image
from ferrogate.floppy.layout.profiles import load_profile
from tests.benchmarks.floppy.speed import DISKDEFS
from tests.software.containers import open_medium
from tests.software.floppy.disks import assert_cell_for_cell, report

slow = pytest.mark.slow
QUICK = "--start-ms", 480, "--step-ms", 3, "--settle-ms", 15


def read(cli, medium, *options, status=0):
    device = "--device", f"sim:{medium}"
    cli("floppy", "read", "out.img", *device, "--no-recover", *QUICK, *options, status=status)
    assert {sector["decoder"] for sector in report("out.img")["sectors"]} == {"gateware"}
    return Path("out.img").read_bytes()


@pytest.mark.parametrize(
    ("capture", "image", "size"),
    [
        ("mfm-16x256.scp", "mfm-16x256.img", 8192),
        pytest.param("pc360k-kryoflux.zip", "pc360k.img", 9216, marks=slow),
    ],
)
def test_the_first_cylinder_of_a_real_disk(cli, samples, capture, image, size):
    expected = (samples / "floppy" / image).read_bytes()[:size]
    assert read(cli, samples / "floppy" / capture, "--tracks", "c=0") == expected


@slow
def test_a_real_fm_track(cli, samples):
    image = read(cli, samples / "floppy" / "fm-10x256.scp", "--tracks", "c=0:h=0")
    assert hashlib.sha256(image).hexdigest() == (
        "b35675eadfd4c20373dde78b7349e8f8d21336fd0d5de92fd71191f7dd408b52"
    )


@slow
def test_a_real_iso_disk_with_a_damaged_sector(cli, samples):
    capture = samples / "floppy" / "iso8378-2-layout.hfe"
    image = read(cli, capture, "--format", "iso8378-2", "--tracks", "c=0", status=3)
    right = capture.with_suffix(".img").read_bytes()[: 2048 + 4096]
    assert (image[:1152], image[1280:]) == (right[:1152], right[1280:])


def write(cli, name):
    profile = load_profile(name)
    image = random.Random(name).randbytes(min(image_sizes(profile)))
    Path("in.img").write_bytes(image)
    options = "--format", name, "--tracks", "c=0", "--precompensation-ns", 0, *QUICK
    output = cli("floppy", "write", "in.img", "--device", "sim:new.scp", *options).output
    assert f"{profile.sides} verified" in output
    return profile, image


@slow
@pytest.mark.parametrize("name", ["iso8378-2", "iso5654-2"])
def test_what_is_written_is_the_standard_cell_for_cell(cli, name):
    profile, image = write(cli, name)
    disk, captured = lay_out_image(image, profile), open_medium(Path("new.scp"))
    for side in range(profile.sides):
        layout, flux = profile.track_format(0, side), captured.tracks[0, side]
        times = flux.times[slice(*flux.times.searchsorted(flux.index[:2]))] - flux.index[0]
        written = times / flux.tick_rate * 2 * layout.rate
        assert_cell_for_cell(written, disk.tracks[0, side], layout, profile.rpm)


@slow
@pytest.mark.parametrize(("name", "size"), [("iso8378-2", 6144), ("iso5654-2", 3328)])
def test_greaseweazle_reads_what_is_written(cli, peer, name, size):
    command = peer("gw"), "convert", "--diskdefs", DISKDEFS, "--format", name, "--tracks", "c=0"
    _, image = write(cli, name)
    subprocess.run([*command, "new.scp", "gw.img"], check=True, capture_output=True)
    assert Path("gw.img").read_bytes()[:size] == image[:size]


@pytest.mark.slow
def test_formatting_with_an_interleave_and_a_bad_cylinder(cli):
    options = "--format", "iso5654-2", "--tracks", "c=1-2", "--sequence", 2, "--bad-cylinders", 1
    cli("floppy", "format", "--device", "sim:new.scp", "--no-verify", *options, *QUICK)
    cli("convert", "new.scp", "new.imd", "--tracks", "c=1-2")
    sectors = report("new.imd")["sectors"]
    assert [(s["cylinder"], s["number"]) for s in sectors[:3]] == [(1, 1), (1, 3), (1, 5)]
    assert [t["cylinder"] for t in report("new.imd")["provenance"]["layout"] if t["bad"]] == [1]


def test_a_protected_disk_is_left_as_it_is_and_the_pins_can_be_watched(cli):
    Path("in.img").write_bytes(bytes(163_840))
    Path("in.img").chmod(0o444)
    options = "--format", "ibm.160", "--tracks", "c=0", "--vcd", "pins.vcd", *QUICK
    failure = cli("floppy", "format", "--device", "sim:in.img", *options, status=1)
    assert "write-protected" in failure.stderr
    assert Path("in.img").read_bytes() == bytes(163_840)
    assert " write_protect $end" in Path("pins.vcd").read_text()


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("format --device sim:new.scp", 2, "--format"),
        ("format --device sim:new.scp --format iso5654-2 --sequence 0", 1, "sequence"),
        ("format --device sim:new.scp --format iso5654-2 --bad-cylinders 0", 1, "cylinder"),
        ("read out.img --device sim:absent.scp", 1, "absent.scp"),
        ("format --device sim:new.scp --format ibm.160 --sim quirk=burst", 1, "slow-start"),
        ("format --device sim:new.scp --format ibm.160 --sim unit=9", 1, "--sim unit"),
        ("format --device sim:new.scp --format ibm.160 --sim board=abacus", 1, "abacus"),
        ("format --device sim:new.scp --format ibm.160 --sim quirk=no-5v", 1, "5 V"),
        ("read out.txt --device sim:absent.scp", 1, ".img"),
        ("read out.img --device absent --vcd pins.vcd", 2, "sim:FILE"),
    ],
)
def test_wrong_use(cli, arguments, status, words):
    assert words in cli("floppy", *arguments.split(), status=status).stderr
    assert not list(Path().iterdir())


@slow
@pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_read_that_is_stopped_from_outside_can_be_resumed(cli, name):
    image = random.Random(0).randbytes(163_840)
    Path("in.img").write_bytes(image)
    options = "--device", "sim:in.img", "--format", "ibm.160", "--single-step"
    arguments = "floppy", "read", "out.img", *options
    with subprocess.Popen(
        [sys.executable, "-m", "ferrogate", *arguments],
        # A shell's background job inherits an ignored SIGINT, so restore the default.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as reader:
        while reader.poll() is None and not Path("out.img.checkpoint.imd.report.json").exists():
            time.sleep(0.05)
        reader.send_signal(getattr(signal, name))
    assert reader.returncode
    cli(*arguments, "--tracks", "c=0", "--resume", status=3)
    assert Path("out.img").read_bytes()[:4096] == image[:4096]


@slow
def test_doctor_passes_a_healthy_drive(cli):
    Path("in.img").write_bytes(random.Random(0).randbytes(163_840))
    lines = cli("doctor", "--device", "sim:in.img").stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["ok"] * 9


@pytest.mark.slow
def test_the_demo(cli):
    output = cli("demo", "--keep", "kept").output
    assert "differ from what was written: 0" in output
    assert "blames tracks 3 and 8" in output
    assert report("kept/disk.img")["counts"]["good"] == 63
    assert "not empty" in cli("demo", "--keep", "kept", status=1).stderr


def test_an_existing_output_is_named_before_a_medium_that_cannot_be_read(cli):
    Path("keep.imd").write_bytes(b"older")
    Path("junk.bin").write_bytes(b"\xff" * 99)
    command = "floppy", "read", "keep.imd", "--device", "sim:junk.bin"
    assert "keep.imd exists" in cli(*command, status=1).stderr
    assert "junk.bin matches no capture" in cli(*command, "--force", status=1).stderr
