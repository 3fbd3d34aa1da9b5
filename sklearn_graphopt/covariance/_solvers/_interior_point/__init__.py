"""The interior-point method, and the forms of the graphical lasso that it solves."""
