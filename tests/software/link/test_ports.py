"""The host stack over a real pseudo-terminal, and the search for a board."""

import os
import random
import select
import socket
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from types import SimpleNamespace

import pytest

from ferrogate.common.errors import DeviceError
from ferrogate.floppy.jobs.reader import DiskReader
from ferrogate.floppy.sim.drive import FloppyDriveModel, simulated_device
from ferrogate.jobs.devices import connect_floppy
from ferrogate.link import ports
from ferrogate.link.drain import Drain
from ferrogate.link.transport import SerialTransport
from ferrogate.sim.bench import Bench
from ferrogate_gateware.protocol.link import BAUD_RATES
from tests.software.floppy.rig import MECHANISM, OPTIONS, PROFILE, content, recorded, sectors
from tests.software.link.echo import bench_with
from tests.software.watched import ctrl_c_enabled

pty = pytest.importorskip("pty", reason="this system has no pseudo-terminals")


@contextmanager
def board():
    """A simulated board behind a port. Gives the port's name, and a way to unplug it."""
    bench = Bench(simulated_device(), FloppyDriveModel(recorded(), MECHANISM))
    (outer, inner), unplugged = pty.openpty(), threading.Event()
    os.set_blocking(outer, False)

    def serve():
        waiting = b""
        while not unplugged.is_set():
            readable, writable, _ = select.select([outer], [outer], [], 0)
            bench.write(os.read(outer, 4096) if readable else b"")
            waiting += bench.read()
            waiting = waiting[os.write(outer, waiting) if writable else 0 :]
        os.close(outer)

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield os.ttyname(inner), unplugged.set
    finally:
        unplugged.set()
        thread.join()
        os.close(inner)


def listed(monkeypatch, *found):
    class Port(SimpleNamespace):
        def __lt__(self, other):
            return self.device < other.device

    listing = [Port(device=name, vid=vid, pid=pid, product=text) for name, vid, pid, text in found]
    monkeypatch.setattr(ports.list_ports, "comports", lambda: listing)


def test_a_board_is_found_and_a_disk_is_read(monkeypatch):
    with board() as (name, _):
        listed(monkeypatch, (name, 0x0403, 0x6010, "iCEBreaker"))
        reader = DiskReader(profile=PROFILE, double_step=False)
        with connect_floppy(None, OPTIONS) as drive:
            reader.read(drive)
    assert content(reader.disk()) == content(sectors())


def test_a_board_that_is_unplugged_is_named():
    with board() as (name, unplug), connect_floppy(f"{name}@115200", OPTIONS) as drive:
        with pytest.raises(DeviceError, match="has gone"):
            DiskReader(profile=PROFILE, double_step=False).read(drive, after_cylinder=unplug)


def test_other_peoples_equipment_is_left_alone(monkeypatch, tmp_path):
    listed(
        monkeypatch,
        (str(tmp_path / "modem"), 0x0403, 0x6001, "FT232R"),
        (str(tmp_path / "gadget"), 0x1209, 0x0001, "Something else"),
    )
    with pytest.raises(DeviceError, match="no board is plugged in"), ports.open_port(None):
        pass


@pytest.mark.parametrize(("suffix", "message"), [("", "cannot open"), ("@fast", "not a baud rate")])
def test_a_wrong_port_gets_one_clear_line(suffix, message, tmp_path):
    with pytest.raises(DeviceError, match=message), ports.open_port(f"{tmp_path / 'no'}{suffix}"):
        pass


class FakePort:
    """A transport with a board behind it, which is understood only at one rate."""

    def __init__(self, bench, right_rate):
        self.bench, self.right_rate, self.rate, self.flow_control = bench, right_rate, None, False
        self.now, self.read = bench.now, bench.read

    def set_baud_rate(self, rate):
        self.rate = rate

    def use_flow_control(self):
        self.flow_control = True

    def write(self, data):
        self.bench.write(data if self.rate == self.right_rate else data[::2])

    def close(self):
        pass


@pytest.mark.parametrize("flow_control", [False, True])
def test_the_baud_rate_is_found_at_once_and_rts_is_used_only_if_wired(monkeypatch, flow_control):
    bench = bench_with(flow_control=flow_control)
    bench.read()  # the header that a device sends after its reset is long gone
    port = FakePort(bench, BAUD_RATES[-1])
    monkeypatch.setattr(ports, "SerialTransport", lambda *_: port)
    with ports.open_port("a port"):
        assert bench.now() < 0.2 and port.flow_control == flow_control


def test_the_port_is_drained_while_the_program_does_something_else():
    outer, inner = pty.openpty()
    data, got = random.Random(0).randbytes(2_000_000), b""
    with closing(SerialTransport(os.ttyname(inner), 115_200)) as transport:
        # The writer is another process, and this one reads nothing until that has ended.
        subprocess.run(["cat"], input=data, stdout=outer, check=True, timeout=60)
        while len(got) < len(data):
            got += transport.read()
    os.close(outer)
    os.close(inner)
    assert got == data


def test_a_killed_program_leaves_the_port_free():
    outer, inner = pty.openpty()
    name = os.ttyname(inner)
    program = f"""
import os
from ferrogate.link.drain import Drain
from ferrogate.link.transport import SerialTransport
transport = SerialTransport({name!r}, 115_200)
os.kill(os.getpid(), 9)
"""
    # Its error stream closes only when the process that drains the port has ended too.
    killed = subprocess.run([sys.executable, "-c", program], stderr=subprocess.PIPE, timeout=60)
    assert (killed.returncode, killed.stderr) == (-9, b"")
    SerialTransport(name, 115_200).close()
    os.close(outer)
    os.close(inner)


def test_ctrl_c_at_the_terminal_leaves_the_port_readable():
    """It goes to the whole process group, and the link is still needed to stop the drive."""
    program = """
import os, pty, signal
from ferrogate.link.drain import Drain
from ferrogate.link.transport import SerialTransport
outer, inner = pty.openpty()
transport = SerialTransport(os.ttyname(inner), 115_200)
signal.signal(signal.SIGINT, lambda *_: None)
os.killpg(0, signal.SIGINT)
os.write(outer, b"stopped")
while not (got := transport.read()):
    pass
print(got.decode())
"""
    with ctrl_c_enabled():
        command = sys.executable, "-c", program
        assert subprocess.check_output(command, start_new_session=True, timeout=60) == b"stopped\n"


def test_a_piece_that_half_fits_the_pipe_is_passed_on_whole():
    """A terminal gives less at a time than a pipe takes in one piece, but other ports do not."""
    data, got = random.Random(0).randbytes(500_000), b""
    ours, theirs = socket.socketpair()
    with ours, theirs, closing(Drain(theirs.fileno())) as drain:
        ours.sendall(data[:5000])
        select.select([drain._pipe], [], [], 60)
        ours.sendall(data[5000:])
        ours.close()
        with pytest.raises(OSError, match="closed"):
            while True:
                got += drain.read(1)
    assert got == data
