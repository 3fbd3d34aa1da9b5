"""Learn a graph Laplacian: the columns of X are the nodes of the graph."""

from sklearn_graphopt._utils._public import publish as _publish
from sklearn_graphopt.laplacian._first_order import LaplacianADMM, LaplacianMM
from sklearn_graphopt.laplacian._generalized import GeneralizedLaplacian
from sklearn_graphopt.laplacian._glene import LaplacianGLENE
from sklearn_graphopt.laplacian._newton import LaplacianNewton
from sklearn_graphopt.laplacian._smooth_signal import SmoothSignalGraph

__all__ = [
    "GeneralizedLaplacian",
    "LaplacianADMM",
    "LaplacianGLENE",
    "LaplacianMM",
    "LaplacianNewton",
    "SmoothSignalGraph",
]

_publish(__name__)
