"""The files on a tape or diskette, as its labels describe them."""
