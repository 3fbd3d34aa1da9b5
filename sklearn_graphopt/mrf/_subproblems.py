"""Dual decomposition of any sum whose terms the user can minimise one at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._validation import (
    check_finite,
    check_integer,
    check_real,
    to_float_array,
)
from sklearn_graphopt._utils._warnings import warn_unconverged
from sklearn_graphopt.mrf._problem import SumProblem, SumResult
from sklearn_graphopt.mrf._solvers._lagrangian import solve_by_lagrangian_ascent

# True minimisers never give a bound above the value of a point. The user's own solvers may be a
# little inexact, so an excess is an error only beyond this share of the scale, plus this many times
# the rounding error.
_EXCESS_PER_SCALE = 1e-6
_EXCESS_PER_ROUNDING = 1e4


@dataclass(frozen=True)
class DualDecompositionResult:
    """The best point found, and how good it is known to be.

    Attributes
    ----------
    x : ndarray of shape (n,)
        The best point. If no point could be valued, the mean of the subproblems' last answers.
    value : float
        The sum of the terms at `x`, or `inf` if that is not known.
    lower_bound : float
        The best value of the dual: no point has a lower sum.
    is_optimal : bool
        Whether `value` meets the bound, to 1e-10 of the size of its terms.
    multipliers : list of ndarray
        For each subproblem, the multipliers that gave the bound.
    bounds : ndarray of shape (n_iter,)
        The value of the dual at each iteration.
    n_iter : int
        The number of iterations.
    """

    x: Floats
    value: float
    lower_bound: float
    is_optimal: bool
    multipliers: list[Floats]
    bounds: Floats
    n_iter: int


def dual_decomposition(
    subproblems: Sequence[Callable[[Floats], tuple[Any, float]]],
    n: int,
    *,
    variables: Sequence[Any] | None = None,
    objective: Callable[[Floats], float] | None = None,
    step: float | Callable[[int], float] | None = None,
    tol: float = 1e-6,
    max_iter: int = 5000,
    n_jobs: int | None = None,
) -> DualDecompositionResult:
    """Minimise sum_k f_k(x) by projected subgradient ascent on its Lagrangian dual.

    Each term gets its own copy x_k of the variables, and multipliers that sum to zero over the
    copies. An iteration solves every subproblem, then adds to its multipliers a step times x_k
    less the mean of the copies. The bound is valid for any terms, and tight for convex ones.

    Parameters
    ----------
    subproblems : sequence of callables
        Given multipliers m, the k-th returns (x_k, f_k(x_k)), where x_k minimises f_k(x) + m @ x.
    n : int
        The number of variables.
    variables : sequence of arrays of int, default=None
        The variables on which each term depends, in the order of its x_k. None means all.
    objective : callable, default=None
        The whole sum at a point, or `inf` where that is not allowed. It is tried on the answers of
        the subproblems. Without it, a point has a value only once all the copies agree.
    step : float or callable, default=None
        A number gives the steps `step / sqrt(t)`, and a callable `step(t)`, for t = 1, 2, ...
        None is Polyak's rule, which needs no tuning and stops when the bound no longer rises.
    tol : float, default=1e-6
        Stop when the gap is this share of the distance from the first bound to the best value.
    max_iter : int, default=5000
        The most iterations.
    n_jobs : int, default=None
        The number of subproblems to solve at once.

    Returns
    -------
    result : DualDecompositionResult
        With `x`, `value`, `lower_bound` and `is_optimal`.

    See Also
    --------
    solve_mrf : Dual decomposition of a pairwise model into trees.

    References
    ----------
    Komodakis, Paragios and Tziritas (2007), "MRF optimization via dual decomposition:
    message-passing revisited".

    Examples
    --------
    Choose one item of three, when each of two parties has its own costs:

    >>> import numpy as np
    >>> from sklearn_graphopt.mrf import dual_decomposition
    >>> def party(costs):
    ...     def solve(multipliers):
    ...         best = np.argmin(costs + multipliers)
    ...         return np.eye(3)[best], costs[best]
    ...     return solve
    >>> result = dual_decomposition([party([0, 1, 5]), party([5, 1, 0])], 3)
    >>> result.x.tolist(), result.value, result.is_optimal
    ([0.0, 1.0, 0.0], 2.0, True)
    """
    n_variables = check_integer(n, "n", 1)
    scopes = _check_scopes(subproblems, variables, n_variables)
    tol = check_real(tol, "tol")
    max_iter = check_integer(max_iter, "max_iter", 1)
    step_length = _check_step(step)
    # One pool serves all the iterations. It has processes by default, because subproblems written
    # in Python hold the GIL.
    with Parallel(n_jobs) as parallel:
        minimise_terms = partial(_solve_subproblems, parallel, subproblems)
        problem = SumProblem(n_variables, scopes, minimise_terms, objective)
        result = solve_by_lagrangian_ascent(
            problem, tol=tol, max_iter=max_iter, step_length=step_length
        )
    _check_bound(result)
    if not result.converged:
        state = f"the bound is {result.lower_bound:.6g} and the best value is {result.value:.6g}"
        warn_unconverged(
            "dual_decomposition", max_iter, state, "Increase max_iter, or change step."
        )
    return DualDecompositionResult(
        x=result.x,
        value=result.value,
        lower_bound=result.proven_bound,
        is_optimal=result.is_optimal,
        multipliers=result.multipliers,
        bounds=result.bounds,
        n_iter=result.n_iter,
    )


def _solve_subproblems(
    parallel: Parallel, subproblems: Sequence[Callable[[Floats], Any]], multipliers: list[Floats]
) -> tuple[Floats, Floats]:
    """Call each subproblem with its multipliers. Return the joined minimisers, and the terms."""
    calls = zip(subproblems, multipliers, strict=True)
    answers = parallel(delayed(subproblem)(own) for subproblem, own in calls)
    minimisers = [
        _check_answer(answer, k, n_variables=len(multipliers[k]))
        for k, answer in enumerate(answers)
    ]
    terms = np.array([term for _, term in answers], dtype=np.float64)
    return np.concatenate(minimisers), terms


def _check_answer(answer: Any, k: int, n_variables: int) -> Floats:
    """Check the pair that subproblem k returned, and return its minimiser."""
    is_pair = isinstance(answer, tuple | list) and len(answer) == 2
    if not is_pair or np.ndim(answer[1]) != 0 or np.size(answer[0]) != n_variables:
        raise ValueError(
            f"Subproblem {k} must return a minimiser of {n_variables} variable(s), and its term."
        )
    name = f"The answer of subproblem {k}"
    minimiser = to_float_array(answer[0], name).ravel()
    cure = "Every subproblem needs a minimum for all multipliers: bound its variables."
    check_finite(np.append(minimiser, answer[1]), name, cure)
    return minimiser


def _check_scopes(subproblems: Any, variables: Any, n_variables: int) -> list[Indices]:
    """The variables of each subproblem."""
    if len(subproblems) == 0 or not all(map(callable, subproblems)):
        raise ValueError("subproblems must be a sequence of one or more callables.")
    every_variable = np.arange(n_variables, dtype=np.intp)
    if variables is None:
        return [every_variable] * len(subproblems)
    scopes = [np.asarray(scope) for scope in variables]
    if len(scopes) != len(subproblems):
        raise ValueError(f"variables must have an entry for each of {len(subproblems)} terms.")
    for k, scope in enumerate(scopes):
        if not _lists_distinct_variables(scope, n_variables):
            raise ValueError(
                f"variables[{k}] must list distinct integers from 0 to {n_variables - 1}."
            )
    scopes = [scope.astype(np.intp) for scope in scopes]
    unused = np.setdiff1d(every_variable, np.concatenate(scopes))
    if len(unused) > 0:
        raise ValueError(
            f"Variable {unused[0]} is in no subproblem. Add it to one, or leave it out."
        )
    return scopes


def _lists_distinct_variables(scope: np.ndarray, n_variables: int) -> bool:
    if scope.ndim != 1 or scope.size == 0 or scope.dtype.kind not in "iu":
        return False
    return scope.min() >= 0 and scope.max() < n_variables and len(set(scope)) == len(scope)


def _check_step(step: Any) -> Callable[[int], float] | None:
    """The length of the step as a function of the iteration, or None for Polyak's rule."""
    if step is None:
        return None
    if callable(step):
        return lambda t: check_real(step(t), "step(t)")
    check_real(step, "step", closed="neither")
    return lambda t: step / t**0.5


def _check_bound(result: SumResult) -> None:
    excess = result.safe_bound - result.value
    if excess > _EXCESS_PER_SCALE * abs(result.scale) + _EXCESS_PER_ROUNDING * result.rounding:
        raise ValueError(
            f"The bound {result.lower_bound} is above the value {result.value} of a point. Each "
            "subproblem must return an exact minimiser and its term without the multipliers; "
            "objective must be their sum."
        )
