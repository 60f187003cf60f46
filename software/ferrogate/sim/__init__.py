"""The compiled simulator, and pin-level models of the drives."""
