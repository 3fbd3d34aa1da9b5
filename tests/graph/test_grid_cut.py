"""Cuts on grids, against enumeration and SciPy's maximum flow."""

import signal
import threading
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage, sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from sklearn_graphopt import GraphCutSegmenter
from sklearn_graphopt.graph import grid_min_cut
from sklearn_graphopt.graph._solvers._grid_flow import _min_cut


def all_steps(ndim):
    return [step for step in product((-1, 0, 1), repeat=ndim) if step > (0,) * ndim]


def listed(weights, inside):
    """The tails, heads and weights of the edges, from a dict of numbers or whole-grid arrays."""
    shape, columns = inside.shape, []
    for step, weight in weights.items():
        tails = np.argwhere(inside)
        tails = tails[((tails + step >= 0) & (tails + step < shape)).all(axis=1)]
        tails = tails[inside[tuple((tails + step).T)]]
        ends = [np.ravel_multi_index(points.T, shape) for points in (tails, tails + step)]
        columns.append([*ends, np.broadcast_to(weight, shape).ravel()[ends[0]]])
    return [np.concatenate(column) for column in zip(*columns, strict=True)]


def scipy_cut(gain, weights, inside):
    """The smallest source side and the value of a minimum cut, for whole numbers."""
    n, gain = gain.size, np.where(inside, gain, 0).ravel()
    tails, heads, sizes = listed(weights, inside)
    rows = np.r_[tails, heads, np.full(n, n), np.arange(n)]
    columns = np.r_[heads, tails, np.arange(n), np.full(n, n + 1)]
    sizes = np.r_[sizes, sizes, np.maximum(gain, 0), np.maximum(-gain, 0)].astype(np.int32)
    capacity = sparse.csr_matrix((sizes, (rows, columns)), shape=(n + 2, n + 2))
    result = maximum_flow(capacity, n, n + 1)
    reached = breadth_first_order((capacity - result.flow) > 0, n, return_predecessors=False)
    is_one = np.isin(np.arange(n), reached).reshape(inside.shape)
    return np.where(inside, is_one, -1), result.flow_value


def as_unary(gain):
    return np.stack([np.maximum(gain, 0), np.maximum(-gain, 0)], axis=-1)


def noisy_gains(rng, shape):
    smooth = ndimage.gaussian_filter(rng.normal(size=shape), 4)
    return np.round(3 * (smooth - smooth.mean()) / smooth.std() + 4 * rng.normal(size=shape))


@pytest.fixture
def thin_slabs(monkeypatch):
    monkeypatch.setattr(_min_cut, "_MIN_EDGES_PER_SLAB", 1)


@pytest.mark.parametrize("shape", [(7,), (3, 3), (5, 2), (1, 6), (2, 2, 2), (2, 1, 4), (2,) * 4])
def test_the_cut_is_the_best_labelling_with_the_fewest_ones(shape):
    rng = np.random.default_rng(0)
    for _ in range(10):
        inside = (rng.random(shape) < 0.8) & (np.arange(np.prod(shape)) < 10).reshape(shape)
        unary = rng.integers(-4, 5, (*shape, 2)).astype(float)
        unary[~inside] = np.nan
        weights = {
            tuple(rng.choice([-1, 1]) * np.array(step)): rng.integers(3, size=shape)
            for step in all_steps(len(shape))
        }
        tails, heads, sizes = listed(weights, inside)
        x = np.zeros((2 ** inside.sum(), inside.size), dtype=int)
        x[:, inside.ravel()] = list(product((0, 1), repeat=inside.sum()))
        energies = np.nansum(np.where(x, unary[..., 1].ravel(), unary[..., 0].ravel()), axis=1)
        energies += (x[:, tails] != x[:, heads]) @ sizes
        fewest = x[energies == energies.min()].min(axis=0).reshape(shape)
        result = grid_min_cut(unary, weights, mask=inside)
        assert result.energy == energies.min()
        assert_array_equal(result.labels, np.where(inside, fewest, -1))


@pytest.mark.parametrize(
    ("shape", "neighbors"),
    [((5000,), 2), ((70, 75), 4), ((1100, 5), 8), ((40, 11, 12), 6), ((40, 11, 12), 26)],
)
@pytest.mark.parametrize(
    ("kind", "sign"), [("number", 1), ("number", -1), ("arrays", -1), ("seeds", 1)]
)
def test_any_number_of_threads_finds_scipys_cut(shape, neighbors, kind, sign, thin_slabs):
    rng = np.random.default_rng(0)
    gain = sign * noisy_gains(rng, shape)
    inside = rng.random(shape) < (1 if sign > 0 else 0.9)
    steps = [s for s in all_steps(len(shape)) if neighbors in (8, 26) or np.abs(s).sum() == 1]
    weights = given = {step: rng.integers(1 + 30 // neighbors, size=shape) for step in steps}
    if kind == "number":
        given = 1 + 12 // neighbors
        weights = dict.fromkeys(steps, given)
    elif kind == "seeds":
        gain *= 100 * (rng.random(shape) < 0.01)
    labels, value = scipy_cut(gain, weights, inside)
    options = {"grid_neighbors": neighbors, "mask": None if inside.all() else inside}
    for n_jobs in (1, 2, 3):
        result = grid_min_cut(as_unary(gain), given, n_jobs=n_jobs, **options)
        assert result.energy == value
        assert_array_equal(result.labels, labels)


@pytest.mark.parametrize(
    ("sign", "large"), [(1, 2.0**50), (-1, 2.0**50), (1, 2.0**70), (-1, 2.0**900), (1, 1e305)]
)
def test_a_huge_weight_elsewhere_rounds_no_cut_away_on_threads(sign, large, thin_slabs):
    rng, shape = np.random.default_rng(0), (70, 75)
    gain, inside = sign * noisy_gains(rng, shape), np.ones(shape, dtype=bool)
    weights = {step: rng.integers(6, size=shape).astype(float) for step in all_steps(2)}
    weights[0, 1][5, 5] = 1e6
    labels, value = scipy_cut(gain, weights, inside)
    weights[0, 1][5, 5] = large
    unit = 2.0**-10 + 2.0**-30  # Multiples of it add up exactly, but are not whole units.
    weights = {step: unit * weight for step, weight in weights.items()}
    result = grid_min_cut(unit * as_unary(gain), weights, n_jobs=2)
    assert result.energy == unit * value
    assert_array_equal(result.labels, labels)


def test_a_point_that_hangs_by_tiny_weights_follows_the_stronger():
    unary = [[np.inf, 0], [0, 0], [0, 0], [0, np.inf], [1, 0]]
    assert grid_min_cut(unary, [[1e-200, 1e-250, 1e-220, 2]]).labels.tolist() == [1, 1, 0, 0, 0]


@pytest.mark.parametrize("term", [0.1, 1 / 3, 0.7])
@pytest.mark.parametrize("large", [30, 100, 300, 1000])
def test_a_large_weight_elsewhere_breaks_no_tie(term, large):
    # The second point pays twice the term whichever label it takes, and so does the fifth.
    unary = [[0, 9], [2 * term, 0], [0, 9], [9, 0], [0, 2 * term], [9, 0], [9, 0]]
    result = grid_min_cut(unary, [[term, term, 0, term, term, large]])
    assert result.labels.tolist() == [0, 0, 0, 1, 0, 1, 1]


@pytest.mark.parametrize("huge", [1e9, 1e200, np.inf])
def test_weights_that_forbid_a_cut_need_no_floats(huge, monkeypatch):
    monkeypatch.delattr(_min_cut, "finish_in_floats")
    rng, shape = np.random.default_rng(0), (110, 100)
    gain, is_huge = noisy_gains(rng, shape), rng.random((2, *shape)) < 0.05
    whole = dict(zip([(1, 0), (0, 1)], np.where(is_huge, 1e6, 3), strict=True))
    labels, value = scipy_cut(gain, whole, np.ones(shape, dtype=bool))
    unit = 1 + 2.0**-30
    result = grid_min_cut(unit * as_unary(gain), np.where(is_huge, huge, 3 * unit))
    assert result.energy == unit * value
    assert_array_equal(result.labels, labels)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_huge_weight_that_must_be_cut_is_paid_in_full(sign):
    gain, weights = np.zeros(12_000), np.ones(11_999)
    gain[100], gain[103] = sign * np.inf, -sign * np.inf
    weights[100:103] = 3e9, 2e9, 4e9
    result = grid_min_cut(as_unary(gain), [weights])
    assert result.energy == 2e9
    assert_array_equal(result.labels, (np.arange(12_000) <= 101) == (sign > 0))


def test_ordinary_real_costs_need_no_floats(monkeypatch):
    monkeypatch.delattr(_min_cut, "finish_in_floats")
    rng = np.random.default_rng(0)
    unary, weights = rng.random((80, 90, 2)), 0.3 * rng.random((2, 80, 90))
    inside, scale = np.ones((80, 90), dtype=bool), 1e7
    rounded = {(1, 0): np.rint(scale * weights[0]), (0, 1): np.rint(scale * weights[1])}
    labels, _ = scipy_cut(np.rint(scale * (unary[..., 0] - unary[..., 1])), rounded, inside)
    assert_array_equal(grid_min_cut(unary, weights).labels, labels)


def test_a_masked_array_leaves_out_its_points_and_their_weights():
    unary = np.ma.masked_invalid([[9, 0], [np.nan, 0], [0, 1], [9, 0], [0, 0]])
    result = grid_min_cut(unary, [[np.nan, -1, 5, 5]], mask=[1, 1, 1, 1, 0])
    assert (result.labels.tolist(), result.energy) == ([1, -1, 1, 1, -1], 1)


def test_an_array_for_a_step_may_lack_the_points_without_that_neighbour():
    rng = np.random.default_rng(0)
    unary, weight = rng.normal(size=(5, 6, 2)), rng.random((5, 6))
    whole, trimmed = (grid_min_cut(unary, {(1, -1): w}) for w in (weight, weight[:-1, 1:]))
    assert whole.energy == trimmed.energy > unary.min(axis=-1).sum()


def test_the_order_of_the_costs_in_memory_does_not_matter():
    unary = np.moveaxis(np.random.default_rng(0).normal(size=(2, 30, 40)), 0, -1)
    for view in (unary, unary[::-1, ::-1], unary.transpose(1, 0, 2)):
        assert_array_equal(grid_min_cut(view, 0.5).labels, grid_min_cut(view.copy(), 0.5).labels)


@pytest.mark.parametrize(
    ("weights", "options", "message"),
    [
        (1, {"grid_neighbors": 6}, "must be 4 or 8"),
        ([1, 1], {"grid_neighbors": 8}, "a dict with an entry for each of the steps"),
        ({(0, 1): 1}, {"grid_neighbors": 4}, "must have the steps"),
        ({(0, 1): 1, (0, -1): 1}, {}, "the same edges"),
        ({(0, 2): 1}, {}, "a step to a neighbour"),
        ({(0, 0): 1}, {}, "a step to a neighbour"),
        ({1: 1}, {}, "a step to a neighbour"),
        ({(1, 1): np.ones((3, 2))}, {}, r"weights\[\(1, 1\)\] must have shape \(2, 2\)"),
        ({(1, 1): np.nan}, {}, "non-negative"),
        (1, {"mask": np.ones(3)}, "mask"),
        (1, {"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_weights_and_options_are_refused(weights, options, message):
    with pytest.raises(ValueError, match=message):
        grid_min_cut(np.zeros((3, 3, 2)), weights, **options)


@pytest.mark.parametrize("costs", [[np.nan, 0], [0, -np.inf], [np.inf, np.inf]])
def test_a_bad_cost_is_located_whichever_of_the_threads_meets_it(costs, thin_slabs):
    unary = np.zeros((90, 50, 2))
    unary[80, 7] = costs
    with pytest.raises(ValueError, match=r"at \(80, 7\)"):
        grid_min_cut(unary, 1, n_jobs=2)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_a_signal_ends_a_cut_and_its_threads():
    unary = np.random.default_rng(0).normal(size=(700, 700, 2))
    n_threads = threading.active_count()
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.03)
            grid_min_cut(unary, 5, n_jobs=2)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert threading.active_count() == n_threads


def test_the_segmenter_gives_the_same_labels_on_threads_fresh_warm_and_in_a_box(thin_slabs):
    rng = np.random.default_rng(0)
    image = np.pad(np.ones((50, 40)), 25) + 0.6 * rng.normal(size=(100, 90))
    seeds = np.zeros(image.shape, dtype=int)
    seeds[40:60, 45], seeds[5, 10:80] = 1, 2
    warm = GraphCutSegmenter(warm_start=True, n_jobs=2)
    for row in (95, 30, 60):
        alone = GraphCutSegmenter()
        assert_array_equal(warm.segment(image, seeds), alone.segment(image, seeds))
        assert warm.energy_ == alone.energy_
        seeds[row, 10:40] = 2
    box = np.s_[15:85, 15:75]
    assert_array_equal(warm.segment(image, box=box), alone.segment(image, box=box))
