"""Grids and ensembles."""
