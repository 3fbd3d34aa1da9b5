"""The solver on implicit grids: diagonals, float32, threads, starts, and what "auto" chooses."""

import itertools
import pickle
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_graphopt import TotalVariationDenoiser
from sklearn_graphopt.denoising import denoise_tv
from sklearn_graphopt.denoising._grid_problem import GridProblem, proven_grid_gap
from sklearn_graphopt.denoising._solvers._local_steps._grid import _solve, solve_on_grid
from sklearn_graphopt.graph import grid_graph

ONE = np.array(1.0)


def picture(shape, seed=0):
    rng = np.random.default_rng(seed)
    return (np.indices(shape).sum(axis=0) // 9 % 3) / 2 + 0.2 * rng.normal(size=shape)


def differences(shape, alpha, spacing=None, grid_neighbors=None):
    """A matrix whose rows are the edges of `grid_graph`, each times its first pixel's alpha."""
    graph = grid_graph(np.zeros(shape), beta=0, spacing=spacing, grid_neighbors=grid_neighbors)
    edges = sparse.triu(graph, format="coo")
    weights = edges.data * np.broadcast_to(alpha, shape).ravel()[edges.row]
    nodes = sparse.eye(graph.shape[0], format="csr")
    return sparse.diags(weights) @ (nodes[edges.row] - nodes[edges.col])


def objective(x, y, D, mass=1.0):
    return np.sum(mass * (x - y) ** 2) / 2 + np.abs(D @ x.ravel()).sum()


def minimum(y, alpha, mass=None, grid_neighbors=None):
    """From the exact solver on a list of edges."""
    graph = grid_graph(y, beta=0, grid_neighbors=grid_neighbors)
    weights = None if mass is None else mass.ravel()
    model = TotalVariationDenoiser(alpha, connectivity=graph, node_weights=weights)
    x = model.fit_transform([y.ravel()]).reshape(y.shape)
    D = differences(y.shape, alpha, None, grid_neighbors)
    return objective(x, y, D, 1.0 if mass is None else mass)


@pytest.mark.parametrize("method", ["auto", "primal_dual", "coupled"])
@pytest.mark.parametrize("shape", [(7, 5), (2, 9), (3, 4, 3), (4, 1, 3)], ids=str)
@pytest.mark.parametrize("is_varied", [False, True])
def test_with_diagonals_the_objective_is_within_the_gap_of_a_conic_solvers(
    is_varied, shape, method
):
    rng = np.random.default_rng(0)
    y, neighbors = rng.normal(size=(*shape, 2)), 3 ** len(shape) - 1
    alpha, mass, spacing = 0.08, np.ones(y.shape), None
    if is_varied:
        alpha = 0.3 * rng.random(shape)
        mass = rng.uniform(0.2, 3, y.shape) * (rng.random(y.shape) < 0.8)
        spacing = np.array([1, 2.5, 1.5])[: len(shape)]
    x = cp.Variable((y[..., 0].size, 2))
    drops = differences(shape, alpha, spacing, neighbors) @ x
    variation = cp.sum(cp.norm(drops, axis=1) if method == "coupled" else cp.abs(drops))
    errors = cp.multiply(np.sqrt(mass).reshape(x.shape), x - y.reshape(x.shape))
    total = cp.sum_squares(errors) / 2 + variation
    cp.Problem(cp.Minimize(total)).solve("CLARABEL", canon_backend="SCIPY")
    least = total.value

    options = {"couple_channels": True} if method == "coupled" else {"solver": method}
    options |= {"spacing": spacing, "grid_neighbors": neighbors, "channel_axis": -1}
    found, gap = denoise_tv(y, alpha, weights=mass, return_gap=True, **options)
    x.value = found.reshape(x.shape)
    assert total.value - least <= gap <= (1e-11 if method == "auto" else 1.001e-6 * least)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid_neighbors": 6}, "must be 4 or 8"),
        ({"grid_neighbors": 8, "isotropic": True}, "adds diagonals"),
        ({"n_jobs": 0, "solver": "primal_dual"}, "n_jobs is 0"),
    ],
)
def test_bad_options_for_a_grid_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        denoise_tv(np.eye(3), **options)


@pytest.mark.parametrize(
    ("shape", "neighbors"), [((70, 83), 4), ((83, 70), 8), ((33, 5, 34), 6), ((9, 17, 35), 26)]
)
@pytest.mark.parametrize("has_gaps", [False, True])
def test_auto_reaches_tol_and_its_gap_is_true(has_gaps, shape, neighbors):
    y, alpha = picture(shape), 0.5 / neighbors
    mass = 1.0 * (np.random.default_rng(1).random(shape) < (0.8 if has_gaps else 1))
    least, D = minimum(y, alpha, mass, neighbors), differences(shape, alpha, None, neighbors)
    for tol in (1e-1, 1e-3, 1e-5):
        options = {"weights": mass, "grid_neighbors": neighbors, "tol": tol}
        x, gap = denoise_tv(y, alpha, return_gap=True, **options)
        found = objective(x, y, D, mass)
        assert found - least - 1e-10 <= gap <= 1.001 * tol * found
        assert y.min() <= x.min() <= x.max() <= y.max()


def test_auto_is_exact_at_the_default_and_stops_early_at_a_loose_tol():
    y = picture((80, 80))
    assert denoise_tv(y, 0.2, return_gap=True)[1] < 1e-9
    assert denoise_tv(y, 0.2, tol=1e-2, return_gap=True)[1] > 1e-2
    assert denoise_tv(y, 0.2, tol=1e-2, solver="max_flow", return_gap=True)[1] < 1e-9


@pytest.mark.parametrize("isotropic", [False, True])
@pytest.mark.parametrize(
    ("offset", "step", "tol", "dtype"),
    [
        (0, 0, 1e-4, np.float32),
        (1e7, 0, 1e-4, np.float32),
        (0, 0, 1e-8, np.float64),
        (0, 1e7, 1e-4, np.float64),
    ],
)
def test_float32_is_used_where_the_proof_allows(offset, step, tol, dtype, isotropic):
    y = picture((20, 40)) + offset
    y[:, 20:] += step
    problem = GridProblem(y[None], ONE, np.array(0.1), np.ones(2), isotropic)
    result = solve_on_grid(problem, tol=tol, max_iter=20_000)
    assert result.flow.dtype == dtype
    assert result.values.dtype == np.float64

    # The primal and the dual objective, from their definitions.
    x, (across, down) = result.values[0], result.flow[:, 0].astype(float)
    norm = np.hypot if isotropic else lambda a, b: np.abs(a) + np.abs(b)
    drops = -np.diff(x, axis=1, append=x[:, -1:]), -np.diff(x, axis=0, append=x[-1:])
    primal = np.sum((x - y) ** 2) / 2 + 0.1 * norm(*drops).sum()
    outflow = np.diff(across, axis=1, prepend=0) + np.diff(down, axis=0, prepend=0)
    dual = np.sum(outflow * (y - offset)) - np.sum(outflow**2) / 2
    sizes = np.hypot(across, down) if isotropic else np.abs([across, down])
    assert sizes.max() <= 0.1 * (1 + 1e-15)
    assert 0 <= primal - dual <= tol * primal
    if step == 0:
        assert result.relative_gap == pytest.approx((primal - dual) / primal, rel=1e-4)


def test_the_proof_is_the_difference_of_the_objectives_over_many_blocks():
    rng = np.random.default_rng(0)
    y, alpha = rng.normal(size=(300, 300)), rng.random((300, 300))
    x, flow = y / 2, alpha * rng.uniform(-0.1, 0.1, (2, 300, 300))
    flow[0, :, -1] = flow[1, -1] = 0
    y[0, 0], y[-1, -1] = -9, 9  # so that the range holds no value back
    outflow = np.diff(flow[0], axis=1, prepend=0) + np.diff(flow[1], axis=0, prepend=0)
    dual = np.sum(outflow * y) - np.sum(outflow**2) / 2
    gap = proven_grid_gap(
        GridProblem(y[None], ONE, alpha, np.ones(2), False), x[None], flow[:, None]
    )
    assert gap == pytest.approx(objective(x, y, differences(y.shape, alpha)) - dual, rel=1e-6)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))), ids=str)
def test_a_start_saves_iterations_in_any_layout(order):
    y = np.ascontiguousarray(picture((4, 9, 40))).transpose(order)
    problem = GridProblem(y[None], ONE, np.array(0.4), np.array([1, 2, 3.0]), False)
    cold = solve_on_grid(problem, tol=1e-4, max_iter=1000)
    assert proven_grid_gap(problem, cold.values, cold.flow) < 1e-4 * np.sum(y**2)
    start = cold.flow.copy()
    warm = solve_on_grid(problem, tol=1e-4, max_iter=1000, start=start)
    assert warm.relative_gap <= 1e-4
    assert warm.n_iter < cold.n_iter / 2
    assert_array_equal(start, cold.flow)


@pytest.mark.parametrize("is_varied", [False, True])
@pytest.mark.parametrize("unit", [1, 1e20], ids=["float32", "float64"])
@pytest.mark.parametrize(
    ("shape", "isotropic", "neighbors"),
    [
        ((1, 400, 33), False, None),
        ((1, 101, 40), True, None),
        ((2, 150, 7), False, 8),
        ((1, 80, 3, 5), False, 26),
        ((1, 1, 80, 5), False, 26),
        ((1, 5, 6), False, 8),
        ((2, 75, 3, 80), True, None),
    ],
)
def test_the_iterates_are_the_same_for_any_number_of_threads(
    shape, isotropic, neighbors, unit, is_varied, monkeypatch
):
    monkeypatch.setattr(_solve, "_MIN_VALUES_PER_THREAD", 1)
    y = unit * picture(shape)
    mass = np.random.default_rng(0).integers(0, 4, shape) / 2 if is_varied else ONE
    alpha, spacing = np.array(0.05 * unit), np.ones(y.ndim - 1)
    problem = GridProblem(y, mass, alpha, spacing, isotropic, neighbors)
    alone = solve_on_grid(problem, tol=1e-12, max_iter=40)
    for n_threads in (2, 3):
        shared = solve_on_grid(problem, tol=1e-12, max_iter=40, n_threads=n_threads)
        assert_array_equal(shared.values, alone.values)
        assert_array_equal(shared.flow, alone.flow)
        assert shared.relative_gap == pytest.approx(alone.relative_gap)


def test_threads_share_one_picture_and_report_its_progress(capsys):
    y = picture((400, 400))
    model = TotalVariationDenoiser(0.2, shape=y.shape, tol=1e-2, n_jobs=2, verbose=1)
    assert_allclose(model.fit_transform([y.ravel()])[0], denoise_tv(y, 0.2, tol=1e-2).ravel())
    assert f"iterations {model.n_iter_}, relative gap" in capsys.readouterr().out


def test_a_quick_solve_takes_less_than_four_times_the_memory_of_its_input():
    y = picture((600, 600))
    tracemalloc.start()
    denoise_tv(y, 0.2, tol=1e-2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * y.nbytes


def test_the_estimator_fills_each_row_on_a_grid():
    y = picture((2, 70, 70))
    y[1, 20:23] = np.nan
    model = TotalVariationDenoiser(0.2, shape=(70, 70), tol=1e-3)
    found, D = model.fit_transform(y.reshape(2, -1)).reshape(y.shape), differences((70, 70), 0.2)
    for x, row, mass in zip(found, np.nan_to_num(y), 1.0 * ~np.isnan(y), strict=True):
        least = minimum(row, 0.2, mass)
        assert objective(x, row, D, mass) - least <= model.dual_gap_ < 2e-3 * least
    with pytest.raises(ValueError, match="In row 0 of X, no path"):
        model.transform(np.full((1, 4900), np.nan))


def test_a_model_of_format_4_stays_exact_whatever_its_tol():
    X = picture((1, 80, 80)).reshape(1, -1)
    state = TotalVariationDenoiser(0.2, shape=(80, 80), tol=0.1).fit(X).__getstate__()
    del state["_grid_shape"]
    model = TotalVariationDenoiser.__new__(TotalVariationDenoiser)
    model.__setstate__(state | {"_graphopt_format": 4})
    model = pickle.loads(pickle.dumps(model))
    assert_allclose(model.transform(X)[0], denoise_tv(X.reshape(80, 80), 0.2).ravel(), atol=1e-10)
