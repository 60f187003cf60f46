"""The test bench of the decoder of each recording."""
