"""One entry to every method of minimising a pairwise energy."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt._utils._validation import check_integer, check_option, check_real
from sklearn_graphopt._utils._warnings import warn, warn_unconverged
from sklearn_graphopt.mrf._dual import DUAL_SOLVERS, solve_by_duals
from sklearn_graphopt.mrf._model import MRFResult, PairwiseMRF, check_labelling
from sklearn_graphopt.mrf._moves import (
    cut_binary,
    descend_by_moves,
    independent_bound,
    suits_expansion,
)
from sklearn_graphopt.mrf._search import INFEASIBLE, NONE_FOUND

CUT_SOLVERS = ("auto", "graph_cut", "expansion", "swap")


def solve_mrf(
    model: PairwiseMRF,
    solver: str = "auto",
    *,
    init: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
) -> MRFResult:
    """Find a labelling of low energy, and say whether it is the lowest.

    Parameters
    ----------
    model : PairwiseMRF
        The energy.
    solver : {"auto", "graph_cut", "expansion", "swap", "trws", "subgradient"}, default="auto"
        "graph_cut" is exact, and needs two labels and attractive (submodular) edges. The others
        take any model. Moves never raise the energy: "expansion" suits a metric cost, and "swap" a
        cost that is not one. "trws" and "subgradient" raise a lower bound by dual decomposition.
        "auto" solves by a cut or on a tree where it can, and else runs "trws". If a gap remains,
        it closes it by elimination on a small or thin model, and else searches on locally.
    init : array-like of int of shape (n_nodes,), default=None
        A labelling to improve on. None gives each node its cheapest label.
    tol : float, default=None
        Dual decomposition stops at a gap of this share of the energy, measured from the least
        cost of every node and edge; or when the gap no longer shrinks. None means 0 for up to
        100,000 unary costs, and 1e-3 for more.
    max_iter : int, default=None
        The most cycles of moves, or iterations of dual decomposition. None means 100, or 5,000.

    Returns
    -------
    result : MRFResult
        With `labels`, `energy`, `lower_bound` and `is_optimal`.

    Examples
    --------
    >>> from sklearn_graphopt.mrf import PairwiseMRF, solve_mrf
    >>> model = PairwiseMRF([[0, 3], [1, 0], [0, 3]], [[0, 1], [1, 2]], [[0, 1], [1, 0]])
    >>> result = solve_mrf(model)
    >>> result.labels.tolist(), result.energy, result.is_optimal
    ([0, 0, 0], 1.0, True)
    """
    if not isinstance(model, PairwiseMRF):
        raise TypeError(f"model must be a PairwiseMRF; got {type(model).__name__}.")
    check_option(solver, "solver", CUT_SOLVERS + DUAL_SOLVERS)
    check_limits(tol, max_iter)
    if solver in ("graph_cut", "expansion", "swap"):
        return solve_by_cuts(model, solver, init, max_iter)
    start = _start(model, init)
    if solver == "auto" and (result := _solve_by_one_cut(model)) is not None:
        return result
    return solve_by_duals(model, solver, start, tol, max_iter)


def check_limits(tol: Any, max_iter: Any) -> None:
    if tol is not None:
        check_real(tol, "tol")
    if max_iter is not None:
        check_integer(max_iter, "max_iter", 1)


def _start(model: PairwiseMRF, init: Any) -> Indices:
    return model.unary.argmin(axis=1) if init is None else check_labelling(model, init, "init")


def _solve_by_one_cut(model: PairwiseMRF) -> MRFResult | None:
    if model.unary.shape[1] > 2 or (labels := cut_binary(model)) is None:
        return None
    if (energy := model.energy(labels)) == np.inf:
        raise ValueError(INFEASIBLE)
    return MRFResult(labels, energy, energy, True, "graph_cut", 1)


def solve_by_cuts(
    model: PairwiseMRF, solver: str = "auto", init: Any = None, max_iter: int | None = None
) -> MRFResult:
    """`solve_mrf` by cuts alone: "auto" is the first of the other CUT_SOLVERS that suits."""
    max_iter = 100 if max_iter is None else check_integer(max_iter, "max_iter", 1)
    start = _start(model, init)
    if solver in ("auto", "graph_cut"):
        if (result := _solve_by_one_cut(model)) is not None:
            return result
        if solver == "graph_cut":
            raise ValueError(
                'solver="graph_cut" needs two labels, and on every edge the costs of 00 and 11 '
                'together at most those of 01 and 10. Use solver="auto".'
            )
        solver = "expansion" if model.unary.shape[1] == 2 or suits_expansion(model) else "swap"
    labels, n_iter, converged = descend_by_moves(model, start, solver == "swap", max_iter)
    energy, bound = model.energy(labels), independent_bound(model)
    if not converged:
        warn_unconverged(f"The {solver} moves", n_iter, "another may still lower the energy")
    elif energy == np.inf:
        warn(f"The {solver} moves {NONE_FOUND}", ConvergenceWarning)
    return MRFResult(labels, energy, min(bound, energy), energy <= bound < np.inf, solver, n_iter)
