"""A grid search by each estimator's own score avoids the absurd ends of a wide grid."""

import numpy as np
import pytest
from sklearn.datasets import make_blobs
from sklearn.model_selection import GridSearchCV

import sklearn_graphopt as go
from sklearn_graphopt import datasets
from sklearn_graphopt.graph import image_to_samples
from sklearn_graphopt.model_selection import LabeledKFold


def chosen(model, name, grid, *data, cv=2, **options):
    search = GridSearchCV(model, {name: grid}, cv=cv, refit=False, error_score="raise", **options)
    return search.fit(*data).best_params_[name]


GAUSSIAN = [n for n in go.covariance.__all__ if "alpha" in dir(getattr(go, n, tuple)())]
assert "GraphicalLasso" in GAUSSIAN  # or the test below could pass on no learner at all


@pytest.mark.parametrize("name", [*GAUSSIAN, "GeneralizedLaplacian"])
def test_gaussian_learners_choose_a_moderate_penalty(name):
    X, _ = datasets.make_gaussian_graph(50, 16, random_state=0)
    if name == "ISEE":  # whose sparsity comes from its threshold
        assert chosen(go.ISEE(random_state=0), "threshold", [0, 0.4, 1.0], X) == 0.4
    elif name == "DebiasedGraphicalLasso":  # whose penalty only selects, and so must be heavier
        assert chosen(go.DebiasedGraphicalLasso(), "alpha", [1e-3, 0.4, 5.0], X) == 0.4
    else:
        assert chosen(getattr(go, name)(), "alpha", [1e-3, 0.1, 5.0], X) == 0.1


@pytest.mark.parametrize("name", ["LaplacianNewton", "LaplacianADMM", "LaplacianMM"])
def test_laplacian_learners_choose_a_moderate_alpha(name):
    X, _ = datasets.make_laplacian_signals(12, 12, random_state=0)
    assert chosen(getattr(go, name)(), "alpha", [0.0, 0.01, 10.0], X) == 0.01


def noisy_steps():
    clean = np.tile(np.repeat([-1.0, 1.0, -1.0, 1.0], 15), (4, 1))
    return clean + 0.8 * np.random.default_rng(0).normal(size=clean.shape), clean


@pytest.mark.parametrize("labelled", [False, True])
def test_the_denoiser_chooses_a_moderate_alpha(labelled):
    data = noisy_steps()[: 1 + labelled]
    assert chosen(go.TotalVariationDenoiser(), "alpha", [1e-3, 1.0, 100.0], *data) == 1.0


@pytest.mark.parametrize(
    "name",
    [
        "GraphCutMRF",
        "DualDecompositionMRF",
        "MinNormPoint",
        "SubmodularDecomposition",
        "LogSupermodularInference",
    ],
)
def test_labellers_choose_a_moderate_alpha(name):
    costs, clean = noisy_steps()
    options = {} if name.endswith("MRF") else {"scoring": "accuracy"}
    model = getattr(go, name)()
    assert chosen(model, "alpha", [1e-3, 1.5, 100.0], costs, clean < 0, **options) == 1.5


def test_the_balanced_cut_chooses_a_least_size_that_allows_the_true_clusters():
    X, _ = make_blobs([240, 80], centers=[[0, 0], [4.5, 0]], random_state=0)
    model = go.AdaptiveTVBalancedCut(n_init=2, random_state=0)
    assert chosen(model, "min_cluster_size", [80, 10, 70], X) == 10


def test_segmenters_choose_a_beta_that_sees_the_contrast():
    image, _, truth = datasets.make_seeded_image((24, 24), noise=0.1, random_state=0)
    seeds = truth * (np.random.default_rng(0).random(truth.shape) < 0.06)
    blind = go.GraphCutSegmenter(10.0, affinity="grid", color_weight=0)
    for model in (go.RandomWalkerSegmenter(affinity="grid"), blind):
        data = image_to_samples(image, seeds)
        assert chosen(model, "beta", [0.0, 3.0], *data, cv=LabeledKFold(3)) == 3.0
