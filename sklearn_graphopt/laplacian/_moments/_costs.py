"""Checks of the costs of the edges, which give the reason if there is no optimum.

An edge's cost is the variance of the difference between its nodes, plus any penalty. Its weight is
at most one over that.
"""

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Names
from sklearn_graphopt._utils._validation import name_columns
from sklearn_graphopt.laplacian._linalg._edges import Edges

# Beyond these a weight, or the square of a ratio of weights, leaves the range of float64.
MIN_COST = 1e-280
MAX_COST = 1e280
_MAX_COST_RATIO = 1e100
# S_ii + S_jj - 2 S_ij cancels for similar columns. Below this share of S_ii + S_jj it is rounding.
COST_ROUNDING = 16 * EPS


def zero_the_noise(costs: Floats, noise: Floats) -> Floats:
    """Set to zero, in place, each cost whose size is within its `noise`."""
    costs[np.abs(costs) <= noise] = 0
    return costs


def check_costs(costs: Floats, edges: Edges, names: Names, *, up_to: str, cure: str) -> None:
    """Raise unless every cost is positive, and within what float64 can solve for.

    A cost of zero means that two columns are duplicates. For that message, `up_to` says how they
    may still differ, and `cure` what to do.
    """
    if len(costs) == 0:
        return
    least, greatest = costs.min(), costs.max()
    if least >= MIN_COST and greatest <= MAX_COST and greatest / _MAX_COST_RATIO <= least:
        return
    check_semidefinite(costs, edges, names)
    pair = _name_cheapest_pair(costs, edges, names)
    if least == 0:
        n_others = np.count_nonzero(costs == 0) - 1
        others = f" (as for {n_others} more pairs)" if n_others > 0 else ""
        raise ValueError(
            f"There is no optimum: {pair} are duplicates (up to {up_to}), so the weight between "
            f"them grows without bound{others}. {cure}"
        )
    raise ValueError(
        f"The costs of the edges run from {least:.1e}, between {pair}, to {greatest:.1e}, which is "
        "beyond float64. Standardise the columns, and give alpha in the units of their variances."
    )


def check_semidefinite(costs: Floats, edges: Edges, names: Names) -> None:
    """Raise if a cost is negative, which no covariance matrix allows."""
    if costs.min(initial=0) < 0:
        pair = _name_cheapest_pair(costs, edges, names)
        raise ValueError(
            f"The covariance matrix is not positive semidefinite: it gives a difference of {pair} "
            "a negative variance. Repair it by clipping its negative eigenvalues. If it holds "
            "distances, pass -distances**2 / 2, doubly centred."
        )


def _name_cheapest_pair(costs: Floats, edges: Edges, names: Names) -> str:
    edge = costs.argmin()
    return name_columns([edges.heads[edge], edges.tails[edge]], names)
