"""The exact minimum for two classes, by one minimum cut that may start from an earlier flow."""

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt.graph._problem import GridEdges
from sklearn_graphopt.graph._solvers._grid_flow._min_cut import GridCut
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Problem, Result


def solve_by_min_cut(
    problem: Problem, *, start: GridCut | None = None, n_threads: int = 1
) -> Result:
    """Every pixel's candidates must be 0 and 1, in that order.

    `start` is the `flow_network` of a problem with the same weights and alpha, whether solved since
    or not. It is left with the new flow.
    """
    cut = (flow_network(problem) if start is None else start).solve(problem.costs.T, n_threads)
    assert cut is not None  # The weights are finite.
    report("cut")
    return Result(labels=cut.labels, energy=cut.energy, gap=0.0, n_iter=1)


def flow_network(problem: Problem) -> GridCut:
    """The problem's edges, with no flow yet."""
    return GridCut(GridEdges(offsets=problem.offsets, weights=problem.weights, alpha=problem.alpha))
