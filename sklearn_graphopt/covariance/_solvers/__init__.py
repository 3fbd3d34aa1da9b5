"""The solvers beside block coordinate ascent on the dual: one file for each algorithm."""
