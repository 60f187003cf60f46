"""The host's link against the gateware's, with a controller that echoes what it gets."""

import random
import signal

import pytest

from ferrogate.link.client import DataLostError, Link, NoAnswerError
from ferrogate.link.frames import Deframer, frame, pack
from ferrogate.sim.options import Simulation
from ferrogate_gateware.protocol.link import SILENCE_SECONDS, HostHeader, Interface
from tests.software.link.echo import CLOCK, bench_with
from tests.software.link.faults import FaultyTransport
from tests.software.watched import ctrl_c_enabled


@pytest.fixture
def bench():
    return bench_with()


def wait(bench, seconds):
    end = bench.now() + seconds
    while bench.now() < end:
        bench.read()


def test_frame_is_that_of_rfc_1662():
    assert frame(b"123456789") == b"\x7e123456789\x26\x39\xf4\xcb\x7e"
    assert frame(b"\x7e\x7d").startswith(b"\x7e\x7d\x5e\x7d\x5d")
    assert Deframer().feed(b"junk" + frame(b"\x7d\x5e\x7e")) == [b"\x7d\x5e\x7e"]


def test_a_number_too_large_for_its_field_is_refused():
    with pytest.raises(ValueError, match="sequence cannot be 256"):
        pack(HostHeader, sequence=256)


def test_identity(bench):
    identity = Link(bench).identity
    assert (identity.version, identity.interface) == (1, Interface.PERTEC)
    assert (identity.clock_frequency, identity.link_rate) == (CLOCK, 100_000)
    assert (identity.buffer_size, identity.can_write, identity.has_probe) == (1024, 1, 0)


def test_streams_more_than_the_buffers_hold_at_nearly_the_line_rate(bench):
    link, data = Link(bench), random.Random(1).randbytes(80_000)
    link.send(data)
    assert link.receive(len(data), timeout=1) == data
    assert (link.resent_frames, link.damaged_frames) == (0, 0)
    assert bench.now() < 1.25 * len(data) / link.identity.link_rate


def test_buffer_fills_to_the_last_byte_and_no_further(bench):
    link, data = Link(bench), random.Random(2).randbytes(1500)
    bench.harness.schedule("pins.stall", [bench.harness.cycle, CLOCK // 5], [1, 0])
    levels = []
    bench.harness.on_edges = lambda name, _, values: name == "pins.level" and levels.extend(values)
    link.send(data)
    assert link.receive(len(data), timeout=1) == data
    assert max(levels) == 1024


def test_a_frame_that_does_not_fit_is_dropped_whole(bench):
    link = Link(bench)
    bench.harness.set("pins.stall", 1)
    bench.write(frame(bytes([0x44, link._expected]) + bytes(1025)))
    wait(bench, 0.02)
    assert bench.harness.get("pins.level") == 0


@pytest.mark.parametrize("seed", range(4))
def test_damage_towards_the_device_changes_nothing(bench, seed):
    faulty = FaultyTransport(bench, seed=seed, to_device=1e-3)
    link, data = Link(faulty), random.Random(seed).randbytes(20_000)
    link.send(data)
    assert link.receive(len(data), timeout=5) == data
    assert faulty.faults > 10
    link.send(b"end")
    assert link.receive_some(timeout=5) == b"end"


@pytest.mark.parametrize("seed", range(4))
def test_damage_towards_the_host_is_made_good_from_the_devices_memory(seed):
    bench = bench_with(reply_buffer_size=1 << 15)
    faulty = FaultyTransport(bench, seed=seed, to_host=3e-4, to_device=1e-4)
    link, data = Link(faulty), random.Random(seed).randbytes(40_000)
    link.send(data)
    assert link.receive(len(data), timeout=5) == data
    assert link.resend_requests > 3


@pytest.mark.parametrize("seed", range(4))
def test_what_the_device_has_forgotten_is_lost_and_never_wrong(seed):
    bench = bench_with(Simulation(damage=0.1, seed=seed))
    bench.host.latency = 0.01  # in which the device sends twice what it can remember
    link, losses = Link(bench), 0
    for attempt in range(6):
        data, got = random.Random(attempt).randbytes(4000), b""
        link.send(data)
        try:
            while len(got) < len(data):
                got += link.receive_some(timeout=5)
        except DataLostError:
            losses += 1
            link.open()
        assert data.startswith(got)
    assert losses


@pytest.mark.parametrize(
    ("design", "drops"), [({"flow_control": True}, False), ({"reply_buffer_size": 1 << 15}, True)]
)
def test_a_stall_longer_than_the_hosts_buffers_loses_nothing(design, drops):
    bench = bench_with(buffer_size=1 << 15, **design)
    link, data = Link(bench), random.Random(1).randbytes(30_000)
    send_without_reply(bench, link, data)
    bench.stall(0.5)
    assert link.receive(len(data), timeout=0.3) == data
    assert bool(bench.host.dropped_bytes) == drops


def test_after_a_loss_the_end_of_the_stream_can_still_be_had():
    bench = bench_with(buffer_size=1 << 15)
    link, data = Link(bench), random.Random(1).randbytes(30_000)
    send_without_reply(bench, link, data)
    bench.stall(0.5)
    got = b""
    with pytest.raises(DataLostError):
        while True:
            got += link.receive_some(timeout=1)
    assert data.startswith(got) and link.untaken == 0
    assert len(got) + link.skip_loss(100) + 100 == len(data)
    assert link.receive(100, timeout=1) == data[-100:]


def send_without_reply(bench, link, data):
    bench.harness.set("pins.stall", 1)
    link.send(data)
    link.idle(0.5)
    assert link.untaken == len(data)
    bench.harness.set("pins.stall", 0)


def test_the_first_stall_falls_within_the_first_data():
    bench = bench_with(Simulation(stall=0.2))
    link = Link(bench)
    assert bench.host.stalls == 0
    link.send(bytes(300))
    assert link.receive(300, timeout=0.1) == bytes(300)
    assert bench.host.stalls == 1 and bench.now() > 0.2


def test_a_new_host_takes_over_from_one_killed_in_mid_frame(bench):
    old = Link(bench)
    old.send(bytes(5000))
    old.receive(100, timeout=1)
    bench.write(frame(b"\x44\x00half a frame")[:9] + b"\x7d")
    new = Link(bench)
    new.send(b"fresh")
    assert new.receive_some(timeout=1) == b"fresh"


def test_a_whole_session_replayed_is_not_acted_on_again(bench):
    sent, write = [], bench.write
    bench.write = lambda data: (sent.append(data), write(data))
    link = Link(bench)
    link.send(b"once")
    assert link.receive(4, timeout=1) == b"once"
    write(b"".join(sent))
    link.send(b"next")
    assert link.receive(4, timeout=1) == b"next"


def test_the_device_notices_silence(bench):
    bench.read()
    assert bench.harness.get("pins.silent")
    Link(bench)
    wait(bench, SILENCE_SECONDS * 0.95)
    assert not bench.harness.get("pins.silent")
    wait(bench, SILENCE_SECONDS * 0.1)
    assert bench.harness.get("pins.silent")


def test_no_answer(bench):
    bench.write = lambda data: None
    with pytest.raises(NoAnswerError, match="does not answer"):
        Link(bench)


def test_ctrl_c_does_not_keep_the_link_from_resetting_the_device(bench, monkeypatch):
    def press_and_write(data):
        signal.raise_signal(signal.SIGINT)
        write(data)

    write = bench.write
    bench.harness.set("pins.stall", 1)
    with ctrl_c_enabled(), pytest.raises(KeyboardInterrupt), Link(bench) as link:
        link.send(b"a request")
        link.idle(0.01)
        assert bench.harness.get("pins.level")
        monkeypatch.setattr(bench, "write", press_and_write)
    assert not bench.harness.get("pins.level")
