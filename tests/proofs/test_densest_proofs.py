"""The densest subgraph against every set of nodes, in rational arithmetic."""

from fractions import Fraction

import numpy as np

from sklearn_graphopt import DensestSubgraph

N_CASES = 300
# These are shares of the greatest density. The first is for the rounding of a sum of at most 28
# weights. The second is for sets that count as tied, which may each differ by 1e-12.
ROUNDING = Fraction(1, 10**14)
TIES = Fraction(1, 10**10)


def weight_of_each_set(graph):
    """A set's number has a bit for each of its nodes."""
    weights = [Fraction(0)]
    for node, row in enumerate(graph):
        to_set = [Fraction(0)]
        for weight in row[:node]:
            to_set += [total + Fraction(weight) for total in to_set]
        weights += [inside + added for inside, added in zip(weights, to_set, strict=True)]
    return weights


def draw_graph(rng):
    n = rng.integers(1, 9)
    decades = rng.choice([0, 1e-12, 1, 8, 30])
    weights = 10 ** rng.uniform(-decades / 2, decades / 2, (n, n))
    if rng.random() < 0.4:  # with ties
        weights = rng.choice(weights[0, :2], (n, n))
    weights = np.round(3 * weights) if rng.random() < 0.2 else weights * 10 ** rng.uniform(-15, 15)
    upper = np.triu(weights * (rng.random((n, n)) < rng.choice([0.3, 0.6, 1])), 1)
    return upper + upper.T


def test_no_set_is_denser_than_the_upper_bound(draws):
    n_with_edges = 0
    for seed in range(N_CASES * draws):
        graph = draw_graph(np.random.default_rng(seed))
        model = DensestSubgraph(affinity="precomputed", decompose=True).fit(graph)
        weights = weight_of_each_set(graph)
        greatest = max(weights[s] / s.bit_count() for s in range(1, len(weights)))
        chosen = sum(1 << int(node) for node in np.flatnonzero(model.labels_))
        density = weights[chosen] / chosen.bit_count()

        # Small whole weights give the float nearest the exact answer. All others get no slack.
        is_whole = (graph == np.round(graph)).all()
        is_nearest = is_whole and model.upper_bound_ == model.density_ == float(greatest)
        assert is_nearest or Fraction(model.upper_bound_) >= greatest, seed
        assert abs(Fraction(model.density_) - density) <= ROUNDING * greatest, seed
        assert Fraction(model.upper_bound_) - density <= TIES * greatest, seed
        assert abs(Fraction(model.layer_densities_[0]) - greatest) <= 10 * TIES * greatest, seed
        n_with_edges += greatest > 0
    assert n_with_edges > 0.7 * N_CASES * draws
