"""Whole tasks, from a file or a drive to an image and its report."""
