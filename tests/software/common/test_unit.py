"""Stopping a drive after a call has failed."""

import signal
from types import SimpleNamespace

import pytest

from ferrogate import DeviceError
from ferrogate.common.unit import Access, Unit
from tests.software.watched import ctrl_c_enabled


def fail_with(stop):
    with Unit(SimpleNamespace(stop=stop), Access())._operating():
        raise ZeroDivisionError


def test_a_second_ctrl_c_waits_until_the_drive_has_stopped():
    stopped = []

    def stop():
        signal.raise_signal(signal.SIGINT)
        stopped.append(True)

    with ctrl_c_enabled(), pytest.raises(KeyboardInterrupt):
        fail_with(stop)
    assert stopped


def test_a_drive_that_cannot_be_stopped_does_not_hide_the_first_error():
    def stop():
        raise DeviceError("the board has gone")

    with pytest.raises(ZeroDivisionError):
        fail_with(stop)
