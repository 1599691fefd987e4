"""Grids of cells, their verdicts, and the map file."""
