"""Graph learners on ordinal answers, and on ranks with gaps and weights."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import ndtri
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import sklearn_graphopt as go
from sklearn_graphopt.covariance._moments._ranks import RANK_METHODS

SELECTORS = [go.GraphicalLassoIC, go.NeighborhoodSelection, go.ISEE, go.DebiasedGraphicalLasso]
FOUR_POINTS = [0.6, 0.85, 0.95]


def chain(n, p, rho=0.5, seed=0):
    Z = np.random.default_rng(seed).normal(size=(n, p))
    for j in range(1, p):
        Z[:, j] = rho * Z[:, j - 1] + np.sqrt(1 - rho**2) * Z[:, j]
    return Z


def answers(Z, shares_below=FOUR_POINTS):
    return np.digitize(Z, ndtri(shares_below)) * 1.0


def with_gaps(X, share=0.15):
    return np.where(np.random.default_rng(1).random(X.shape) < share, np.nan, X)


def n_edges(model):
    return model.adjacency_.nnz // 2


def n_true(model):
    return np.count_nonzero(model.adjacency_.diagonal(1))


@pytest.mark.parametrize("method", RANK_METHODS)
@pytest.mark.parametrize("learner", SELECTORS)
@pytest.mark.parametrize("shares", [FOUR_POINTS, [0.9], [0.97]])
def test_independent_items_get_next_to_no_edges(learner, method, shares):
    tables = [chain(500, 15, 0, seed) for seed in range(4)]
    found = np.mean([n_edges(learner(covariance=method).fit(answers(Z, shares))) for Z in tables])
    # ISEE's own choice of threshold leaves about two of the 105 pairs among Gaussian columns too.
    assert found <= (4 if learner is go.ISEE else 1.5)


@pytest.mark.parametrize("method", RANK_METHODS)
@pytest.mark.parametrize("learner", SELECTORS)
@pytest.mark.parametrize("shares", [FOUR_POINTS, [0.75]])
def test_a_chain_of_items_with_gaps_is_found(learner, method, shares):
    model = learner(covariance=method).fit(with_gaps(answers(chain(1500, 10), shares), 0.1))
    assert n_true(model) == 9
    assert n_edges(model) <= 15


@pytest.mark.parametrize("method", RANK_METHODS)
@pytest.mark.parametrize("learner", SELECTORS)
@pytest.mark.parametrize(("n", "n_endorsed"), [(800, 1), (800, 6), (5000, 1)])
def test_one_rare_item_neither_hides_the_chain_nor_joins_it(learner, method, n, n_endorsed):
    model = learner(covariance=method).fit(np.c_[answers(chain(n, 8)), np.arange(n) < n_endorsed])
    assert n_true(model) == 7
    assert not model.adjacency_.toarray()[-1].any()


@pytest.mark.parametrize("method", ["spearman", "kendall", "polychoric"])
def test_rounding_joins_no_second_neighbours_however_many_rows(method):
    model = go.GraphicalLassoIC(covariance=method).fit(answers(chain(20_000, 6, 0.7), [0.6]))
    assert n_edges(model) == n_true(model) == 5


@pytest.mark.parametrize("method", RANK_METHODS)
@pytest.mark.parametrize(
    "model",
    [go.GraphicalLasso(0.01), go.GraphicalLassoQuadratic(0.1), go.NeighborhoodSelection(0.1)],
)
def test_indefinite_correlations_still_give_a_valid_fit(model, method):
    X = with_gaps(answers(chain(40, 25), [0.6]), 0.2)
    assert np.isfinite(clone(model).set_params(covariance=method, missing="auto").fit(X).score(X))


@pytest.mark.parametrize("method", RANK_METHODS)
def test_cross_validation_takes_gaps_and_an_answer_that_one_fold_never_saw(method):
    X = with_gaps(answers(chain(400, 6)))
    X[7, 0] = 9
    model = go.GraphicalLasso(covariance=method, missing="pairwise")
    search = GridSearchCV(model, {"alpha": [0.1, 0.9]}).fit(X)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    assert n_true(search.best_estimator_) == 5


@pytest.mark.parametrize("method", RANK_METHODS)
def test_a_model_of_weighted_rows_answers_as_one_of_repeated_rows(method):
    X, rng = chain(90, 5), np.random.default_rng(0)
    X[:, :3] = answers(X[:, :3])
    X, weights = with_gaps(X), rng.integers(0, 4, 90)
    model = go.GraphicalLasso(0.1, covariance=method, missing="pairwise", tol=1e-10)
    expected = clone(model).fit(rng.permutation(np.repeat(X, weights, axis=0)))
    model = pickle.loads(pickle.dumps(model.fit(X, sample_weight=weights)))
    for name in ("score", "transform", "predict", "mahalanobis"):
        assert_allclose(getattr(model, name)(X), getattr(expected, name)(X), atol=1e-6)


def test_the_score_of_a_row_with_a_gap_is_that_of_its_normal_scores():
    X = with_gaps(np.exp(chain(200, 2)))
    model = go.GraphicalLasso(0.1, covariance="spearman", missing="pairwise").fit(X)
    values = X[~np.isnan(X[:, 0]), 0]
    z = stats.zscore(ndtri(stats.rankdata(values) / (len(values) + 1)))
    expected = stats.norm(scale=np.sqrt(model.covariance_[0, 0])).logpdf(z).mean()
    assert model.score(np.c_[values, np.full_like(values, np.nan)]) == pytest.approx(expected)


@pytest.mark.parametrize("learner", [go.GraphicalLassoBCD, go.NeighborhoodSelection, go.ISEE])
def test_gaps_are_filled_with_the_answers_of_the_scale(learner):
    scale = np.array([1.0, 2, 5, 10])
    X = scale[answers(chain(1000, 6, 0.85), [0.3, 0.5, 0.8]).astype(int)]
    is_gap = np.isnan(with_gaps(X))
    filled = learner(covariance="polychoric").fit(with_gaps(X)).predict(with_gaps(X))
    assert_array_equal(np.unique(filled), scale)
    assert np.mean(filled[is_gap] == X[is_gap]) > 0.55  # the commonest answer scores 0.3


def test_a_rare_answer_is_not_predicted_where_it_is_still_unlikely():
    X = answers(chain(5000, 2, 0.55), [0.95])
    assert X[X[:, 0] == 1, 1].mean() < 0.4
    assert_array_equal(go.GraphicalLasso(0, covariance="polychoric").fit(X).predict(X), 0)


def test_measured_columns_beside_answers_keep_their_linear_model():
    X = np.exp(chain(300, 4) / 2)
    expected = go.GraphicalLasso(0.1, standardize=True).fit(X).predict(3 * X)
    assert_allclose(go.GraphicalLasso(0.1, covariance="polychoric").fit(X).predict(3 * X), expected)


@pytest.mark.parametrize("method", RANK_METHODS)
def test_ordered_categories_are_predicted_as_the_positions_of_their_labels(method):
    codes = answers(chain(500, 4, 0.8), [0.3, 0.7]).astype(int)
    frame = pd.DataFrame(codes).apply(
        lambda c: pd.Categorical.from_codes(c, ["low", "middle", "high"], ordered=True)
    )
    model = go.GraphicalLasso(covariance=method).fit(frame)
    assert_allclose(model.precision_, clone(model).fit(codes).precision_)
    assert_array_equal(np.unique(model.predict(frame)), [0, 1, 2])


def test_a_model_stored_without_details_interpolates_between_tied_values():
    X = answers(chain(200, 3))
    model = go.GraphicalLasso(0.1, covariance="nonparanormal").fit(X)
    expected = model.predict(X)
    del model._margin_details
    assert_array_equal(model.predict(X), expected)
    assert len(np.unique(expected)) > 4
