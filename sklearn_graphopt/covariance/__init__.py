"""Learn a sparse precision matrix: the columns of X are the nodes of the graph."""

from sklearn_graphopt._utils._public import publish as _publish
from sklearn_graphopt.covariance._admm import GraphicalLassoADMM
from sklearn_graphopt.covariance._bcd import GraphicalLassoBCD
from sklearn_graphopt.covariance._graphical_lasso import GraphicalLasso, graphical_lasso
from sklearn_graphopt.covariance._inference._debiased import DebiasedGraphicalLasso
from sklearn_graphopt.covariance._interior_point import GraphicalLassoInteriorPoint
from sklearn_graphopt.covariance._moments._polychoric_correlation import polychoric_correlation
from sklearn_graphopt.covariance._nodewise._isee import ISEE
from sklearn_graphopt.covariance._nodewise._neighborhood import NeighborhoodSelection
from sklearn_graphopt.covariance._pairwise._threshold import EdgeThreshold
from sklearn_graphopt.covariance._primal import GraphicalLassoPrimal
from sklearn_graphopt.covariance._projected_gradient import GraphicalLassoProjectedGradient
from sklearn_graphopt.covariance._quadratic import GraphicalLassoQuadratic
from sklearn_graphopt.covariance._selection._cv import GraphicalLassoCV
from sklearn_graphopt.covariance._selection._information import GraphicalLassoIC
from sklearn_graphopt.covariance._selection._path import graphical_lasso_path
from sklearn_graphopt.covariance._selection._significance import significance_alpha
from sklearn_graphopt.covariance._selection._stability import GraphicalLassoStARS

__all__ = [
    "ISEE",
    "DebiasedGraphicalLasso",
    "EdgeThreshold",
    "GraphicalLasso",
    "GraphicalLassoADMM",
    "GraphicalLassoBCD",
    "GraphicalLassoCV",
    "GraphicalLassoIC",
    "GraphicalLassoInteriorPoint",
    "GraphicalLassoPrimal",
    "GraphicalLassoProjectedGradient",
    "GraphicalLassoQuadratic",
    "GraphicalLassoStARS",
    "NeighborhoodSelection",
    "graphical_lasso",
    "graphical_lasso_path",
    "polychoric_correlation",
    "significance_alpha",
]

_publish(__name__)
