"""Finding, choosing and following equilibria."""
