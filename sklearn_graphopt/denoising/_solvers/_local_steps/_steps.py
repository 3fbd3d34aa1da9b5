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
more slowly. No rate is proven for this schedule, but the duality gap does not depend on one.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Ints

# These four were chosen together for the fewest iterations on one photograph: with weak and strong
# smoothing, holes, scattered gaps and widely varying weights. Values nearby do about as well.
_RELAXATION = 1.9  # It must be below 2. It halves the iterations.
_RATE_PER_MASS = 0.25
_RATE_PER_FORCE = 0.125
_FORCE_EXPONENT = 0.75
# The steps are set anew whenever the count of iterations has grown by this factor.
_STAGE_GROWTH = 1.5

# A check of the gap costs a few iterations. So checks are at least this far apart, and the wait
# grows by the iterations so far over the divisor. A solve runs at most a tenth longer than needed.
_MIN_ITER_BETWEEN_CHECKS = 10
_WAIT_DIVISOR = 10

# A jump is extreme if it is this many times the median one. Noise and true edges stay below that.
_EXTREME_JUMP = 100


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
    extreme_jump : float
        The size above which a jump is extreme, or infinity if the signal has none such.
    """

    mass: Floats
    force: Floats
    extreme_jump: float

    def stiffness(self, n_iter: float) -> Floats:
        for_gaps = _RATE_PER_FORCE * n_iter**_FORCE_EXPONENT * self.force
        return _RATE_PER_MASS * n_iter * self.mass + for_gaps


def find_scales(y: Floats, mass: Floats, edge_weight: Floats, typical_jump: float) -> Scales:
    """`edge_weight` is that of each node's heaviest edge."""
    extreme_jump = _EXTREME_JUMP * typical_jump
    spread = min(float(y.std()), extreme_jump) or 1.0
    # Edges that are far heavier than the data are never saturated, so their weight does not count.
    typical_mass = np.median(mass[mass > 0])
    with np.errstate(over="ignore"):
        force = np.minimum(edge_weight / spread, typical_mass)
    force = np.where(force > 0, force, typical_mass)
    return Scales(mass, force, extreme_jump if np.ptp(y) > extreme_jump else np.inf)


def median_jump(drops: Floats) -> float:
    """Return the median size of the drops that are not zero, or 1 if all are."""
    jumps = np.abs(drops[drops != 0])
    middle = (len(jumps) - 1) // 2
    return float(np.partition(jumps, middle)[middle]) if len(jumps) > 0 else 1.0


class Iteration(Protocol):
    """A problem with its iterates."""

    scales: Scales

    def set_stiffness(self, stiffness: Floats) -> None: ...

    def advance(self, n_iter: int, relaxation: float) -> None: ...

    def objective_and_gap(self, ceiling: float) -> tuple[float, float]:
        """Both of them, with any jump above `ceiling` counted as if it had that size."""


def iterate_to_tol(iteration: Iteration, tol: float, max_iter: int) -> tuple[float, int]:
    """Iterate until the gap is at most `tol` of the objective. Return that share and the count."""
    n_iter = next_stage = 0
    while True:
        n_more = min(_MIN_ITER_BETWEEN_CHECKS + n_iter // _WAIT_DIVISOR, max_iter - n_iter)
        if n_iter >= next_stage:
            next_stage = int(_STAGE_GROWTH * n_iter)
            mid_stage = (n_iter + _MIN_ITER_BETWEEN_CHECKS) * _STAGE_GROWTH**0.5
            iteration.set_stiffness(iteration.scales.stiffness(mid_stage))
        iteration.advance(n_more, _RELAXATION)
        n_iter += n_more

        share = _share(*iteration.objective_and_gap(np.inf))
        # A few extreme jumps, as to a code for no data, can be nearly all of the objective. The
        # rest of the signal has to converge too.
        if share <= tol and iteration.scales.extreme_jump < np.inf:
            share = max(share, _share(*iteration.objective_and_gap(iteration.scales.extreme_jump)))
        stopped = report("check", iterations=n_iter, relative_gap=share)
        if stopped or share <= tol or n_iter == max_iter:
            return share, n_iter


def _share(objective: float, gap: float) -> float:
    if gap <= 0:
        return 0.0
    return gap / objective if 0 < objective < np.inf and gap < np.inf else np.inf


def levelled(x: Floats, mass: Floats, piece: Ints) -> Floats:
    """Give each piece its mean by mass, or the value of its first node if it has no mass."""
    _, first_node = np.unique(piece, return_index=True)
    origin = x[first_node]
    total_mass = np.bincount(piece, mass)
    total = np.bincount(piece, mass * (x - origin[piece]))
    return (origin + total / np.where(total_mass > 0, total_mass, 1))[piece]
