"""Gaps, weights on the data, a varying alpha, and the isotropic and colour-coupled norms."""

import pickle
import warnings

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from skimage.restoration import denoise_tv_chambolle
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from sklearn_graphopt import GraphicalLasso, TotalVariationDenoiser
from sklearn_graphopt.denoising import denoise_tv

NORMS = {
    "exact": {},
    "primal_dual": {"solver": "primal_dual"},
    "isotropic": {"isotropic": True},
    "coupled": {"couple_channels": True},
    "both": {"isotropic": True, "couple_channels": True},
}
each_norm = pytest.mark.parametrize("norm", NORMS.values(), ids=NORMS)


def forward_differences(shape, spacing):
    """A matrix for each axis, with a row of zeros where a pixel has no next."""
    matrices = []
    for axis, n in enumerate(shape):
        along = np.vstack([np.diff(np.eye(n), axis=0), np.zeros(n)]) / spacing[axis]
        before, after = (sparse.eye(int(np.prod(s))) for s in (shape[:axis], shape[axis + 1 :]))
        matrices.append(sparse.kron(sparse.kron(before, along), after).tocsr())
    return matrices


def conic_problem(image, alpha, weights, spacing, norm):
    """The variable, with a row for each pixel, and the objective. The channels come last."""
    shape, n_channels = image.shape[:-1], image.shape[-1]
    x = cp.Variable((image[..., 0].size, n_channels))
    groups = [[D @ x] for D in forward_differences(shape, spacing)]
    if norm.get("isotropic"):
        groups = [[block for [block] in groups]]
    if not norm.get("couple_channels"):
        groups = [[block[:, [k]] for block in group] for group in groups for k in range(n_channels)]
    alphas = np.broadcast_to(alpha, shape).ravel()
    variation = sum(alphas @ cp.norm(cp.hstack(group), axis=1) for group in groups)
    errors = cp.multiply(np.sqrt(weights).reshape(x.shape), x - image.reshape(x.shape))
    return x, cp.sum_squares(errors) / 2 + variation


@each_norm
@pytest.mark.parametrize("shape", [(14,), (6, 4), (3, 4, 2), (2, 1, 3, 2)], ids=str)
@pytest.mark.parametrize("is_varied", [False, True])
def test_the_objective_is_within_the_gap_of_a_conic_solvers(is_varied, shape, norm):
    rng = np.random.default_rng(len(shape))
    image = rng.normal(size=(*shape, 2))
    alpha, weights, spacing = 0.3, np.ones(image.shape), np.ones(len(shape))
    given, options = image, {"channel_axis": -1, "return_gap": True, **norm}
    if is_varied:
        alpha = rng.random(shape) * (rng.random(shape) < 0.9)
        spacing = rng.uniform(0.5, 3, len(shape))
        by_pixel = 10 ** rng.uniform(-1, 1, shape) * (rng.random(shape) < 0.8)
        is_masked = rng.random(image.shape) < 0.2
        weights = by_pixel[..., None] * ~is_masked
        given = np.ma.array(np.where(weights > 0, image, np.nan), mask=is_masked)
        options |= {"weights": by_pixel, "spacing": spacing}
    x, objective = conic_problem(image, alpha, weights, spacing, norm)
    cp.Problem(cp.Minimize(objective)).solve("CLARABEL", canon_backend="SCIPY")
    least, expected = objective.value, x.value.reshape(image.shape)

    for max_iter in (1, 3, 30):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            found, gap = denoise_tv(given, alpha, max_iter=max_iter, **options)
        x.value = found.reshape(x.shape)
        assert objective.value - least <= gap < 20 * least

    found, gap = denoise_tv(given, alpha, **options)
    x.value = found.reshape(x.shape)
    assert objective.value - least <= gap <= (1.001e-6 * least if norm else 1e-11)
    assert_allclose(found[weights > 0], expected[weights > 0], atol=2e-2)


def test_isotropic_denoising_is_scikit_images():
    image = np.random.default_rng(0).random((9, 7, 2))
    peer = denoise_tv_chambolle(image, 0.1, eps=1e-13, max_num_iter=1500, channel_axis=2)
    found = denoise_tv(image, 0.1, isotropic=True, channel_axis=2, tol=1e-9, n_jobs=2)
    assert_allclose(found, peer, atol=1e-3)


@pytest.mark.parametrize("solver", ["chain", "max_flow"])
def test_a_gap_in_a_chain_is_filled_by_a_ramp_and_an_end_by_its_neighbour(solver):
    signal = np.ma.masked_invalid([np.nan, 0, np.nan, np.nan, np.nan, 10, np.nan])
    assert_allclose(denoise_tv(signal, 1, solver=solver), [1, 1, 3, 5, 7, 9, 9])
    assert_allclose(denoise_tv(signal, 0, solver=solver), [0, 0, 2.5, 5, 7.5, 10, 10])
    # Only the two weakest edges may carry the rise.
    found = denoise_tv(signal, [2, 1, 2, 2, 1, 2, 2], solver=solver)
    assert_allclose(found, [1, 1, 5, 5, 5, 9, 9])


def test_the_two_exact_solvers_agree_on_a_long_chain_with_gaps():
    rng = np.random.default_rng(0)
    signal = np.ma.array(rng.normal(size=3000).cumsum(), mask=rng.random(3000) < 0.6)
    options = {"alpha": rng.choice([0, 1, 1, 1, 3], 3000), "weights": np.full(3000, 3.0)}
    found = [denoise_tv(signal, solver=solver, **options) for solver in ("chain", "max_flow")]
    assert_allclose(*found, atol=1e-6)


@pytest.mark.parametrize("isotropic", [False, True])
def test_an_edge_goes_on_straight_through_a_hole(isotropic):
    image = np.repeat([[0.0] * 10 + [1.0] * 10], 16, axis=0)
    holed = np.ma.array(image.copy())
    holed[6:10, 4:16] = np.ma.masked
    assert_allclose(denoise_tv(holed, 0.01, isotropic=isotropic), image, atol=0.01)


def test_a_ramp_goes_on_through_a_scratch_where_a_step_would_cost_the_same():
    image = np.tile(np.arange(12.0), (5, 1))
    scratched = np.ma.masked_inside(image, 4, 7)
    assert_allclose(denoise_tv(scratched, 0.1)[:, 1:-1], image[:, 1:-1])


def colour_case():
    rng = np.random.default_rng(0)
    image = np.ma.array(rng.random((7, 6, 2)), mask=rng.random((7, 6, 2)) < 0.2)
    return image, rng.uniform(0.05, 0.2, (7, 6)), rng.uniform(0.5, 2, (7, 6))


@each_norm
def test_units_and_offsets_do_not_matter(norm):
    image, alpha, weights = colour_case()
    options, known = {"channel_axis": -1, "tol": 1e-9, **norm}, ~image.mask
    expected = denoise_tv(image, alpha, weights=weights, **options)[known]
    for unit, weight_unit, length in [(1e-200, 1, 1), (1e200, 1e-250, 1), (3, 1e200, 1e-90)]:
        scaled = unit * weight_unit * length * alpha
        found = denoise_tv(
            unit * image, scaled, weights=weight_unit * weights, spacing=[length] * 2, **options
        )
        assert_allclose(found[known] / unit, expected, atol=1e-4)
    found = denoise_tv(image + 1e9, alpha, weights=weights, **options)
    assert_allclose(found[known] - 1e9, expected, atol=1e-4)


@each_norm
def test_the_extremes_of_alpha(norm):
    image, _, weights = colour_case()
    options, known = {"channel_axis": -1, "weights": weights, **norm}, ~image.mask
    assert_array_equal(denoise_tv(image, 0, **options)[known], image.data[known])
    means = np.ma.average(image.reshape(-1, 2), axis=0, weights=weights.ravel())
    for alpha in (10, 1e30, np.inf):
        found, gap = denoise_tv(image, alpha, return_gap=True, **options)
        assert_allclose(found - means.data, 0, atol=1e-3)
        assert gap < 1e-5
    top_is_rigid = np.where(np.indices((7, 6))[0] < 2, np.inf, 0.05)
    found, gap = denoise_tv(image, top_is_rigid, return_gap=True, **options)
    assert_array_equal(found[:3] - found[0, 0], 0)
    assert gap < 1e-5 < np.ptp(found[3:, :, 0])


@each_norm
def test_a_huge_weight_holds_a_pixel_and_a_tiny_one_is_a_gap(norm):
    image, alpha, weights = colour_case()
    level = np.random.default_rng(1).choice(3, weights.shape, p=[0.2, 0.6, 0.2])
    options = {"channel_axis": -1, "tol": 1e-9, **norm}
    expected = denoise_tv(image.data, alpha, weights=np.array([0, 1, 1e7])[level], **options)
    found = denoise_tv(image.data, alpha, weights=np.array([1e-60, 1, 1e60])[level], **options)
    assert_array_equal(found[level == 2], image.data[level == 2])
    assert_allclose(found[level > 0], expected[level > 0], atol=1e-3)


@each_norm
@pytest.mark.parametrize("code", [-1e15, -3.4e38])
def test_an_unmasked_code_for_no_data_does_not_drown_the_other_values(code, norm):
    image, alpha, weights = colour_case()
    image[:2], options = image.data[:2], {"channel_axis": -1, "weights": weights, **norm}
    image[0, 0] = -1e4  # as good as any lower value
    expected = denoise_tv(image, alpha, **options)
    image[0, 0] = code
    real = (image > 0).filled(False)
    assert_allclose(denoise_tv(image, alpha, **options)[real], expected[real], atol=5e-3)


def test_a_wide_hole_converges_within_a_few_thousand_iterations():
    rng = np.random.default_rng(0)
    image = np.ma.array(np.kron(rng.random((4, 6)), np.ones((10, 10))))
    image += 0.1 * rng.normal(size=image.shape)
    image[8:32, 8:52] = np.ma.masked
    _, gap = denoise_tv(image, 0.1, isotropic=True, max_iter=8000, return_gap=True)
    assert gap < 2e-5


@each_norm
def test_the_layout_of_the_input_does_not_matter_and_it_is_left_alone(norm):
    image, alpha, weights = colour_case()
    expected = denoise_tv(image, alpha, weights=weights, channel_axis=2, **norm)
    moved, copy = image.transpose(1, 2, 0), image.data.copy()
    by_channel = np.broadcast_to(weights.T[:, None], moved.shape)
    found = denoise_tv(moved, alpha.T, weights=by_channel, channel_axis=1, **norm)
    assert type(found) is np.ndarray
    assert_allclose(found.transpose(2, 0, 1), expected, atol=5e-3)
    assert_array_equal(image.data, copy)


@pytest.mark.parametrize("options", [{"isotropic": True}, {"solver": "primal_dual"}])
def test_falling_short_warns(options):
    with pytest.warns(ConvergenceWarning, match="after 3 iterations.*Increase max_iter"):
        denoise_tv(colour_case()[0], 0.3, max_iter=3, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"image": [[0, np.nan]]}, r"NaN at \(0, 1\).*masked_invalid"),
        ({"image": np.ma.masked_equal([1, np.inf, 0], 1)}, r"infinity at \(1,\)"),
        ({"image": np.ma.masked_all((2, 3))}, "Every pixel of the image"),
        ({"weights": [[1, 0, 1]] * 2, "channel_axis": 1}, "Every pixel of channel 1"),
        ({"weights": [[1, 1, -1]] * 2}, r"weights is -1.0 at \(0, 2\)"),
        ({"weights": np.full((2, 3), np.inf)}, "large finite weight"),
        ({"weights": [1, 1, 1]}, r"weights has shape \(3,\)"),
        ({"alpha": [1, 1, 1]}, r"alpha has shape \(3,\)"),
        ({"alpha": [[1, np.nan, 1]] * 2}, r"alpha is nan at \(0, 1\)"),
        ({"isotropic": True, "solver": "max_flow"}, "cannot solve an isotropic"),
        ({"image": [[1, 2], [3, -1.7e308]], "isotropic": True}, "code for no data, mask it"),
        ({"couple_channels": True}, "needs channel_axis"),
        ({"image": [1, 2], "weights": [1, 2], "solver": "chain"}, "equal weights"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        denoise_tv(**{"image": np.eye(2, 3)} | options)


@pytest.mark.parametrize("solver", ["auto", "primal_dual"])
def test_the_estimator_agrees_with_a_conic_solver_on_a_graph_with_gaps(solver):
    rng = np.random.default_rng(0)
    upper = np.triu(rng.random((30, 30)) * (rng.random((30, 30)) < 0.2), 1) + np.eye(30, k=1) / 9
    node_weights = 10 ** rng.uniform(-2, 2, 30) * (rng.random(30) < 0.9)
    X = np.where(rng.random((2, 30)) < 0.3, np.nan, rng.normal(size=(2, 30)))
    model = TotalVariationDenoiser(
        0.4, connectivity=upper + upper.T, node_weights=node_weights, solver=solver
    )
    found = model.fit_transform(np.ma.masked_invalid(X))
    assert_array_equal(model.transform(X), found)
    i, k = np.nonzero(upper)
    for y, row in zip(X, found, strict=True):
        x = cp.Variable(30)
        misfit = (node_weights * ~np.isnan(y)) @ (x - np.nan_to_num(y)) ** 2 / 2
        objective = misfit + 0.4 * upper[i, k] @ cp.abs(x[i] - x[k])
        least = cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
        x.value = row
        assert objective.value - least <= model.dual_gap_ < (1e-11 if solver == "auto" else 2e-5)


def test_the_score_estimates_the_weighted_error_outside_the_gaps():
    rng = np.random.default_rng(0)
    clean = np.repeat(rng.normal(size=(20, 6)), 100, axis=1)
    weights = rng.choice([1, 10], 600)
    noisy = clean + 0.5 * rng.normal(size=clean.shape) / np.sqrt(weights)
    noisy[rng.random(noisy.shape) < 0.3] = np.nan
    model = TotalVariationDenoiser(0.3, node_weights=weights)
    errors = (model.fit_transform(noisy) - clean) ** 2
    expected = np.average(errors, weights=weights * ~np.isnan(noisy))
    assert -model.score(noisy) == pytest.approx(expected, rel=0.15)
    search = GridSearchCV(model, {"alpha": [0.1, 4, 200]}, cv=2)
    assert search.fit(noisy).best_params_ == {"alpha": 4}


def test_the_estimator_refuses_what_it_cannot_fill_or_score():
    X = [[1, 2, 3, 4], [1, 2, np.nan, np.nan]]
    for given in (X, np.ma.masked_equal([[1, 2]], 1)):
        with pytest.raises(ValueError, match='missing="fill"'):
            TotalVariationDenoiser(missing="raise").fit(given)
    with pytest.raises(ValueError, match="learner given as connectivity"):
        TotalVariationDenoiser(connectivity=GraphicalLasso()).fit(X)
    two_pairs = np.kron(np.eye(2), 1 - np.eye(2))
    with pytest.raises(ValueError, match=r"row 1 of X.*columns 2 and 3"):
        TotalVariationDenoiser(connectivity=two_pairs).fit(X)
    with pytest.raises(ValueError, match=r"node_weights has shape \(3,\)"):
        TotalVariationDenoiser(node_weights=[1, 1, 1]).fit(X[:1])
    with pytest.raises(ValueError, match="every edge has a gap"):
        TotalVariationDenoiser(node_weights=[1, 0, 1, 0]).fit(X[:1]).score(X[:1])


def test_a_model_of_format_3_answers_as_it_did():
    state = TotalVariationDenoiser(1.0).fit([[0, 1, 8, 7]]).__getstate__()
    del state["node_weights"], state["missing"]
    model = TotalVariationDenoiser.__new__(TotalVariationDenoiser)
    model.__setstate__(state | {"_graphopt_format": 3})
    model = pickle.loads(pickle.dumps(model))
    assert model.get_params() == TotalVariationDenoiser(1.0, missing="raise").get_params()
    assert model.transform([[0, 1, 8, 7]]).tolist() == [[1, 1, 7, 7]]
