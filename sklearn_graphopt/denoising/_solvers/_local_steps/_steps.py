"""What the grid and the graph share: the step sizes, and when to stop.

The iteration is that of Chambolle and Pock (2011), "A first-order primal-dual algorithm for convex
problems with applications to imaging". With u = x - y, m the masses, and a stiffness r that is one
over the primal step,

    new u = (r u - outflow) / (r + m), clipped so that x stays in the range of y
    new flow = flow + sigma * drops of (y + 2 new u - u), projected within the weights

and both then overshoot, as in Condat (2013), "A primal-dual splitting method for convex
optimization involving Lipschitzian, proximable and linear composite terms". An edge has
sigma = 1 / (d_i / r_i + d_j / r_j), with d the number of edges at a node. That is stable for any r.

Chambolle and Pock accelerate by letting r grow like k m at iteration k, with m the least mass. A
gap would stop that. Here each node's r grows with its own mass, in stages, and the r of a gap grows
more slowly, at a rate that keeps the two parts of the duality gap in balance. In a wide gap the
iterates circle the optimum, so a long solve restarts from their mean whenever that is better: see
Applegate, Hinder, Lu and Lubin (2023), "Faster first-order primal-dual methods for linear
programming using restarts and sharpness". No rate is proven for this schedule, but the duality gap
does not depend on one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Ints

# These were chosen together for the fewest iterations on two photographs: with weak and strong
# smoothing, holes, scattered gaps and widely varying weights. Values nearby do about as well.
_RELAXATION = 1.9  # It must be below 2. It halves the iterations.
_RATE_PER_MASS = 0.25
_RATE_PER_FORCE = 0.25
_IMBALANCE_PER_SLACKNESS = 4  # The balance to aim for.
# The steps are set anew whenever the count of iterations has grown by this factor.
_STAGE_GROWTH = 1.5
# A stage changes the rate for gaps by at most this factor, and all stages by at most the next.
_MAX_REBALANCING = 2
_MAX_BALANCE = 1000
# The first iterations say little of the balance, and most solves without gaps end before a mean
# could repay its cost.
_N_ITER_BEFORE_BALANCING = 100
_N_ITER_BEFORE_AVERAGING = 500
# The mean is of this many iterates between two checks.
_N_AVERAGED = 8

# A check of the gap costs an iteration or more. So checks are at least this far apart, and the wait
# grows by the iterations so far over the divisor. A solve runs at most a tenth longer than needed.
_MIN_ITER_BETWEEN_CHECKS = 5
_WAIT_DIVISOR = 10
# The gap seldom falls faster than this power of the iterations. So a solver whose checks cost several
# iterations skips those that would then be in vain, while the count grows by at most the next factor.
_FASTEST_DECAY = 3
_MAX_GROWTH_UNCHECKED = 4

# A jump is extreme if it is this many times both the median jump and the distance that an edge can
# move a typical node. Noise and true edges seldom reach that, and one that does only costs time.
_EXTREME_JUMP = 1000
# A step that is this many times longer than usual would round away all that the usual ones do.
_MAX_SOFTENING = 1e15


@dataclass(frozen=True)
class Scales:
    """What the steps and the stopping rule need to know of a problem.

    Attributes
    ----------
    mass : ndarray
        The mass of each node.
    force : ndarray
        The weight of a node's edges over the distance that it may have to move. It takes the place
        of the mass in a gap.
    spread : float
        That distance, unless the node is at an extreme jump.
    extreme_jump : float
        The size above which a jump is extreme, or infinity if the signal has none such.
    """

    mass: Floats
    force: Floats
    spread: float
    extreme_jump: float


def find_scales(
    y: Floats, mass: Floats, edge_weight: Floats, typical_jump: float, y_range: float
) -> Scales:
    """`edge_weight` is that of each node's heaviest edge. A sample of y will do."""
    typical_mass = float(np.median(mass[mass > 0]))
    typical_move = float(np.median(edge_weight)) / typical_mass
    extreme_jump = _EXTREME_JUMP * max(typical_jump, typical_move)
    spread = min(float(y.std()), extreme_jump) or y_range or 1.0
    # Edges that are far heavier than the data are never saturated, so their weight does not count.
    with np.errstate(over="ignore"):
        force = np.minimum(edge_weight / spread, typical_mass)
    force = np.where(force > 0, force, typical_mass)
    return Scales(mass, force, spread, extreme_jump if y_range > extreme_jump else np.inf)


def median_jump(drops: Floats) -> float:
    """Return the median size of the drops that are not zero, or 1 if all are."""
    jumps = np.abs(drops[drops != 0])
    middle = (len(jumps) - 1) // 2
    return float(np.partition(jumps, middle)[middle]) if len(jumps) > 0 else 1.0


class Measures(NamedTuple):
    """The objective, and the parts of the duality gap that are due to the edges and to the nodes.

    They do not allow for rounding.
    """

    objective: float
    slackness: float
    imbalance: float

    @property
    def relative_gap(self) -> float:
        gap = self.slackness + self.imbalance
        if gap <= 0:
            return 0.0
        return gap / self.objective if 0 < self.objective < np.inf and gap < np.inf else np.inf


class Stiffness(NamedTuple):
    """Each node's r is per_mass * mass + per_force * force."""

    per_mass: float
    per_force: float
    force: Floats


class Iteration(Protocol):
    """A problem with its primal and dual iterates, which may be overwritten in place."""

    scales: Scales

    @property
    def iterates(self) -> tuple[Floats, Floats]: ...

    def set_stiffness(self, stiffness: Stiffness) -> None: ...

    def advance(self, n_iter: int, relaxation: float) -> None: ...

    def largest_jumps(self) -> Floats:
        """For each node, the largest difference between its iterate and a neighbour's."""

    def measure(self, ceiling: float) -> Measures:
        """Any jump above `ceiling` counts as if it had that size."""


def checks(
    iteration: Iteration,
    max_iter: int,
    *,
    aim: float = np.inf,
    may_average: bool = True,
    head_start: int = 0,
) -> Iterator[tuple[int, Measures]]:
    """Iterate, and yield the count and the measures at each check, the last at `max_iter`.

    Checks that have no hope of a relative gap of `aim` are skipped. The steps are those that would
    follow `head_start` earlier iterations.
    """
    n_iter = next_stage = head_start
    last_iter, next_check = head_start + max_iter, 0.0
    balance = 1.0
    while n_iter < last_iter:
        if n_iter >= next_stage:
            next_stage = int(_STAGE_GROWTH * n_iter)
            mid_stage = (n_iter + _MIN_ITER_BETWEEN_CHECKS) * _STAGE_GROWTH**0.5
            iteration.set_stiffness(_stiffness(iteration, mid_stage, balance))

        n_more = min(_MIN_ITER_BETWEEN_CHECKS + n_iter // _WAIT_DIVISOR, last_iter - n_iter)
        averages = may_average and n_iter >= _N_ITER_BEFORE_AVERAGING and n_more >= _N_AVERAGED
        if averages:
            n_more -= n_more % _N_AVERAGED
        n_iter += n_more
        rebalances = n_iter >= max(next_stage, _N_ITER_BEFORE_BALANCING)
        if averages:
            measures = _advance_and_average(iteration, n_more)
        else:
            iteration.advance(n_more, _RELAXATION)
            if n_iter < min(next_check, last_iter) and not rebalances:
                continue
            measures = _measure(iteration)

        yield n_iter - head_start, measures
        if measures.relative_gap < np.inf:
            growth = (measures.relative_gap / aim) ** (1 / _FASTEST_DECAY)
            next_check = n_iter * min(growth, _MAX_GROWTH_UNCHECKED)
        if rebalances:
            balance = _rebalanced(balance, measures)


def is_finished(n_iter: int, measures: Measures, tol: float) -> bool:
    """Report a check, and say whether it reached `tol` or a callback asks to stop."""
    stopped = report("check", iterations=n_iter, relative_gap=measures.relative_gap)
    return stopped or measures.relative_gap <= tol


def _stiffness(iteration: Iteration, n_iter: float, balance: float) -> Stiffness:
    scales = iteration.scales
    force = scales.force
    if scales.extreme_jump < np.inf and not scales.mass.all():
        # A gap beside an extreme jump may have to move all the way across it.
        force = force / np.clip(iteration.largest_jumps() / scales.spread, 1, _MAX_SOFTENING)
    return Stiffness(_RATE_PER_MASS * n_iter, balance * _RATE_PER_FORCE * n_iter**0.5, force)


def _measure(iteration: Iteration) -> Measures:
    """Measure the problem; and again without its extreme jumps, and return the worse.

    A few such jumps, as to a code for no data, can be nearly all of the objective. The rest of the
    signal has to converge too.
    """
    ceilings = {np.inf, iteration.scales.extreme_jump}
    found = [iteration.measure(ceiling) for ceiling in sorted(ceilings, reverse=True)]
    return max(found, key=lambda measures: measures.relative_gap)


def _advance_and_average(iteration: Iteration, n_iter: int) -> Measures:
    """Iterate, and end at the last iterates or at their mean, whichever has the smaller gap."""
    means = [np.zeros(array.shape) for array in iteration.iterates]
    for _ in range(_N_AVERAGED):
        iteration.advance(n_iter // _N_AVERAGED, _RELAXATION)
        for mean, array in zip(means, iteration.iterates, strict=True):
            mean += array
    for mean in means:
        mean /= _N_AVERAGED

    at_last = _measure(iteration)
    _exchange(means, iteration.iterates)
    at_mean = _measure(iteration)
    if at_mean.relative_gap < at_last.relative_gap:
        return at_mean
    _exchange(means, iteration.iterates)
    return _measure(iteration)  # The answer is made from what was measured last.


def _exchange(arrays: list[Floats], others: tuple[Floats, Floats]) -> None:
    for array, other in zip(arrays, others, strict=True):
        array[...], other[...] = other.copy(), array.copy()


def _rebalanced(balance: float, measures: Measures) -> float:
    """Stiffer nodes allow longer steps in the flow, which trades slackness for imbalance."""
    if not (0 < measures.slackness < np.inf and 0 < measures.imbalance < np.inf):
        return balance
    factor = (_IMBALANCE_PER_SLACKNESS * measures.slackness / measures.imbalance) ** 0.5
    balance *= min(max(factor, 1 / _MAX_REBALANCING), _MAX_REBALANCING)
    return min(max(balance, 1 / _MAX_BALANCE), _MAX_BALANCE)


def levelled(x: Floats, mass: Floats, piece: Ints) -> Floats:
    """Give each piece its mean by mass, or the value of its first node if it has no mass."""
    _, first_node = np.unique(piece, return_index=True)
    origin = x[first_node]
    total_mass = np.bincount(piece, mass)
    total = np.bincount(piece, mass * (x - origin[piece]))
    return (origin + total / np.where(total_mass > 0, total_mass, 1))[piece]
