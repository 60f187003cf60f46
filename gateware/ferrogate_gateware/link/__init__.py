"""The byte link to the host: UART, framing and command dispatch."""
