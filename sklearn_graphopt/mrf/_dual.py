"""The solvers that bound the energy, and the automatic choice among all solvers."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt._utils._warnings import warn, warn_unconverged
from sklearn_graphopt.mrf._annealing import anneal
from sklearn_graphopt.mrf._elimination import eliminate
from sklearn_graphopt.mrf._forest_kernel import spanning_edges
from sklearn_graphopt.mrf._model import MRFResult, PairwiseMRF
from sklearn_graphopt.mrf._moves import descend_by_moves
from sklearn_graphopt.mrf._search import NONE_FOUND, Search
from sklearn_graphopt.mrf._subgradient import ascend_by_subgradients
from sklearn_graphopt.mrf._trws import ascend_by_trws

DUAL_SOLVERS = ("trws", "subgradient")
_MAX_ITER = 5000
_TOL = 1e-3


def solve_by_duals(
    model: PairwiseMRF, solver: str, start: Indices, tol: float | None, max_iter: int | None
) -> MRFResult:
    """With one of DUAL_SOLVERS, or "auto" for a model that no single cut solves."""
    if not model.weights.any():
        labels = model.unary.argmin(axis=1)
        energy = model.energy(labels)
        return MRFResult(labels, energy, energy, True, "tree" if solver == "auto" else solver, 1)
    search = Search(model, start)
    max_iter = _MAX_ITER if max_iter is None else max_iter
    if tol is None:  # a proof is cheap on a small model
        tol = 0.0 if search.unary.size <= 100_000 else _TOL
    if solver == "auto":
        solver, n_iter, finished = _solve_as_suits(search, tol, max_iter)
    else:
        ascend = ascend_by_trws if solver == "trws" else ascend_by_subgradients
        n_iter, finished = ascend(search, tol, max_iter)
        if search.energy == np.inf:
            anneal(search)
    result = search.result(solver, n_iter)
    if result.energy == np.inf:
        warn(f"{solver} {NONE_FOUND}", ConvergenceWarning)
    elif not (finished or search.is_within(tol)):
        state = f"the labelling is within {search.gap:.3g} of the least energy"
        warn_unconverged(solver, n_iter, state)
    return result


def _solve_as_suits(search: Search, tol: float, max_iter: int) -> tuple[str, int, bool]:
    if spanning_edges(len(search.unary), search.ends).all():
        return "tree", *ascend_by_subgradients(search, 0, 1)
    n_iter, finished = ascend_by_trws(search, tol, max_iter)
    if search.is_within(tol):
        return "trws", n_iter, True
    if eliminate(search):
        return "elimination", n_iter, True
    anneal(search)
    moved = descend_by_moves(search.model, search.labels.astype(np.intp), False, 2).labels
    search.offer(moved.astype(np.intc))
    return "trws", n_iter, finished
