"""The densest subgraph and its layers, against enumeration and a linear programme."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from sklearn_graphopt import DensestSubgraph
from sklearn_graphopt.graph import image_to_samples

SETS = np.array(list(product([0.0, 1.0], repeat=10)))


def fit(graph, **options):
    return DensestSubgraph(affinity="precomputed", **options).fit(graph)


def small_graph(seed):
    rng = np.random.default_rng(seed)
    weights = [1.0, rng.integers(1, 4, (10, 10)), rng.random((10, 10)), 0.1][seed % 4]
    upper = np.triu(weights * (rng.random((10, 10)) < rng.uniform(0.1, 0.5)), 1)
    return upper + upper.T


def layers_by_enumeration(graph):
    inside = np.einsum("si,ij,sj->s", SETS, graph, SETS) / 2
    layers, densities, done = np.full(10, -1), [], 0
    while (layers < 0).any():
        added = SETS.sum(axis=1) - SETS[done].sum()
        larger = np.flatnonzero((SETS[done] <= SETS).all(axis=1) & (added > 0))
        gains = (inside[larger] - inside[done]) / added[larger]
        done = larger[gains >= gains.max() * (1 - 1e-12)][-1]
        layers[(SETS[done] > 0) & (layers < 0)] = len(densities)
        densities.append(gains.max())
    return layers, densities


@pytest.mark.parametrize("seed", range(60))
def test_the_subgraph_and_the_layers_are_those_of_enumeration(seed):
    graph = small_graph(seed) * (1, 1e-200, 1e200)[seed % 3]
    model, (layers, densities) = fit(graph, decompose=True), layers_by_enumeration(graph)
    assert model.labels_.tolist() == (layers == 0).tolist()
    assert (model.density_, model.upper_bound_) == pytest.approx([densities[0]] * 2, 1e-11, 0)
    assert model.layers_.tolist() == layers.tolist()
    assert model.layer_densities_ == pytest.approx(densities, 1e-11, 0)
    assert model.predict(graph).tolist() == model.labels_.tolist()


@pytest.mark.parametrize("decades", [0, 1, 12])
@pytest.mark.parametrize("seed", range(3))
def test_the_density_is_that_of_a_linear_programme(seed, decades):
    rng, n, m = np.random.default_rng(seed), 300, 700
    ends = np.unique(np.sort(rng.integers(n, size=(m, 2))), axis=0)
    ends = ends[ends[:, 0] < ends[:, 1]]
    m, weights = len(ends), 10 ** -(decades * rng.random(len(ends)))
    # Share each edge between its ends, so that the greatest load is least.
    tails, heads = (sparse.csr_array((weights, (end, range(m))), (n, m)) for end in ends.T)
    loads = sparse.hstack([tails - heads, -np.ones((n, 1))])
    best = linprog(np.eye(m + 1)[m], loads, -heads.sum(axis=1), bounds=[(0, 1)] * m + [(0, None)])
    graph = sparse.coo_array((weights, tuple(ends.T)), (n, n))
    model = fit(graph + graph.T, decompose=True)
    assert (model.density_, model.upper_bound_) == pytest.approx([best.fun] * 2, 1e-7)
    assert weights[model.labels_[ends].all(axis=1)].sum() / model.labels_.sum() == pytest.approx(
        best.fun, 1e-7
    )
    assert (model.labels_ == (model.layers_ == 0)).all()
    assert model.layer_densities_[model.layers_].sum() == pytest.approx(weights.sum())


def test_a_graph_that_misleads_peeling_is_solved():
    networkx = pytest.importorskip("networkx")
    parts = [networkx.complete_bipartite_graph(4, 100), *[networkx.complete_graph(6)] * 50]
    model = fit(networkx.disjoint_union_all(parts))
    assert (model.density_, model.upper_bound_) == (400 / 104, 400 / 104)
    assert np.flatnonzero(model.labels_).tolist() == list(range(104))


@pytest.mark.parametrize("n", [1, 3])
def test_without_edges_every_node_ties(n):
    model = fit(np.eye(n), decompose=True)
    assert (model.labels_.tolist(), model.density_) == ([1] * n, 0)
    assert (model.layers_.tolist(), model.layer_densities_.tolist()) == ([0] * n, [0])
    assert not hasattr(model.set_params(decompose=False).fit(np.eye(n)), "layers_")


def test_rows_and_pixels_give_their_tightest_group():
    rng = np.random.default_rng(0)
    X = np.r_[0.01 * rng.normal(size=(20, 2)), rng.uniform(2, 9, (60, 2))]
    model = DensestSubgraph(affinity="rbf").fit(X)
    assert np.flatnonzero(model.labels_).tolist() == list(range(20))
    assert model.predict([[0, 0], [5, 5]]).tolist() == [1, 0]
    image = rng.normal(size=(12, 12))
    image[2:9, 2:9] = 9
    labels = DensestSubgraph(affinity="grid", beta=1000).fit_predict(image_to_samples(image)[0])
    assert (labels == (image == 9).ravel()).all()
