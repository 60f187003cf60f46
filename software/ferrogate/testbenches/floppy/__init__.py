"""The test benches of the floppy cores."""
