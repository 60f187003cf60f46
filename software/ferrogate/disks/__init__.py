"""Whole disks: laying them out, placing their tracks, and merging readings of them."""
