"""Split a graphical lasso into independent blocks, call a solver on each, and join the results."""
