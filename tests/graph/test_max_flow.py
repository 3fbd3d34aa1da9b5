"""Flows agree with SciPy and prove themselves; cuts agree with enumeration."""

import itertools
import pickle
import signal

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from sklearn_graphopt.graph import grid_graph, grid_min_cut, max_flow
from sklearn_graphopt.graph._builders._grid import lattice_edges
from sklearn_graphopt.graph._solvers._flow._network import FlowNetwork

SOLVERS = ["pseudoflow", "incremental_bfs"]


def assert_proves_itself(capacity, source, sink, result, rtol=1e-11):
    capacity = sparse.csr_array(capacity).toarray()
    flow, side = result.flow.toarray(), result.source_side
    assert side[source]
    assert not side[sink]
    assert (flow >= 0).all()
    assert (flow <= capacity).all()
    expected = np.zeros(len(flow))
    expected[[source, sink]] = result.value, -result.value
    assert_allclose(flow.sum(axis=1) - flow.sum(axis=0), expected, atol=rtol * flow.max())
    assert capacity[side][:, ~side].sum() == pytest.approx(result.value, rel=1e-12)


def random_network(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 150)
    if seed % 2:
        return rng.integers(1, 20, (n, n)) * (rng.random((n, n)) < rng.uniform(1, 8) / n)
    steps = {1, -1, min(7, n - 1), -min(7, n - 1)}
    return sum(np.diag(rng.integers(0, 20, n - abs(k)), k) for k in steps)


@pytest.mark.parametrize("seed", range(60))
def test_value_and_smallest_cut_agree_with_scipy(seed):
    capacity = random_network(seed)
    sink = len(capacity) - 1
    peer = maximum_flow(sparse.csr_array(capacity.astype(np.int32)), 0, sink)
    reached = breadth_first_order(sparse.csr_array(capacity - peer.flow.toarray()), 0)[0]
    for solver in SOLVERS:
        result = max_flow(capacity, 0, sink, solver=solver)
        assert (result.value, result.solver) == (peer.flow_value, solver)
        assert_array_equal(np.flatnonzero(result.source_side), np.sort(reached))
        assert_proves_itself(capacity, 0, sink, result)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("large", [None, 1e18, np.inf])
def test_real_capacities_over_many_decades(seed, large):
    rng = np.random.default_rng(seed)
    pattern = random_network(seed) > 0
    capacity = pattern * 10 ** rng.uniform(-6, 3, pattern.shape)
    if large:
        roomy = rng.random(pattern.shape) < 0.2
        roomy |= roomy.T
        roomy[0] = False
        capacity[roomy & pattern] = large
    sink = len(pattern) - 1
    for solver in SOLVERS:
        assert_proves_itself(capacity, 0, sink, max_flow(capacity, 0, sink, solver=solver))


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_flow_through_a_bottleneck_shows_on_the_roomy_edges_too(solver):
    sizes = np.r_[np.full(15, 1e18), 1, np.full(15, 1e18)]
    flow = max_flow(np.diag(sizes, 1) + np.diag(sizes, -1), 0, 31, solver=solver).flow
    assert_array_equal(flow.toarray(), np.eye(32, k=1))


def test_duplicate_entries_add_up_without_overflow():
    capacity = sparse.coo_array((np.array([200, 200], np.uint8), ([0, 0], [1, 1])), shape=(2, 2))
    assert max_flow(capacity, 0, 1).value == 400
    assert capacity.nnz == 2


@pytest.mark.parametrize(
    ("capacity", "sink", "message"),
    [
        ([[0, -1], [0, 0]], 1, r"edge \(0, 1\)"),
        ([[0, np.nan], [0, 0]], 1, "NaN"),
        ([[0, np.inf], [0, 0]], 1, "unbounded"),
        ([[0, 1], [0, 0]], 0, "must differ"),
        ([[0, 1], [0, 0]], 2, "only 2 nodes"),
        ([[0, 1, 1], [0, 0, 1]], 1, "square"),
    ],
)
def test_a_bad_network_is_refused(capacity, sink, message):
    with pytest.raises(ValueError, match=message):
        max_flow(capacity, 0, sink)


@pytest.mark.parametrize("Graph", [nx.DiGraph, nx.Graph])
@pytest.mark.parametrize("seed", range(25))
def test_a_networkx_graph_gets_the_flow_that_networkx_finds(Graph, seed):
    rng = np.random.default_rng(seed)
    names = [5, 2, 0, 1, "a", (0, 1), frozenset("b"), 2.5, "isolated"]
    graph = Graph()
    graph.add_nodes_from(names[k] for k in rng.permutation(9))
    for i, k in rng.integers(8, size=(25, 2)):
        is_limited = rng.random() < 0.7 or 2 in (i, k)
        limit = {"capacity": int(rng.integers(9))} if is_limited else {}
        graph.add_edge(names[i], names[k], weight=100, **limit)
    source, sink = 0, names[(0, 1, 3, 4, 5, 6, 7, 8)[seed % 8]]

    result = pickle.loads(pickle.dumps(max_flow(graph, np.int64(source), sink)))
    assert result.value == nx.maximum_flow(graph, source, sink)[0]
    assert [node in result.source_nodes for node in graph] == result.source_side.tolist()
    leaving = nx.edge_boundary(graph, result.source_nodes, data="capacity")
    assert sum(capacity for *_, capacity in leaving) == result.value
    net = dict.fromkeys(graph, 0)
    for (tail, head), amount in result.arc_flows.items():
        assert 0 < amount <= graph[tail][head].get("capacity", np.inf)
        net[tail] += amount
        net[head] -= amount
    assert net == dict.fromkeys(graph, 0) | {source: result.value, sink: -result.value}


@pytest.mark.parametrize(("Graph", "value"), [(nx.MultiDiGraph, 400), (nx.MultiGraph, 405)])
def test_parallel_edges_are_summed_and_self_loops_ignored(Graph, value):
    graph, small = Graph([("s", "a"), ("s", "a", {"capacity": 1})]), np.uint8(200)
    edges = [("a", "t", small), ("a", "t", small), ("t", "a", 5), ("a", "a", -1)]
    graph.add_weighted_edges_from(edges, weight="capacity")
    assert max_flow(graph, "s", "t").arc_flows == {("s", "a"): value, ("a", "t"): value}


def test_a_networkx_graph_without_edges_has_no_flow():
    result = max_flow(nx.empty_graph("st"), "s", "t")
    assert (result.value, result.source_nodes, result.arc_flows) == (0, {"s"}, {})


def test_the_nodes_of_a_matrix_go_by_number_even_in_a_result_stored_without_names():
    result = max_flow([[0, 3, 0], [0, 0, 2], [0, 0, 0]], 0, 2)
    del vars(result)["_names"]
    result = pickle.loads(pickle.dumps(result))
    assert (result.source_nodes, result.arc_flows) == ({0, 1}, {(0, 1): 2, (1, 2): 2})


@pytest.mark.parametrize(
    ("attributes", "sink", "message"),
    [
        ({"weight": 1}, "t", "unbounded.*'s' -> 'a' -> 't'.*without the attribute"),
        ({"capacity": 1}, 2, "sink is 2, which is not a node"),
        ({"capacity": 1}, ["t"], "not a node"),
        ({"capacity": 1}, "s", "both node 's'"),
        *(({"capacity": c}, "t", r"\('a', 't'\) has cap") for c in (-1, np.nan, None, "3", 9**999)),
    ],
)
def test_a_bad_networkx_graph_is_refused_by_name(attributes, sink, message):
    with pytest.raises(ValueError, match=message):
        max_flow(nx.DiGraph([("s", "a"), ("a", "t", attributes)]), "s", sink)


@pytest.mark.parametrize("shape", [(1,), (9,), (3, 4), (1, 6), (5, 1), (2, 3, 2), (2, 1, 2, 2)])
@pytest.mark.parametrize("seed", range(5))
def test_grid_cuts_agree_with_enumeration(shape, seed):
    rng = np.random.default_rng(seed)
    unary = rng.normal(size=(*shape, 2))
    unary[..., 0].flat[0] = np.inf
    weights = [rng.random(np.diff(unary[..., 1], axis=k).shape) for k in range(len(shape))]
    x = np.array(list(itertools.product((0, 1), repeat=np.prod(shape)))).reshape(-1, *shape)
    energies = np.where(x, unary[..., 1], unary[..., 0]).reshape(len(x), -1).sum(axis=1)
    for axis, weight in enumerate(weights):
        energies += (np.abs(np.diff(x, axis=axis + 1)) * weight).reshape(len(x), -1).sum(axis=1)
    result = grid_min_cut(unary, weights)
    assert result.energy == pytest.approx(energies.min())
    assert_array_equal(result.labels, x[energies.argmin()])


@pytest.mark.parametrize("shape", [(90, 110), (20, 22, 18)])
@pytest.mark.parametrize("weight", [3, 40, 400])
def test_large_grid_cuts_agree_with_scipy(shape, weight):
    rng = np.random.default_rng(weight)
    smooth = ndimage.gaussian_filter(rng.normal(size=shape), 6)
    gain = np.round(20 * (smooth - smooth.mean()) / smooth.std() + 30 * rng.normal(size=shape))
    column = gain.reshape(-1, 1)
    network = sparse.block_array(
        [
            [weight * grid_graph(gain, beta=0), None, np.maximum(-column, 0)],
            [np.maximum(column, 0).T, np.zeros((1, 1)), None],
            [None, None, np.zeros((1, 1))],
        ]
    )
    network = sparse.csr_matrix(network.astype(np.int32))
    expected = maximum_flow(network, gain.size, gain.size + 1).flow_value
    unary = np.stack([np.maximum(gain, 0), np.maximum(-gain, 0)], axis=-1)
    assert grid_min_cut(unary, weight).energy == expected
    assert max_flow(network, gain.size, gain.size + 1).value == expected


def test_weights_with_the_shape_of_the_grid_lose_their_last_slice():
    rng = np.random.default_rng(0)
    unary, weights = rng.normal(size=(5, 6, 2)), rng.random((2, 5, 6))
    trimmed = grid_min_cut(unary, [weights[0, :-1], weights[1, :, :-1]])
    assert grid_min_cut(unary, weights).energy == trimmed.energy


@pytest.mark.parametrize(
    ("unary", "weights", "message"),
    [
        (np.zeros((3, 3, 3)), 1, "solve_mrf"),
        (np.zeros((3, 3, 2)), -1, "non-negative"),
        (np.zeros((3, 3, 2)), [1, 1, 1], "each of the 2 axes"),
        (np.zeros((3, 3, 2)), [np.ones((3, 2)), 1], r"shape \(2, 3\)"),
        ([[0, 0], [np.inf, np.inf]], 1, r"at \(1,\)"),
        ([[0, np.inf], [np.inf, 0]], np.inf, "No labelling"),
    ],
)
def test_a_bad_grid_is_refused(unary, weights, message):
    with pytest.raises(ValueError, match=message):
        grid_min_cut(unary, weights)


def test_a_network_that_keeps_its_flow_finds_the_cut_of_a_fresh_one():
    rng, ends = np.random.default_rng(0), lattice_edges((12, 12))
    network, flow = FlowNetwork(144, ends), None
    for _ in range(10):
        capacity, supply = rng.random((len(ends), 2)), rng.normal(size=144)
        fresh = FlowNetwork(144, ends)
        fresh.load(capacity, supply)
        network.load(capacity, supply, flow)
        assert_array_equal(network.min_cut(), fresh.min_cut())
        flow = network.flow(capacity)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_a_signal_stops_the_engine_part_way():
    ends = lattice_edges((60, 60, 60))
    network = FlowNetwork(60**3, ends)
    network.load(np.ones((len(ends), 2)), np.random.default_rng(0).normal(size=60**3))
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.002)
            network.min_cut()
    finally:
        signal.signal(signal.SIGALRM, previous)
    excess = network.engine.excess
    assert min(np.count_nonzero(excess > 0), np.count_nonzero(excess < 0)) > 100


def test_a_grid_of_one_point_takes_an_empty_array_of_weights():
    assert grid_min_cut([[2, 1]], np.zeros(0)).energy == 1
