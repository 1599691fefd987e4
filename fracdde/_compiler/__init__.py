"""Expressions to the tapes that the kernels run."""
