"""The host side of the Pertec formatted interface."""
