"""GLE-ADMM and GLENE, and the iteration that they share."""
