"""Both searches of `max_flow`, the choice between them, and the limits on capacities."""

import pickle
import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow

from sklearn_graphopt.graph import MaxFlowResult, grid_graph, max_flow
from sklearn_graphopt.graph._solvers._flow._general import _choice
from sklearn_graphopt.graph._solvers._flow._general._pseudoflow_kernel import Pseudoflow

SOLVERS = ["pseudoflow", "incremental_bfs"]


def network(supply, *groups):
    """Groups of (tails, heads, capacities), with a source and a sink as the last two nodes."""
    n, nodes = len(supply), np.arange(len(supply))
    groups = *groups, (n, nodes, np.maximum(supply, 0)), (nodes, n + 1, np.maximum(-supply, 0))
    columns = zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)
    tails, heads, sizes = (np.concatenate(c, axis=None).astype(np.int32) for c in columns)
    capacity = sparse.csr_array((sizes, (tails, heads)), shape=(n + 2, n + 2))
    capacity.eliminate_zeros()
    return capacity, n, n + 1


def levels(seed, n_levels=40, width=12):
    rng, tails = np.random.default_rng(seed), np.arange((n_levels - 1) * width).repeat(3)
    heads = (tails // width + 1) * width + rng.integers(width, size=len(tails))
    supply = np.repeat([60, *[0] * (n_levels - 2), -60], width)
    return network(supply, (tails, heads, rng.integers(1, 20, len(tails))))


def picture(seed, weight=6):
    rng, grid = np.random.default_rng(seed), grid_graph(np.zeros((25, 25)), beta=0).tocoo()
    return network(rng.integers(-20, 21, 625), (grid.row, grid.col, weight))


def matching(seed, n=300):
    choices = n + np.random.default_rng(seed).integers(n, size=(n, 3))
    return network(np.repeat([1, -1], n), (np.arange(n)[:, None], choices, 1))


def projects(seed, n=300):
    rng = np.random.default_rng(seed)
    needs = np.arange(n)[:, None], n + rng.integers(n, size=(n, 4)), 10**6
    return network(np.repeat([1, -1], n) * rng.integers(1, 50, 2 * n), needs)


def ladder(seed, k=300):
    """Each rung sends a little along the same long path, so that pushes are postponed."""
    rng, nodes = np.random.default_rng(seed), np.arange(2 * k)
    supply = np.r_[10 * k, np.zeros(2 * k - 2), -10 * k]
    rails = nodes[:-1], nodes[1:], rng.integers(k, 3 * k, 2 * k - 1)
    return network(supply, rails, (nodes[: k - 1], nodes[::-1][: k - 1], rng.integers(1, 3, k - 1)))


def comb(seed, k=300):
    """As `ladder`, but the long path fills up while excesses are waiting on it."""
    rng, teeth = np.random.default_rng(seed), np.arange(k)
    supply = np.r_[10 * k, np.zeros(2 * k - 2), -10 * k]
    path = k + teeth[:-1], k + teeth[1:], rng.integers(k // 2, k, k - 1)
    return network(supply, (teeth[:-1], teeth[1:], 2 * k), (teeth, k, 1), path)


def assert_is_scipys_answer(problem, result):
    capacity, source, sink = problem
    peer = maximum_flow(*problem)
    residual = sparse.csr_array(capacity - peer.flow)
    residual.eliminate_zeros()
    assert result.value == peer.flow_value
    reached = breadth_first_order(residual, source)[0]
    assert_array_equal(np.flatnonzero(result.source_side), np.sort(reached))
    flow, expected = result.flow, np.zeros(capacity.shape[0])
    expected[[source, sink]] = result.value, -result.value
    assert_array_equal(flow.sum(axis=1) - flow.sum(axis=0), expected)
    assert flow.min() >= 0 and (capacity - flow).min() >= 0
    assert connected_components(flow, connection="strong")[0] == len(expected)  # no cycle


@pytest.mark.parametrize("family", [levels, picture, matching, projects, ladder, comb])
@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_finds_the_smallest_cut_and_a_flow_without_cycles(family, solver):
    for seed in range(3):
        assert_is_scipys_answer(family(seed), max_flow(*family(seed), solver=solver))


@pytest.mark.parametrize("n_lone_arcs", [0, 1, 30])
def test_opposite_arcs_are_paired_wherever_the_terminals_lie(n_lone_arcs):
    for seed in range(20):
        rng, n = np.random.default_rng(seed), 25
        source, sink = rng.choice(n, 2, replace=False).tolist()
        has_arc = rng.random((n, n)) < 0.1
        has_arc |= has_arc.T
        has_arc[[source, sink]] = rng.random((2, n)) < 0.4
        has_arc[:, [source, sink]] = rng.random((n, 2)) < 0.4
        has_arc[tuple(rng.integers(n, size=(2, n_lone_arcs)))] ^= True
        np.fill_diagonal(has_arc, False)
        sizes = has_arc * rng.integers(1, 20, (n, n), dtype=np.int32)
        problem = sparse.csr_array(sizes), source, sink
        assert_is_scipys_answer(problem, max_flow(*problem, solver="incremental_bfs"))


def test_a_few_opposite_arcs_among_many_lone_ones_are_kept_apart():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        tails, heads = rng.integers(200, size=(2, 800))
        tails, heads = np.r_[tails, heads[:8]], np.r_[heads, tails[:8]]
        sizes = rng.integers(1, 20, len(tails)) * (tails != heads)
        problem = network(rng.integers(-30, 31, 200), (tails, heads, sizes))
        assert_is_scipys_answer(problem, max_flow(*problem, solver="incremental_bfs"))


def test_the_choice_follows_the_length_of_the_paths():
    assert max_flow(*levels(0)).solver == "pseudoflow"
    assert max_flow(*picture(0, weight=500)).solver == "pseudoflow"
    assert max_flow(*picture(0)).solver == "incremental_bfs"
    assert max_flow(*matching(0)).solver == "incremental_bfs"
    assert max_flow(*projects(0)).solver == "incremental_bfs"
    nodes = np.arange(5000)
    links = nodes[:, None], np.random.default_rng(0).integers(5000, size=(5000, 4)), 1
    assert max_flow(*network(1 * (nodes == 0) - (nodes == 1), links)).solver == "incremental_bfs"


@pytest.mark.parametrize("family", [levels, picture, matching, ladder])
@pytest.mark.parametrize(("share", "winner"), [(1e-9, "pseudoflow"), (1e9, "incremental_bfs")])
def test_a_search_that_passes_its_budget_hands_over_or_goes_on_later(
    monkeypatch, family, share, winner
):
    monkeypatch.setattr(_choice, "_FIRST_TURN", dict.fromkeys(SOLVERS, 0.01))
    monkeypatch.setattr(_choice, "_SECOND_SHARE", share)
    result = max_flow(*family(0))
    assert result.solver == winner
    assert_is_scipys_answer(family(0), result)


@pytest.mark.parametrize("family", [levels, picture, matching])
def test_searches_that_are_paused_many_times_still_agree(monkeypatch, family):
    monkeypatch.setattr(_choice, "_FIRST_TURN", dict.fromkeys(SOLVERS, 0.001))
    monkeypatch.setattr(_choice, "_SECOND_SHARE", 30)
    assert_is_scipys_answer(family(1), max_flow(*family(1)))


@pytest.mark.parametrize("solver", SOLVERS)
def test_rounding_does_not_lead_past_the_smallest_of_tied_cuts(solver):
    for seed in range(20):
        capacity, source, sink = levels(seed, n_levels=8)
        capacity.data = 2 ** (capacity.data % 3)  # so that tenths of them tie exactly too
        exact = max_flow(capacity, source, sink)
        rounded = max_flow(0.1 * capacity, source, sink, solver=solver)
        assert_array_equal(rounded.source_side, exact.source_side)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_tiny_capacity_is_not_taken_for_rounding(solver):
    capacity = [[0, 1e-20, 1], [0, 0, 0], [0, 0, 0]]
    assert max_flow(capacity, 0, 2, solver=solver).source_side.tolist() == [True, True, False]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("ties", [(1e9, 1e18), (np.inf, 1e30), (np.inf, np.finfo(float).max)])
def test_huge_ties_to_the_terminals_cost_no_digits(solver, ties):
    capacity, source, sink = levels(0)
    capacity.data[capacity.data == 60] = 10**6
    exact = max_flow(capacity, source, sink)
    capacity = capacity / 7
    capacity.data[capacity.data > 100] = np.resize(ties, 24)
    result = max_flow(capacity, source, sink, solver=solver)
    assert result.value == pytest.approx(exact.value / 7, rel=1e-14)
    net = result.flow.sum(axis=1) - result.flow.sum(axis=0)
    assert_allclose(net[:-2], 0, atol=1e-12 * result.value)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("unit", [5e-324, 2.0**1020])
def test_capacities_may_lie_at_either_end_of_the_floats(solver, unit):
    capacity = unit * np.array([[0, np.inf, 2, 0], [0, 0, 1, 3], [0, 0, 0, 4], [0, 0, 0, 0]])
    result = max_flow(capacity, 0, 3, solver=solver)
    assert result.value == 6 * unit
    assert result.arc_flows == {
        arc: amount * unit
        for arc, amount in {(0, 1): 4, (0, 2): 2, (1, 2): 1, (1, 3): 3, (2, 3): 3}.items()
    }


@pytest.mark.parametrize("solver", SOLVERS)
def test_without_a_path_there_is_no_flow_and_the_side_is_all_that_is_reached(solver):
    capacity = np.diag([np.inf, 0.3, 0, 0.1], 1)
    result = max_flow(capacity, 0, 4, solver=solver)
    assert (result.value, result.source_nodes, result.arc_flows) == (0, {0, 1, 2}, {})


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
@pytest.mark.parametrize(
    ("data", "indices", "indptr"),
    [
        ([3.0, 1, 2], [1, 2, 2], [0, 2, 3, 3]),
        ([1.0, 3, 2], [2, 1, 2], [0, 2, 3, 3]),
        ([3.0, 1, 1, 1], [1, 2, 2, 2], [0, 2, 4, 4]),
        ([3.0, 1, 0, 9, 2], [1, 2, 0, 1, 2], [0, 2, 5, 5]),
    ],
    ids=["clean", "unsorted", "duplicates", "a zero and a loop"],
)
def test_a_csr_matrix_is_read_in_any_state_and_not_kept(index_type, data, indices, indptr):
    capacity = sparse.csr_array((data, indices, indptr), shape=(3, 3))
    capacity.indices, capacity.indptr = index_type(indices), index_type(indptr)
    result = max_flow(capacity, 0, 2)
    assert (capacity.data.tolist(), capacity.indices.tolist()) == (data, indices)
    capacity.data[:] = capacity.indices[:] = 0
    assert result.arc_flows == {(0, 1): 2, (0, 2): 1, (1, 2): 2}


@pytest.mark.parametrize(
    ("array", "value", "message"),
    [
        ("data", -1, "Negative"),
        ("data", np.nan, "NaN"),
        ("indices", 3, "ind"),
        ("indices", -1, "ind"),
        ("indptr", 9, "ind"),
    ],
)
def test_a_broken_csr_matrix_is_refused(array, value, message):
    capacity = sparse.csr_array([[0, 3.0, 1], [0, 0, 2], [0, 0, 0]])
    getattr(capacity, array)[1] = value
    with pytest.raises(ValueError, match=message):
        max_flow(capacity, 0, 2)


def test_an_unknown_solver_is_refused():
    with pytest.raises(ValueError, match="solver must be one of 'auto', 'pseudoflow'"):
        max_flow([[0, 1], [0, 0]], 0, 1, solver="dinic")


def test_a_result_stored_before_format_5_still_gives_its_flow():
    ends, excess = np.array([[0, 1], [1, 2]], dtype=np.intc), np.array([np.inf, 1, -np.inf])
    pseudoflow = ends, np.array([3.0, 2]), np.array([1]), excess, 0, 2
    result = MaxFlowResult(2.0, np.array([True, True, False]), pseudoflow)
    del vars(result)["solver"]
    result = pickle.loads(pickle.dumps(result))
    assert (result.solver, result.arc_flows) == ("incremental_bfs", {(0, 1): 2, (1, 2): 2})


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_a_signal_stops_the_pseudoflow_algorithm_part_way():
    capacity, source, sink = levels(0, n_levels=64, width=2000)
    supply = np.r_[np.repeat([60.0, *[0] * 62, -60], 2000), 0, 0]
    arrays = capacity.indptr, capacity.indices, capacity.data.astype(float)
    search = Pseudoflow(*arrays, supply, source, sink)
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.002)
            search.run(np.inf)
    finally:
        signal.signal(signal.SIGALRM, previous)
    assert not search.run(1000)
