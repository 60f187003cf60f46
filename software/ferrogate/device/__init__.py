"""Talking to a controller: transport, protocol client and drives."""
