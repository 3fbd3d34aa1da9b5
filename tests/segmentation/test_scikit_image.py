"""`random_walker` against scikit-image's direct solve."""

import inspect
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage.segmentation import random_walker as peer

from sklearn_graphopt.segmentation import random_walker


def quietly(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*args, **options)


def problem(shape, seed=0, values=(1, 2, 3)):
    rng = np.random.default_rng(seed)
    image = 0.3 * rng.random(shape) + 0.6 * (np.indices(shape).sum(axis=0) > sum(shape) / 2)
    labels = np.zeros(shape, dtype=np.int16)
    labels.flat[rng.choice(labels.size, 3 * len(values), replace=False)] = 3 * list(values)
    return image, labels


def assert_same(image, labels, **options):
    before = labels.copy()
    expected = quietly(peer, image, labels, mode="bf", return_full_prob=True, **options)
    found = quietly(random_walker, image, labels, return_full_prob=True, **options)
    assert_allclose(found, expected, atol=1e-4)
    expected = quietly(peer, image, labels, mode="bf", **options)
    found = quietly(random_walker, image, labels, copy=False, **options)
    assert_array_equal(found, expected)
    assert found.dtype == expected.dtype
    assert_array_equal(labels, before)


def test_the_signature_is_the_same():
    def parameters(function):
        return [
            (p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()
        ]

    assert parameters(random_walker) == parameters(peer)


@pytest.mark.parametrize("shape", [(30, 41), (1, 25), (25, 1), (9, 10, 11), (12, 1, 13)])
@pytest.mark.parametrize("beta", [0, 130, 5000])
@pytest.mark.parametrize("spaced", [False, True])
def test_shapes_betas_and_spacings(shape, beta, spaced):
    assert_same(*problem(shape), beta=beta, spacing=(1, 2.5, 0.7)[: len(shape)] if spaced else None)


@pytest.mark.parametrize("shape", [(20, 22), (7, 8, 9)])
@pytest.mark.parametrize("channel_axis", [0, 1, -1])
def test_channels(shape, channel_axis):
    image = np.stack([problem(shape, seed)[0] for seed in range(3)], axis=channel_axis)
    assert_same(image, problem(shape)[1], channel_axis=channel_axis)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int16, bool])
def test_integer_images_are_scaled_by_their_type(dtype):
    image, labels = problem((20, 22))
    assert_same(
        (image > 0.5) if dtype is bool else (image * np.iinfo(dtype).max).astype(dtype), labels
    )


@pytest.mark.parametrize("values", [(2, 7, 40), (3, 5, -1), (1, 2, -4, -9)])
@pytest.mark.parametrize("dtype", [np.int8, np.int64, float])
def test_label_numbering_and_masks(values, dtype):
    image, labels = problem((20, 22), values=values)
    assert_same(image, labels.astype(dtype))


def test_a_single_label_fills_the_image():
    assert_array_equal(random_walker(*problem((9, 9), values=(4,))), 1)


def test_pixels_and_seeds_that_a_mask_cuts_off():
    image, labels = problem((20, 22))
    labels[10:16, 10:16] = labels[:3, :3] = -1
    labels[12:14, 12:14], labels[:2, :2] = 0, [[2, 0], [0, 0]]
    assert_same(image, labels)
    with pytest.warns(UserWarning, match="4 pixels are unreachable"):
        random_walker(image, labels)


@pytest.mark.parametrize(
    ("labels", "message"),
    [([[1, 2, 2], [1, -1, 5]], "only segments unlabeled"), ([[0, -1, 1], [0, -1, 2]], "isolated")],
)
def test_trivial_inputs(labels, message):
    assert_same(np.eye(2, 3), np.array(labels))
    with pytest.warns(UserWarning, match=message):
        random_walker(np.eye(2, 3), labels)


@pytest.mark.parametrize(
    ("shape", "labels", "options"),
    [
        ((4, 4), np.eye(4), {"mode": "fast"}),
        ((4, 4), np.eye(4), {"spacing": (1, 1, 1)}),
        ((4, 4), np.eye(4), {"channel_axis": -1}),
        ((4, 5), np.eye(4), {}),
        ((4,), np.ones(4), {}),
        ((4, 4), np.zeros((4, 4)), {}),
    ],
)
def test_the_same_inputs_are_refused_in_the_same_words(shape, labels, options):
    with pytest.raises(ValueError) as theirs:
        peer(np.ones(shape), labels, **options)
    with pytest.raises(ValueError, match=" ".join(str(theirs.value).split()[:4]).rstrip(".,")):
        random_walker(np.ones(shape), labels, **options)


def test_a_high_beta_keeps_probabilities():
    image = 0.25 * np.random.default_rng(0).normal(size=(32, 32))
    image[8:24, 8:24] += 1
    labels = np.zeros((32, 32), int)
    labels[15:17, 15:17], labels[:2, :2] = 1, 2
    probabilities = random_walker(image, labels, 1000, return_full_prob=True)
    assert probabilities.min() >= 0
    assert_allclose(probabilities.sum(axis=0), 1)
    assert np.bincount(random_walker(image, labels, 1000)[labels == 0]).tolist() == [0, 236, 780]


def test_float32_gives_the_labels_of_float64():
    image = np.arange(24) // 8 + 0.01 * np.random.default_rng(0).normal(size=(24, 24))
    labels = np.zeros((24, 24), int)
    labels[12, 3], labels[12, 20], labels[:3] = 1, 2, -1
    found = random_walker(image.astype(np.float32), labels, mode="bf")
    assert np.bincount(found[labels == 0]).tolist() == [0, 335, 167]


def test_a_constant_image_gives_a_linear_ramp():
    labels = np.zeros((6, 12), int)
    labels[:, 0], labels[:, -1] = 1, 2
    probabilities = random_walker(np.full((6, 12), 7.0), labels, return_full_prob=True)
    assert_allclose(probabilities[1], np.tile(np.linspace(0, 1, 12), (6, 1)), atol=1e-12)
