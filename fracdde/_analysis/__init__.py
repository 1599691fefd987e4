"""The stability of an equilibrium, from the equations alone."""
