# TEMPORARY ALIAS
from sklearn_graphopt.mrf._solvers._dual._cover import lattice_directions

__all__ = ["lattice_directions"]
