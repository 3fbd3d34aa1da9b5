"""The exact solver on implicit grids: whatever its guess, it ends at the minimiser."""

import signal
import threading
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_graphopt import TotalVariationDenoiser
from sklearn_graphopt.denoising import denoise_tv
from sklearn_graphopt.denoising._grid_problem import GridProblem
from sklearn_graphopt.denoising._solve import Options
from sklearn_graphopt.denoising._solve_grid import _choose_route, _Route
from sklearn_graphopt.denoising._solvers._regions import _solve, _start
from sklearn_graphopt.graph import grid_graph


def picture(shape, seed=0):
    rng = np.random.default_rng(seed)
    return (np.indices(shape).sum(axis=0) // 9 % 3) / 2 + 0.2 * rng.normal(size=shape)


def pixel_graph(shape, alpha, **layout):
    """The edges of `grid_graph`, each times the alpha of its first pixel."""
    edges = sparse.triu(grid_graph(np.zeros(shape), beta=0, **layout), format="coo")
    edges.data *= np.broadcast_to(alpha, shape).ravel()[edges.row]
    return edges


def on_listed_edges(y, alpha, weights=None, **layout):
    """The answer of the solver for any graph, which shares no code with this one but the fill."""
    edges = pixel_graph(y.shape, alpha, **layout)
    node_weights = None if weights is None else weights.ravel()
    model = TotalVariationDenoiser(1.0, connectivity=edges + edges.T, node_weights=node_weights)
    return model.fit_transform([y.ravel()]).reshape(y.shape)


@pytest.fixture(params=["none", "iterated", "random"])
def any_guess(request, monkeypatch):
    """The random guess saturates most edges, half of them the wrong way."""
    rng = np.random.default_rng(0)

    def random_guess(problem, n_threads):
        flow = rng.normal(size=(len(problem.steps), problem.y.size))
        present = _solve._present_slots(problem)
        for k, row in enumerate(flow):
            row *= present >> 2 * k & 1
        return rng.permutation(problem.y.ravel()), flow

    if request.param == "iterated":
        monkeypatch.setattr(_start, "_MIN_PIXELS_TO_ITERATE", 0)
    if request.param == "random":
        monkeypatch.setattr(_solve, "guess_solution", random_guess)


@pytest.mark.usefixtures("any_guess")
@pytest.mark.parametrize(
    ("shape", "neighbors"), [((9, 7), 4), ((6, 8), 8), ((4, 3, 5), 6), ((3, 4, 3), 26)], ids=str
)
def test_with_everything_varied_the_data_get_the_values_of_a_conic_solver(shape, neighbors):
    rng = np.random.default_rng(neighbors)
    y = rng.normal(size=shape)
    alpha = 2 / neighbors * rng.random(shape) * (rng.random(shape) < 0.9)
    mass = rng.uniform(0.2, 3, shape) * (rng.random(shape) < 0.8)
    layout = {"spacing": [1, 2.5, 1.7][: len(shape)], "grid_neighbors": neighbors}
    edges = pixel_graph(shape, alpha, **layout)
    x = cp.Variable(y.size)
    total = mass.ravel() @ cp.square(x - y.ravel()) / 2
    total += edges.data @ cp.abs(x[edges.row] - x[edges.col])
    least = cp.Problem(cp.Minimize(total)).solve("CLARABEL", canon_backend="SCIPY")

    found, gap = denoise_tv(y, alpha, weights=mass, return_gap=True, **layout)
    assert_allclose(found[mass > 0], x.value.reshape(shape)[mass > 0], atol=1e-3)
    x.value = found.ravel()
    assert total.value <= least + 1e-9
    assert gap < 1e-11


@pytest.mark.usefixtures("any_guess")
@pytest.mark.parametrize("kind", ["noisy", "integers", "gaps", "hole", "weights", "no data"])
@pytest.mark.parametrize("shape", [(30, 41), (9, 1, 10, 8), (150, 2)], ids=str)
def test_the_answer_is_that_on_a_list_of_edges(shape, kind):
    rng = np.random.default_rng(1)
    y, weights = picture(shape), None
    if kind == "integers":
        y = np.round(2 * y)
    elif kind == "gaps":
        weights = 1.0 * (rng.random(shape) < 0.5)
    elif kind == "hole":
        weights = np.ones(shape)
        weights[2:-2, ..., 1:] = 0
    elif kind == "weights":
        weights = 10 ** rng.uniform(-2, 2, shape)
    elif kind == "no data":
        y[rng.random(shape) < 0.2] = -3.4e38
    y.flags.writeable = False
    for alpha in (0.01, 0.25, 3.0):
        expected = on_listed_edges(y, alpha, weights)
        assert_allclose(
            denoise_tv(y, alpha, weights=weights),
            expected,
            rtol=1e-12,
            atol=1e-7 if kind in ("gaps", "hole") else 1e-11,
        )


@pytest.mark.usefixtures("any_guess")
@pytest.mark.parametrize("code", [-3.4e38, -1.7e308])
def test_a_gap_among_codes_for_no_data_takes_the_median_of_its_neighbours(code):
    """At the size of the code, rounding hides the differences that show a wrong guess."""
    y = np.full((21, 21), code)
    y[::4] = picture((6, 21))
    is_gap = np.zeros(y.shape, dtype=bool)
    is_gap[1::4, 1::2] = True
    x = denoise_tv(np.ma.array(y, mask=is_gap), 0.3)
    assert_allclose(x[is_gap], code, rtol=1e-14)


@pytest.mark.parametrize("alpha", [0.1, 1e6, np.inf])
def test_one_bright_pixel_spreads_evenly_over_all_others(alpha):
    y = np.zeros((70, 90))
    y[30, 40] = 1
    lost = min(4 * alpha, 1 - 1 / y.size)
    assert_allclose(denoise_tv(y, alpha), np.where(y, 1 - lost, lost / (y.size - 1)), rtol=1e-12)


@pytest.mark.parametrize("unit", [2.0**-900, 2.0**1000])
def test_the_answer_scales_with_the_data(unit):
    y = picture((70, 64))
    assert_allclose(denoise_tv(unit * y, unit * 0.2) / unit, denoise_tv(y, 0.2), atol=1e-13)


@pytest.mark.parametrize("tol", [1e-6, 1e-3])
@pytest.mark.parametrize("size", [40, 70])
def test_infinite_alpha_beside_codes_for_no_data_leaves_other_pixels_exact(size, tol):
    rng = np.random.default_rng(0)
    y = picture((size, size))
    is_code = rng.random(y.shape) < 0.2
    alpha = rng.choice([0, 0.5, np.inf], y.shape)
    # A code that is far enough below pulls at its neighbours just as hard as any lower one.
    expected = on_listed_edges(np.where(is_code, -1e5, y), np.minimum(alpha, 1e7))
    x = denoise_tv(np.where(is_code, -3.4e38, y), alpha, tol=tol)
    is_ordinary = expected > -10
    assert is_ordinary.mean() > 0.2
    assert_allclose(x[is_ordinary], expected[is_ordinary], atol=1e-7)


def test_infinite_alpha_beside_huge_weights_is_solved_as_on_a_list_of_edges():
    rng = np.random.default_rng(0)
    y = np.where(rng.random((20, 20)) < 0.2, -3.4e38, picture((20, 20)))
    alpha, weights = rng.choice([0.5, np.inf], y.shape), rng.choice([1, 1, 1, 1e30], y.shape)
    problem = GridProblem(y[None], weights[None], alpha, np.ones(2), False)
    assert _choose_route(problem, Options("auto", 1e-6, 1), couple=False) is _Route.EDGE_LIST


def test_many_small_pictures_get_the_answers_of_each_alone():
    pictures = np.array([picture((6, 7), seed) for seed in range(9)])
    expected = [denoise_tv(y, 0.2) for y in pictures]
    assert_allclose(denoise_tv(pictures, 0.2, channel_axis=0), expected, atol=1e-12)


def test_values_that_halve_from_row_to_row_are_cut_to_any_depth():
    """Each cut at the mean takes off only a few rows, and leaves more on the stack."""
    y = np.repeat(-(2.0 ** np.arange(900))[:, None], 2, axis=1)
    expected = y.copy()
    expected[0] -= 0.25
    assert_allclose(denoise_tv(y, 0.25), expected, rtol=1e-15)


def test_more_neighbours_than_the_kernel_can_number_are_still_solved():
    y = picture((3, 2, 3, 2))
    expected = on_listed_edges(y, 0.003, grid_neighbors=80)
    assert_allclose(denoise_tv(y, 0.003, grid_neighbors=80), expected, atol=1e-13)


def test_an_exact_solve_takes_less_than_eight_times_the_memory_of_its_input():
    y = picture((256, 256))
    tracemalloc.start()
    denoise_tv(y, 0.2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * y.nbytes


@pytest.fixture
def small_shares(monkeypatch):
    monkeypatch.setattr(_solve, "_MIN_PIXELS_PER_THREAD", 1)
    monkeypatch.setattr(_solve, "_BATCH_SIZE", 50)


def solved_on(n_threads, y, mass):
    problem = GridProblem(y[None], mass[None], np.array(0.3), np.ones(y.ndim), False)
    return _solve.solve_by_regions(problem, n_threads=n_threads).values


@pytest.mark.usefixtures("small_shares")
@pytest.mark.parametrize("shape", [(60, 50), (20, 16, 18)], ids=str)
@pytest.mark.parametrize("share_of_gaps", [0, 0.3])
def test_the_answer_is_the_same_for_any_number_of_threads(shape, share_of_gaps):
    y, mass = picture(shape), 1.0 * (np.random.default_rng(0).random(shape) >= share_of_gaps)
    assert_array_equal(solved_on(3, y, mass), solved_on(1, y, mass))


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
@pytest.mark.parametrize("n_threads", [1, 2])
def test_ctrl_c_ends_the_cuts_and_their_threads(n_threads, monkeypatch):
    """Without a guess these cuts take seconds. The alarm is set when they begin."""
    y = picture((700, 700))

    def no_guess(problem, n_threads):
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.03)
        return y.flatten(), np.zeros((2, y.size))

    monkeypatch.setattr(_solve, "guess_solution", no_guess)
    earlier = set(threading.enumerate())
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solved_on(n_threads, y, np.ones(y.shape))
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    for thread in set(threading.enumerate()) - earlier:  # One may have been just starting.
        thread.join(5)
        assert not thread.is_alive()
