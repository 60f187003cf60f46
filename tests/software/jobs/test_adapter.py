"""`doctor --adapter`, on the gateware with nothing but an adapter's faults on its pins."""

import pytest

from ferrogate.floppy.drives.drive import DriveOptions as FloppyOptions
from ferrogate.floppy.sim.drive import simulated_device
from ferrogate.jobs.doctor import examine
from ferrogate.sim.bench import simulate
from ferrogate.tape.drives.profile import DriveOptions as TapeOptions
from ferrogate.tape.sim.device import design
from ferrogate_gateware.protocol.link import Interface
from tests import manual

FLOPPY, NINETRACK, PERTEC = Interface.FLOPPY, Interface.NINETRACK, Interface.PERTEC
FLOPPY_STATUS = "index", "track_0", "write_protect", "ready"
PERTEC_STATUS = [
    "online",
    "ready",
    "rewinding",
    "bot",
    "eot",
    "file_protect",
    "nrzi",
    "at_high_speed",
    "fault",
]
MOVING_OR_WRITING = {
    FLOPPY: ("step", "write_gate"),
    NINETRACK: ("forward", "reverse", "rewind", "unload", "write_enable"),
    PERTEC: ("go", "rewind", "unload", "load", "write"),
}


class BareAdapter:
    """`grounded` inputs are always active. `bridge` joins an output to an input."""

    def __init__(self, interface, grounded, bridge):
        self.grounded, self.bridge, self.forbidden = grounded, bridge, MOVING_OR_WRITING[interface]
        self.watched = [f"pins.{pin}" for pin in (*self.forbidden, *bridge[:1])]

    def plan(self, harness, end):
        for pin in self.grounded:
            harness.set(f"pins.{pin}", 1)
        if self.bridge:
            harness.set(f"pins.{self.bridge[1]}", bool(harness.get(f"pins.{self.bridge[0]}")))
        return end

    def observe(self, harness):
        assert not any(harness.get(f"pins.{pin}") for pin in self.forbidden)


def findings(interface, grounded=(), bridge=()):
    device = simulated_device() if interface is FLOPPY else design(interface)
    with simulate(device, BareAdapter(interface, grounded, bridge)) as link:
        return list(examine(link, FloppyOptions(start_ms=0), TapeOptions(), adapter=True))


def failures(*arguments, **faults):
    return [each.detail for each in findings(*arguments, **faults) if not each.passed]


@pytest.mark.parametrize("interface", [FLOPPY, PERTEC])
def test_a_good_adapter_prints_what_the_manual_says(interface):
    link, *rest = findings(interface)
    assert link.passed
    assert [finding.check for finding in rest[-2:]] == ["inputs", "select"]
    for finding in rest:
        assert finding.passed
        assert f"ok    {finding.check:12} {finding.detail}\n" in manual.page("first-day")


@pytest.mark.slow
def test_a_transport_has_no_address():
    assert findings(NINETRACK)[-1].detail == "all 4 status lines are idle"


@pytest.mark.parametrize(("interface", "pins"), [(FLOPPY, FLOPPY_STATUS), (PERTEC, PERTEC_STATUS)])
def test_no_5_v(interface, pins):
    [detail] = failures(interface, grounded=pins)
    assert "5 V" in detail


@pytest.mark.parametrize(
    ("interface", "pins", "words"),
    [
        (FLOPPY, ["track_0"], "Track 0 (pin 26) is active"),
        (FLOPPY, ["index", "ready"], "Index (pin 8) and Ready (pin 34) are active"),
        (NINETRACK, ["bot"], "BOT is active"),
        (PERTEC, ["file_protect"], "IFPT (pin P2-32) is active"),
    ],
)
def test_a_grounded_input_is_named(interface, pins, words):
    [detail] = failures(interface, grounded=pins)
    assert detail.startswith(words)


@pytest.mark.parametrize(
    ("interface", "bridge", "words"),
    [
        (FLOPPY, ("motor", "write_protect"), "Write Protect (pin 28) is active"),
        (PERTEC, ("drive_address", "online"), "with --address 1, IONL (pin P2-44) is active"),
    ],
)
def test_a_bridge_from_an_output(interface, bridge, words):
    [detail] = failures(interface, bridge=bridge)
    assert words in detail


@pytest.mark.slow
def test_a_drive_that_was_left_on(cli):
    cli("floppy", "format", "--format", "ibm.180", "--tracks", "c=0", "--device", "sim:disk.scp")
    output = cli("doctor", "--adapter", "--device", "sim:disk.scp", status=1).output
    assert "take any cable off the adapter" in output
