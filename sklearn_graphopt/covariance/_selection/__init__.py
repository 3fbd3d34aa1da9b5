"""Ways to choose the penalty of a graphical lasso."""
