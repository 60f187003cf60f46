"""The test benches of the tape cores."""
