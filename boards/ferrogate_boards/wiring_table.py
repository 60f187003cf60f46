"""The pin map of a board and an interface, as a Markdown table."""

from ferrogate_boards.board import Board
from ferrogate_boards.cables import CABLES
from ferrogate_boards.top import PinMap
from ferrogate_gateware.protocol.link import Interface


def wiring_table(board: Board, interface: Interface) -> str:
    head = ["Header", "FPGA pin", "Through", "Signal", *CABLES[interface].connectors]
    rows = [
        [
            connection.header_pin.label,
            connection.header_pin.pin,
            "driver" if connection.is_output else "receiver",
            connection.wire.name,
            *connection.wire.contacts,
        ]
        for connection in PinMap.of(board, interface).connections
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, ["---"] * len(head), *rows))
