"""The Pertec controller."""

from ferrogate_gateware.common.interlock import WriteInterlock
from ferrogate_gateware.link.controller import Controller
from ferrogate_gateware.protocol.link import Interface
from ferrogate_gateware.tape.pins import pertec_pins


class PertecController(Controller):
    interface = Interface.PERTEC

    def __init__(
        self, *, clock_frequency: int, buffer_size: int, can_write: bool = True, probe: bool = False
    ) -> None:
        self.has_probe = probe
        self.interlock = WriteInterlock() if can_write else None
        super().__init__(
            pertec_pins(can_write=can_write, probe=probe),
            clock_frequency=clock_frequency,
            buffer_size=buffer_size,
            can_write=can_write,
        )
