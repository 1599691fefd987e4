"""Branches in one parameter and curves in two, each a problem for the continuation."""
