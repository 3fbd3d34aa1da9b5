"""Minimisation by graph cuts: exact for two labels, and by moves for more."""
