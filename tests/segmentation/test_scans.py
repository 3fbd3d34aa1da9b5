"""The segmenters at their defaults, on scans and micrographs whose truth is known."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

from sklearn_graphopt import GraphCutSegmenter, RandomWalkerSegmenter, SpanningForestSegmenter

BOTH = pytest.mark.parametrize("Segmenter", [GraphCutSegmenter, RandomWalkerSegmenter])
ALL = pytest.mark.parametrize(
    "Segmenter", [GraphCutSegmenter, RandomWalkerSegmenter, SpanningForestSegmenter]
)
ROWS, COLUMNS = np.indices((96, 96))
DISC = np.hypot(ROWS - 48, COLUMNS - 48) < 23
SEEDS = np.zeros(DISC.shape, dtype=int)
SEEDS[48, 40:56], SEEDS[6, 15:75] = 1, 2
NO_DATA = [-3024.0, float(np.finfo(np.float32).min), float(np.finfo(np.float64).min)]


def noise(shape=DISC.shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def overlap(found, truth):
    return (found & truth).sum() / (found | truth).sum()


def ct_slice(organ_value, deviation):
    """In Hounsfield units: air, a body, a bone and an organ. Also the strokes and the organ."""
    y, x = np.indices((160, 160))
    organ = np.hypot((y - 75) / 22, (x - 60) / 28) < 1
    image = np.where(np.hypot((y - 80) / 55, (x - 80) / 70) < 1, 40.0, -1000)
    image[organ], image[np.hypot(y - 115, x - 85) < 9] = organ_value, 900
    seeds = np.zeros(image.shape, dtype=int)
    seeds[74:77, 46:74] = 1
    seeds[55:100, 120:122] = seeds[38:40, 62:100] = 2
    return ndimage.gaussian_filter(image, 0.8) + deviation * noise(image.shape), seeds, organ


@BOTH
@pytest.mark.parametrize(
    ("value", "deviation"), [(60, 10), (110, 40), (240, 30), (650, 10), (-800, 20)]
)
def test_an_organ_is_found_without_the_bone_or_the_air(Segmenter, value, deviation):
    image, seeds, organ = ct_slice(value, deviation)
    assert overlap(Segmenter().segment(image, seeds) == 1, organ) > 0.92


@ALL
@pytest.mark.parametrize("fill", NO_DATA)
@pytest.mark.parametrize("place", [np.s_[:4], np.s_[:, :20]], ids=["beside", "under"])
def test_no_data_at_a_stroke_does_not_spread_in_a_noisy_raster(Segmenter, fill, place):
    image = DISC + 0.4 * noise()
    image[place] = fill
    assert overlap(Segmenter().segment(image, SEEDS) == 1, DISC) > 0.92


@ALL
def test_many_hot_pixels_are_not_blurred_into_blots(Segmenter):
    image = 300 + 100 * DISC + 35 * noise()
    image[(noise(seed=1) > 1.9) & (SEEDS == 0)] = 65535
    assert overlap(Segmenter().segment(image, SEEDS) == 1, DISC) > 0.92


@BOTH
def test_hot_and_dead_pixels_under_a_short_stroke_do_not_hide_its_colour(Segmenter):
    image = 300 + 100 * DISC + 30 * noise()
    image[48, 45], image[48, 52] = 65535, 0
    assert overlap(Segmenter().segment(image, SEEDS) == 1, DISC) > 0.95


@ALL
def test_a_warm_start_equals_a_fresh_fit_when_a_stroke_makes_a_value_ordinary(Segmenter):
    image = DISC + 0.4 * noise() - 8 * (ROWS > 72)
    first = SEEDS.copy()
    first[80:84, 10:30] = 3
    second = np.where(first == 3, 0, first)
    second[48:52, 2:12] = 3
    warm = Segmenter(warm_start=True)
    for seeds in (SEEDS, first, second, first, SEEDS):
        assert_array_equal(warm.segment(image, seeds), Segmenter().segment(image, seeds))


@pytest.mark.parametrize("blur", ["auto", 1.0])
def test_the_forest_has_a_weight_beside_the_largest_float(blur):
    image = np.array([[0.0] * 6 + [-1.7e308] * 20])
    seeds = np.zeros(image.shape, dtype=int)
    seeds[0, :2] = 1, 2
    model = SpanningForestSegmenter(blur=blur)
    model.segment(image, seeds)
    # The forest is a path, along which the values fall from about 0 to the fill.
    assert model.forest_weight_ == pytest.approx(1.7e308, rel=1e-3)


@BOTH
def test_strokes_that_run_up_to_a_soft_boundary_still_find_folded_tissue(Segmenter):
    field = ndimage.gaussian_filter(noise((40, 40, 40)), 1.5)
    image, tissue = np.tanh(3 * field / field.std()), field > 0
    seeds = np.zeros(image.shape, dtype=int)
    seeds[20] = np.where(tissue[20], 1, 2)
    assert overlap(Segmenter().segment(image, seeds) == 1, tissue) > 0.9


@BOTH
def test_a_faint_organ_is_found_in_thick_slices(Segmenter):
    z, y, x = np.indices((14, 48, 48))
    organ = np.sqrt(((z - 7) / 4.5) ** 2 + ((y - 24) / 12) ** 2 + ((x - 20) / 14) ** 2) < 1
    seeds = np.zeros(organ.shape, dtype=int)
    seeds[7, 24, 12:28], seeds[7, 10:40, 44] = 1, 2
    image = 40 + 40 * organ + 18 * noise(organ.shape)
    assert overlap(Segmenter().segment(image, seeds, spacing=(4, 1, 1)) == 1, organ) > 0.88


@BOTH
def test_a_slanting_vessel_is_followed_through_the_corners_of_its_pixels(Segmenter):
    vessel = (ROWS == COLUMNS) | (COLUMNS == 20)
    seeds = np.zeros(vessel.shape, dtype=int)
    seeds[30:60, 20], seeds[5, 40:90] = 1, 2
    assert overlap(Segmenter().segment(vessel + 0.03 * noise(), seeds) == 1, vessel) > 0.95


def test_coins_are_found_without_the_bright_corner_of_their_table():
    image = pytest.importorskip("skimage.data").coins()
    seeds = np.zeros(image.shape, dtype=int)
    seeds[120:123, 195:215], seeds[85:88, 100:300] = 1, 2
    is_coin = GraphCutSegmenter().segment(image, seeds) == 1
    assert not is_coin[:15].any()
    # The three lower rows have six coins each, of over 1,000 pixels.
    sizes = np.bincount(ndimage.label(is_coin[90:])[0].ravel())[1:]
    assert np.count_nonzero(sizes > 500) == 18


def pairs_of_cells(n_rows):
    """The true labels, with 1 for the background, and a click in each cell."""
    y, x = np.indices((24 * n_rows + 8, 48))
    from_centre = np.hypot(y % 24 - 12, np.abs(x - 23.5) - 8.5)
    truth = np.where((from_centre < 10) & (y < 24 * n_rows), 2 + y // 24 * 2 + x // 24, 1)
    return truth, np.where((from_centre == 0) & (truth > 1), truth, 0)


@pytest.mark.parametrize(
    ("Segmenter", "n_rows", "deviation"),
    [(GraphCutSegmenter, 8, 0.35), (GraphCutSegmenter, 1, 0.1), (RandomWalkerSegmenter, 1, 0.1)],
)
@pytest.mark.parametrize("is_masked", [False, True])
def test_a_click_finds_its_cell_whatever_noise_it_lands_on(Segmenter, n_rows, deviation, is_masked):
    truth, seeds = pairs_of_cells(n_rows)
    seeds[-3, 2:-2] = 1
    if is_masked:
        seeds[truth == 1] = -1
    labels = Segmenter().segment((truth > 1) + deviation * noise(truth.shape), seeds)
    assert min(overlap(labels == k, truth == k) for k in range(2, truth.max() + 1)) > 0.8
