"""Laplacian systems on an implicit grid, by multigrid whose coarse nodes follow the weights."""
