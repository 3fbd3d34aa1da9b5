"""Dual decomposition of any sum whose terms the user can minimise one at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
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
from sklearn_graphopt.mrf._steps import PolyakSteps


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
        Whether `value` meets the bound, to rounding.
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
    scopes = _check_scopes(subproblems, variables, check_integer(n, "n", 1))
    tol, max_iter = check_real(tol, "tol"), check_integer(max_iter, "max_iter", 1)
    if step is not None and not callable(step):
        check_real(step, "step", closed="neither")
    owner, cuts = np.concatenate(scopes), np.cumsum([len(scope) for scope in scopes])[:-1]
    multipliers = best_multipliers = np.zeros(len(owner))
    x, value, best, finished = np.zeros(n), np.inf, -np.inf, False
    bounds: list[float] = []
    with Parallel(n_jobs) as parallel:
        for t in range(1, max_iter + 1):
            shares = np.split(multipliers.copy(), cuts)
            answers = parallel(delayed(f)(m) for f, m in zip(subproblems, shares, strict=True))
            copies, terms = _check_answers(answers, scopes)
            bounds.append(float(terms.sum() + multipliers @ copies))
            if bounds[-1] > best:
                best, best_multipliers = bounds[-1], multipliers
            mean = np.bincount(owner, copies) / np.bincount(owner)
            for point in _candidates(np.split(copies, cuts), scopes):
                if agreed := np.array_equal(point[owner], copies):
                    x, value = point, float(terms.sum())
                    break
                if objective is not None and (tried := float(objective(point.copy()))) < value:
                    x, value = point, tried
            scale = min(value, best) - bounds[0] if value == np.inf else value - bounds[0]
            rounding = 1e-13 * float(np.abs(terms).sum() + np.abs(multipliers) @ np.abs(copies))
            direction = copies - mean[owner]
            settled = agreed or bool((np.abs(direction) <= 1e-15 * np.abs(copies)).all())
            if finished := settled or value - best <= tol * scale + rounding:
                break
            if step is None:
                if t == 1:
                    steps = PolyakSteps(scale or float(np.abs(terms).sum()) or 1.0)
                length = steps.length(bounds[-1], float(direction @ direction), value)
                if finished := steps.has_stalled(value - best if value < np.inf else tol * scale):
                    break
                if not steps.reach < 1e100 * (abs(bounds[0]) + 1):
                    raise ValueError("The dual is unbounded: no point is allowed by every term.")
            else:
                length = check_real(step(t), "step(t)") if callable(step) else step / t**0.5
            multipliers = multipliers + length * direction
            multipliers -= (np.bincount(owner, multipliers) / np.bincount(owner))[owner]
    if best - value > 1e-6 * abs(scale) + 1e4 * rounding:
        raise ValueError(
            f"The bound {best} is above the value {value} of a point. Each subproblem must return "
            "an exact minimiser and its term without the multipliers; objective must be their sum."
        )
    if not finished:
        state = f"the bound is {best:.6g} and the best value is {value:.6g}"
        warn_unconverged(
            "dual_decomposition", max_iter, state, "Increase max_iter, or change step."
        )
    return DualDecompositionResult(
        x if value < np.inf else mean,
        value,
        min(best, value),
        bool(value - best <= 1e-11 * scale + rounding),
        np.split(best_multipliers, cuts),
        np.array(bounds),
        len(bounds),
    )


def _candidates(copies: list[Floats], scopes: list[Indices]) -> list[Floats]:
    """Whole points made of the answers: each answer in turn, laid over the rest."""
    point, points = np.empty(max(scope.max() for scope in scopes) + 1), []
    for copy, scope in zip(copies, scopes, strict=True):
        point[scope] = copy
    stride = -(-len(copies) // 4)  # valuing a point may cost as much as all the subproblems
    for k, (copy, scope) in enumerate(zip(copies[::-1], scopes[::-1], strict=True)):
        point[scope] = copy
        if k % stride == 0:
            points.append(point.copy())
    return points


def _check_scopes(subproblems: Any, variables: Any, n: int) -> list[Indices]:
    if not len(subproblems) or not all(map(callable, subproblems)):
        raise ValueError("subproblems must be a sequence of one or more callables.")
    if variables is None:
        return [np.arange(n)] * len(subproblems)
    scopes = [np.asarray(scope) for scope in variables]
    if len(scopes) != len(subproblems):
        raise ValueError(f"variables must have an entry for each of {len(subproblems)} terms.")
    for k, scope in enumerate(scopes):
        listed = scope.ndim == 1 and scope.size > 0 and scope.dtype.kind in "iu"
        if not listed or scope.min() < 0 or scope.max() >= n or len(set(scope)) < len(scope):
            raise ValueError(f"variables[{k}] must list distinct integers from 0 to {n - 1}.")
    scopes = [scope.astype(np.intp) for scope in scopes]
    for i in np.setdiff1d(np.arange(n), np.concatenate(scopes))[:1]:
        raise ValueError(f"Variable {i} is in no subproblem. Add it to one, or leave it out.")
    return scopes


def _check_answers(answers: list[Any], scopes: list[Indices]) -> tuple[Floats, Floats]:
    """All the copies end to end, and the terms."""
    copies = []
    for k, (answer, scope) in enumerate(zip(answers, scopes, strict=True)):
        paired = isinstance(answer, tuple | list) and len(answer) == 2 and not np.ndim(answer[1])
        if not paired or np.size(answer[0]) != len(scope):
            raise ValueError(
                f"Subproblem {k} must return a minimiser of {len(scope)} variable(s), and its term."
            )
        copies.append(to_float_array(answer[0], f"The answer of subproblem {k}").ravel())
        cure = "Every subproblem needs a minimum for all multipliers: bound its variables."
        check_finite(np.append(copies[-1], answer[1]), f"The answer of subproblem {k}", cure)
    return np.concatenate(copies), np.array([answer[1] for answer in answers], dtype=np.float64)
