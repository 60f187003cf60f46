"""Container formats, one module each."""
