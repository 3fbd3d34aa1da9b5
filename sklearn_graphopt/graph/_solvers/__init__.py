"""The algorithms behind maximum flow and Laplacian systems."""
