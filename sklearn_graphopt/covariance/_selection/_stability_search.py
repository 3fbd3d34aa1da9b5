"""The search of StARS: lower the penalty until the graphs of the subsamples disagree too much.

Liu, Roeder and Wasserman (2010), "Stability approach to regularization selection (StARS) for high
dimensional graphical models".
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._moments._recipe import Recipe
from sklearn_graphopt.covariance._moments._tiles import Pairs
from sklearn_graphopt.covariance._problem._errors import UnsolvableError
from sklearn_graphopt.covariance._problem._full_problem import summary_of
from sklearn_graphopt.covariance._solvers._path import PathSolver

# A subsample solves this many penalties between looks at the instability. More reuse its covariance
# and its warm starts, and waste fits beyond the penalty at which the search stops.
_ALPHAS_AT_ONCE = 4


class _Graph(NamedTuple):
    """The flat positions of one fit's edges above the diagonal, or the reason that it has none."""

    edges: Indices
    converged: bool
    failure: str = ""
    fit: SolverResult | None = None


@dataclass(frozen=True)
class GraphFinder:
    """The task of one worker. All fields but the first are the estimator's parameters."""

    solve_path: PathSolver
    tol: float
    recipe: Recipe

    def __call__(self, table: Table, rows: Indices, alphas: list[float]) -> list[_Graph]:
        """The graph of these rows at each penalty."""
        S = self.recipe.moments(table.take(rows)).S
        # A rare feature may be constant in a subsample. Any variance then gives it no edge.
        np.fill_diagonal(S, np.where(S.diagonal() == 0, 1.0, S.diagonal()))
        graphs = []
        for result in self.solve_path(S, alphas):
            if isinstance(result, UnsolvableError):
                graphs.append(_Graph(np.empty(0, dtype=np.intp), False, failure=str(result)))
            else:
                i, k = np.divmod(result.edges, len(S))
                converged = result.gap <= self.tol
                graphs.append(_Graph(result.edges[i < k], converged, fit=summary_of(result)))
        return graphs


@dataclass
class StabilityPath:
    """What the search has found.

    Attributes
    ----------
    instability : list of float
        That of each penalty, up to the first at which it is too high.
    best : int
        The position of the last stable penalty, or 0 if none is.
    frequencies : Pairs
        The share of the subsamples that have each edge at that penalty.
    failure : str
        If a fit with no optimum ended the search, which it was and why.
    n_unconverged : int
        The fits that did not reach `tol`.
    fits : list of SolverResult
        A summary of each fit at the penalties that were tried.
    """

    instability: list[float] = field(default_factory=list)
    best: int = 0
    frequencies: Pairs = field(default_factory=lambda: Pairs.join([]))
    failure: str = ""
    n_unconverged: int = 0
    fits: list[SolverResult] = field(default_factory=list)


def search_stability(
    table: Table,
    subsamples: list[Indices],
    finder: GraphFinder,
    alphas: Floats,
    threshold: float,
    n_jobs: int | None,
) -> StabilityPath:
    """Go through the decreasing penalties until the instability reaches the threshold."""
    p = table.n_columns
    n_pairs = max(p * (p - 1) / 2, 1)
    path = StabilityPath()
    by_penalty = _graphs_by_penalty(Workers(table, n_jobs), subsamples, finder, alphas)
    for position, (alpha, graphs) in enumerate(by_penalty):
        path.fits += [graph.fit for graph in graphs if graph.fit is not None]
        for number, graph in enumerate(graphs):
            if graph.failure:
                path.failure = f"In subsample {number}, at alpha {alpha:.3g}: {graph.failure}"
                return path
            if not graph.converged:
                path.n_unconverged += 1

        edges, counts = np.unique(np.concatenate([g.edges for g in graphs]), return_counts=True)
        q = counts / len(graphs)
        instability = float(4 * q @ (1 - q)) / n_pairs
        path.instability.append(instability)
        is_stable = instability < threshold
        if is_stable or position == 0:
            path.best = position
            path.frequencies = Pairs(*np.divmod(edges, p), q)
        if report("penalty", len(alphas), alpha=alpha, instability=instability) or not is_stable:
            break
    return path


def _graphs_by_penalty(
    workers: Workers, subsamples: list[Indices], finder: GraphFinder, alphas: Floats
) -> Iterator[tuple[float, tuple[_Graph, ...]]]:
    """Each penalty with the graphs of all subsamples, solved only as they are asked for."""
    for first in range(0, len(alphas), _ALPHAS_AT_ONCE):
        batch = alphas[first : first + _ALPHAS_AT_ONCE].tolist()
        by_subsample = workers.map(finder, [(rows, batch) for rows in subsamples], "subsample")
        yield from zip(batch, zip(*by_subsample, strict=True), strict=True)
