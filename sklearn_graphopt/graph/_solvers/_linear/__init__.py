"""Linear systems in a grounded Laplacian."""
