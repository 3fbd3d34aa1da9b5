"""The denoising problem, its result and its duality gap.

For a signal y on a graph with edge weights w and masses m, the problem is to minimise

    0.5 sum_i m_i (x_i - y_i)^2 + sum over edges w_ij |x_i - x_j|.

The dual variable is a flow of at most w_ij, in either direction, along each edge. At the optimum,
m (y - x) is the net outflow of each node, and an edge whose ends differ is saturated from the
higher end to the lower.

A node without mass is a gap. The plain dual asks that its outflow be exactly zero, which no
computed flow achieves. But clipping x to the range of y raises no term of the objective. So that
range can be made a constraint at no cost, and then every flow within the weights gives a bound.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.graph._edges import degrees, net_outflow


@dataclass(frozen=True)
class Problem:
    """One signal on a graph.

    Attributes
    ----------
    ends : ndarray of shape (n_edges, 2)
        The two nodes of each edge.
    weights : ndarray of shape (n_edges,)
        The edge weights times `alpha`. They may be zero or infinite.
    y : ndarray of shape (n_nodes,)
        The noisy signal. In a gap it holds any value within the range of the others.
    mass : ndarray of shape (n_nodes,) or None
        The weight of each node's data term, or None if all are 1. Each component has some mass.
    """

    ends: Ints
    weights: Floats
    y: Floats
    mass: Floats | None = None


@dataclass(frozen=True, kw_only=True)
class Result(SolverResult):
    """A denoised signal.

    An exact solver leaves `gap` infinite, because few of its callers want it. Those who do get it
    from `proven_gap`.

    Attributes
    ----------
    values : ndarray of shape (n_nodes,)
        The signal x.
    flow : ndarray of shape (n_edges,)
        The dual point: the flow along each edge, from its first node to its second.
    relative_gap : float
        The gap as a share of the objective, which is what `tol` bounds. It is 0 for an exact
        solver, whose gap is only rounding.
    """

    values: Floats
    flow: Floats
    relative_gap: float = 0.0


def objective_and_gap(problem: Problem, x: Floats, flow: Floats) -> tuple[float, float]:
    """Return the objective at x, and its duality gap with a flow that is within the weights.

    The gap is added up from terms that are never negative, one for each condition of optimality,
    so that nothing cancels. It does not allow for rounding, as `proven_gap` does, nor for masses.
    """
    ends, y = problem.ends, problem.y
    drop = x[ends[:, 0]] - x[ends[:, 1]]
    # Flat edges cost nothing. They are left out because their weights may be infinite.
    jumps = np.flatnonzero(drop)
    penalties = problem.weights[jumps] * np.abs(drop[jumps])
    objective = (x - y) @ (x - y) / 2 + penalties.sum()

    slackness = np.sum(penalties - flow[jumps] * drop[jumps])
    residual = x - y + net_outflow(len(x), ends, flow)
    gap = slackness + residual @ residual / 2
    return float(objective), float(gap)


def proven_gap(problem: Problem, x: Floats, flow: Floats) -> float:
    """Return the duality gap, rounded up: the objective at x is at most this far above the least.

    It also allows for one rounding of each weight, since the flow could be rounded with it.
    """
    ends, n = problem.ends, len(x)
    flow = flow.clip(-problem.weights, problem.weights)
    with np.errstate(over="ignore"):  # A gap beyond the range of floats is infinite.
        drop = x[ends[:, 0]] - x[ends[:, 1]]
        unused = problem.weights - np.sign(drop) * flow
        is_slack = (drop != 0) & (unused > 0)
        slackness = unused[is_slack] @ np.abs(drop[is_slack])

        change = x - problem.y
        n_terms = np.bincount(ends.ravel(), minlength=n) + 3
        pull = change if problem.mass is None else problem.mass * change
        rounding = n_terms * EPS * (np.abs(pull) + degrees(n, ends, np.abs(flow)))
        imbalance = pull + net_outflow(n, ends, flow)
        if problem.mass is None:
            residual = np.abs(imbalance) + rounding
            cost = residual @ residual / 2
        else:
            rooms = x - problem.y.min(), problem.y.max() - x
            cost = imbalance_cost(imbalance, rounding, problem.mass, *rooms)
        return float((slackness + cost) * (1 + (n + len(ends) + 4) * EPS))


def imbalance_cost(
    imbalance: Floats, error: Floats | float, mass: Floats, room_below: Floats, room_above: Floats
) -> float:
    """Return the nodes' part of the duality gap, for any imbalances within `error` of these.

    A node's imbalance is m (x - y) + outflow, the slope of the Lagrangian. Its part is how far the
    Lagrangian falls if x moves down that slope, by no more than its room within the range of y.
    """
    costs = []
    for slope, room in ((error + imbalance, room_below), (error - imbalance, room_above)):
        slope = np.maximum(slope, 0)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            move = np.fmin(slope / mass, room)
            costs.append(move * (slope - mass * move / 2))
    total = np.maximum(*costs).sum() * (1 + 8 * EPS)  # for the roundings of each term
    return np.inf if np.isnan(total) else float(total)


def capped_weights(problem: Problem) -> Floats:
    """Return finite weights with the same minimiser, which are not so large that y is rounded away.

    The cap is the flow that would level the whole signal at one of its values. No edge needs more.
    """
    y, mass = problem.y, problem.mass
    if mass is None:
        return np.minimum(problem.weights, np.abs(y - y[:1]).sum())
    return np.minimum(problem.weights, levelling_flow(y, mass))


def levelling_flow(y: Floats, mass: Floats) -> float:
    """Return twice the flow that levels a signal at its heaviest value, which fills no edge."""
    return 2 * float(np.sum(mass * np.abs(y - y.flat[np.argmax(mass)])))
