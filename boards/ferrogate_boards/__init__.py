"""Bitstreams: boards, their wiring, and the build. docs/boards.md tells how to add a board."""

from ferrogate_boards.board import Board, BoardError, HeaderPin, connector_pins
from ferrogate_boards.links import SerialLink, UsbLink

__all__ = ["Board", "BoardError", "HeaderPin", "SerialLink", "UsbLink", "connector_pins"]
