"""The graphical lasso problem, its certificate and its components."""
