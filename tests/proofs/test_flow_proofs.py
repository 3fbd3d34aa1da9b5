"""Cuts and flows over thirty decades, against enumeration in exact arithmetic.

The slack is ROUNDING times the terms of the answer: the value of a flow, or the sizes of the costs
that the labelling and the best one pay. A capacity or cost that is not paid earns none.
"""

from fractions import Fraction
from itertools import product
from math import inf, prod

import networkx as nx
import numpy as np
import pytest

from sklearn_graphopt.graph import grid_min_cut, max_flow

N_CASES = 400
# A flow may be read from a residual of 1e3 times the value, which rounds by 1e-16 of itself.
ROUNDING = Fraction(1, 10**11)
SHAPES = [(1,), (2,), (6,), (2, 2), (2, 3), (3, 1, 2), (2, 2, 2)]


def draw_sizes(rng, shape):
    """Over thirty decades, or near a few levels; with ties, zeros and infinities."""
    exponents = rng.uniform(-15, 15, shape)
    if rng.random() < 0.6:
        exponents = rng.choice(rng.uniform(-15, 15, rng.integers(1, 4)), shape)
    digits = rng.integers(1, 4, shape) if rng.random() < 0.5 else rng.uniform(1, 3, shape)
    sizes = digits * 10**exponents
    kind = rng.random(shape)
    return np.select([kind < 0.15, kind < rng.choice([0, 0.25, 0.4])], [0, inf], sizes)


def exactly(array):
    return np.vectorize(lambda x: inf if x == inf else Fraction(x), otypes=[object])(array)


def check_flow(rng):
    """Return whether the flow was bounded."""
    n = rng.integers(2, 8)
    capacity = draw_sizes(rng, (n, n))
    capacity[rng.random((n, n)) < rng.uniform(0, 0.6)] = 0
    if rng.random() < 0.3:
        capacity = np.maximum(capacity, capacity.T)
    network = capacity
    if rng.random() < 0.3:
        network = nx.from_numpy_array(capacity, create_using=nx.DiGraph)
        for *_, data in network.edges(data=True):
            data.update({"capacity": data["weight"]} if data["weight"] < inf else {})
    exact = exactly(capacity)
    solver = str(rng.choice(["auto", "pseudoflow", "incremental_bfs"]))

    def cut(side):
        return sum(arc for arc in exact[side][:, ~side].flat if arc)

    inner_sides = product([False, True], repeat=n - 2)
    least = min(cut(np.array([True, *inner, False])) for inner in inner_sides)
    if least == inf:
        with pytest.raises(ValueError, match="unbounded"):
            max_flow(network, 0, n - 1, solver=solver)
        return False

    result = max_flow(network, 0, n - 1, solver=solver)
    slack = ROUNDING * least
    assert result.source_side[0] and not result.source_side[-1]
    assert cut(result.source_side) <= least + slack
    assert abs(Fraction(result.value) - least) <= slack
    flow = exactly(result.flow.toarray())
    assert ((flow >= 0) & (flow <= exact)).all()
    imbalance = flow.sum(axis=1) - flow.sum(axis=0)
    imbalance[[0, -1]] -= least, -least
    assert max(abs(imbalance)) <= slack
    return True


def check_grid(rng):
    """Return whether some labelling had a finite energy."""
    shape = SHAPES[rng.integers(len(SHAPES))]
    n = prod(shape)
    points = np.arange(n).reshape(shape)
    sizes = draw_sizes(rng, (2 + len(shape), *shape))
    unary, weights = np.stack(sizes[:2], axis=-1), sizes[2:]
    unary[np.isinf(unary).all(axis=-1), rng.integers(2)] = 0
    unary[np.isfinite(unary) & (rng.random(unary.shape) < rng.choice([0, 0.5]))] *= -1
    costs = exactly(unary).reshape(n, 2).tolist()
    edges = [
        (i, i + prod(shape[axis + 1 :]), weight)
        for axis in range(len(shape))
        for i, weight in enumerate(exactly(weights[axis]).flat)
        if i in np.delete(points, -1, axis)
    ]

    def terms(labels):
        paid = [costs[i][label] for i, label in enumerate(labels)]
        return paid + [weight for i, k, weight in edges if labels[i] != labels[k]]

    finite = (paid for paid in map(terms, product([0, 1], repeat=n)) if inf not in paid)
    best = min(finite, key=sum, default=None)
    if best is None:
        with pytest.raises(ValueError, match="No labelling"):
            grid_min_cut(unary, list(weights))
        return False

    result = grid_min_cut(unary, list(weights))
    ours = terms(result.labels.ravel().tolist())
    assert inf not in ours
    assert sum(ours) - sum(best) <= ROUNDING * sum(map(abs, ours + best))
    assert abs(Fraction(result.energy) - sum(ours)) <= ROUNDING * sum(map(abs, ours))
    return True


@pytest.mark.parametrize("check", [check_flow, check_grid])
def test_every_cut_is_minimal_and_every_flow_proves_it(check, draws):
    n_answers = 0
    for seed in range(N_CASES * draws):
        try:
            n_answers += check(np.random.default_rng(seed))
        except AssertionError as error:
            error.add_note(f"seed {seed}")
            raise
    print(f"{n_answers} answers in {N_CASES * draws} cases")
    assert n_answers > 0.7 * N_CASES * draws
