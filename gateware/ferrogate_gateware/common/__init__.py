"""Building blocks that know neither medium."""
