"""Finding a board among the serial ports, and the baud rate at which it answers."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import product

from serial.tools import list_ports

from ferrogate.common.errors import DeviceError
from ferrogate.link.client import Link, NoAnswerError
from ferrogate.link.transport import SerialTransport
from ferrogate_gateware.protocol.link import BAUD_RATES, USB_IDS, USB_PRODUCT

_FT2232H = (0x0403, 0x6010)
_ANY_RATE = 115_200  # at which to open a port, since not every system can open it at ours
# Seconds to wait at each rate. A board answers at once, unless it or the host is very busy.
_PATIENCE = 0.05, 0.7


class NoBoardError(DeviceError):
    """No port was named, and none may be a board."""


def _candidates() -> list[str]:
    """The ports that may be a board. No other is opened, since it could be any equipment."""
    ports = sorted(list_ports.comports())
    native = [
        port.device
        for port in ports
        # The USB IDs are shared with other projects, and Windows does not report the product name.
        if (port.vid, port.pid) == USB_IDS and port.product in (USB_PRODUCT, None)
    ]
    # An FT2232H makes two ports, and the boards wire their UART to the second.
    return native + [port.device for port in ports if (port.vid, port.pid) == _FT2232H][::-1]


def _parse(device: str) -> tuple[str, Sequence[int]]:
    port, at, rate = device.rpartition("@")
    if not at:
        return device, BAUD_RATES
    if not rate.isdecimal() or not int(rate):
        raise DeviceError(f"{rate!r} is not a baud rate; write the device as PORT or PORT@BAUD")
    return port, [int(rate)]


def _connect(transport: SerialTransport, rates: Sequence[int], patience: float) -> Link:
    """Try each rate in turn. A board ignores what comes at a wrong one."""
    failure: DeviceError | None = None
    for rate in rates:
        try:
            transport.set_baud_rate(rate)
            link = Link(transport, patience=patience)
        except DeviceError as error:
            # If the port could run at an earlier rate, its silence is the more useful error.
            failure = failure if isinstance(failure, NoAnswerError) else error
            continue
        if link.identity.has_flow_control:
            transport.use_flow_control()
        return link
    assert failure
    raise failure


@contextmanager
def open_port(device: str | None) -> Iterator[Link]:
    """Open the link to `PORT` or `PORT@BAUD`, or else to the first board that answers."""
    failure: DeviceError = NoBoardError(
        "no board is plugged in; name its port, or sim:FILE, with --device"
    )
    ports = [_parse(name) for name in ([device] if device else _candidates())]
    for patience, (port, rates) in product(_PATIENCE, ports):
        with ExitStack() as stack:
            try:
                transport = stack.enter_context(closing(SerialTransport(port, _ANY_RATE)))
                link = stack.enter_context(_connect(transport, rates, patience))
            except NoAnswerError as error:
                failure = error
            except DeviceError as error:
                failure = failure if isinstance(failure, NoAnswerError) else error
            else:
                yield link
                return
    raise failure
