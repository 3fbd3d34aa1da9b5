"""Solve each connected component of the topology alone, as the solvers need a connected one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from sklearn_graphopt._utils._progress import within
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.laplacian._linalg._edges import Edges
from sklearn_graphopt.laplacian._problem._likelihood import Problem
from sklearn_graphopt.laplacian._problem._result import Result

# This factor keeps the rounded sum of the components' tolerances within the whole.
_TOL_MARGIN = 1 - 1e-9


@dataclass(frozen=True)
class Component:
    """Some nodes, the positions of their edges in the whole list, and those edges renumbered."""

    nodes: Indices
    positions: Indices | slice
    edges: Edges


@dataclass(frozen=True)
class Background:
    """What some solvers use beside the costs. The arrays but the last have an entry for each edge.

    Attributes
    ----------
    pilot_costs, pilot_weights : ndarray or None
        Within EM, those of the plain fit. They stand in for the problem's own in a penalty or a
        constraint that adapts to the data.
    start : ndarray or None
        Within EM, the weights of the round before.
    covariance : ndarray or None
        The covariance of the nodes, in any unit.
    """

    pilot_costs: Floats | None = None
    pilot_weights: Floats | None = None
    start: Floats | None = None
    covariance: Floats | None = None

    def scaled_to(self, component: Component, unit: float) -> "Background":
        """The part on one component, for costs that were divided by `unit`."""

        def part(values: Floats | None, factor: float) -> Floats | None:
            return None if values is None else values[component.positions] * factor

        S, nodes = self.covariance, component.nodes
        return Background(
            pilot_costs=part(self.pilot_costs, 1 / unit),
            pilot_weights=part(self.pilot_weights, unit),
            start=part(self.start, unit),
            covariance=S if S is None or len(S) == len(nodes) else S[np.ix_(nodes, nodes)],
        )


@dataclass(frozen=True)
class ScaledComponent:
    """The likelihood problem on some nodes, whose costs were divided by `unit` to be near 1.

    Its weights are therefore `unit` times those of the data.
    """

    problem: Problem
    unit: float
    background: Background


# This takes a component, the costs of its edges and its share of the tolerance.
ComponentSolver = Callable[[Component, Floats, float], Result]
# This takes a scaled component and its share of the tolerance.
ScaledSolver = Callable[[ScaledComponent, float], Result]


def solve_each_component(
    solver: ComponentSolver, edges: Edges, costs: Floats, tol: float
) -> tuple[Result, list[Result]]:
    """The result for the whole graph, and that of each component.

    The components share `tol` in proportion to their nodes. The whole has the sum of their gaps,
    and the iterations of the slowest.
    """
    parts = list(components(edges))
    tol_per_node = tol / max(sum(len(part.nodes) for part in parts), 1)
    results = []
    for number, part in enumerate(parts, 1):
        name = f"component {number} of {len(parts)}" if len(parts) > 1 else ""
        with within(name, nested=False):
            part_tol = tol_per_node * len(part.nodes) * _TOL_MARGIN
            results.append(solver(part, costs[part.positions], part_tol))
    weights = np.zeros(len(edges))
    for part, result in zip(parts, results, strict=True):
        weights[part.positions] = result.weights
    whole = Result(
        weights=weights,
        gap=float(sum(result.gap for result in results)),
        n_iter=max((result.n_iter for result in results), default=0),
        penalty=float(sum(result.penalty for result in results)),
    )
    return whole, results


def solve_likelihood(
    solver: ScaledSolver, edges: Edges, costs: Floats, tol: float, background: Background
) -> tuple[Result, list[Result]]:
    """Solve each component's likelihood problem, whatever the units. This overwrites `costs`.

    A change of units only adds a constant to the objective, so the gap needs no conversion.
    """

    def solve_scaled(component: Component, costs: Floats, tol: float) -> Result:
        unit = float(np.sqrt(costs.min()) * np.sqrt(costs.max()))
        costs /= unit
        problem = Problem(component.edges, costs)
        result = solver(ScaledComponent(problem, unit, background.scaled_to(component, unit)), tol)
        return replace(result, weights=result.weights / unit)

    return solve_each_component(solve_scaled, edges, costs, tol)


def components(edges: Edges) -> Iterator[Component]:
    """The connected components that have at least one edge."""
    n = edges.n_nodes
    most_edges_if_disconnected = (n - 1) * (n - 2) // 2
    if len(edges) > most_edges_if_disconnected:
        yield Component(np.arange(n, dtype=np.intp), slice(None), edges)
        return
    count, labels = connected_components(edges.upper_triangle(np.ones(len(edges))), directed=False)
    node_groups = _group_by_label(labels, count)
    edge_groups = _group_by_label(labels[edges.heads], count)
    new_number = np.empty(n, dtype=np.intc)
    for nodes, positions in zip(node_groups, edge_groups, strict=True):
        if len(positions) == 0:
            continue
        new_number[nodes] = np.arange(len(nodes))
        heads = new_number[edges.heads[positions]]
        tails = new_number[edges.tails[positions]]
        yield Component(nodes, positions, Edges(len(nodes), heads, tails))


def pairs_within_components(edges: Edges) -> Edges:
    """All pairs of nodes that a path joins."""
    _, labels = connected_components(edges.upper_triangle(np.ones(len(edges))), directed=False)
    pairs = Edges.complete(edges.n_nodes)
    return pairs.take(labels[pairs.heads] == labels[pairs.tails])


def _group_by_label(labels: Indices, count: int) -> list[Indices]:
    """For each label below `count`, the positions that have it, in increasing order."""
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends[:-1])
