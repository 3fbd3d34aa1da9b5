import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage.restoration import denoise_tv_chambolle
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from sklearn_graphopt import TotalVariationDenoiser
from sklearn_graphopt.denoising import denoise_tv
from sklearn_graphopt.graph import grid_graph


def objective(graph, y, x):
    return 0.5 * np.sum((x - y) ** 2) + np.sum(np.triu(graph) * np.abs(x[:, None] - x))


def conic_minimiser(graph, y):
    i, k = np.nonzero(np.triu(graph))
    x = cp.Variable(len(y))
    variation = graph[i, k] @ cp.abs(x[i] - x[k])
    cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - y) + variation)).solve("CLARABEL")
    return x.value


def random_graph(rng, kind):
    if kind == "chain":
        upper = np.diag(rng.random(39) * (rng.random(39) < 0.9), 1)
    elif kind == "grid":
        upper = np.triu(grid_graph(rng.random((5, 4, 3))).toarray())
    else:
        upper = np.triu(rng.random((40, 40)) ** 4 * (rng.random((40, 40)) < 0.1), 1)
    return upper + upper.T


@pytest.mark.parametrize("alpha", [0.05, 0.7, 30])
@pytest.mark.parametrize("kind", ["chain", "grid", "random"])
@pytest.mark.parametrize("seed", range(3))
def test_every_solver_agrees_with_a_conic_solver_within_its_gap(seed, kind, alpha):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, kind)
    y = np.round(2 * rng.normal(size=len(graph)), seed)  # with ties
    expected = conic_minimiser(alpha * graph, y)
    for solver in ["max_flow", "primal_dual"] + ["chain"] * (kind == "chain"):
        model = TotalVariationDenoiser(alpha, connectivity=graph, solver=solver)
        [x] = model.fit_transform([y])
        value = objective(alpha * graph, y, x)
        assert value - objective(alpha * graph, y, expected) <= model.dual_gap_ + 1e-12
        assert 0 <= model.dual_gap_ <= (1e-6 * value if solver == "primal_dual" else 1e-11)
        assert_allclose(x, expected, atol=2e-2 if solver == "primal_dual" else 1e-3)


@pytest.mark.parametrize("solver", ["chain", "max_flow"])
def test_a_step_shrinks_by_alpha_over_each_length(solver):
    found = denoise_tv(np.repeat([0, 1], [4, 10]), 0.5, solver=solver)
    assert_allclose(found, np.repeat([0.5 / 4, 1 - 0.5 / 10], [4, 10]), atol=1e-15)


@pytest.mark.parametrize("alpha", [0.01, 1, 100])
def test_the_two_exact_solvers_agree_on_a_long_chain(alpha):
    y = np.random.default_rng(0).normal(size=5000).cumsum()
    assert_allclose(denoise_tv(y, alpha), denoise_tv(y, alpha, solver="max_flow"), atol=1e-9)


@pytest.mark.parametrize("alpha", [0.05, 0.3, 5])
def test_a_larger_image_is_certified(alpha):
    rng = np.random.default_rng(0)
    image = np.kron(rng.random((6, 5)), np.ones((16, 16))) + 0.2 * rng.normal(size=(96, 80))
    model = TotalVariationDenoiser(alpha, shape=image.shape)
    assert_allclose(model.fit_transform([image.ravel()])[0], denoise_tv(image, alpha).ravel())
    assert model.dual_gap_ < 1e-9


@pytest.mark.parametrize("shape", [(1,), (30,), (6, 7), (1, 9), (3, 4, 2, 2)])
def test_the_extremes_of_alpha_and_of_units(shape):
    image = np.random.default_rng(0).random(shape)
    assert_array_equal(denoise_tv(image, 0), image)
    for alpha in (1e30, np.inf):
        assert_allclose(denoise_tv(image, alpha), image.mean())
    for unit in (1e-200, 1e200):
        assert_allclose(denoise_tv(unit * image, unit * 0.1), unit * denoise_tv(image, 0.1))
    assert_allclose(denoise_tv(image + 1e6, 0.1) - 1e6, denoise_tv(image, 0.1), atol=1e-8)
    assert_array_equal(denoise_tv(0 * image + 0.1, 1), 0.1)


@pytest.mark.parametrize("solver", ["auto", "primal_dual"])
@pytest.mark.parametrize("alpha", [0.005, 0.01, 100])
def test_the_result_stays_in_the_range_of_the_input(solver, alpha):
    image = np.kron(np.random.default_rng(0).integers(0, 2, (4, 4)), np.ones((4, 4)))
    found = denoise_tv(image.astype(np.uint8), alpha, solver=solver)
    assert 0 <= found.min() <= found.max() <= 1
    assert found.mean() == pytest.approx(image.mean(), abs=1e-3)


def test_alpha_is_scikit_images_weight_where_isotropy_does_not_matter():
    stripes = np.tile(np.random.default_rng(0).random(12), (5, 1))
    peer = denoise_tv_chambolle(stripes, weight=0.1, eps=1e-12, max_num_iter=5000)
    assert_allclose(denoise_tv(stripes, 0.1), peer, atol=1e-4)


def test_channels_and_spacing():
    image = np.random.default_rng(0).random((6, 3, 7))
    found = denoise_tv(image, 0.2, channel_axis=1, spacing=(1, 4), n_jobs=2)
    graph = grid_graph(image[:, 0], beta=0, spacing=(1, 4)).toarray()
    for k in range(3):
        expected = conic_minimiser(0.2 * graph, image[:, k].ravel())
        assert_allclose(found[:, k].ravel(), expected, atol=1e-4)


@pytest.mark.parametrize("solver", ["chain", "max_flow"])
@pytest.mark.parametrize(("alpha", "expected"), [(0.1, [1.1, 1.9]), (1e15, [1.5, 1.5])])
def test_a_huge_value_in_another_component_changes_nothing(alpha, expected, solver):
    graph = [[0, 0, 0], [0, 0, 1], [0, 1, 0]]
    model = TotalVariationDenoiser(alpha, connectivity=graph, solver=solver)
    assert_allclose(model.fit_transform([[1e17, 1, 2]]), [[1e17, *expected]], rtol=1e-14)


@pytest.mark.parametrize("solver", ["chain", "max_flow", "primal_dual"])
def test_the_gap_counts_a_change_that_is_too_small_to_store(solver):
    """The huge value should fall by 1, which rounds to nothing and so costs a half."""
    model = TotalVariationDenoiser(1.0, solver=solver)
    assert model.fit_transform([[1e20, 0]]).tolist() == [[1e20, 1]]
    assert 0.5 <= model.dual_gap_ < 0.5 + 1e-12


def test_the_gap_has_the_units_of_the_objective_and_tol_has_none():
    y = np.random.default_rng(0).normal(size=(1, 50))
    plain, large = (
        TotalVariationDenoiser(unit, solver="primal_dual", tol=1e-2).fit(unit * y)
        for unit in (1, 1024)
    )
    assert large.n_iter_ == plain.n_iter_
    assert large.dual_gap_ == pytest.approx(1024**2 * plain.dual_gap_)
    assert plain.dual_gap_ > 1e-2


def test_running_out_of_iterations_warns():
    with pytest.warns(ConvergenceWarning, match="Increase max_iter"):
        denoise_tv(np.eye(9), 0.3, solver="primal_dual", max_iter=3)


@pytest.mark.parametrize("supervised", [False, True])
def test_grid_search_chooses_alpha_with_or_without_clean_signals(supervised):
    rng = np.random.default_rng(0)
    clean = np.repeat(rng.normal(size=(10, 5)), 60, axis=1)
    noisy = clean + 0.3 * rng.normal(size=clean.shape)
    search = GridSearchCV(TotalVariationDenoiser(), {"alpha": [0.01, 1.2, 20]})
    assert search.fit(noisy, clean if supervised else None).best_params_ == {"alpha": 1.2}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": (2, 2), "solver": "chain"}, "chain"),
        ({"shape": (2, 3)}, r"shape \(2, 3\)"),
        ({"connectivity": np.ones((3, 3))}, "3 nodes"),
        ({"connectivity": np.ones((4, 4)), "shape": 4}, "only one"),
        ({"alpha": -1}, "alpha"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        TotalVariationDenoiser(**options).fit(np.eye(4))


@pytest.mark.parametrize("alpha", [1e12, np.inf])
def test_the_primal_dual_solver_flattens_under_a_huge_alpha(alpha):
    image = np.random.default_rng(0).random((5, 6))
    assert_allclose(denoise_tv(image, alpha, solver="primal_dual"), image.mean(), atol=1e-3)


@pytest.mark.parametrize("solver", ["auto", "max_flow", "primal_dual"])
@pytest.mark.parametrize("shape", [(12,), (4, 5)])
@pytest.mark.parametrize("code", [-1e15, -3.4e38, -1.7e308])
def test_a_code_for_no_data_does_not_drown_the_other_values(code, shape, solver):
    image = np.random.default_rng(0).random(shape)
    image.flat[[0, 7]] = -100  # as good as any lower value
    graph = 0.1 * grid_graph(image, beta=0).toarray()
    expected, real = conic_minimiser(graph, image.ravel()).reshape(shape), image >= 0
    found = denoise_tv(np.where(real, image, code), 0.1, solver=solver, tol=1e-9)
    assert_allclose(found[real], expected[real], atol=1e-3)
    assert_allclose(found[~real], code)
