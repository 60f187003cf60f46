"""Amaranth cores. Those in docs/cores.md are public; every other name is private."""
