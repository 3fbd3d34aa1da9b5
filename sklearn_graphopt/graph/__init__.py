"""Build graphs, find maximum flows, and solve Laplacian systems."""

from sklearn_graphopt._utils._public import publish as _publish
from sklearn_graphopt.graph._builders._graphs import from_networkx, grid_graph, knn_graph, rbf_graph
from sklearn_graphopt.graph._builders._images import image_to_samples
from sklearn_graphopt.graph._export import edge_table, to_networkx
from sklearn_graphopt.graph._grid_cut import GridCutResult, grid_min_cut
from sklearn_graphopt.graph._laplacian import solve_laplacian
from sklearn_graphopt.graph._max_flow import MaxFlowResult, max_flow

__all__ = [
    "GridCutResult",
    "MaxFlowResult",
    "edge_table",
    "from_networkx",
    "grid_graph",
    "grid_min_cut",
    "image_to_samples",
    "knn_graph",
    "max_flow",
    "rbf_graph",
    "solve_laplacian",
    "to_networkx",
]

_publish(__name__)
