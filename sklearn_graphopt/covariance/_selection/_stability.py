"""The graphical lasso with its penalty chosen by the stability of its graph."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning
from sklearn.utils import check_random_state

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices, Names
from sklearn_graphopt._utils._validation import check_integer, check_real, feature_names
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._base import BaseGraphicalLasso, default_solver
from sklearn_graphopt.covariance._blocks import Solver
from sklearn_graphopt.covariance._moments._input import (
    estimate_moments,
    penalty_grid,
    require_matrices,
)
from sklearn_graphopt.covariance._moments._tiles import Pairs
from sklearn_graphopt.covariance._problem._errors import UnsolvableError, check_variances
from sklearn_graphopt.covariance._selection._path import walk_path

_ALPHAS_AT_ONCE = 4  # between looks at the instability


class GraphicalLassoStARS(BaseGraphicalLasso):
    """A graphical lasso that chooses the least penalty at which its graph is still stable.

    Each penalty is fitted on many subsamples. With q the share of them in which a pair is an edge,
    the instability is the mean of 4 q (1 - q) over all pairs. Going down from the empty graph, the
    search stops before that reaches `threshold`. It aims to miss no edge, so it finds more than
    :class:`GraphicalLassoIC`; `edge_frequencies_` says which to trust.

    Parameters
    ----------
    alphas : int or array-like of shape (n_alphas,), default=19
        The positive penalties to try, or the number in a geometric grid from the one that gives
        the empty graph down to a hundredth of it.
    threshold : float, default=0.1
        The instability to stay below, between 0 and 1.
    n_subsamples : int, default=20
        The number of subsamples, each drawn without replacement.
    subsample_size : int or float, default=None
        The rows in each, or their share of all rows. None means 10 sqrt(n), or 0.8 n up to n = 144.
    covariance : {"nonparanormal", "spearman", "kendall"}, default=None
        Estimate a correlation from ranks, as in :class:`GraphicalLasso`. Each fit ranks only the
        rows that it is given.
    tol : float, default=1e-4
        The duality gap to reach: a bound on how far the objective is above its minimum.
    max_iter : int, default=100
        The most iterations. If they run out, a `ConvergenceWarning` gives the gap that was reached,
        and the precision is still positive definite.
    n_jobs : int, default=None
        The number of subsamples to solve at once, on threads unless joblib is configured otherwise.
    verbose : bool or int, default=False
        Print a line for each subsample and penalty, and from 3 for each iteration.
    assume_centered : bool, default=False
        If True, the mean is taken to be zero.
    penalize_diagonal : bool, default=False
        Penalise the diagonal of the precision too, as R's glasso and huge do. If False, the
        diagonal of a matrix `alpha` is not used.
    warm_start : bool, default=False
        Start the final fit from the last one.
    random_state : int or RandomState, default=None
        Draws the subsamples.

    Attributes
    ----------
    alpha_ : float
        The chosen penalty.
    alphas_ : ndarray of shape (n_tried,)
        The penalties that were tried, in decreasing order.
    instability_ : ndarray of shape (n_tried,)
        Their instabilities.
    edge_frequencies_ : csr_array of shape (n_features, n_features)
        The share of the subsamples in which each pair is an edge at `alpha_`.
    location_ : ndarray of shape (n_features,)
        The mean.
    quantiles_ : ndarray of shape (n_samples, n_features) or None
        With a covariance from ranks, the sorted columns of X, which map data to normal scores.
    covariance_ : ndarray of shape (n_features, n_features)
        The inverse of `precision_`.
    precision_ : ndarray of shape (n_features, n_features)
        Exactly symmetric and positive definite, with exact zeros where there is no edge.
    partial_correlation_ : ndarray of shape (n_features, n_features)
        The correlation of each pair given all other variables, computed from `precision_` on
        access.
    adjacency_ : csr_array of shape (n_features, n_features)
        The graph: symmetric, with an empty diagonal, weighted by absolute partial correlation.
    dual_gap_ : float
        The objective of `precision_` is at most this far above the minimum.
    n_iter_ : int
        The iterations that the slowest block of variables took.
    costs_ : list of (float, float)
        After each iteration, the lowest objective evaluated so far and its duality gap.
    n_features_in_ : int
        The number of variables.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the variables, if X had string column names.

    References
    ----------
    Liu, Roeder and Wasserman, "Stability approach to regularization selection (StARS) for high
    dimensional graphical models".

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_graphopt import GraphicalLassoStARS
    >>> X = np.random.default_rng(0).normal(size=(500, 8))
    >>> X[:, 1] += X[:, 0]
    >>> float(GraphicalLassoStARS(random_state=0).fit(X).edge_frequencies_[0, 1])
    1.0
    """

    _takes_precomputed = False

    def __init__(
        self,
        *,
        alphas: Any = 19,
        threshold: float = 0.1,
        n_subsamples: int = 20,
        subsample_size: float | None = None,
        covariance: str | None = None,
        tol: float = 1e-4,
        max_iter: int = 100,
        n_jobs: int | None = None,
        verbose: bool | int = False,
        assume_centered: bool = False,
        penalize_diagonal: bool = False,
        warm_start: bool = False,
        random_state: Any = None,
    ) -> None:
        self.alphas = alphas
        self.threshold = threshold
        self.n_subsamples = n_subsamples
        self.subsample_size = subsample_size
        self.covariance = covariance
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.assume_centered = assume_centered
        self.penalize_diagonal = penalize_diagonal
        self.warm_start = warm_start
        self.random_state = random_state

    @fit_with_progress
    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the penalty, and fit all of X with it.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        solver = default_solver(check_integer(self.max_iter, "max_iter"))
        check_real(self.threshold, "threshold", high=1, closed="right")
        X = self._validated(X, min_samples=3)
        subsamples = self._subsamples(len(X))
        require_matrices(X.shape[1], 10)
        location, S = self._moments(X)
        if not self.penalize_diagonal:
            check_variances(S.diagonal(), feature_names(self))
        alphas = penalty_grid(self.alphas, S, self.penalize_diagonal)
        instability, stable = self._search(X, subsamples, alphas, solver)
        self.alphas_, self.instability_ = alphas[: len(instability)], np.array(instability)
        best = max(sum(value < self.threshold for value in instability) - 1, 0)
        self.alpha_, self.edge_frequencies_ = float(alphas[best]), stable.to_matrix(len(S))
        fit = self._solve_chosen(S, solver)
        unstable = instability[0] >= self.threshold
        if not len(fit.edges) and instability[-1] >= self.threshold:
            warn(
                f"The chosen alpha, {self.alpha_:.3g}, gives the empty graph: the first edges to "
                "appear are already unstable. That is common with few variables. Increase "
                "threshold, or use GraphicalLassoIC."
            )
        self._warn_at_edge(unstable, instability[-1] < self.threshold, len(fit.edges) // 2, len(S))
        return self._store(X, location, fit)

    def _subsamples(self, n: int) -> list[Indices]:
        size: Any = self.subsample_size
        if size is None:
            size = int(10 * n**0.5 if n > 144 else 0.8 * n)
        elif check_real(size, "subsample_size", closed="neither") < 1:
            size = int(size * n)
        if not (2 <= size < n and size == int(size)):
            raise ValueError(
                f"subsample_size={self.subsample_size} gives {size} of the {n} rows. It must "
                "give a whole number, at least 2 and fewer than all."
            )
        random = check_random_state(self.random_state)
        count = check_integer(self.n_subsamples, "n_subsamples", 2)
        return [np.sort(random.permutation(n)[: int(size)]) for _ in range(count)]

    def _search(
        self, X: Floats, subsamples: list[Indices], alphas: Floats, solver: Solver
    ) -> tuple[list[float], Pairs]:
        """The instabilities up to the first that is too high, and the last stable frequencies."""
        p = X.shape[1]
        options = self.covariance, self.assume_centered, self.penalize_diagonal
        finder = _EdgeFinder(solver, self.tol, *options, feature_names(self))
        instability: list[float] = []
        stable, doubts = Pairs.join([]), _Doubts()
        for alpha, graphs in finder.graphs(Workers(X, self.n_jobs), subsamples, alphas):
            if not (usable := doubts.usable(graphs, alpha, first=not instability)):
                break
            positions, counts = np.unique(np.concatenate(usable), return_counts=True)
            q = counts / len(usable)
            instability.append(float(4 * q @ (1 - q)) / max(p * (p - 1) / 2, 1))
            stopped = report("penalty", len(alphas), alpha=alpha, instability=instability[-1])
            if instability[-1] < self.threshold or len(instability) == 1:
                stable = Pairs(*np.divmod(positions, p), q)
            if stopped or instability[-1] >= self.threshold:
                break
        doubts.warn()
        return instability, stable


_Graph = tuple[Indices, bool] | str  # its edges and whether it converged, or why there is none


@dataclass(frozen=True)
class _EdgeFinder:
    solver: Solver
    tol: float
    covariance: str | None
    assume_centered: bool
    penalize_diagonal: bool
    names: Names

    def graphs(
        self, workers: Workers, subsamples: list[Indices], alphas: Floats
    ) -> Iterator[tuple[float, tuple[_Graph, ...]]]:
        """Each penalty with the graphs of all subsamples, solved only as they are asked for."""
        for first in range(0, len(alphas), _ALPHAS_AT_ONCE):
            some = alphas[first : first + _ALPHAS_AT_ONCE].tolist()
            paths = workers.map(self._path, [(rows, some) for rows in subsamples], "subsample")
            yield from zip(some, zip(*paths, strict=True), strict=True)

    def _path(self, X: Floats, rows: Indices, alphas: list[float]) -> list[_Graph]:
        p, S = X.shape[1], estimate_moments(X[rows], self.covariance, self.assume_centered)[1]
        # A rare feature may be constant in a subsample. Any variance then gives it no edge.
        np.fill_diagonal(S, np.where(S.diagonal() == 0, 1.0, S.diagonal()))
        options = {"penalize_diagonal": self.penalize_diagonal, "names": self.names}
        return [
            str(fit)
            if isinstance(fit, UnsolvableError)
            else (fit.edges[fit.edges // p < fit.edges % p], fit.gap <= self.tol)
            for fit in walk_path(S, alphas, self.solver, self.tol, None, **options)
        ]


class _Doubts:
    """Keeps count of the fits that failed or did not converge."""

    def __init__(self) -> None:
        self._failure, self._n_unconverged = "", 0

    def usable(self, graphs: tuple[_Graph, ...], alpha: float, first: bool) -> list[Indices]:
        """The edges of all subsamples, or nothing if one has no optimum."""
        edges = []
        for number, graph in enumerate(graphs):
            if isinstance(graph, str):
                self._failure = f"In subsample {number}, at alpha {alpha:.3g}: {graph}"
                if first:
                    raise ValueError(f"StARS has no fit to choose from. {self._failure}")
                return []
            edges.append(graph[0])
            self._n_unconverged += not graph[1]
        return edges

    def warn(self) -> None:
        if self._failure:
            warn(f"StARS stopped early. {self._failure}", FitFailedWarning)
        if self._n_unconverged:
            message = (
                f"{self._n_unconverged} fits on subsamples did not converge. Increase max_iter."
            )
            warn(message, ConvergenceWarning)
