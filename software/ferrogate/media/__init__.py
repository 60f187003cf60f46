"""The data model: what every reader gives and every writer takes."""
