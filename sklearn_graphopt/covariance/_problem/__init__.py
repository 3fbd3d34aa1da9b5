"""The forms of the graphical lasso, their results, and the certificates of those results."""
