"""Trajectories: the fixed-step and adaptive drivers."""
