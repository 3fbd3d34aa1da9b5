"""The graph cut on images: its scales, connected regions, many labels and warm starts."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage, sparse
from sklearn.base import clone
from sklearn.datasets import load_sample_image, make_moons

from sklearn_graphopt import GraphCutSegmenter
from sklearn_graphopt.graph import grid_graph, image_to_samples
from sklearn_graphopt.graph._builders._affinity import Affinity
from sklearn_graphopt.segmentation._seeded_cut import _on_picture

Y, X = np.indices((64, 96))
NOISE = np.random.default_rng(0).normal(size=Y.shape)
DISC, TWIN = np.hypot(Y - 32, X - 24) < 15, np.hypot(Y - 32, X - 72) < 15
SEEDS = np.zeros(Y.shape, dtype=int)
SEEDS[32, 16:32], SEEDS[5, 5:45] = 1, 2


def overlap(labels, truth):
    return ((labels == 1) & truth).sum() / ((labels == 1) | truth).sum()


def photograph():
    """A flower, with a stroke on it and two beside it."""
    image = load_sample_image("flower.jpg")[40:424:6, 40:616:6].astype(float)
    seeds = np.zeros(Y.shape, dtype=int)
    seeds[32, 35:55], seeds[5:60, 5], seeds[5:60, 90] = 1, 2, 2
    return image, seeds


def touching_cells(n_rows, is_masked):
    rows, columns = np.indices((16 * n_rows, 32 * n_rows))
    y, x = rows % 16 - 8, columns % 32
    is_cell = (np.hypot(y, x - 10) < 6.5) | (np.hypot(y, x - 21) < 6.5)
    truth = np.where(is_cell, 2 + rows // 16 * 2 * n_rows + columns // 16, 1)
    seeds = np.where((y == 0) & ((x == 10) | (x == 21)), truth, 0)
    if is_masked:
        seeds[~is_cell] = truth[~is_cell] = -1
    else:
        seeds[0] = 1
    return is_cell + 0.1 * np.random.default_rng(0).normal(size=y.shape), seeds, truth


def assert_same_fit(model, other):
    assert_array_equal(model.transduction_, other.transduction_)
    for name in ("energy_", "lower_bound_", "is_optimal_"):
        assert getattr(model, name) == getattr(other, name)


@pytest.mark.parametrize("far", [-1000, -3024, 65535, 1e30, np.finfo(float).min])
def test_air_padding_and_a_hot_pixel_far_from_the_organ_change_nothing(far):
    image = 40 + 70 * DISC + 10 * NOISE
    expected = GraphCutSegmenter().segment(image, SEEDS)
    image[:, 65:] = image[60, 55] = far
    assert_array_equal(GraphCutSegmenter().segment(image, SEEDS), expected)
    assert overlap(expected, DISC) > 0.98


@pytest.mark.parametrize(("unit", "offset"), [(1 / 255, 0), (257, -32768), (1e-200, 0), (3, 1e7)])
def test_units_and_offset_change_nothing(unit, offset):
    walls = (np.abs(X - 50) < 2) * 1.0, np.where(Y == 9, np.where(X < 20, 1, 2 * (X > 90)), 0)
    for image, seeds in (photograph(), (DISC + 0.4 * NOISE, SEEDS), walls):
        expected = GraphCutSegmenter().segment(image, seeds)
        assert_array_equal(GraphCutSegmenter().segment(unit * image + offset, seeds), expected)


@pytest.mark.parametrize("noise", [0, 0.3, 0.6])
def test_noise_is_allowed_for(noise):
    assert overlap(GraphCutSegmenter().segment(DISC + noise * NOISE, SEEDS), DISC) > 0.93


@pytest.mark.parametrize("air", [0, -3])
def test_vessels_one_pixel_wide_survive_on_a_background_of_one_tissue_or_two(air):
    vessels = ((X == 20) | (Y == 30) | (X == Y + 40)) & (Y < 45)
    seeds = np.zeros(Y.shape, dtype=int)
    seeds[5:28, 20], seeds[35:, 60] = 1, 2
    image = vessels + air * (Y >= 50) + 0.07 * NOISE
    assert overlap(GraphCutSegmenter().segment(image, seeds), vessels) > 0.97


def test_an_unmarked_tissue_goes_to_the_class_of_the_nearest_colour():
    hollow = np.hypot(Y - 39, X - 24) < 5
    image = 0.6 + 0.3 * DISC - 0.5 * hollow + 0.02 * NOISE
    assert overlap(GraphCutSegmenter().segment(image, SEEDS), DISC & ~hollow) > 0.99


def test_a_twin_without_a_seed_is_kept_unless_regions_must_be_connected():
    image = (DISC | TWIN) + 0.1 * NOISE
    free, auto, joined = (GraphCutSegmenter(connected=value) for value in (False, "auto", True))
    assert overlap(free.segment(image, SEEDS), DISC | TWIN) > 0.99
    assert overlap(auto.segment(image, SEEDS), DISC | TWIN) > 0.99
    assert overlap(joined.segment(image, SEEDS), DISC) > 0.99
    assert free.is_optimal_
    assert not joined.is_optimal_
    assert joined.lower_bound_ == free.energy_ < joined.energy_


@pytest.mark.parametrize("n_labels", [2, 3, 12])
def test_on_a_photograph_every_region_touches_a_seed(n_labels):
    image, seeds = photograph()
    for label in range(3, n_labels + 1):
        seeds[60, 7 * label : 7 * label + 4] = label
    labels = GraphCutSegmenter(1.0, connected=True).segment(image, seeds)
    for label in range(1, n_labels + 1):
        regions, count = ndimage.label(labels == label)
        assert set(regions[seeds == label]) == set(range(1, count + 1))


def test_the_energy_is_that_of_the_connected_labels():
    rng = np.random.default_rng(0)
    image, unary = rng.random(Y.shape), rng.normal(size=(*Y.shape, 2))
    model = GraphCutSegmenter(0.3, connected=True)
    codes = model.segment(image, SEEDS, unary=unary).ravel() - 1
    graph = sparse.triu(grid_graph(image)).tocoo()
    expected = unary.reshape(-1, 2)[np.arange(codes.size), codes].sum()
    expected += 0.3 * graph.data[codes[graph.row] != codes[graph.col]].sum()
    assert model.energy_ == pytest.approx(expected)
    assert model.lower_bound_ < model.energy_
    assert not model.is_optimal_


@pytest.mark.parametrize("connected", [False, True, "auto"])
@pytest.mark.parametrize("alpha", [0, 1e-6, None, 1e9])
def test_the_implicit_grid_finds_the_energy_of_the_general_solver(alpha, connected):
    image, seeds = (DISC | TWIN) + 0.15 * NOISE, np.where(X + Y > 140, -1, SEEDS)
    model = GraphCutSegmenter(alpha, connected=connected, grid_neighbors=8)
    general = clone(model).set_params(pairwise=1 - np.eye(2))
    assert_array_equal(model.segment(image, seeds), general.segment(image, seeds))
    assert model.energy_ == pytest.approx(general.energy_, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("factor", [1e-100, 1e100])
def test_only_the_ratios_of_alpha_and_the_weights_of_the_cues_matter(factor):
    plain = GraphCutSegmenter(9.0)
    scaled = GraphCutSegmenter(9 * factor, color_weight=factor, geodesic_weight=factor)
    assert_array_equal(scaled.segment(*photograph()), plain.segment(*photograph()))
    assert scaled.energy_ / factor == pytest.approx(plain.energy_)
    with pytest.raises(ValueError, match="too large to add up"):
        GraphCutSegmenter(1e308).segment(*photograph())


def test_a_given_beta_and_alpha_weigh_the_edges_of_grid_graph():
    image, seeds = photograph()
    model = GraphCutSegmenter(7.0, beta=2, color_weight=0, geodesic_weight=0)
    labels = model.segment(image, seeds).ravel()
    graph = sparse.triu(grid_graph(image, beta=2, channel_axis=-1)).tocoo()
    cut = graph.data[labels[graph.row] != labels[graph.col]].sum()
    assert model.energy_ == pytest.approx(7 * cut, rel=1e-5)


def test_on_a_table_connected_moves_a_node_only_to_a_class_that_it_may_have():
    path, y = np.diag([1.0, 1, 1, 1], 1), [0, -1, -1, -1, 1]
    unary = np.array([[0, 0], [0, 9], [9, 0], [0, 8], [0, 0.0]])
    model = GraphCutSegmenter(affinity="precomputed", connected=True)
    assert model.fit(path + path.T, y, unary).transduction_.tolist() == [0, 0, 0, 1, 1]
    assert (model.energy_, model.lower_bound_, model.is_optimal_) == (18, 3, False)
    unary[2, 0] = unary[3, 1] = np.inf
    with pytest.warns(UserWarning, match="2 nodes are not joined to a seed"):
        assert model.fit(path + path.T, y, unary).transduction_.tolist() == [0, 0, 1, 0, 1]


@pytest.mark.parametrize("is_masked", [False, True])
def test_touching_cells_part_at_their_necks_in_memory_for_the_pixels_alone(is_masked):
    image, seeds, truth = touching_cells(10, is_masked)
    model = GraphCutSegmenter()
    tracemalloc.start()
    labels = model.segment(image, seeds)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.mean((labels == truth)[truth > 1]) > 0.97
    # One float32 for each pixel and cell would be 800 bytes a pixel.
    assert peak < 400 * image.size
    # Under the mask each component has two labels, for which the moves are exact.
    assert model.lower_bound_ <= model.energy_
    assert model.is_optimal_ == is_masked


def test_twelve_land_covers_are_found_far_from_their_seeds():
    rng = np.random.default_rng(0)
    truth = np.kron(rng.permutation(54).reshape(6, 9) % 12, np.ones((12, 12), dtype=int))
    image = rng.random((12, 4))[truth] + 0.02 * rng.normal(size=(*truth.shape, 4))
    seeds = np.zeros_like(truth)
    for code in range(12):
        row, column = np.argwhere(truth == code)[0]
        seeds[row + 5 : row + 7, column + 2 : column + 10] = code + 1
    assert np.mean(GraphCutSegmenter().segment(image, seeds) == truth + 1) > 0.99


def test_a_component_takes_only_the_labels_of_its_own_seeds():
    seeds = np.where(X == 48, -1, SEEDS)
    seeds[5, 60] = 2
    labels = GraphCutSegmenter(connected=False).segment((DISC | TWIN) + 0.1 * NOISE, seeds)
    assert overlap(labels, DISC) > 0.99


@pytest.mark.parametrize("shape", [(2,), (1, 2), (2, 1, 1), (30,), (4, 3, 4, 3)])
def test_a_step_is_found_in_any_dimension(shape):
    truth = 1 + (np.arange(np.prod(shape)) >= np.prod(shape) / 2).reshape(shape)
    seeds = np.zeros(shape, dtype=int)
    seeds.flat[[0, -1]] = 1, 2
    assert_array_equal(GraphCutSegmenter().segment(5.0 * truth, seeds), truth)


@pytest.mark.parametrize(
    "options", [{}, {"beta": 2}, {"image_scale": "global", "color_weight": 0, "alpha": 1}]
)
def test_a_warm_start_equals_a_fresh_fit_whatever_changes(options):
    image, seeds = photograph()
    model = GraphCutSegmenter(warm_start=True, **options)

    def check():
        fresh = clone(model).set_params(warm_start=False)
        assert_array_equal(model.segment(image, seeds), fresh.segment(image, seeds))
        assert_same_fit(model, fresh)

    check()
    for label in (1, 2, 0, 3, 0, -1):
        seeds[40, 40:50] = label
        check()
    image[20:40, 60:70] = image[32, 40]
    check()
    for name, value in {"alpha": 2.0, "beta": 0.3, "color_weight": 0, "spacing": (1, 2)}.items():
        model.set_params(**{name: value})
        check()


def test_a_warm_start_keeps_the_flow_but_does_not_pickle_it(monkeypatch):
    image, seeds = photograph()
    model, fresh = GraphCutSegmenter(warm_start=True), GraphCutSegmenter()
    model.segment(image, seeds)
    seeds[33, 40:43] = 1
    expected = fresh.segment(image, seeds)
    with monkeypatch.context() as patch:
        patch.delattr(_on_picture, "flow_network")
        assert_array_equal(model.segment(image, seeds), expected)
    stored = pickle.dumps(model)
    assert len(stored) == pytest.approx(len(pickle.dumps(fresh)), abs=100)
    assert_array_equal(pickle.loads(stored).segment(image, seeds), expected)


def test_a_stroke_never_moves_the_bandwidth_by_mere_rounding():
    image, seeds = photograph()
    model, bandwidths = GraphCutSegmenter(), []
    for row in range(31, 19, -1):
        seeds[row, 40:44] = 1
        model.segment(image, seeds)
        bandwidths.append(model._bandwidth)
    assert len(set(bandwidths)) == len(set(np.round(bandwidths, 6))) < 4


@pytest.mark.parametrize("dtype", [np.uint8, np.float64])
def test_a_fitted_model_shares_no_memory_with_the_image(dtype):
    image, seeds = photograph()
    image = image.astype(dtype)
    model = GraphCutSegmenter()
    model.segment(image, seeds)
    stored = pickle.dumps(model)
    image[:] = 0
    assert pickle.dumps(model) == stored


def test_a_warm_start_keeps_the_graph_of_a_table_until_the_table_changes(monkeypatch):
    table, truth = make_moons(100, noise=0.1, random_state=0)
    y = np.where(np.arange(100) < 6, truth, -1)
    model = GraphCutSegmenter(warm_start=True).fit(table, y)
    y[50] = 1 - truth[50]
    fresh = GraphCutSegmenter().fit(table, y)
    with monkeypatch.context() as patch:
        patch.delattr(Affinity, "build")
        assert_same_fit(model.fit(table, y), fresh)
    table[:, 0] *= 5
    assert_same_fit(model.fit(table, y), GraphCutSegmenter().fit(table, y))


def test_pixels_that_are_scattered_over_a_huge_box_get_global_scales():
    table, y = image_to_samples(DISC + 0.1 * NOISE, SEEDS)
    table[-1, :2], y[-1] = 1e6, 2
    fits = (GraphCutSegmenter(affinity="grid", image_scale=s) for s in ("auto", "global"))
    assert_same_fit(*(model.fit(table, y) for model in fits))
    with pytest.raises(ValueError, match="fill too little"):
        GraphCutSegmenter(affinity="grid", image_scale="local").fit(table, y)


def test_a_model_of_format_3_keeps_global_scales_and_loose_regions():
    state = GraphCutSegmenter().__getstate__() | {"_graphopt_format": 3}
    for name in ("connected", "image_scale", "warm_start"):
        del state[name]
    model = GraphCutSegmenter.__new__(GraphCutSegmenter)
    model.__setstate__(state)
    expected = GraphCutSegmenter(connected=False, image_scale="global")
    assert model.get_params() == expected.get_params()


@pytest.mark.parametrize("name", ["connected", "image_scale", "warm_start"])
def test_a_bad_option_is_named(name):
    with pytest.raises((ValueError, TypeError), match=name):
        GraphCutSegmenter(**{name: "yes"}).segment(DISC, SEEDS)
