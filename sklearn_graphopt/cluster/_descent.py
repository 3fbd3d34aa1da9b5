"""Descent on the total variation relaxation of a cut in two.

Algorithms 1 to 3 of Bresson, Laurent, Uminsky and von Brecht, "An adaptive total variation
algorithm for computing the balanced cut of a graph". The energy is

    E(f) = sum w |f_i - f_j| / sum mass |f - median(f)|.

With masses other than 1 the median, the norms and the inner products are all weighted by them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.cluster._graph import MassGraph, balance_and_subgradient, quantile
from sklearn_graphopt.denoising._solvers._primal_dual_kernel import ChambollePock


@dataclass(frozen=True)
class Settings:
    stopping: str
    theta: float
    inner_tol: float
    max_inner_iter: int
    tol: float
    max_iter: int


class Descent(NamedTuple):
    """The last function, the energy at the start and after each step, and the inner iterations."""

    f: Floats
    energies: list[float]
    n_inner: int
    converged: bool


def descend(graph: MassGraph, start: Floats, settings: Settings) -> Descent:
    """Lower E from a non-constant start, on a graph with edges."""
    solver = ChambollePock(graph.ends, graph.weights, graph.mass)
    f, energy, v = _normalised(graph, start, graph.variation(start))
    energies, n_inner, step = [energy], 0, graph.mass.sum() ** -0.5
    for _ in range(settings.max_iter):
        if energy == 0:
            break
        variation = energy * float(graph.mass @ np.abs(f))
        solver.start(f, f + v, energy, step)
        for _ in range(settings.max_inner_iter):
            solver.step()
            n_inner += 1
            if _may_stop(solver, graph, settings, energy, variation):
                break
        h = solver.values.copy()
        if h.min() == h.max():
            break
        candidate = _normalised(graph, h, solver.variation)
        if candidate[1] >= energy and settings.stopping != "fixed":
            break  # the inner iterations ran out, so f is a critical point as far as they can tell
        f, energy, v = candidate
        energies.append(energy)
        stopped = report("iteration", energy=energy)
        if energies[-2] - energy < settings.tol * energy:
            break
        if stopped:
            return Descent(f, energies, n_inner, False)
    else:
        return Descent(f, energies, n_inner, False)
    return Descent(f, energies, n_inner, True)


def _normalised(graph: MassGraph, h: Floats, variation: float) -> tuple[Floats, float, Floats]:
    """h with median 0 and norm 1, its energy, and a subgradient of its balance."""
    f = h - quantile(h, graph.mass, 0.5)
    balance, v = balance_and_subgradient(f, graph.mass)
    return f / np.sqrt(graph.mass @ f**2), variation / balance, v


def _may_stop(
    solver: ChambollePock, graph: MassGraph, settings: Settings, energy: float, variation: float
) -> bool:
    if settings.stopping == "fixed":  # inequality (6)
        return solver.moved <= settings.inner_tol**2
    margin = settings.theta * energy * solver.distance
    if settings.stopping == "median_free":  # (21)
        return variation > solver.variation + margin - energy * solver.progress
    h = solver.values  # (9)
    balance = float(graph.mass @ np.abs(h - quantile(h, graph.mass, 0.5)))
    return energy * balance > solver.variation + margin
