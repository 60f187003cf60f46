"""The ninetrack controller."""

from ferrogate_gateware.common.interlock import WriteInterlock
from ferrogate_gateware.link.controller import Controller
from ferrogate_gateware.protocol.link import Interface
from ferrogate_gateware.tape.pins import ninetrack_pins


class NinetrackController(Controller):
    interface = Interface.NINETRACK

    def __init__(self, *, clock_frequency: int, buffer_size: int, can_write: bool = True) -> None:
        self.interlock = WriteInterlock() if can_write else None
        super().__init__(
            ninetrack_pins(can_write=can_write),
            clock_frequency=clock_frequency,
            buffer_size=buffer_size,
            can_write=can_write,
        )
