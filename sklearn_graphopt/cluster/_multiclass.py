"""Descent on all clusters together.

Bresson, Laurent, Uminsky and von Brecht, "Multiclass total variation clustering". Each row of F
lies on the simplex, and the energy is the sum over its R columns of total variation over balance.
For an indicator the balance is min((R - 1) mass, the mass of the rest).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.cluster import KMeans

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.cluster._bisection import Partition, Search
from sklearn_graphopt.cluster._descent import Settings
from sklearn_graphopt.cluster._graph import MassGraph, balance_and_subgradient
from sklearn_graphopt.cluster._multilevel import multilevel_labels, pack
from sklearn_graphopt.cluster._simplex_kernel import step, variations
from sklearn_graphopt.cluster._spectral import low_eigenvectors

_STEPS_PER_CHECK = 10
_ENOUGH_STEPS = 40  # after these an inner solve settles for any descent
_PATIENCE = 3


class _Point(NamedTuple):
    F: Floats
    balances: Floats
    energies: Floats
    subgradient: Floats


def split_together(graph: MassGraph, n_clusters: int, search: Search) -> Partition:
    """Descend from the start of lowest energy."""
    require_memory(
        8.0 * n_clusters * (len(graph.ends) + 8 * graph.n),
        f"Multiclass descent on {n_clusters} clusters",
        'Use method="recursive".',
    )

    def energy(labels: Indices) -> float:
        if np.bincount(labels, minlength=n_clusters).min() < search.min_size:
            return np.inf
        return graph.ratio_sum(labels, n_clusters, n_clusters - 1)

    if energy(labels := pack(graph.mass, graph.components, n_clusters)) == 0:
        return Partition(labels, [0.0])
    start = min(_starts(graph, n_clusters, search), key=energy)
    if energy(start) == np.inf:
        start = multilevel_labels(graph, n_clusters, search.min_size, search.rng)
    return _descend(graph, start, energy, search.settings)


def _starts(graph: MassGraph, n_clusters: int, search: Search) -> list[Indices]:
    if not isinstance(search.init, str):
        return [search.init.astype(np.intp)]
    if search.init == "spectral":
        vectors = low_eigenvectors(graph, n_clusters - 1, search.rng)
        seeds = search.rng.integers(2**31, size=search.n_init)
        return [KMeans(n_clusters, n_init=1, random_state=s).fit_predict(vectors) for s in seeds]
    tasks = [(n_clusters, search.min_size, rng) for rng in search.rng.spawn(search.n_init)]
    return Workers(graph, search.n_jobs).map(multilevel_labels, tasks, "start")


def _evaluate(graph: MassGraph, F: Floats) -> _Point:
    lean = F.shape[1] - 1
    parts = [balance_and_subgradient(f, graph.mass, lean) for f in np.ascontiguousarray(F.T)]
    balances = np.array([balance for balance, _ in parts])
    energies = np.full(len(balances), np.inf)
    np.divide(variations(graph.ends, graph.weights, F), balances, energies, where=balances > 0)
    return _Point(F, balances, energies, np.array([v for _, v in parts]).T)


def _descend(
    graph: MassGraph, start: Indices, energy_of: Callable[[Indices], float], settings: Settings
) -> Partition:
    """Return the best rounding on the way.

    This relaxation is not tight: in the end its columns blur and overlap, and round badly. So the
    descent also ends when its roundings stop improving.
    """
    point = _evaluate(graph, np.eye(start.max() + 1)[start])
    solver = _ProximalSolver(graph, point, settings)
    path = [float(point.energies.sum())]
    best, roundings = start, [path[0]]
    for _ in range(settings.max_iter):
        trial = solver.step_from(point) if path[-1] > 0 else point
        energy = float(trial.energies.sum())
        if not energy < path[-1]:
            break
        point, labels = trial, trial.F.argmax(axis=1)
        path.append(energy)
        roundings.append(min(energy_of(labels), roundings[-1]))
        if roundings[-1] < roundings[-2]:
            best = labels
        stalled = len(path) > _PATIENCE and roundings[-1 - _PATIENCE] < roundings[-1] * (
            1 + 10 * settings.tol
        )
        stopped = report("iteration", energy=energy)
        if stalled or path[-2] - energy < settings.tol * energy:
            break
        if stopped:
            return Partition(best, path, solver.n_iter, False)
    else:
        return Partition(best, path, solver.n_iter, False)
    return Partition(best, path, solver.n_iter, True)


class _ProximalSolver:
    """Inexact proximal steps, each of which starts from the dual flow of the one before."""

    def __init__(self, graph: MassGraph, point: _Point, settings: Settings) -> None:
        self._graph, self._settings, self.n_iter = graph, settings, 0
        self._degree = graph.matrix.sum(axis=1)
        self._ahead, self._outflow = np.empty_like(point.F), np.zeros_like(point.F)
        self._flow = np.zeros((len(graph.ends), point.F.shape[1]))

    def step_from(self, point: _Point) -> _Point:
        graph, settings, length = self._graph, self._settings, point.balances.max()
        strength = length / point.balances
        target = np.ascontiguousarray(point.F + strength * point.energies * point.subgradient)
        problem = graph.ends, graph.weights, graph.mass, self._degree, target, strength
        F, tau, inertia = point.F.copy(), 1 / strength.mean(), np.max(self._degree / graph.mass)
        for count in range(1, settings.max_inner_iter + 1):
            momentum = (1 + tau / inertia) ** -0.5
            step(*problem, F, self._ahead, self._outflow, self._flow, tau, momentum)
            tau, self.n_iter = tau * momentum, self.n_iter + 1
            if count % _STEPS_PER_CHECK and count < settings.max_inner_iter:
                continue
            trial = _evaluate(graph, F)
            if trial.energies.sum() < point.energies.sum():
                fall = (trial.balances / point.balances) @ (point.energies - trial.energies)
                guarantee = graph.mass @ ((F - point.F) ** 2).sum(axis=1) / length
                if fall >= settings.theta * guarantee or count >= _ENOUGH_STEPS:
                    break
        return trial
