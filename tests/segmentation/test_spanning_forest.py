"""The spanning forest against SciPy's spanning tree, a plain Prim's method, and drawn scenes."""

import heapq
import pickle
import tracemalloc
from itertools import count, product

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.ndimage import gaussian_filter
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial.distance import pdist
from sklearn.datasets import make_moons

from sklearn_graphopt import SpanningForestSegmenter
from sklearn_graphopt.graph import image_to_samples
from sklearn_graphopt.segmentation._solvers._forest import _prim

DISC = np.hypot(*(np.indices((96, 96)) - 48)) < 24
NOISE = np.random.default_rng(0).normal(size=DISC.shape)
SEEDS = np.zeros(DISC.shape, int)
SEEDS[48, 40:56], SEEDS[6, 15:80] = 1, 2


def overlap(labels, truth):
    return ((labels == 1) & truth).sum() / ((labels == 1) | truth).sum()


def scipy_forest(ends, lengths, labels):
    """The total and the labels of the minimum spanning tree, with a root tied to all the seeds."""
    n, seeds = len(labels), np.flatnonzero(labels > 0)
    # SciPy reads a zero as no edge, so it is given ranks.
    distinct, ranks = np.unique(lengths, return_inverse=True)
    ends = np.vstack([ends, np.column_stack([seeds, np.full(len(seeds), n)])]).astype(np.intc)
    ranks = np.append(ranks + 2.0, np.ones(len(seeds)))
    tree = minimum_spanning_tree(sparse.csr_matrix((ranks, ends.T), shape=(n + 1, n + 1)))
    forest = tree[:n, :n].tocoo()
    trees = connected_components(forest, directed=False)[1]
    of_tree = np.full(n, -1)
    of_tree[trees[seeds]] = labels[seeds]
    found = of_tree[trees]
    return distinct[forest.data[found[forest.row] > 0].astype(int) - 2].sum(), found


def pixel_edges(image, marks, diagonals=False, spacing=None):
    """The edges and their lengths, as the docstring states them. The image has channels."""
    spacing = np.ones(marks.ndim) if spacing is None else np.array(spacing) / min(spacing)
    places = np.argwhere(marks >= 0)
    ends, lengths = [], []
    for step in product((-1, 0, 1), repeat=marks.ndim):
        if step > (0,) * marks.ndim and (diagonals or np.abs(step).sum() == 1):
            first = places[((places + step >= 0) & (places + step < marks.shape)).all(axis=1)]
            first = first[marks[tuple((first + step).T)] >= 0]
            pair = tuple(first.T), tuple((first + step).T)
            ends.append(np.column_stack([np.ravel_multi_index(end, marks.shape) for end in pair]))
            change = np.linalg.norm(image[pair[0]] - image[pair[1]], axis=1)
            lengths.append(change / np.linalg.norm(step * spacing))
    return np.vstack(ends), np.concatenate(lengths)


def random_marks(rng, shape, masked=0.0):
    marks = np.where(rng.random(shape) < masked, -1, 0)
    marks.flat[rng.choice(marks.size, 6, replace=False)] = [1, 2, 3, 1, 2, 7]
    return marks


@pytest.mark.filterwarnings("ignore:.*unreachable")
@pytest.mark.parametrize("shape", [(40,), (1, 30), (25, 2), (31, 37), (9, 1, 8), (7, 9, 11)])
@pytest.mark.parametrize(("diagonals", "n_channels", "masked"), [(0, 1, 0), (1, 3, 0), (0, 2, 0.3)])
def test_on_a_grid_it_is_scipys_tree(shape, diagonals, n_channels, masked):
    rng = np.random.default_rng(0)
    image, marks = rng.normal(size=(*shape, n_channels)), random_marks(rng, shape, masked)
    spacing = rng.uniform(1, 3, len(shape))
    neighbours = 3 ** len(shape) - 1 if diagonals else None
    model = SpanningForestSegmenter(blur=0, grid_neighbors=neighbours)
    labels = model.segment(image, marks, spacing=spacing)
    total, expected = scipy_forest(*pixel_edges(image, marks, diagonals, spacing), marks.ravel())
    assert_array_equal(labels.ravel(), expected)
    assert model.forest_weight_ == pytest.approx(total, rel=1e-12)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.integers(4, size=shape),
        lambda rng, shape: rng.integers(2**16, size=shape),
        lambda rng, shape: np.exp(30 * rng.normal(size=shape)),
        lambda rng, shape: np.indices(shape).sum(axis=0) + 1e-9 * rng.normal(size=shape),
    ],
    ids=["ties", "16 bits", "all sizes", "nearly equal lengths"],
)
def test_the_total_is_least_however_the_lengths_are_spread(draw):
    rng = np.random.default_rng(1)
    image, marks = draw(rng, (30, 30, 30)), random_marks(rng, (30, 30, 30))
    model = SpanningForestSegmenter(blur=0)
    labels = model.segment(image, marks).ravel()
    ends, lengths = pixel_edges(image[..., None], marks)
    total, _ = scipy_forest(ends, lengths, marks.ravel())
    assert model.forest_weight_ == pytest.approx(total, rel=1e-13)
    # The regions hold such a forest: it needs no edge between two of them.
    is_within = labels[ends[:, 0]] == labels[ends[:, 1]]
    within, found = scipy_forest(ends[is_within], lengths[is_within], marks.ravel())
    assert within == pytest.approx(total, rel=1e-13)
    assert_array_equal(found, labels)


@pytest.mark.parametrize("seed", range(5))
def test_of_equal_edges_the_first_found_is_taken(seed):
    """Few distinct weights, so close that the queue has them all in one or two buckets."""
    rng = np.random.default_rng(seed)
    n = 300
    weights = np.triu((rng.random((n, n)) < 0.04) * (1 + rng.integers(8, size=(n, n)) / 999), 1)
    weights += weights.T
    y = np.where(np.arange(n) % 30 == 0, np.arange(n) // 30, -1)
    expected, heap, arrival = y.copy(), [], count()

    def offer(node):
        for other in np.flatnonzero(weights[node]):
            heapq.heappush(heap, (-weights[node, other], next(arrival), other, expected[node]))

    for node in np.flatnonzero(y >= 0):
        offer(node)
    while heap:
        *_, node, label = heapq.heappop(heap)
        if expected[node] < 0:
            expected[node] = label
            offer(node)
    model = SpanningForestSegmenter(affinity="precomputed").fit(weights, y)
    assert_array_equal(model.transduction_, expected)


def test_on_given_weights_it_is_the_heaviest_forest():
    rng = np.random.default_rng(0)
    upper = sparse.triu(sparse.random(200, 200, 0.02, random_state=0), 1)
    marks = random_marks(rng, 200)
    with pytest.warns(UserWarning, match="unreachable"):
        model = SpanningForestSegmenter(affinity="precomputed").fit(
            upper + upper.T, np.where(marks > 0, marks, -1)
        )
    total, expected = scipy_forest(np.column_stack([upper.row, upper.col]), -upper.data, marks)
    assert_array_equal(model.transduction_, expected)
    assert model.forest_weight_ == pytest.approx(-total)


@pytest.mark.parametrize("weight", [5e-324, 1.9, 1e300])
def test_weights_that_differ_in_the_last_bit_are_told_apart(weight):
    for left, right in [(weight, np.nextafter(weight, np.inf))[::way] for way in (1, -1)]:
        path = np.array([[0, left, 0], [left, 0, right], [0, right, 0]])
        model = SpanningForestSegmenter(affinity="precomputed").fit(path, [0, -1, 1])
        assert model.transduction_[1] == (right > left)


@pytest.mark.parametrize("metric", ["euclidean", "cityblock"])
@pytest.mark.parametrize("options", [{"affinity": "rbf"}, {"n_neighbors": 20}])
def test_on_a_table_it_is_the_tree_of_the_distances(metric, options):
    rng = np.random.default_rng(0)
    X, marks = 40 * rng.random((120, 3)), random_marks(rng, 120)
    model = SpanningForestSegmenter(metric=metric, **options).fit(X, np.where(marks, marks, -1))
    total, expected = scipy_forest(np.transpose(np.triu_indices(120, 1)), pdist(X, metric), marks)
    assert_array_equal(model.transduction_, expected)
    assert model.forest_weight_ == pytest.approx(total)


def test_one_seed_labels_each_moon_and_new_rows():
    X, truth = make_moons(500, noise=0.05, random_state=0)
    names = np.array(["upper", "lower"], dtype=object)[truth]
    y = np.full(400, -1, dtype=object)
    firsts = np.unique(truth, return_index=True)[1]
    y[firsts] = names[firsts]
    model = SpanningForestSegmenter().fit(X[:400], y)
    assert_array_equal(model.transduction_, names[:400])
    assert model.score(X[400:], names[400:]) == 1


@pytest.mark.parametrize("masked", [False, True])
def test_touching_cells_split_at_the_neck_in_little_memory(masked):
    y, x = np.indices((480, 480))
    y, x = y % 24 - 12, x % 48
    cells = (np.hypot(y, x - 15) < 10) | (np.hypot(y, x - 32) < 10)
    seeds = np.where(cells, 0, -1 if masked else 401)
    seeds[(y == 0) & ((x == 15) | (x == 32))] = 1 + np.arange(400)
    tracemalloc.start()
    labels = SpanningForestSegmenter().segment(cells, seeds)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    expected = np.kron(1 + np.arange(400).reshape(20, 20), np.ones((24, 24), int))
    assert_array_equal(labels[cells], expected[cells])
    assert peak < 60 * cells.size


def test_a_plateau_goes_to_the_seed_that_is_fewest_steps_away():
    marks = random_marks(np.random.default_rng(0), (12, 13, 14))
    labels = SpanningForestSegmenter().segment(np.ones(marks.shape), marks)
    steps = np.abs(np.argwhere(labels)[:, None] - np.argwhere(marks)).sum(axis=2)
    is_own = labels.reshape(-1, 1) == marks[marks > 0]
    assert_array_equal(steps.min(axis=1, where=is_own, initial=99), steps.min(axis=1))


@pytest.mark.parametrize("noise", [0.1, 0.3, 0.5, 0.8])
def test_noise_is_blurred_as_far_as_it_needs(noise):
    model = SpanningForestSegmenter()
    assert overlap(model.segment(DISC + noise * NOISE, SEEDS), DISC) > 0.9
    assert (model.blur_ > 0) == (noise > 0.1)


def test_the_forest_is_that_of_the_blurred_image():
    image = DISC + 0.3 * NOISE
    model = SpanningForestSegmenter(blur=1.2, spacing=(2, 4))
    labels = model.segment(image, SEEDS)
    edges = pixel_edges(gaussian_filter(image, (1.2, 0.6))[..., None], SEEDS, spacing=(2, 4))
    total, expected = scipy_forest(*edges, SEEDS.ravel())
    assert_array_equal(labels.ravel(), expected)
    assert model.forest_weight_ == pytest.approx(total)


def test_a_line_of_one_pixel_survives_where_intensity_is_decisive():
    line = np.zeros(DISC.shape, bool)
    line[48, 5:90] = line[20:48, 89] = True
    assert overlap(SpanningForestSegmenter().segment(line + 0.05 * NOISE, SEEDS), line) == 1


def test_padding_and_a_hot_pixel_change_nothing():
    image = (300 + 100 * DISC + 10 * NOISE).astype(np.int16)
    image[90, 90], image[:, :2] = 32767, -3024
    assert overlap(SpanningForestSegmenter().segment(image, SEEDS), DISC) == 1


@pytest.mark.parametrize("unit", [2.0**-600, 1e-3, 2.0**600])
def test_units_change_only_the_total(unit):
    image = np.dstack([DISC + 0.4 * NOISE, DISC + 0.4 * NOISE.T])
    plain, scaled = SpanningForestSegmenter(), SpanningForestSegmenter()
    assert_array_equal(scaled.segment(unit * image, SEEDS), plain.segment(image, SEEDS))
    assert scaled.forest_weight_ / unit == pytest.approx(plain.forest_weight_)


def test_a_masked_array_a_mask_and_a_table_of_pixels_agree():
    image, marks = DISC + 0.3 * NOISE, SEEDS.copy()
    image[60:70, :50], marks[60:70, :50] = np.nan, -1
    labels = SpanningForestSegmenter().segment(np.ma.masked_invalid(image), SEEDS)
    assert overlap(labels, DISC & (marks >= 0)) > 0.95
    assert_array_equal(SpanningForestSegmenter().segment(image, marks), labels)
    X, y = image_to_samples(image, marks)
    order = np.random.default_rng(0).permutation(len(y))
    model = SpanningForestSegmenter(affinity="grid").fit(X[order], y[order])
    assert_array_equal(model.transduction_, labels[marks >= 0][order])
    assert_array_equal(model.predict(X[::50]), labels[marks >= 0][::50])


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.float32])
def test_a_narrow_image_predicts_as_its_values_do(dtype):
    image = (100 + 40 * DISC + 15 * NOISE).astype(dtype)
    narrow, wide = SpanningForestSegmenter(), SpanningForestSegmenter()
    labels = narrow.segment(image, SEEDS)
    assert_array_equal(labels, wide.segment(image.astype(float), SEEDS))
    X = image_to_samples(image)[0]
    assert_array_equal(narrow.predict(X), labels.ravel())
    new = np.column_stack([X[:, :2], X[::-1, 2]])
    assert_array_equal(narrow.predict(new), wide.predict(new))


def test_scattered_pixels_have_the_same_lengths_and_no_blur():
    X = [[0, 0, 0], [0, 1, 2], [0, 2, 7], [10**5, 10**5, 1], [10**5, 10**5 + 1, 4]]
    model = SpanningForestSegmenter(affinity="grid").fit(X, [0, -1, 1, 1, -1])
    assert model.transduction_.tolist() == [0, 0, 1, 1, 1]
    assert model.forest_weight_ == pytest.approx(2 + 3)
    with pytest.raises(ValueError, match="scattered"):
        model.set_params(blur=1).fit(X, [0, -1, 1, 1, -1])


@pytest.mark.parametrize("seeds", [None, SEEDS == 1], ids=["alone", "with a stroke"])
def test_a_box_holds_the_object(seeds):
    labels = SpanningForestSegmenter().segment(DISC + 0.1 * NOISE, seeds, box=np.s_[18:78, 18:78])
    assert_array_equal(labels, np.where(DISC, 1, 2))


def test_one_label_alone_warns():
    with pytest.warns(UserWarning, match="only the label 1"):
        assert SpanningForestSegmenter().segment(DISC + 0.1 * NOISE, SEEDS == 1).all()


def test_a_warm_start_equals_a_fresh_fit_and_is_not_pickled():
    image, seeds = DISC + 0.4 * NOISE, SEEDS.copy()
    warm, fresh = SpanningForestSegmenter(warm_start=True), SpanningForestSegmenter()
    warm.segment(image, seeds)
    for changed, place, value in [(seeds, (90, 5), 2), (seeds, (30, 48), 3), (image, (50,), 9)]:
        changed[place] = value
        assert_array_equal(warm.segment(image, seeds), fresh.segment(image, seeds))
        assert warm.forest_weight_ == fresh.forest_weight_
    assert len(pickle.dumps(warm)) < 1.01 * len(pickle.dumps(fresh))


def test_batches_are_reported_and_change_nothing(monkeypatch, capsys):
    image = np.round(5 * DISC + NOISE)
    expected = SpanningForestSegmenter().segment(image, SEEDS)
    monkeypatch.setattr(_prim, "_NODES_PER_BATCH", 50)
    assert_array_equal(SpanningForestSegmenter(verbose=True).segment(image, SEEDS), expected)
    assert "Batch 183 of 183, nodes left 0" in capsys.readouterr().out


@pytest.mark.parametrize("blur", [-1, 1e12, np.nan, np.inf, "none", None])
def test_a_bad_blur_is_refused(blur):
    with pytest.raises((ValueError, TypeError), match="blur"):
        SpanningForestSegmenter(blur=blur).segment(NOISE, SEEDS)


def test_a_blur_on_a_table_is_refused():
    with pytest.raises(ValueError, match="blur has an effect only on an image"):
        SpanningForestSegmenter(blur=1).fit(NOISE, np.arange(96) % 3 - 1)
