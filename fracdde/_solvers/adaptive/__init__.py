"""The adaptive Radau solver."""
