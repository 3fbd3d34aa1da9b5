"""The algorithms that minimise a pairwise energy, or a sum of subproblems."""
