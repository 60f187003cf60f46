"""Clock recovery, equalisation and merging for captures, clean or damaged."""
