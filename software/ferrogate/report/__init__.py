"""What is written about a medium, beside its image."""
