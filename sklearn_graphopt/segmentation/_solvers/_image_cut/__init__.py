"""Minimise a Potts energy on a grid of pixels, without a list of edges."""
