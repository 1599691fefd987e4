"""Cuts a grid into jobs, and runs them on cores or a cluster."""
