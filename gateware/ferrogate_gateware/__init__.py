"""Amaranth cores. The names in `ferrogate_gateware.cores` are public; all others are private."""
