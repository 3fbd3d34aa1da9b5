"""The problems that the solvers take, each with its certificate, and the result that they give."""
