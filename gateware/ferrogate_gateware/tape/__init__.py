"""ISO 5652 tape cores, and the controllers made of them."""
