"""Judging a medium by its standard, clause by clause."""
