"""Commands, statuses and frame layouts: the one definition for device and host."""
