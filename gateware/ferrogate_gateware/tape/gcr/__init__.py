"""The ISO 5652 codec: bytes to rows of flux transitions, and read lines to checked bytes."""
