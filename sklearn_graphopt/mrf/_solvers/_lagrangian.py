"""Projected subgradient ascent on the Lagrangian dual of any sum of terms.

See Komodakis, Paragios and Tziritas (2007), "MRF optimization via dual decomposition:
message-passing revisited". As in `SumProblem`, the copies and the multipliers of all the terms are
held end to end, and `variable_of` gives the variable of each entry.
"""

from collections.abc import Callable
from math import ceil, fsum

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.mrf._problem import SumProblem, SumResult
from sklearn_graphopt.mrf._solvers._polyak import PolyakSteps

# The rounding error of the dual value, as a share of the summed sizes of its parts.
_DUAL_ROUNDING = 1e-13
# Copies that are within this share of their mean differ only by the rounding of that mean.
_MEAN_ROUNDING = 1e-15
# Valuing a point may cost as much as all the subproblems, so an iteration tries at most this many.
_MAX_CANDIDATES = 4
# The margin of Polyak's rule doubles while the bound keeps pace with it. At this many times the
# size of the first bound, and well before it overflows, the dual is taken to be unbounded.
_UNBOUNDED_MARGIN = 1e100


def _ascend(multipliers: Floats, step: Floats, variable_of: Indices) -> Floats:
    """Take a step, and centre the multipliers so that rounding cannot move their sums from 0."""
    moved = multipliers + step
    moved -= _mean_of_copies(moved, variable_of)[variable_of]
    return moved


def solve_by_lagrangian_ascent(
    problem: SumProblem,
    *,
    tol: float,
    max_iter: int,
    step_length: Callable[[int], float] | None = None,
) -> SumResult:
    """Raise the bound until the gap is within `tol`, the copies agree, or the steps die out.

    For multipliers m that sum to zero over the copies of each variable, iteration t is::

        x_k = the minimiser of f_k(x) + m_k @ x      (the sum of these minima is a bound)
        m_k += step_length(t) * (x_k - the mean of the copies)

    Without `step_length` the steps follow Polyak's rule, and only they can die out. No progress is
    reported.
    """
    variable_of = np.concatenate(problem.scopes)
    boundaries = np.cumsum([len(scope) for scope in problem.scopes], dtype=np.intp)[:-1]
    multipliers = np.zeros(len(variable_of))
    bounds: list[float] = []
    best_bound = -np.inf
    best_multipliers = multipliers
    best = _BestPoint(problem, variable_of, boundaries)
    safe = _SafeBound(variable_of)
    converged = False
    for n_iter in range(1, max_iter + 1):
        # The terms get a copy of the multipliers, in case they write to it.
        copies, terms = problem.minimise_terms(np.split(multipliers.copy(), boundaries))
        bound = float(terms.sum() + multipliers @ copies)
        bounds.append(bound)
        safe.update(terms, multipliers, copies)
        if bound > best_bound:
            best_bound = bound
            best_multipliers = multipliers
        mean = _mean_of_copies(copies, variable_of)
        direction = copies - mean[variable_of]
        copies_agree = best.try_candidates(copies, terms)

        gap = best.value - best_bound
        scale = (best.value if best.is_valued else best_bound) - bounds[0]
        rounding = _dual_rounding(terms, multipliers, copies)
        if copies_agree or _is_only_rounding(direction, copies) or gap <= tol * scale + rounding:
            converged = True
            break

        if step_length is not None:
            length = step_length(n_iter)
        else:
            if n_iter == 1:
                polyak = PolyakSteps(_first_margin(scale, terms))
            length = polyak.next_length(bound, float(direction @ direction), best.value)
            if polyak.has_stalled(gap if best.is_valued else tol * scale):
                converged = True
                break
            if not polyak.margin < _UNBOUNDED_MARGIN * (abs(bounds[0]) + 1):
                raise ValueError("The dual is unbounded: no point is allowed by every term.")
        multipliers = _ascend(multipliers, length * direction, variable_of)
    return SumResult(
        x=best.x if best.is_valued else mean,
        value=best.value,
        lower_bound=best_bound,
        gap=gap,
        multipliers=np.split(best_multipliers, boundaries),
        bounds=np.array(bounds),
        scale=scale,
        rounding=rounding,
        safe_bound=safe.value,
        size=best.size,
        converged=converged,
        n_iter=len(bounds),
    )


def _mean_of_copies(entries: Floats, variable_of: Indices) -> Floats:
    """For each variable, the mean of its entries."""
    return np.bincount(variable_of, entries) / np.bincount(variable_of)


def _dual_rounding(terms: Floats, multipliers: Floats, copies: Floats) -> float:
    return _DUAL_ROUNDING * float(np.abs(terms).sum() + np.abs(multipliers) @ np.abs(copies))


def _is_only_rounding(direction: Floats, copies: Floats) -> bool:
    return bool((np.abs(direction) <= _MEAN_ROUNDING * np.abs(copies)).all())


def _first_margin(scale: float, terms: Floats) -> float:
    """A guess at how far the bound can rise: the first gap, or else the size of the terms."""
    if scale != 0:
        return scale
    size = float(np.abs(terms).sum())
    return size if size != 0 else 1.0


class _SafeBound:
    """The best value of the dual once rounding is taken off.

    Huge multipliers cancel in the dual, and only to rounding. What is left of their sums counts at
    the minimiser, which is taken to be no larger than the copies so far.
    """

    def __init__(self, variable_of: Indices) -> None:
        self._variable_of = variable_of
        # A multiplier is rounded once for each copy in its mean, and in a difference and a product.
        self._n_roundings = np.bincount(variable_of)[variable_of] + 2
        self._extent = np.zeros(variable_of.max() + 1)
        self.value = -np.inf

    def update(self, terms: Floats, multipliers: Floats, copies: Floats) -> None:
        np.maximum.at(self._extent, self._variable_of, np.abs(copies))
        prices = (self._n_roundings * np.abs(multipliers)) @ self._extent[self._variable_of]
        bound = fsum([*terms.tolist(), *(multipliers * copies).tolist()])
        self.value = max(self.value, bound - EPS * float(np.abs(terms).sum() + prices))


class _BestPoint:
    """The point `x` of least `value` among those that have been pieced together from the copies.

    `size` is the sum of the sizes of its terms, or if those are not known the size of its value.
    """

    def __init__(self, problem: SumProblem, variable_of: Indices, boundaries: Indices) -> None:
        self._problem = problem
        self._variable_of = variable_of
        self._boundaries = boundaries
        self.x = np.zeros(problem.n_variables)
        self.value = np.inf
        self.size = 0.0

    @property
    def is_valued(self) -> bool:
        return self.value < np.inf

    def try_candidates(self, copies: Floats, terms: Floats) -> bool:
        """Keep the best point that these copies give, and return whether they all agree."""
        objective = self._problem.objective
        for point in self._candidates(copies):
            if np.array_equal(point[self._variable_of], copies):
                # Copies that agree are optimal, and their terms give the value.
                self.x = point
                self.value = float(terms.sum())
                self.size = float(np.abs(terms).sum())
                return True
            if objective is not None:
                value = float(objective(point.copy()))
                if value < self.value:
                    self.x = point
                    self.value = value
                    self.size = abs(value)
        return False

    def _candidates(self, copies: Floats) -> list[Floats]:
        """A few whole points, which differ in the term that has the last word on a variable."""
        answers = list(zip(self._problem.scopes, np.split(copies, self._boundaries), strict=True))
        point = np.empty(self._problem.n_variables)
        for scope, answer in answers:
            point[scope] = answer
        # Now the last term prevails. Lay the earlier ones over it, and keep some of the stages.
        stride = ceil(len(answers) / _MAX_CANDIDATES)
        candidates = []
        for k, (scope, answer) in enumerate(reversed(answers)):
            point[scope] = answer
            if k % stride == 0:
                candidates.append(point.copy())
        return candidates
