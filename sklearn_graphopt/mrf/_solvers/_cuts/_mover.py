"""Set up the kernel that the exact cut and the moves share."""

import numpy as np

from sklearn_graphopt.graph._solvers._flow._flow_kernel import FlowEngine
from sklearn_graphopt.graph._solvers._flow._network import FlowNetwork, require_network
from sklearn_graphopt.mrf._grid_problem import GridProblem
from sklearn_graphopt.mrf._problem import TOO_LARGE, Energy, weighted
from sklearn_graphopt.mrf._solvers._cuts._move_kernel import Mover

# Two finite energies differ by at most twice the summed sizes of the costs. The ceiling is twice
# that again, so that one infinite cost outweighs any such difference.
_CEILING_PER_SIZE = 4
# The flow adds up many costs as large as the ceiling, and must not overflow at 1.8e308.
_MAX_CEILING = 1e290


def make_mover(problem: Energy) -> Mover:
    ceiling = _cost_ceiling(problem)
    n_nodes = len(problem.unary)
    if isinstance(problem, GridProblem):
        offsets = problem.grid.offsets
        require_network(n_nodes, 2 * len(problem.weights))
        engine = FlowEngine(n_nodes, np.column_stack([offsets, -offsets]).ravel())
        weights = problem.weights.reshape(n_nodes, len(offsets))
        return Mover(problem.unary, problem.tables, weights, ceiling, engine, offsets=offsets)
    network = FlowNetwork(n_nodes, problem.listed().edges)
    return Mover(
        problem.unary,
        problem.tables,
        problem.weights[:, None],
        ceiling,
        network.engine,
        ends=network.ends,
        arcs=network.arcs,
    )


def _cost_ceiling(problem: Energy) -> float:
    """The finite cost that stands in for an infinite one."""
    tables = problem.tables
    table_sizes = np.abs(tables).max(axis=(1, 2), where=np.isfinite(tables), initial=0)
    edge_sizes = np.abs(weighted(problem.weights, table_sizes))
    with np.errstate(over="ignore"):
        unary_size = np.abs(problem.unary).sum(where=np.isfinite(problem.unary))
        pairwise_size = edge_sizes.sum(where=np.isfinite(edge_sizes))
        ceiling = _CEILING_PER_SIZE * (unary_size + pairwise_size)
    if ceiling > _MAX_CEILING:
        raise ValueError(TOO_LARGE)
    # If every finite cost is zero, any positive ceiling will do.
    return ceiling if ceiling > 0 else 1.0
