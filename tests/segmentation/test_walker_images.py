"""The random walker's local scales, its warm starts, and its solvers for many classes."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from sklearn.base import clone
from sklearn.datasets import make_moons

from sklearn_graphopt import RandomWalkerSegmenter
from sklearn_graphopt.graph import grid_graph, image_to_samples
from sklearn_graphopt.graph._builders._affinity import Affinity
from sklearn_graphopt.graph._solvers._linear._direct._factor import EliminationInParts
from sklearn_graphopt.segmentation import _random_walker, random_walker
from sklearn_graphopt.segmentation._solvers._walk import _kept, _many_classes

pytestmark = pytest.mark.filterwarnings("error")

DISC = np.hypot(*(np.indices((64, 64)) - 32)) < 16
NOISE = np.random.default_rng(0).normal(size=(64, 64, 3))
SEEDS = np.zeros(DISC.shape, dtype=int)
SEEDS[32, 24:40], SEEDS[4, 10:50] = 1, 2
GREY = DISC + 0.1 * NOISE[..., 0]
# The classes overlap in colour, as they do in a photograph.
TEXTURED = 0.3 * DISC[..., None] + gaussian_filter(NOISE, (1, 1, 0))


def overlap(labels, truth):
    return ((labels == 1) & truth).sum() / ((labels == 1) | truth).sum()


def segment(image, seeds=SEEDS, **options):
    return RandomWalkerSegmenter(**options).segment(image, seeds)


def probabilities(image, seeds=SEEDS, **options):
    model = RandomWalkerSegmenter(**options)
    model.segment(image, seeds)
    return model.label_distributions_


def dense_solution(graph, seeds, stops=0.0, shares=0.0):
    """The walk's equations as one dense system, where `seeds` has codes from 0, and -1."""
    is_seed = seeds >= 0
    matrix = np.diag(graph.sum(axis=1) + stops) - graph
    matrix[is_seed] = np.eye(len(seeds))[is_seed]
    right = np.where(is_seed[:, None], np.eye(seeds.max() + 1)[seeds], np.c_[stops] * shares)
    return np.linalg.solve(matrix, right)


@pytest.mark.parametrize("padding", [-1000, -3024, -1e30])
def test_an_organ_is_found_beside_air_bone_and_padding(padding):
    radius = np.hypot(*(np.indices((96, 96)) - 48))
    organ, seeds = np.pad(DISC, 16), np.pad(SEEDS, 16)
    image = np.where(radius < 38, 40.0 + 70 * organ, -1000)
    image[70:76, 44:52] = 900
    image = gaussian_filter(image, 0.8) + 10 * np.random.default_rng(0).normal(size=image.shape)
    image[radius > 48] = padding
    assert overlap(segment(image, seeds), organ) > 0.95


@pytest.mark.parametrize("image", [GREY, TEXTURED])
def test_how_extreme_a_far_pixel_is_changes_no_label(image):
    hot = image.copy()
    hot[60, 60] = 1e4
    expected = segment(hot)
    hot[60, 60] = 1e300
    assert_array_equal(segment(hot), expected)
    assert np.mean(expected == segment(image)) > 0.999


@pytest.mark.parametrize("noise", [0.3, 0.6])
def test_noise_is_allowed_for(noise):
    assert overlap(segment(DISC + noise * NOISE[..., 0]), DISC) > 0.9


def test_a_thin_vessel_is_followed_from_one_end_and_its_pockets_are_background():
    y, x = np.indices((64, 128))
    vessel = (np.abs(y - 32 - 14 * np.sin(x / 12)) < 2) | (np.abs(x - 90) < 1.5)
    seeds = np.where(vessel & (x < 8), 1, 2 * ((y == 3) & (x < 60)))
    image = vessel + 0.1 * np.random.default_rng(0).normal(size=y.shape)
    assert overlap(segment(image, seeds), vessel) > 0.95


def test_a_ground_that_the_lighting_makes_like_the_object_is_not_flooded():
    y, x = np.indices((64, 160))
    disc = np.hypot(y - 32, x - 40) < 16
    ground = np.interp(x, [0, 25, 60], [0.85, 0.85, 0])
    image = np.where(disc, 1 + 0.1 * np.sin(y / 3), ground) + 0.005 * np.resize(NOISE, y.shape)
    seeds = np.zeros(y.shape, dtype=int)
    seeds[20:44, 40], seeds[5:60, 62] = 1, 2
    assert overlap(segment(image, seeds), disc) > 0.95


def test_an_object_that_only_looks_like_the_marked_one_is_background():
    image, seeds = np.hstack([GREY, GREY]), np.hstack([SEEDS, 0 * SEEDS])
    assert overlap(segment(image, seeds), np.hstack([DISC, DISC & False])) > 0.98


@pytest.mark.parametrize("image", [GREY, TEXTURED, np.round(20 * TEXTURED)])
@pytest.mark.parametrize(("unit", "offset"), [(1e-150, 0), (-255, 1000), (1e150, 0)])
def test_units_and_offset_change_nothing(image, unit, offset):
    assert_allclose(probabilities(unit * image + offset), probabilities(image), atol=1e-4)


def test_a_table_of_pixels_in_any_order_gives_what_the_image_does():
    seeds = SEEDS.copy()
    seeds[50:, 20:] = -1
    X, y = image_to_samples(TEXTURED, seeds)
    order = np.random.default_rng(0).permutation(len(X))
    model = RandomWalkerSegmenter(affinity="grid", warm_start=True).fit(X, y)
    expected = probabilities(TEXTURED, seeds)
    assert_allclose(model.label_distributions_, expected, atol=1e-10)
    assert_allclose(model.fit(X[order], y[order]).label_distributions_, expected[order], atol=1e-10)
    assert_array_equal(model.predict(X[order]), model.transduction_)


@pytest.mark.parametrize("options", [{"beta": 2}, {"beta": 2, "image_scale": "global"}])
def test_a_given_beta_is_the_plain_walk_on_the_grid_graph(options):
    image, seeds = GREY[::4, ::4], SEEDS[::4, ::4]
    expected = dense_solution(grid_graph(image, beta=2).toarray(), seeds.ravel() - 1)
    assert_allclose(probabilities(image, seeds, **options), expected, atol=1e-8)


@pytest.mark.parametrize(
    "options", [{"solver": "direct"}, {"solver": "iterative"}, {"warm_start": True}]
)
def test_the_bound_holds_for_the_walk_with_its_prior(options, monkeypatch):
    problems, build = [], _random_walker.problem_on_picture
    monkeypatch.setattr(
        _random_walker,
        "problem_on_picture",
        lambda *arguments: problems.append(build(*arguments)) or problems[-1],
    )
    seeds = SEEDS[::4, ::4].copy()
    seeds[14, 2:14] = 3
    model = RandomWalkerSegmenter(**options)
    model.segment(TEXTURED[::4, ::4], seeds)
    problem = problems[0][0].with_edge_list()
    graph = np.zeros((seeds.size, seeds.size))
    graph[tuple(problem.ends.T)] = problem.weights
    expected = dense_solution(graph + graph.T, problem.seeds, *problem.prior)
    assert np.abs(model.label_distributions_ - expected).max() <= model.error_bound_ + 1e-11
    assert model.error_bound_ <= model.tol


def test_a_class_has_no_chance_in_a_component_without_its_seeds():
    seeds = SEEDS.copy()
    seeds[54], seeds[60, :20] = -1, 2
    assert not probabilities(TEXTURED, seeds)[-9 * 64 :, 0].any()


@pytest.mark.parametrize("shape", [(40,), (1, 40), (6, 7, 40)])
@pytest.mark.parametrize("n_channels", [1, 6])
def test_any_number_of_axes_and_channels_is_segmented(shape, n_channels):
    truth = np.broadcast_to(1 + (np.arange(40) > 12), shape)
    image = truth[..., None] + 0.02 * np.random.default_rng(0).normal(size=(*shape, n_channels))
    seeds = truth * (np.abs(np.arange(40) - 19.5) > 16)
    assert_array_equal(segment(image, seeds, grid_neighbors=3 ** len(shape) - 1), truth)


def test_masked_arrays_are_masks():
    image, seeds = GREY.copy(), SEEDS.copy()
    image[-6:], seeds[-6:] = np.nan, -1
    masked = np.ma.masked_equal(np.nan_to_num(image, nan=1e9), 1e9)
    assert_array_equal(random_walker(masked, SEEDS.astype(np.uint8)), random_walker(image, seeds))
    assert_array_equal(segment(masked), segment(image, seeds))


@pytest.mark.parametrize("image", [GREY, TEXTURED])
@pytest.mark.parametrize("options", [{}, {"beta": 3}, {"mass_normalization": True}])
def test_a_warm_start_equals_a_fresh_fit_after_any_change(image, options, monkeypatch):
    monkeypatch.setattr(_kept, "_TILE_SIZE", 50)
    image, seeds = image.copy(), SEEDS.copy()
    model = RandomWalkerSegmenter(warm_start=True, **options)
    changes = [
        lambda: None,
        lambda: seeds[58, 5:30].fill(2),
        lambda: seeds[4, 10:30].fill(0),
        lambda: seeds[58, 5:30].fill(3),
        lambda: seeds[50:54, 50:60].fill(-1),
        lambda: image[10:20].fill(0.5),
        lambda: model.set_params(spacing=(1, 2)),
        lambda: model.set_params(tol=1e-10),
    ]
    for change in changes:
        change()
        model.segment(image, seeds)
        fresh = clone(model).set_params(warm_start=False)
        fresh.segment(image, seeds)
        difference = np.abs(model.label_distributions_ - fresh.label_distributions_).max()
        assert difference <= model.error_bound_ + fresh.error_bound_ <= 2 * model.tol


@pytest.mark.parametrize("beta", [None, 3])
def test_one_more_stroke_eliminates_only_around_itself(beta, monkeypatch):
    monkeypatch.setattr(_kept, "_TILE_SIZE", 50)
    parts, factorise = [], EliminationInParts.factorise
    monkeypatch.setattr(
        EliminationInParts,
        "factorise",
        lambda self, part, *rest: parts.append(part) or factorise(self, part, *rest),
    )
    image, seeds = np.round(20 * TEXTURED), SEEDS.copy()
    model = RandomWalkerSegmenter(beta, warm_start=True)
    model.segment(image, seeds)
    n_parts, seeds[58, 5:12] = len(parts), 2
    model.segment(image, seeds)
    assert 0 < len(parts) - n_parts < n_parts / 5
    assert not any("kept" in name for name in vars(pickle.loads(pickle.dumps(model))))


def test_a_warm_start_on_a_table_builds_its_graph_once(monkeypatch):
    X, truth = make_moons(200, noise=0.05, random_state=0)
    few, more = (np.where(np.arange(200) < count, truth, -1) for count in (6, 12))
    expected = RandomWalkerSegmenter().fit(X, more).label_distributions_
    model = RandomWalkerSegmenter(warm_start=True).fit(X, few)
    monkeypatch.delattr(Affinity, "build")
    assert_array_equal(model.fit(X, more).label_distributions_, expected)


def test_an_older_model_keeps_the_global_scales():
    state = RandomWalkerSegmenter().__getstate__() | {"_graphopt_format": 3}
    del state["image_scale"], state["warm_start"]
    model = RandomWalkerSegmenter.__new__(RandomWalkerSegmenter)
    model.__setstate__(state)
    assert_array_equal(model.segment(GREY, SEEDS), segment(GREY, beta=8))


def scattered_markers(seed):
    """Thirty classes on a rough picture, of which a mask may cut off parts."""
    rng = np.random.default_rng(seed)
    image = gaussian_filter(rng.normal(size=(22, 26)), 1.5)
    seeds = np.zeros(image.shape, dtype=int)
    if seed % 2:
        seeds[9], seeds[:, 15] = -1, -1
    seeds.flat[rng.choice(np.flatnonzero(seeds == 0), 45, replace=False)] = 1 + np.arange(45) % 30
    return image, seeds


@pytest.fixture
def _postponing(monkeypatch):
    monkeypatch.setattr(_many_classes, "_MAX_HELD", 0)
    monkeypatch.setattr(_many_classes, "TILE_SIZE", 20)


@pytest.mark.usefixtures("_postponing")
@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("seed", range(4))
def test_many_classes_get_the_labels_and_probabilities_of_a_dense_solve(seed, solver):
    image, seeds = scattered_markers(seed)
    X, y = image_to_samples(image, seeds)
    gaps = np.abs(X[:, None] - X)
    squares = np.where(gaps[..., :2].sum(axis=2) == 1, gaps[..., 2] ** 2, np.nan)
    graph = np.nan_to_num(np.exp(-squares / (2 * np.nanmean(squares))))
    expected = dense_solution(graph, np.maximum(y - 1, -1))

    model = RandomWalkerSegmenter(1.0, solver=solver)
    labels = model.segment(image, seeds)
    assert "transduction_" in dir(model) and "RandomWalkerSegmenter" in model._repr_html_()
    assert "label_distributions_" not in vars(model)
    assert_array_equal(labels[seeds >= 0], expected.argmax(axis=1) + 1)
    assert_array_equal(model.predict(X), model.transduction_)
    tinted = X + np.array([0, 0, 0.1])
    assert_array_equal(model.predict(tinted), model.predict_proba(tinted).argmax(axis=1) + 1)
    assert_allclose(model.predict_proba(X[::-7]), expected[::-7], atol=1e-4)
    for fitted in (model, pickle.loads(pickle.dumps(model))):
        error = np.abs(fitted.label_distributions_ - expected).max()
        assert error <= model.error_bound_ + 1e-12 <= model.tol
    model.segment(GREY, SEEDS)
    assert model.label_distributions_.shape == (GREY.size, 2)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_many_classes_leave_unreachable_pixels_unlabelled(solver, request):
    image, seeds = scattered_markers(1)
    seeds = np.pad(np.pad(seeds, 1, constant_values=-1), 3)
    image = np.pad(image, 4)

    def answers():
        model = RandomWalkerSegmenter(solver=solver)
        with pytest.warns(UserWarning, match="unreachable"):
            labels = model.segment(image, seeds), random_walker(image, seeds, beta=5)
        with pytest.warns(UserWarning, match="unreachable"):
            images = random_walker(image, seeds, beta=5, return_full_prob=True)
        return *labels, model.label_distributions_, images

    expected = answers()
    request.getfixturevalue("_postponing")
    for found, held in zip(answers(), expected, strict=True):
        assert_allclose(found, held, atol=2e-5)


@pytest.mark.parametrize("method", [random_walker, RandomWalkerSegmenter().segment])
def test_touching_cells_in_one_component_take_memory_for_the_pixels_alone(method):
    y, x = np.indices((240, 240)) % 12 - 6
    cells, numbers = (
        np.hypot(y, x) < 6.1,
        np.kron(np.arange(400).reshape(20, 20), np.ones((12, 12))),
    )
    seeds = np.where((y == 0) & (x == 0), numbers + 1, 0).astype(int)
    tracemalloc.start()
    labels = method(cells.astype(float), seeds)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 600 * seeds.size  # The probabilities alone would take 3,200 bytes a pixel.
    assert_array_equal(labels[np.hypot(y, x) < 5], numbers[np.hypot(y, x) < 5] + 1)
