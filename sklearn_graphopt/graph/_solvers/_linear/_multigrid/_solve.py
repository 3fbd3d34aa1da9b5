"""Solve a system in bands, to an estimated error or to a proven one.

The steps see the weights in float32. So they run in starts, each of which solves roughly for the
residual of the true system, and that is worked out in float64 with a bound on its rounding.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._native._team_kernel import Team
from sklearn_graphopt._utils._progress import is_stopped, report, within
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.graph._solvers._linear._bounded._certificate import (
    Gauge,
    HittingTimes,
    Iterate,
)
from sklearn_graphopt.graph._solvers._linear._multigrid._hierarchy import build_levels
from sklearn_graphopt.graph._solvers._linear._multigrid._system import BandedSystem, Reduction

# A start gains seven digits in about 25 steps. One that takes this many is not worth going on with.
_MAX_STEPS_PER_START = 80
_MAX_STARTS = 6
# The rounding of the weights keeps one start from shrinking a residual to less than this share.
_LEAST_SHARE = 1e-7
# After a start that leaves more than this share of the error, the method is taken to be stuck.
_STALLED_SHARE = 0.5
# By this factor the last step may understate the error that it leaves.
_ERROR_MARGIN = 2
# The hitting times are found to this misfit, which at most doubles the bound.
_TIMES_MISFIT = 0.5
# The steps watch the largest residual times hitting time, and the bound may be a few times that.
_AIM = 0.3
# Where they watch the very thing that is wanted, this leaves room for the rounding of the weights.
_EXACT_AIM = 0.9
# A bound within this factor of tol shows that the aim was too high, and not that rounding set in.
_NEAR_MISS = 10
# If every node has this much ground, it gives as good a bound as the hitting times would.
_AMPLE_GROUND = 1e-6


class Column(NamedTuple):
    """A solution, its largest error, and the steps that it took."""

    x: Floats
    error: float
    n_iter: int


class Multigrid:
    """The levels of one system, which serve any number of right-hand sides. It overwrites those."""

    def __init__(self, system: BandedSystem) -> None:
        self._system = system
        self._reduction = reduction = Reduction(system)
        self._finest = build_levels(
            reduction.offsets, reduction.bands, reduction.ground, system.n_threads
        )

    def solve(self, b: Floats, tol: float) -> Column:
        """Estimate the error, and end once a start from the true residual changes little."""
        iterate, n_iter, error = Iterate(self._system, b[:, None]), 0, np.inf
        unwatched = np.zeros(self._finest.n_nodes, dtype=np.float32)
        for _ in range(_MAX_STARTS):
            correction, n_steps = self._start(
                iterate, unwatched, lambda move, _: _ERROR_MARGIN * move, tol
            )
            n_iter += n_steps
            earlier_error, error = error, float(np.maximum(correction.max(), -correction.min()))
            if error <= tol:
                return Column(np.add(correction, iterate.X, out=correction)[:, 0], error, n_iter)
            iterate.add(correction)
            del correction
            if not error < _STALLED_SHARE * earlier_error or is_stopped():
                break
        return Column(iterate.X[:, 0], error, n_iter)

    def prover(self) -> Callable[[Floats, float], Column] | None:
        """A function like `solve` that proves its error, or None if no proof can be had."""
        ground, kept = self._system.ground, self._reduction.kept
        if ground.min() >= _AMPLE_GROUND:
            gauge, importance = Gauge.of_ground(ground), 1 / ground[kept]
            # The steps then watch the bound itself.
            share = _EXACT_AIM
        else:
            with within("hitting times"):
                times = self._hitting_times()
            if times is None:
                return None
            gauge, importance = times.gauge(), times.X[kept, 0] / times.loads[kept]
            share = _AIM
        watched = importance.astype(np.float32)

        def solve_with_proof(b: Floats, tol: float) -> Column:
            iterate = Iterate(self._system, b[:, None])
            error, n_iter = self._refine(
                iterate, watched, lambda: float(gauge.bound(iterate).absolute[0]), tol, share * tol
            )
            return Column(iterate.X[:, 0], error, n_iter)

        return solve_with_proof

    def _hitting_times(self) -> HittingTimes | None:
        times = HittingTimes(self._system)
        importance = (1 / times.loads[self._reduction.kept]).astype(np.float32)
        aim = _EXACT_AIM * _TIMES_MISFIT
        misfit, _ = self._refine(times, importance, times.misfit, _TIMES_MISFIT, aim)
        return times if misfit < 1 else None

    def _refine(
        self,
        iterate: Iterate,
        importance: NDArray[np.float32],
        find_error: Callable[[], float],
        tol: float,
        aim: float,
    ) -> tuple[float, int]:
        """Add corrections until the error is within tol or stalls. Return it, and the steps.

        The steps take the largest importance * |residual| for the error, and bring that to `aim`.
        """
        n_iter, error = 0, np.inf
        for _ in range(_MAX_STARTS):
            correction, n_steps = self._start(iterate, importance, lambda _, worst: worst, aim)
            iterate.add(correction)
            del correction
            n_iter += n_steps
            earlier_error, error = error, find_error()
            if error <= tol or not error < _STALLED_SHARE * earlier_error or is_stopped():
                break
            if error < _NEAR_MISS * tol:
                aim *= _STALLED_SHARE * tol / error
        return error, n_iter

    def _start(
        self,
        iterate: Iterate,
        importance: NDArray[np.float32],
        rule: Callable[[float, float], float],
        aim: float,
    ) -> tuple[Floats, int]:
        """A correction, and its steps. `rule` turns a step's figures into an error."""
        level, residual = self._finest, iterate.residual[:, 0]
        self._reduction.reduce(residual, out=level.r)
        largest, n_steps = 0.0, 0
        with Team(level.n_parts) as team:
            while n_steps < _MAX_STEPS_PER_START:
                error = rule(*level.step(team, n_steps == 0, importance))
                n_steps += 1
                largest = max(largest, error)
                if report("iteration", error=error) or not error > max(aim, _LEAST_SHARE * largest):
                    break
        return self._reduction.expand(residual, level.x)[:, None], n_steps
