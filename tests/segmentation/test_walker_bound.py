"""The random walker's error bound, hand-over and features."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits, make_moons
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from sklearn_graphopt import RandomWalkerSegmenter
from sklearn_graphopt.graph import knn_graph
from sklearn_graphopt.graph._solvers._linear import _auto

X, DIGIT = load_digits(return_X_y=True)
GRAPH, Y = knn_graph(X[:600], 7), np.where(np.arange(600) < 30, DIGIT[:600], -1)


def walker(**options):
    return RandomWalkerSegmenter(affinity="precomputed", **options)


def distance(first, second):
    return np.abs(first.label_distributions_ - second.label_distributions_).max()


@pytest.mark.parametrize("normalise", [False, True, "level"])
@pytest.mark.parametrize("tol", [1e-1, 1e-5, 1e-9])
def test_conjugate_gradients_prove_tol_on_digits(tol, normalise):
    exact = walker(solver="direct", tol=1e-11, mass_normalization=normalise).fit(GRAPH, Y)
    model = walker(solver="iterative", tol=tol, mass_normalization=normalise).fit(GRAPH, Y)
    assert distance(model, exact) <= model.error_bound_ + exact.error_bound_
    assert model.error_bound_ <= tol
    assert model.handovers_ == exact.handovers_ == {}


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_region_that_hangs_by_the_weakest_links_is_proven_too(solver):
    image, seeds = np.zeros((60, 60)), np.zeros((60, 60), dtype=int)
    image[15:45, 15:45] = 1
    seeds[:, 0], seeds[:, -1] = 1, 2
    model = RandomWalkerSegmenter(solver=solver, tol=1e-9)
    model.segment(image, seeds)
    probabilities = model.label_distributions_[:, 0].reshape(60, 60)
    # By symmetry, the probabilities of a pixel and of its mirror image add up to one.
    assert (
        np.abs(probabilities + probabilities[:, ::-1] - 1).max() <= 2 * model.error_bound_ <= 2e-9
    )


def test_elimination_takes_over_unless_told_not_to(monkeypatch):
    monkeypatch.setattr(_auto, "_break_even_flops", lambda problem: -1.0)
    # The triangle in the middle hangs by edges that conjugate gradients cannot see beside its own.
    graph = np.diag([3e-60, 0.7, 0.9, 1e-60], 1)
    graph[1, 3] = 0.3
    graph, y = graph + graph.T, [0, -1, -1, -1, 1]
    model = walker(tol=1e-12, mass_normalization=False).fit(graph, y)
    assert (model.handovers_, model.n_iter_) == ({"elimination": 1}, 0)
    assert_allclose(model.label_distributions_[1:4, 0], 0.75, atol=1e-12)
    with pytest.warns(ConvergenceWarning, match="is at most"):
        model.set_params(handover=False).fit(graph, y)
    assert model.handovers_ == {}
    assert np.abs(model.label_distributions_[1:4, 0] - 0.75).max() <= model.error_bound_
    with pytest.raises(TypeError, match="handover"):
        walker(handover="no").fit(graph, y)


def test_a_tol_that_rounding_forbids_causes_a_warning_with_the_bound():
    with pytest.warns(ConvergenceWarning, match="After elimination"):
        model = walker(solver="direct", tol=1e-18).fit(GRAPH, Y)
    assert 1e-18 < model.error_bound_ < 1e-11


def test_a_callback_stops_conjugate_gradients_with_a_true_bound(monkeypatch):
    callbacks = pytest.importorskip("sklearn.callback")
    monkeypatch.setattr(_auto, "_break_even_flops", lambda problem: -1.0)

    class StopAtTen(callbacks.FitCallback):
        n_steps = 0

        def setup(self, estimator, context): ...
        def teardown(self, estimator, context): ...
        def on_fit_task_begin(self, estimator, context): ...

        def on_fit_task_end(self, estimator, context):
            self.n_steps += context.task_name == "iteration"
            return self.n_steps == 10

    with pytest.warns(ConvergenceWarning, match="A callback stopped it"):
        model = walker().set_callbacks(StopAtTen()).fit(GRAPH, Y)
    assert (model.n_iter_, model.handovers_) == (10, {})
    assert 0 < distance(model, walker(solver="direct").fit(GRAPH, Y)) <= model.error_bound_ < 0.5


def test_fit_transform_agrees_with_transform_on_seeds_duplicates_and_given_graphs():
    table, y = np.r_[X[:200], X[:1]], np.r_[Y[:200], 5]
    for model, data, labels in ((RandomWalkerSegmenter(), table, y), (walker(), GRAPH, Y)):
        features = model.fit_transform(data, labels)
        assert_array_equal(features, model.transform(data))
        assert_array_equal(features, model.predict_proba(data))
    features = RandomWalkerSegmenter().fit_transform(table, y)
    assert_array_equal(features[1:30], np.eye(10)[DIGIT[1:30]])
    assert_array_equal(features[0, [0, 5]], 0.5)


def test_the_features_have_names_and_feed_a_pipeline():
    points, y = make_moons(300, noise=0.05, random_state=0)
    frame = pd.DataFrame(points, columns=["a", "b"], index=np.arange(300) + 7)
    pipeline = make_pipeline(RandomWalkerSegmenter(), LogisticRegression())
    pipeline.set_output(transform="pandas").fit(frame[:200], y[:200])
    assert pipeline.score(frame[200:], y[200:]) == 1
    features = pipeline[0].transform(frame)
    assert list(features.columns) == ["randomwalkersegmenter0", "randomwalkersegmenter1"]
    assert features.index.equals(frame.index)
    assert isinstance(pipeline[0].predict_proba(frame), np.ndarray)


def test_a_walker_of_format_1_claims_nothing_and_transforms():
    stored = Path(__file__).parents[1] / "stored" / "format_1.pickle.gz"
    case = pickle.loads(gzip.decompress(stored.read_bytes()))["RandomWalkerSegmenter"]
    model = pickle.loads(case["pickle"])
    assert (model.error_bound_, model.handover, model.handovers_) == (1, True, None)
    assert_allclose(model.transform(case["X"]), case["answers"]["predict_proba"])
    assert len(model.get_feature_names_out()) == 2
