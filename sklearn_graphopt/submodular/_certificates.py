"""How good a point y = offset + s of the base polytope is, for each of three goals.

Sorting y gives a chain of sets, and a vertex q that holds F along it. The slack of a set in the
chain is F(S) - y(S), which is never negative. Each gap is a sum of such terms, so nothing cancels.
"""

from collections.abc import Callable, Iterable
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.submodular._oracle import Oracle


class Chain:
    """`y`, `s`, `gains` and `slack` are in the chain's order; the last is of its non-empty sets."""

    def __init__(self, oracle: Oracle, offset: Floats, s: Floats) -> None:
        self.point, self.constant = s, oracle.constant
        self.order: Indices = (offset + s).argsort()
        offset, q = offset[self.order], oracle.vertex(self.order)[self.order]
        self.s = s[self.order]
        self.y, self.gains, self.slack = offset + self.s, offset + q, np.cumsum(q - self.s)
        size = np.abs(q).sum() + np.abs(self.s).sum() + np.abs(oracle.centre).sum()
        self.noise = 4 * EPS * float(size) + oracle.noise

    def shifted(self, change: Floats) -> "Chain":
        """The same chain, after a change of the offset that keeps its order."""
        moved = copy(self)
        moved.y, moved.gains = self.y + change[self.order], self.gains + change[self.order]
        return moved

    def levels(self) -> Floats:
        """Minus the best proximal point that is sorted as y is. It is often exact long before y."""
        return isotonic_regression(self.gains).x

    def best_size(self) -> int:
        """The size of the first set in the chain, from the empty one on, with the least value."""
        return int(self.excesses().argmin())

    def excesses(self) -> Floats:
        """For each size from 0, how far that set's value is above the bound y gives."""
        wrongly_in, wrongly_out = np.maximum(self.y, 0), np.maximum(-self.y, 0)
        inside = np.append(0, self.slack + wrongly_in.cumsum())
        return inside + np.append(wrongly_out[::-1].cumsum()[::-1], 0)

    def ratios(self) -> tuple[Floats, Floats]:
        """For each size from 1, that set's value over its size; and a bound for any such set."""
        sizes = np.arange(1, len(self.y) + 1)
        bounds = (self.constant + self.y.cumsum()) / sizes
        return bounds + self.slack / sizes, bounds


class Certificate(NamedTuple):
    """`scale` has the gap's units, and ignores both a huge modular term and huge weights."""

    chain: Chain
    gap: float
    scale: float
    rounding: float

    def allowance(self, tol: float) -> float:
        return tol * self.scale + self.rounding

    def is_within(self, tol: float) -> bool:
        return bool(self.gap <= self.allowance(tol))


Goal = Callable[[Chain], Certificate]


def for_minimum(chain: Chain) -> Certificate:
    scale = float(np.abs(chain.s).sum())
    return Certificate(chain, max(float(chain.excesses().min()), 0), scale, chain.noise)


def for_proximal_point(chain: Chain) -> Certificate:
    levels, y, n = chain.levels(), chain.y, len(chain.y)
    error = levels - y
    gap = float(np.diff(levels) @ chain.slack[:-1] + error @ error / 2)
    scale = min(float(chain.s @ chain.s), n * float(y.var())) / 2
    rounding = chain.noise * (levels[-1] - levels[0]) + (100 * chain.noise) ** 2 / n
    return Certificate(chain, max(gap, 0), scale, float(rounding + (8 * EPS) ** 2 * (y @ y)))


def for_ratio(chain: Chain) -> Certificate:
    ratios, bounds = chain.ratios()
    gap, scale = float(ratios.min() - bounds.min()), float(np.abs(chain.s).max())
    return Certificate(chain, max(gap, 0), scale, chain.noise + 8 * EPS * abs(ratios.min()))


def signs_may_prove(oracle: Oracle, offset: Floats, tol: float, s: Floats) -> bool:
    """A guess at `for_minimum`, without a sort: whether the set where y < 0 is tight."""
    return bool(oracle.slack(offset + s < 0, s) <= (tol + 1e-13) * np.abs(s).sum())


def certify(
    iterates: Iterable[Floats],
    judge: Callable[[Floats], Certificate],
    tol: float,
    max_iter: int,
    hopeful: Callable[[Floats], bool] | None = None,
) -> tuple[Certificate, int]:
    """Follow a solver until it is within tol. Return its best certificate, and its iterations.

    A point that `hopeful` turns down is judged only now and then, in case that is wrong.
    """
    best, due, overdue, n_iter = None, 1, 40, 0
    for n_iter, s in enumerate(iterates, 1):
        if n_iter < due:
            continue
        due = min(n_iter + 1 + min(n_iter // 6, 19), max_iter)
        if hopeful and n_iter < min(overdue, max_iter) and not hopeful(s):
            continue
        latest, overdue = judge(s), n_iter + min(n_iter, 200)
        stopped = report("check", iterations=n_iter, dual_gap=latest.gap)
        if latest.is_within(tol):
            return latest, n_iter
        best = latest if best is None or latest.gap < best.gap else best
        if n_iter == max_iter or stopped:
            return best, n_iter
    latest = judge(s)
    return latest if best is None or latest.gap < best.gap else best, n_iter
