"""The linear algebra of Laplacians on a list of edges, whose kernels all the solvers share."""
