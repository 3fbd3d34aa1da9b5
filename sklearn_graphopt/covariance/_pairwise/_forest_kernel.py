# TEMPORARY ALIAS
from sklearn_graphopt.covariance._pairwise._solvers._forest_kernel import grow_forest

__all__ = ["grow_forest"]
