"""Systems with a non-negative right-hand side, solved with a proven bound on the error."""
