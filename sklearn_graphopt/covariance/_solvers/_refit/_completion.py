"""Lower bounds on the deviance of a graph: the least tr(S P) - log det P with only its edges.

By duality that is the greatest log det W + p among the completions W, which are the matrices that
equal S on the diagonal and on the edges: Dempster (1972), "Covariance selection". So every
completion gives a bound. S is one, and a regression of each variable on its neighbours gives a
better one: Wermuth and Scheidt (1977), "Fitting a covariance selection model to a matrix". Each
such step also raises the rank, so S may be singular.
"""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._problem._full_problem import FullProblem
from sklearn_graphopt.covariance._problem._screening_kernel import gather
from sklearn_graphopt.covariance._solvers._refit._completion_kernel import sweep_free_entries

# A refit may lower a correlation to this. Otherwise an edge between duplicate columns would leave
# no graph but the empty one with a fit.
HIGHEST_CORRELATION = 1 - 1e-6
# The first sweeps, which make a singular matrix definite, take plain steps.
_PLAIN_SWEEPS = 2
# Later steps are longer by this factor, which must be below 2. Strongly correlated tables then need
# a third as many sweeps, and others about as many.
_RELAXATION = 1.6


def refit_problem(S: Floats, edges: Indices) -> FullProblem:
    """The fit with only these edges, which are flat positions in both triangles."""
    scale = np.sqrt(S.diagonal())
    i, k = np.divmod(edges, len(S))
    excess = np.abs(S.take(edges)) - HIGHEST_CORRELATION * (scale[i] * scale[k])
    penalty = np.full(S.shape, np.inf)
    penalty.put(edges, np.maximum(excess, 0))
    return FullProblem(S, penalty)


class _Graph(NamedTuple):
    """The neighbours of each variable in CSR form, and the order of a sweep."""

    indptr: Indices
    indices: Indices
    order: Indices


class Completion:
    """A completion of S on sorted edges. `bound` is at most the objective of `refit_problem`.

    It is -inf until the completion is positive definite. Variables without an edge take no work.
    """

    def __init__(self, S: Floats, edges: Indices) -> None:
        i, k = np.divmod(edges, len(S))
        degrees = np.bincount(i, minlength=len(S))
        linked = np.flatnonzero(degrees)
        degrees = degrees[linked]
        self._graph = _Graph(
            indptr=np.append(0, degrees.cumsum()).astype(np.intp),
            indices=linked.searchsorted(k),
            # Variables with many neighbours come last, when the others have raised the rank.
            order=degrees.argsort(kind="stable"),
        )
        self._of_empty_graph = len(S) + float(np.log(S.diagonal()).sum())
        self._W = gather(S, linked, 1 / np.sqrt(S.diagonal()[linked]))
        # Beyond 1, as in an indefinite S, the refit's own limit is the same.
        np.clip(self._W, -HIGHEST_CORRELATION, HIGHEST_CORRELATION, out=self._W)
        np.fill_diagonal(self._W, 1.0)
        self.n_sweeps = 0
        self.bound = -np.inf

    def improve(self) -> float:
        """Take the first sweeps, or as many again as so far. Return the rise of the bound."""
        n_sweeps = self.n_sweeps or _PLAIN_SWEEPS
        before, self.bound = self.bound, self._of_empty_graph
        if self._W.size:
            relaxation = _RELAXATION if before > -np.inf else 1.0
            sweep_free_entries(self._W, *self._graph, n_sweeps, relaxation)
            self.bound += log_det(self._W)
        self.n_sweeps += n_sweeps
        return np.inf if before == -np.inf else self.bound - before
