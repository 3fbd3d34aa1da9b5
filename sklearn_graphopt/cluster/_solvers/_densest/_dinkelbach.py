"""The densest subgraph, by peeling and minimum cuts.

The iteration is that of Dinkelbach (1967), "On nonlinear fractional programming". From the density
d of the best set so far, one step is

    S = the largest maximiser of weight(S) - d |S|
    d = weight(S) / |S|

and S is the densest set once d no longer rises. Twice weight(S) is the sum of the degrees in S less
its cut. So S is one side of a minimum cut in which each node has the supply degree - 2 d, as in
Goldberg (1984), "Finding a maximum density subgraph".

These sets shrink as d rises, so each cut is on the nodes that the last one kept. Before each cut,
peeling raises d and removes more nodes, both cheaply. A density is kept as a weight and a size,
and never divided out, so that with whole weights the arithmetic is exact.

The proof shares out each edge's weight between its two ends. No set is denser than the greatest
load that a node then has. An edge goes to the end that is removed first, or is shared as the flow
of a cut says. The loads are added up afresh, so the proof does not rest on the cuts being right.
"""

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.cluster._problem._densest import TIE_TOL, Problem, Result, weight_unit
from sklearn_graphopt.cluster._problem._graph import induced_edges, sum_by_group
from sklearn_graphopt.cluster._solvers._densest._peeling_kernel import peel
from sklearn_graphopt.graph._edges import degrees
from sklearn_graphopt.graph._edges_kernel import symmetric_rows
from sklearn_graphopt.graph._solvers._flow._general._undirected import cut_by_pseudoflow

# Floats hold whole numbers exactly up to 2**53. A cut works with a few times a weight times a size.
_MAX_EXACT_PRODUCT = 2.0**51
# A node whose degree falls short of the density by only this share stays in the core. Keeping a
# node is harmless, and losing one to rounding is not, so this is well above the tolerance for ties.
_CORE_TOL = 1e-9


def solve_by_dinkelbach(problem: Problem) -> Result:
    """Return the largest of the sets of greatest density. `n_iter` counts the minimum cuts."""
    # `graph` is the subgraph that is still in question, and `nodes` has its original numbers.
    nodes = np.arange(problem.n_nodes, dtype=np.intp)
    if len(problem.weights) == 0:
        return Result(nodes=nodes, density=0.0, upper_bound=0.0, gap=0.0, n_iter=0)
    if _is_exact(problem):
        unit = 1.0
        tie_factor = 1.0
        rounding = 0.0
        graph = problem
    else:
        unit = weight_unit(problem.weights)
        # Cutting at a slightly lower density keeps the sets that tie, whatever the rounding.
        tie_factor = 1 - TIE_TOL
        # A load is a sum over the edges of one node.
        rounding = (np.bincount(problem.ends.ravel()).max() + 4) * EPS
        graph = Problem(problem.n_nodes, problem.ends, problem.weights / unit)

    n_cuts = 0
    greatest_load = 0.0  # That of a peeled node is below the density, and need not be counted.
    while True:
        in_core, best_weight, best_size = _peel_to_core(graph)
        graph, nodes = _restrict(graph, nodes, in_core)

        in_maximiser, loads = _maximise_by_cut(graph, tie_factor * best_weight, best_size)
        n_cuts += 1
        greatest_load = loads.max(where=~in_maximiser, initial=greatest_load)
        if in_maximiser.any():
            graph, nodes = _restrict(graph, nodes, in_maximiser)

        weight = float(graph.weights.sum())
        density = unit * weight / graph.n_nodes
        report("cut", nodes=graph.n_nodes, density=density)
        # Stop unless this set is denser than the best that peeling found.
        if tie_factor * weight * best_size <= best_weight * graph.n_nodes:
            break

    greatest_load = loads.max(initial=greatest_load)
    upper_bound = max(float(unit * greatest_load * (1 + rounding)), density)
    return Result(
        nodes=nodes,
        density=density,
        upper_bound=upper_bound,
        gap=upper_bound - density,
        n_iter=n_cuts,
    )


def _maximise_by_cut(graph: Problem, weight: float, size: int) -> tuple[Mask, Floats]:
    """Take Dinkelbach's step from the density weight / size.

    Return the largest maximiser of size * weight(S) - weight * |S|, and the load of each node.
    """
    # The cut has the smallest source side. With the signs of the supplies reversed, that is the
    # complement of the largest maximiser.
    supply = 2 * weight - size * degrees(graph.n_nodes, graph.ends, graph.weights)
    capacities = size * graph.weights
    source_side, flow = cut_by_pseudoflow(graph.ends, capacities, supply)
    in_maximiser = ~source_side

    # An end's share of an edge is the residual of the arc towards it. The two add up to `whole`.
    first, second = graph.ends.T
    whole = 2 * capacities
    to_first = (capacities + flow).clip(0, whole)
    # A cut edge goes wholly to the end that is left out, as it would without rounding.
    is_cut = in_maximiser[first] != in_maximiser[second]
    to_first[is_cut] = np.where(in_maximiser[first[is_cut]], 0, whole[is_cut])
    loads = sum_by_group(first, to_first, graph.n_nodes)
    loads += sum_by_group(second, whole - to_first, graph.n_nodes)
    return in_maximiser, loads / (2 * size)


def _peel_to_core(graph: Problem) -> tuple[Mask, float, int]:
    """Return the nodes that may be in a densest set, and the weight and size of a dense set.

    The dense set is the best of those that remain as the nodes are peeled off, after Charikar
    (2000), "Greedy approximation algorithms for finding dense components in a graph".
    """
    n = graph.n_nodes
    weights, indices, indptr = symmetric_rows(n, graph.ends, graph.weights)
    order, degree_at_removal = peel(indptr, indices, weights)

    # Entry k is for the set order[k:]. Each edge is counted at the end that goes first.
    remaining_weight = np.cumsum(degree_at_removal[::-1])[::-1]
    remaining_size = np.arange(n, 0, -1)
    best = int(np.argmax(remaining_weight / remaining_size))
    weight = float(remaining_weight[best])
    size = n - best

    # Within a densest set, no node has a degree below the density. So the first of its nodes to
    # be removed had at least that degree, and none comes before the first node that had.
    reaches_density = degree_at_removal * size >= (1 - _CORE_TOL) * weight
    in_core = np.zeros(n, dtype=bool)
    in_core[order[np.argmax(reaches_density) :]] = True
    return in_core, weight, size


def _restrict(graph: Problem, nodes: Indices, is_kept: Mask) -> tuple[Problem, Indices]:
    """Return the subgraph on the kept nodes, and their entries of `nodes`."""
    if is_kept.all():
        return graph, nodes
    kept_nodes = nodes[is_kept]
    ends, weights = induced_edges(graph.ends, graph.weights, is_kept)
    return Problem(len(kept_nodes), ends, weights), kept_nodes


def _is_exact(problem: Problem) -> bool:
    """Whether the weights are whole numbers, and small enough that no cut will round them."""
    weights = problem.weights
    largest_product = weights.max() * len(weights) * problem.n_nodes
    return bool(largest_product < _MAX_EXACT_PRODUCT and (weights == np.round(weights)).all())
