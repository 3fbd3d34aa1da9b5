"""Descent on all the clusters together.

The method is that of Bresson, Laurent, Uminsky and von Brecht (2013), "Multiclass total variation
clustering". A matrix F has a column for each of the R clusters, and each of its rows lies on the
simplex. The energy is the sum over the columns of E_r = TV(F_r) / B_r, where B_r is the balance of
F_r with the asymmetry R - 1. With V_r a subgradient of that balance, one step is

    c_r = max(B) / B_r
    G_r = F_r + c_r E_r V_r
    F = the minimiser of sum_r c_r TV(U_r) + 0.5 |U - G|^2, over U with rows on the simplex

The norm is weighted by the masses. The inner problem is solved only roughly, by the counterpart of
one of the three rules for a cut in two.
"""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.cluster._problem._balanced_cut import (
    MulticlassEnergy,
    Problem,
    Result,
    share_gained,
)
from sklearn_graphopt.cluster._problem._graph import MassGraph
from sklearn_graphopt.cluster._solvers._balanced_cut._options import InnerStopping
from sklearn_graphopt.cluster._solvers._balanced_cut._relaxation import balance_and_subgradient
from sklearn_graphopt.cluster._solvers._balanced_cut._simplex_kernel import (
    primal_dual_step,
    total_variations,
)

# A test of an inner iterate needs a quantile of every column. This trades the cost of the tests
# against that of iterations beyond the first that would pass.
_INNER_ITER_PER_TEST = 10
# After this many iterations, an adaptive rule settles for any fall in the energy. That gives up the
# guaranteed descent, which near a minimum takes a nearly exact solve.
_INNER_ITER_BEFORE_SETTLING = 40
# The descent has stalled if, over this many steps, its best partition has improved by less than
# this multiple of `tol`. Waiting longer trades time for the chance of a better partition.
_STALL_STEPS = 3
_STALL_TOL_FACTOR = 10
# The arrays of the shape of F that are alive at once, roughly.
_N_NODE_ARRAYS = 8


class _Point(NamedTuple):
    """F, with B_r, E_r and V_r for each of its columns."""

    F: Floats
    balances: Floats
    energies: Floats
    subgradients: Floats

    @property
    def energy(self) -> float:
        return float(self.energies.sum())


class _Stepper:
    """Takes the steps of one descent. Each inner solve starts from the flow of the one before."""

    def __init__(self, graph: MassGraph, n_clusters: int, inner: InnerStopping) -> None:
        self.n_inner_iter = 0
        self._graph = graph
        self._inner = inner
        self._degree = graph.matrix.sum(axis=1)
        self._flow = np.zeros((len(graph.ends), n_clusters))
        self._outflow = np.zeros((graph.n_nodes, n_clusters))
        self._extrapolated = np.empty((graph.n_nodes, n_clusters))

    def step(self, point: _Point) -> _Point:
        """Return the next point. Its energy is no lower if the descent is at its end."""
        if point.energy == 0:
            return point
        graph, inner = self._graph, self._inner
        tv_weights = point.balances.max() / point.balances
        target = np.ascontiguousarray(point.F + tv_weights * point.energies * point.subgradients)

        # The inner solver is the accelerated primal-dual method, whose step tau shrinks by theta.
        F = point.F.copy()
        tau = 1 / tv_weights.mean()
        max_degree_per_mass = np.max(self._degree / graph.mass)
        inner_problem = graph.ends, graph.weights, graph.mass, self._degree, target, tv_weights
        iterates = F, self._extrapolated, self._outflow, self._flow
        for n_iter in range(1, inner.max_iter + 1):
            theta = (1 + tau / max_degree_per_mass) ** -0.5
            is_tested = n_iter % _INNER_ITER_PER_TEST == 0
            previous = F.copy() if is_tested and inner.rule == "fixed" else point.F
            primal_dual_step(*inner_problem, *iterates, tau, theta)
            tau *= theta
            self.n_inner_iter += 1
            if is_tested and self._is_accurate_enough(point, F, previous, n_iter):
                break
        return _evaluate(graph, F)

    def _is_accurate_enough(self, point: _Point, F: Floats, previous: Floats, n_iter: int) -> bool:
        """Whether the inner solve from `point` may stop at F, after `n_iter` iterations.

        `previous` is the iterate before F for the fixed rule, and the point itself for the others.
        """
        graph, inner = self._graph, self._inner
        change = F - previous
        squared_distance = graph.mass @ (change**2).sum(axis=1)
        if inner.rule == "fixed":
            # The rows of F have a norm of about 1, where a cut in two has that norm in all.
            return squared_distance <= inner.tol**2 * graph.mass.sum()

        is_settling = n_iter >= _INNER_ITER_BEFORE_SETTLING
        required_descent = inner.theta * squared_distance / point.balances.max()
        if inner.rule == "median_free" and not is_settling:
            # A balance is convex, so its tangent bounds it from below, and needs no quantile.
            tangents = point.balances + graph.mass @ (point.subgradients * change)
            variations = total_variations(graph.ends, graph.weights, F)
            if ((tangents * point.energies - variations) / point.balances).sum() < required_descent:
                return False
        trial = _evaluate(graph, F)
        if not trial.energy < point.energy:
            return False
        descent = (trial.balances / point.balances) @ (point.energies - trial.energies)
        return is_settling or descent >= required_descent


def solve_by_multiclass_descent(
    problem: Problem,
    *,
    tol: float,
    max_iter: int,
    start: Indices,
    inner: InnerStopping,
) -> Result:
    """Descend from the feasible labels `start`, for two clusters or more.

    This relaxation is not tight: in the end its columns blur and overlap, and round badly. So every
    step is rounded, the best of those partitions is returned, and the descent also ends when they
    stop improving.
    """
    graph, best_labels = problem.graph, start
    energy = MulticlassEnergy.of(problem)
    point = _evaluate(graph, np.eye(problem.n_clusters)[best_labels])
    stepper = _Stepper(graph, problem.n_clusters, inner)
    energies = [point.energy]
    best_energies = [point.energy]  # This follows the best partition so far, step by step.
    converged = False
    for _ in range(max_iter):
        point = stepper.step(point)
        if not point.energy < energies[-1]:
            converged = True
            break
        energies.append(point.energy)

        labels = point.F.argmax(axis=1)
        rounded_energy = energy.value(labels)
        if rounded_energy < best_energies[-1]:
            best_labels = labels
        best_energies.append(min(rounded_energy, best_energies[-1]))

        gain = energies[-2] - energies[-1]
        converged = gain < tol * energies[-1] or _has_stalled(best_energies, tol)
        stopped = report("iteration", energy=energies[-1])
        if converged or stopped:
            break
    return Result(
        labels=best_labels,
        energies=energies,
        gain=share_gained(energy.value(start), energy.value(best_labels)),
        n_inner_iter=stepper.n_inner_iter,
        converged=converged,
        gap=np.inf,
        n_iter=len(energies) - 1,
    )


def multiclass_memory(problem: Problem) -> float:
    """Return the bytes that the descent needs: a flow for each cluster, and the arrays like F."""
    graph = problem.graph
    return 8.0 * problem.n_clusters * (len(graph.ends) + _N_NODE_ARRAYS * graph.n_nodes)


def _evaluate(graph: MassGraph, F: Floats) -> _Point:
    """Work out the balances, energies and subgradients. A constant column has infinite energy."""
    n_clusters = F.shape[1]
    by_column = [
        balance_and_subgradient(column, graph.mass, asymmetry=n_clusters - 1)
        for column in np.ascontiguousarray(F.T)
    ]
    balances = np.array([balance for balance, _ in by_column])
    subgradients = np.array([subgradient for _, subgradient in by_column]).T
    variations = total_variations(graph.ends, graph.weights, F)
    energies = np.divide(variations, balances, out=np.full(n_clusters, np.inf), where=balances > 0)
    return _Point(F, balances, energies, subgradients)


def _has_stalled(best_energies: list[float], tol: float) -> bool:
    if len(best_energies) <= _STALL_STEPS:
        return False
    return best_energies[-1 - _STALL_STEPS] < best_energies[-1] * (1 + _STALL_TOL_FACTOR * tol)
