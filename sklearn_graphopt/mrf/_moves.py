"""Minimisation by graph cuts: exact for two labels, and by moves for more.

The moves are those of Boykov, Veksler and Zabih, "Fast approximate energy minimization via graph
cuts". Each expansion starts from the flow that its label had in the cycle before.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.graph._solvers._flow._network import FlowNetwork
from sklearn_graphopt.mrf._model import PairwiseMRF, tables_of, weighted
from sklearn_graphopt.mrf._move_kernel import Mover

_FLOW_BYTES = 2**30  # beyond this, expansions do not keep their flows


class Descent(NamedTuple):
    labels: Indices
    n_iter: int
    converged: bool


def _mover(model: PairwiseMRF) -> Mover:
    """With a ceiling so high that one infinite cost outweighs any finite energy."""

    def size(costs: Floats, axis: int | tuple[int, ...] | None) -> Floats:
        return np.abs(costs).max(axis=axis, where=np.isfinite(costs), initial=0)

    edge_sizes = np.abs(weighted(model.weights, size(tables_of(model), (1, 2))))
    with np.errstate(over="ignore"):
        unary_size = np.abs(model.unary).sum(where=np.isfinite(model.unary))
        ceiling = 4 * (unary_size + edge_sizes.sum(where=np.isfinite(edge_sizes))) or 1.0
    if ceiling > 1e290:
        raise ValueError("The costs are too large to add up. Rescale them, or use inf to forbid.")
    network = FlowNetwork(len(model.unary), model.edges)
    return Mover(model.unary, tables_of(model), model.weights, network, ceiling)


def cut_binary(model: PairwiseMRF) -> Indices | None:
    """The minimiser of a model with at most two labels, or None unless it is submodular."""
    # A node with one possible label is offered only that, so its edges need not be submodular.
    possible = _possible_labels(model)
    zero = (possible[:, -1] & ~possible[:, 0]).astype(np.intc)
    one = possible[:, -1] * np.intc(possible.shape[1] - 1)
    labels = np.empty_like(zero)
    exact = _mover(model).choose(zero, one, np.zeros(len(model.edges)), labels)
    if not exact:
        return None
    pruned = _without_huge_costs(model, labels)
    return labels.astype(np.intp) if pruned is None else cut_binary(pruned)


def _without_huge_costs(model: PairwiseMRF, labels: Ints) -> PairwiseMRF | None:
    """The model with `inf` for the costs that stand in for it, if they may have spoiled the cut.

    The costs of 00 and 11 pass into the nodes' own, where a huge one rounds the rest away. A cost
    that alone outweighs the lead of `labels` over the bound is in no minimiser.
    """
    tables = tables_of(model)
    diagonal = tables.diagonal(axis1=1, axis2=2)
    if not diagonal.any():
        return None
    energy = model.energy(labels)
    scale = abs(energy) + abs(independent_bound(model))
    sizes = weighted(model.weights[:, None], diagonal)
    if not sizes.max(where=sizes < np.inf, initial=0) > 1e6 * scale:
        return None
    costs = weighted(model.weights[:, None, None], tables)
    huge = (costs > costs.min(axis=(1, 2), keepdims=True) + 1e3 * scale) & (costs < np.inf)
    if not huge.any():
        return None
    unary = model.unary
    unary = np.where(unary > unary.min(axis=1, keepdims=True) + 1e3 * scale, np.inf, unary)
    return PairwiseMRF(unary, model.edges, np.where(huge, np.inf, costs))


def _possible_labels(model: PairwiseMRF) -> Mask:
    """False where a node's own cost is infinite, or a whole row or column of one of its edges."""
    possible, forbidden = model.unary < np.inf, tables_of(model) == np.inf
    if forbidden.any():
        for nodes, axis in zip(model.edges.T, (2, 1), strict=True):
            edge, label = np.nonzero(forbidden.all(axis=axis) & (model.weights > 0)[:, None])
            possible[nodes[edge], label] = False
    return possible


def descend_by_moves(model: PairwiseMRF, start: Indices, swap: bool, max_iter: int) -> Descent:
    """Cycle through the expansions, or the swaps, until none of them lowers the energy."""
    mover, n_labels, m = _mover(model), model.unary.shape[1], len(model.edges)
    labels, proposal = start.astype(np.intc), np.empty(len(start), dtype=np.intc)
    moves = list(combinations(range(n_labels), 2 if swap else 1))
    keep_flows = not swap and 8 * n_labels * m <= _FLOW_BYTES
    flows = np.zeros((n_labels if keep_flows else 0, m))
    untried = len(moves)
    for n_iter in range(1, max_iter + 1):
        for move in moves:
            if untried == 0:
                break
            untried -= 1
            flow = flows[move[0]] if keep_flows else np.zeros(m)
            for zero, one in _choices(labels, move):
                exact = mover.choose(zero, one, flow, proposal)
                if mover.improves(labels, proposal):
                    labels, proposal = proposal, labels
                    untried = len(moves) - exact  # an exact move has nothing left to gain
            if report("move", cycle=n_iter) and untried:
                return Descent(labels.astype(np.intp), n_iter, False)
        if untried == 0:
            return Descent(labels.astype(np.intp), n_iter, True)
    return Descent(labels.astype(np.intp), max_iter, False)


def _choices(labels: Ints, move: tuple[int, ...]) -> Iterator[tuple[Ints, Ints]]:
    """The two labels that the move offers each node, unless it concerns no node."""
    if len(move) == 1:
        yield labels, np.full_like(labels, move[0])
    elif (involved := (labels == move[0]) | (labels == move[1])).any():
        first, second = (np.where(involved, np.intc(label), labels) for label in move)
        yield first, second


def suits_expansion(model: PairwiseMRF) -> bool:
    """Whether V(a, a) + V(b, c) <= V(b, a) + V(a, c) on every edge, as it is for a metric."""
    tables = tables_of(model)
    finite = np.isfinite(tables)
    size = np.abs(tables).max(where=finite, initial=0) or 1.0
    tables = np.where(finite, tables / size, 8.0)
    signs = np.sign(model.weights) if len(tables) > 1 else np.unique(np.sign(model.weights))
    tables = signs[:, None, None] * tables
    return all(
        (
            tables + tables[:, a, a, None, None] <= tables[:, :, [a]] + tables[:, [a], :] + 1e-12
        ).all()
        for a in range(tables.shape[1])
    )


def independent_bound(model: PairwiseMRF) -> float:
    """The sum of the least cost of every node and every edge."""
    tables = tables_of(model)
    extremes = (weighted(model.weights, t) for t in (tables.min((1, 2)), tables.max((1, 2))))
    return float(model.unary.min(axis=1).sum() + np.minimum(*extremes).sum())
