"""Host software. The names in ``__all__`` are public; every module below is private."""

__version__ = "0.1.0"
