"""Looking at the pins of the simulation that `open_tape` or `open_floppy` starts."""

import signal
from contextlib import contextmanager

from ferrogate.sim import bench


class Watched(bench.Bench):
    """`Watched.latest` is the last one made."""

    _hook = None

    def __init__(self, *arguments, **keywords):
        super().__init__(*arguments, **keywords)
        Watched.latest = self

    def active(self, *pins):
        return [pin for pin in pins if self.harness.get(f"pins.{pin}")]

    def press_ctrl_c_when(self, *pins):
        self._hook = pins

    def read(self):
        received = super().read()
        if self._hook and self.active(*self._hook):
            self._hook = None
            signal.raise_signal(signal.SIGINT)
        return received


@contextmanager
def ctrl_c_enabled():
    """A job in the background starts with it ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
