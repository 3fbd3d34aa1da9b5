"""The solvers of the graphical lasso: a file for each algorithm, or a folder if it has parts."""
