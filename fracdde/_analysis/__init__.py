"""Equilibria and their stability, from the equations alone."""
