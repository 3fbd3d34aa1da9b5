"""What people mark: boxes, masked arrays and lone labels."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

from sklearn_graphopt import GraphCutSegmenter, segmentation
from sklearn_graphopt.graph import grid_graph, image_to_samples

SEGMENTERS = [getattr(segmentation, name) for name in segmentation.__all__ if name[0].isupper()]
each = pytest.mark.parametrize("Segmenter", SEGMENTERS)

Y, X = np.indices((64, 64))
DISC = np.hypot(Y - 32, X - 32) < 15
NOISE = np.random.default_rng(0).normal(size=DISC.shape)
IMAGE = DISC + 0.1 * NOISE
BOX = np.s_[12:52, 12:52]
SEEDS = np.zeros(DISC.shape, dtype=np.uint8)
SEEDS[32, 26:38], SEEDS[4, 10:54] = 1, 2


def overlap(labels, truth):
    return ((labels == 1) & truth).sum() / ((labels == 1) | truth).sum()


@each
@pytest.mark.parametrize("noise", [0, 0.1, 0.3])
def test_a_box_alone_finds_its_object(Segmenter, noise):
    model = Segmenter()
    labels = model.segment(DISC + noise * NOISE, box=BOX)
    assert overlap(labels, DISC) > 0.9
    assert model.classes_.tolist() == [1, 2]
    assert_array_equal(model.predict(image_to_samples(DISC + noise * NOISE)[0]), labels.ravel())


@pytest.mark.parametrize("shape", [(200,), (40, 40), (24, 24, 24)])
@pytest.mark.parametrize("radius", [0.1, 0.3])
def test_a_close_or_a_loose_box_in_any_number_of_dimensions(shape, radius):
    side = shape[0]
    ball = np.linalg.norm(np.indices(shape) - side / 2, axis=0) < radius * side
    image = ball + 0.1 * np.random.default_rng(1).normal(size=shape)
    box = (slice(side // 8, -side // 8),) * len(shape)
    assert overlap(GraphCutSegmenter().segment(image, box=box), ball) > 0.9


def test_the_colour_models_are_estimated_again():
    """The object fills a fiftieth of the box, so its first model is mostly of the background."""
    speck = np.hypot(Y - 30, X - 35) < 4
    assert overlap(GraphCutSegmenter().segment(speck + 0.2 * NOISE, box=BOX), speck) > 0.9


def test_a_box_ignores_units_and_what_lies_far_away():
    image = np.pad(DISC + 0.4 * NOISE, 20, mode="reflect")
    box = np.s_[32:72, 32:72]
    expected = GraphCutSegmenter().segment(image, box=box)
    image = 1024 * image - 4096
    image[:15], image[-1, -1] = -1e12, 1e30
    assert_array_equal(GraphCutSegmenter().segment(image, box=box), expected)


@pytest.mark.parametrize("channel_axis", [None, 0])
def test_a_box_on_colours(channel_axis):
    image = np.stack([0.1 * NOISE, IMAGE, 1 - IMAGE.T], axis=-1 if channel_axis is None else 0)
    labels = GraphCutSegmenter().segment(image, box=BOX, channel_axis=channel_axis)
    assert overlap(labels, DISC) > 0.98


@each
def test_strokes_in_a_box_are_obeyed_and_left_unchanged(Segmenter):
    seeds = np.zeros_like(SEEDS)
    seeds[32, 26:38], seeds[14, 14], seeds[25, 32] = 1, 1, 2
    given = seeds.copy()
    labels = Segmenter().segment(IMAGE, seeds, box=BOX)
    assert_array_equal(seeds, given)
    assert_array_equal(labels[seeds > 0], seeds[seeds > 0])
    assert (labels[:12] == 2).all() and (labels[:, 52:] == 2).all()
    # A forest pays nothing for a boundary, so the background's seed in the disc takes its share.
    assert overlap(labels, DISC) > (0.6 if Segmenter.__name__.startswith("Spanning") else 0.9)


@each
def test_a_third_label_in_a_box(Segmenter):
    core = np.hypot(Y - 32, X - 32) < 6
    labels = Segmenter().segment(IMAGE + core, 3 * (np.hypot(Y - 32, X - 32) < 3), box=BOX)
    assert overlap(labels, DISC & ~core) > 0.9
    assert overlap(labels - 2, core) > 0.9


def test_connected_keeps_the_largest_object_of_a_box_and_owns_up():
    small = np.hypot(Y - 12, X - 12) < 4
    image, box = (DISC | small) + 0.1 * NOISE, np.s_[4:56, 4:56]
    free, joined = GraphCutSegmenter(), GraphCutSegmenter(connected=True)
    assert overlap(free.segment(image, box=box), DISC | small) > 0.98
    labels = joined.segment(image, box=box)
    assert ndimage.label(labels == 1)[1] == 1 and overlap(labels, DISC) > 0.98
    assert free.is_optimal_ and not joined.is_optimal_
    assert joined.lower_bound_ == free.energy_ < joined.energy_


def test_the_energy_of_a_box_without_data_costs_is_its_cut():
    seeds = np.where(SEEDS == 1, 1, 0)
    model = GraphCutSegmenter(3.0, beta=2.0, color_weight=0, geodesic_weight=0, grid_neighbors=4)
    is_object = model.segment(IMAGE, seeds, box=BOX).ravel() == 1
    cut = is_object @ grid_graph(IMAGE, beta=2.0) @ ~is_object
    assert model.energy_ == pytest.approx(3 * cut, rel=1e-4)
    assert is_object.sum() > seeds.sum()


def test_a_box_with_unary_only_holds_the_outside():
    unary = np.stack([np.zeros(DISC.shape), np.full(DISC.shape, 100.0)], axis=-1)
    labels = GraphCutSegmenter().segment(IMAGE, box=BOX, unary=unary)
    assert (labels[BOX] == 1).all() and (labels == 1).sum() == labels[BOX].size


def test_a_box_whose_frame_is_masked():
    image = np.ma.masked_array(np.pad(IMAGE, 20, mode="edge"))
    image[15:89, 15:89] = np.ma.masked
    image[32:72, 32:72] = IMAGE[BOX]
    labels = GraphCutSegmenter().segment(image, box=np.s_[32:72, 32:72])
    assert (labels[image.mask] == -1).all() and (labels[~image.mask] > 0).all()
    assert (labels[20:-20, 20:-20][DISC] == 1).all()


def test_a_box_around_nothing():
    with pytest.warns(UserWarning, match="Nothing in the box stands out"):
        assert (GraphCutSegmenter().segment(np.ones((64, 64)), box=BOX) == 2).all()
    with pytest.raises(ValueError, match="Nothing in the box stands out"):
        segmentation.RandomWalkerSegmenter().segment(np.ones((64, 64)), box=BOX)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give seeds, or a box"),
        ({"box": (12, 12, 40, 40)}, "tuple of slices"),
        ({"box": np.s_[1.5:9, 2:9]}, "must be integers"),
        ({"box": np.s_[::2, 2:9]}, "step"),
        ({"box": np.s_[1:9, 1:9, 1:9]}, "one slice for each"),
        ({"box": np.s_[70:80, 2:9]}, "holds no pixel"),
        ({"box": np.s_[:, :]}, "no pixel outside"),
        ({"box": np.s_[2:9, 2:9], "seeds": SEEDS}, r"\(32, 26\) has the label 1, but lies outside"),
        ({"box": BOX, "seeds": np.full(DISC.shape, 2)}, "Every pixel in the box"),
    ],
)
def test_a_bad_box_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        GraphCutSegmenter().segment(IMAGE, **arguments)


def test_a_box_refuses_what_it_would_have_to_guess_or_ignore():
    with pytest.raises(ValueError, match="colour picture or a volume"):
        GraphCutSegmenter().segment(np.dstack([IMAGE] * 3), box=(*BOX, slice(None)))
    with pytest.raises(ValueError, match="pairwise has no use"):
        GraphCutSegmenter(pairwise=[[0, 2], [2, 0]]).segment(IMAGE, box=BOX)


@each
def test_a_masked_array_equals_negative_seeds(Segmenter):
    hidden = (Y > 55) | ((X == 30) & (Y > 20))
    colours = np.dstack([IMAGE, np.where(hidden, np.nan, IMAGE.T)])
    labels = Segmenter().segment(np.ma.masked_invalid(colours), SEEDS)
    expected = Segmenter().segment(colours, np.where(hidden, -1, SEEDS.astype(int)))
    assert_array_equal(labels, expected)
    assert (labels[hidden] == -1).all() and overlap(labels, DISC & ~hidden) > 0.95


def test_masked_seeds_are_unknown():
    seeds = np.ma.masked_array(np.where(SEEDS > 0, SEEDS, 9), mask=SEEDS == 0)
    assert overlap(GraphCutSegmenter().segment(IMAGE, seeds), DISC) > 0.98


def test_a_label_that_lies_wholly_under_the_mask_warns():
    seeds = SEEDS.copy()
    seeds[60, 5] = 3
    with pytest.warns(UserWarning, match=r"label\(s\) \[3\] lie on masked pixels"):
        GraphCutSegmenter().segment(np.ma.masked_array(IMAGE, Y > 55), seeds)


def test_the_builders_leave_out_masked_pixels():
    image = np.ma.masked_invalid(np.where(Y > 55, np.nan, IMAGE))
    assert_array_equal(image_to_samples(image)[0], image_to_samples(IMAGE[:56])[0])
    assert (grid_graph(image) != grid_graph(IMAGE[:56])).nnz == 0
    assert (grid_graph(image, mask=X < 9) != grid_graph(IMAGE[:56, :9])).nnz == 0


@each
def test_one_label_alone_warns(Segmenter):
    with pytest.warns(UserWarning, match="only the label 1"):
        assert Segmenter().segment(IMAGE, SEEDS == 1).all()


@pytest.mark.parametrize("marks", [{"seeds": SEEDS}, {"box": BOX}])
@pytest.mark.parametrize("unit", [1e-9, 0.3, 1e6])
def test_the_cut_hears_a_band_in_any_units(marks, unit):
    others = np.random.default_rng(2).normal(size=(2, *DISC.shape))
    image = np.dstack([unit * IMAGE, 1000 + 100 * others[0], 300 + 5 * others[1]])
    assert overlap(GraphCutSegmenter().segment(image, **marks), DISC) > 0.95
