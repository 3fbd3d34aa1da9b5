"""Descent on the total variation relaxation of a cut in two.

These are Algorithms 1 to 3 of Bresson, Laurent, Uminsky and von Brecht (2013), "An adaptive total
variation algorithm for computing the balanced cut of a graph", whose equations are cited below.
They lower the energy

    E(f) = TV(f) / |f - median(f)|_1.

From an f with median 0 and norm 1, one step is

    v = a subgradient of |f|_1 with mean zero
    h = the minimiser over u of TV(u) + (E(f) / 2) |u - (f + v)|^2
    f = (h - median(h)) / |h - median(h)|

The three algorithms differ only in when they stop the inner solve for h. With masses other than 1,
the median, the mean, the norms and the inner products are all weighted by them.
"""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.cluster._problem._balanced_cut import RelaxedResult
from sklearn_graphopt.cluster._problem._graph import MassGraph
from sklearn_graphopt.cluster._solvers._balanced_cut._options import InnerStopping
from sklearn_graphopt.cluster._solvers._balanced_cut._relaxation import (
    centred_balance_and_subgradient,
    quantile,
)
from sklearn_graphopt.denoising._solvers._primal_dual_kernel import ChambollePock


class _Point(NamedTuple):
    """A function with median 0 and norm 1, its energy E(f), and the subgradient v."""

    f: Floats
    energy: float
    subgradient: Floats


class Descent:
    """One descent, from a function that is not constant, on a graph that has an edge.

    Attributes
    ----------
    point : _Point
        Where the descent stands.
    iterate : ndarray of shape (n_nodes,)
        Where the last inner solve ended, even if that was no step forward.
    n_inner_iter : int
        The inner iterations so far.
    """

    def __init__(self, graph: MassGraph, start: Floats, inner: InnerStopping) -> None:
        self.point = _normalise(graph, start, graph.total_variation(start))
        self.iterate = start
        self.n_inner_iter = 0
        self._graph = graph
        self._inner = inner
        # One denoiser serves all the steps, so that each starts from the flow of the one before.
        self._denoiser = ChambollePock(graph.ends, graph.weights, graph.mass)

    def step(self) -> bool:
        """Move to the next point, or return False if the descent is at its end."""
        graph, inner, denoiser = self._graph, self._inner, self._denoiser
        f, energy, v = self.point
        if energy == 0:
            return False

        # The first inner step is as long as a typical entry of f, whose norm is 1.
        denoiser.start(origin=f, target=f + v, fidelity=energy, tau=graph.mass.sum() ** -0.5)
        variation = energy * float(graph.mass @ np.abs(f))
        for _ in range(inner.max_iter):
            denoiser.step()
            self.n_inner_iter += 1
            if _is_accurate_enough(denoiser, graph, inner, energy, variation):
                break

        h = self.iterate = denoiser.values.copy()
        if h.min() == h.max():
            return False  # A constant function has no energy.
        next_point = _normalise(graph, h, denoiser.variation)
        if next_point.energy >= energy and inner.rule != "fixed":
            # The inner iterations ran out, so f is a critical point as far as they can tell.
            return False
        self.point = next_point
        return True


def solve_by_descent(
    graph: MassGraph, *, tol: float, max_iter: int, start: Floats, inner: InnerStopping
) -> RelaxedResult:
    """Lower E until a step gains less than `tol` of it.

    The graph, which is all there is to the relaxed problem, must have an edge. `start` must not be
    constant.
    """
    descent = Descent(graph, start, inner)
    energies = [descent.point.energy]
    converged = False
    for _ in range(max_iter):
        if not descent.step():
            converged = True
            break
        energies.append(descent.point.energy)
        converged = energies[-2] - energies[-1] < tol * energies[-1]
        stopped = report("iteration", energy=energies[-1])
        if converged or stopped:
            break
    return RelaxedResult(
        f=descent.point.f,
        energies=energies,
        n_inner_iter=descent.n_inner_iter,
        converged=converged,
        gap=np.inf,
        n_iter=len(energies) - 1,
    )


def _normalise(graph: MassGraph, h: Floats, variation: float) -> _Point:
    """Shift and scale h, whose total variation is given, to median 0 and norm 1."""
    centred = h - quantile(h, graph.mass, 0.5)
    balance, subgradient = centred_balance_and_subgradient(centred, graph.mass)
    norm = np.sqrt(graph.mass @ centred**2)
    return _Point(centred / norm, variation / balance, subgradient)


def _is_accurate_enough(
    denoiser: ChambollePock, graph: MassGraph, inner: InnerStopping, energy: float, variation: float
) -> bool:
    """Whether the denoiser's iterate may serve as h. `energy` is E(f), and `variation` is TV(f)."""
    if inner.rule == "fixed":
        # Algorithm 1 stops on inequality (6).
        return denoiser.squared_step <= inner.tol**2

    required_descent = inner.theta * energy * denoiser.squared_distance
    if inner.rule == "median_free":
        # Algorithm 3 stops on inequality (21). The inner product is <v, h - f>.
        return variation > denoiser.variation + required_descent - energy * denoiser.inner_product

    # Algorithm 2 stops on inequality (9), here multiplied by the balance of h.
    h = denoiser.values
    balance = float(graph.mass @ np.abs(h - quantile(h, graph.mass, 0.5)))
    return energy * balance > denoiser.variation + required_descent
