"""The random walker's solvers."""
