"""The solvers of the second-order approximation of the graphical lasso."""
