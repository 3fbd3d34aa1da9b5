"""One entry to every method of minimising a pairwise energy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt._utils._solver import count_handovers
from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt._utils._validation import check_flag, check_integer, check_option, check_real
from sklearn_graphopt._utils._warnings import warn, warn_unconverged
from sklearn_graphopt.mrf._model import PairwiseMRF, as_problem, check_labelling
from sklearn_graphopt.mrf._problem import Result
from sklearn_graphopt.mrf._rounding import allow_for_rounding
from sklearn_graphopt.mrf._solvers._auto import (
    solve_by_best_method,
    solve_by_cuts,
    solve_by_dual_ascent,
)
from sklearn_graphopt.mrf._solvers._cuts._binary import solve_by_one_cut
from sklearn_graphopt.mrf._solvers._cuts._moves import solve_by_moves

_MOVE_SOLVERS = ("expansion", "swap")
CUT_SOLVERS = ("auto", "graph_cut", *_MOVE_SOLVERS)
DUAL_SOLVERS = ("trws", "subgradient")

# The defaults of max_iter. Both kinds of method normally stop by their own rules long before.
_MAX_CYCLES = 100
_MAX_DUAL_ITER = 5000
# A proof is cheap on a model of up to this many unary costs, so there the default of tol is 0. On a
# larger model the default trades the last part of the gap for time.
_MAX_SMALL_MODEL = 100_000
_LARGE_MODEL_TOL = 1e-3

_NONE_FOUND = (
    "found no labelling of finite energy. There may be none; if you know one, pass it as init."
)


@dataclass(frozen=True)
class MRFResult:
    """A labelling, and how good it is known to be.

    Attributes
    ----------
    labels : ndarray of int of shape (n_nodes,)
        The best labelling found.
    energy : float
        Its energy.
    lower_bound : float
        No labelling has a lower energy than this.
    is_optimal : bool
        Whether `labels` is proven to be a minimiser.
    solver : str
        The method that was used.
    n_iter : int
        Its iterations. For moves, one iteration tries every label or pair of labels.
    handovers : dict of str to int
        Each algorithm that took over, with its iterations. It is empty if none did, and None in a
        result that was stored before they were recorded.
    """

    labels: Indices
    energy: float
    lower_bound: float
    is_optimal: bool
    solver: str
    n_iter: int
    handovers: dict[str, int] | None = None


def solve_mrf(
    model: PairwiseMRF,
    solver: str = "auto",
    *,
    init: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
    handover: bool = True,
) -> MRFResult:
    """Find a labelling of low energy, and say whether it is the lowest.

    Where TRW-S leaves a gap under `solver="auto"`, it hands over to "elimination", or else to
    "annealing" and then "expansion". "trws" and "subgradient" hand over to "annealing" only if they
    find no labelling of finite energy.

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
    handover : bool, default=True
        Let another algorithm take over where this one is slow or stuck. If False, only the one
        that was chosen runs.

    Returns
    -------
    result : MRFResult
        With `labels`, `energy`, `lower_bound` and `is_optimal`.

    See Also
    --------
    GraphCutMRF : Cuts and moves, as an estimator on rows of unary costs.
    DualDecompositionMRF : The dual methods, as an estimator on rows of unary costs.
    dual_decomposition : Dual decomposition of your own subproblems.

    References
    ----------
    Boykov, Veksler and Zabih (2001), "Fast approximate energy minimization via graph cuts".

    Kolmogorov (2006), "Convergent tree-reweighted message passing for energy minimization".

    Komodakis, Paragios and Tziritas (2007), "MRF optimization via dual decomposition:
    message-passing revisited".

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
    handover = check_flag(handover, "handover")
    start = None if init is None else check_labelling(model, init, "init")
    if solver == "auto" or solver in DUAL_SOLVERS:
        return public_result(label_with_bound(model, solver, start, tol, max_iter, handover))
    return public_result(label_by_cuts(model, solver, start, max_iter))


def check_limits(tol: Any, max_iter: Any) -> None:
    if tol is not None:
        check_real(tol, "tol")
    if max_iter is not None:
        check_integer(max_iter, "max_iter", 1)


def label_by_cuts(
    model: PairwiseMRF,
    solver: str = "auto",
    start: Indices | None = None,
    max_iter: int | None = None,
) -> Result:
    """Solve with one of CUT_SOLVERS, and warn. Here "auto" is the first other one that suits."""
    problem = as_problem(model)
    max_iter = _MAX_CYCLES if max_iter is None else int(max_iter)
    if solver == "auto":
        result = solve_by_cuts(problem, max_iter=max_iter, start=start)
    elif solver in _MOVE_SOLVERS:
        result = solve_by_moves(problem, max_iter=max_iter, start=start, method=solver)
    else:
        exact = solve_by_one_cut(problem)
        if exact is None:
            raise ValueError(
                'solver="graph_cut" needs two labels, and on every edge the costs of 00 and 11 '
                'together at most those of 01 and 10. Use solver="auto".'
            )
        result = exact

    name = f"The {result.solver} moves"
    if not result.converged:
        warn_unconverged(name, result.n_iter, "another may still lower the energy")
    elif result.energy == np.inf:
        warn(f"{name} {_NONE_FOUND}", ConvergenceWarning)
    return allow_for_rounding(problem, result)


def label_with_bound(
    model: PairwiseMRF,
    solver: str,
    start: Indices | None,
    tol: float | None,
    max_iter: int | None,
    handover: bool,
) -> Result:
    """Solve with one of DUAL_SOLVERS, or with "auto" among all the methods, and warn."""
    problem = as_problem(model)
    if max_iter is None:
        max_iter = _MAX_DUAL_ITER
    if tol is None:
        tol = 0.0 if problem.unary.size <= _MAX_SMALL_MODEL else _LARGE_MODEL_TOL
    if solver == "auto":
        result = solve_by_best_method(
            problem, tol=tol, max_iter=max_iter, start=start, handover=handover
        )
    else:
        result = solve_by_dual_ascent(
            problem.listed(),
            tol=tol,
            max_iter=max_iter,
            start=start,
            method=solver,
            handover=handover,
        )

    result = allow_for_rounding(problem, result)
    if result.energy == np.inf:
        warn(f"{result.solver} {_NONE_FOUND}", ConvergenceWarning)
    elif not result.converged:
        state = f"the labelling is within {result.gap:.3g} of the least energy"
        warn_unconverged(result.solver, public_result(result).n_iter, state)
    return result


def public_result(result: Result) -> MRFResult:
    """The user is told the iterations of the first method, without those that took over from it."""
    return MRFResult(
        labels=result.labels,
        energy=result.energy,
        lower_bound=result.lower_bound,
        is_optimal=result.is_optimal,
        solver=result.solver,
        n_iter=result.n_iter - result.n_handover_iter,
        handovers=count_handovers([result]),
    )
