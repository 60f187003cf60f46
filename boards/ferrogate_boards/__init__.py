"""Boards and the bitstream build."""
