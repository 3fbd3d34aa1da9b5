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
class ScaledComponent:
    """The likelihood problem on some nodes, whose costs were divided by `unit` to be near 1.

    Its weights are therefore `unit` times those of the data.
    """

    nodes: Indices
    problem: Problem
    unit: float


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
    )
    return whole, results


def solve_scaled(solver: ScaledSolver, component: Component, costs: Floats, tol: float) -> Result:
    """Solve a component's likelihood problem, whatever the units. This overwrites `costs`.

    A change of units only adds a constant to the objective, so the gap needs no conversion.
    """
    unit = float(np.sqrt(costs.min()) * np.sqrt(costs.max()))
    costs /= unit
    result = solver(ScaledComponent(component.nodes, Problem(component.edges, costs), unit), tol)
    return replace(result, weights=result.weights / unit)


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


def _group_by_label(labels: Indices, count: int) -> list[Indices]:
    """For each label below `count`, the positions that have it, in increasing order."""
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends[:-1])
