"""The solvers that raise a lower bound on the energy, by dual decomposition into trees."""
