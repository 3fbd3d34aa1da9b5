"""A pairwise energy on a grid, which needs no list of edges."""

from dataclasses import dataclass

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.graph._builders._grid import BYTES_PER_LISTED_EDGE, step_offsets
from sklearn_graphopt.graph._builders._grid_weights import Step, is_edge, tails_of
from sklearn_graphopt.mrf._problem import Energy, Problem, weighted


@dataclass(frozen=True)
class Grid:
    """The edges of a grid, whose nodes are in row-major order.

    Attributes
    ----------
    inside : ndarray of bool, of the grid's shape
        The points that have edges.
    steps : list of tuple
        The steps from a point to its later neighbours.
    weights : ndarray of shape (n_nodes, n_steps)
        The weight of the edge from each node by each step, or 0 where there is none.
    """

    inside: Mask
    steps: list[Step]
    weights: Floats

    @classmethod
    def of(cls, inside: Mask, step_weights: dict[Step, Floats]) -> "Grid":
        """From the result of `check_step_weights`. Steps that are no edge anywhere are dropped."""
        steps = [step for step in step_weights if is_edge(inside, step).any()]
        require_memory(8.0 * inside.size * len(steps), _task(inside), "Use a smaller one.")
        weights = np.zeros((*inside.shape, len(steps)))
        for k, step in enumerate(steps):
            tails = tails_of(step)
            np.copyto(weights[..., k][tails], step_weights[step], where=is_edge(inside, step))
        weights.flags.writeable = False
        return cls(inside, steps, weights.reshape(inside.size, len(steps)))

    @property
    def offsets(self) -> Ints:
        """How much each step adds to the number of a node."""
        return step_offsets(self.steps, self.inside.shape).astype(np.intc)

    def listed(self) -> tuple[Ints, Floats]:
        """The ends and the weights of the edges, step by step."""
        n_bytes = BYTES_PER_LISTED_EDGE * self.weights.size
        require_memory(n_bytes, f"{_task(self.inside)}, as a list of edges,", "Use a smaller one.")
        nodes = np.arange(self.inside.size, dtype=np.intc).reshape(self.inside.shape)
        ends, weights = [np.empty((0, 2), dtype=np.intc)], [np.empty(0)]
        for step, offset, along_step in zip(self.steps, self.offsets, self.weights.T, strict=True):
            firsts = nodes[tails_of(step)][is_edge(self.inside, step)]
            ends.append(np.column_stack([firsts, firsts + offset]))
            weights.append(along_step[firsts])
        return np.concatenate(ends), np.concatenate(weights)


def _task(inside: Mask) -> str:
    return f"A grid of {inside.size:,} points"


@dataclass(frozen=True, kw_only=True)
class GridProblem(Energy):
    """An energy with one table, whose `weights` are those of the grid, flattened."""

    grid: Grid

    def edge_costs_of(self, labels: Indices) -> Floats:
        costs = np.zeros(self.grid.weights.shape)
        for k, offset in enumerate(self.grid.offsets):
            table_entries = self.pairwise[labels[:-offset], labels[offset:]]
            costs[:-offset, k] = weighted(self.grid.weights[:-offset, k], table_entries)
        return costs.ravel()

    def listed(self) -> Problem:
        edges, weights = self.grid.listed()
        return Problem(unary=self.unary, edges=edges, pairwise=self.pairwise, weights=weights)
