"""FM and MFM floppy disk cores, and the controller made of them."""
