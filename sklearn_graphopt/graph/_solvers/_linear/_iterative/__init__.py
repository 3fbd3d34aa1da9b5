"""Conjugate gradients with an approximate Cholesky factor."""
