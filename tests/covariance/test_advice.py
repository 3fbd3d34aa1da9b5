"""Warnings for a fit that is probably not what was meant, and the count of samples."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.datasets import load_breast_cancer, load_diabetes, load_iris, load_wine

import sklearn_graphopt as go
from gaussian_cases import chain_data, factor_data, standardised
from sklearn_graphopt._utils._tables._counts import effective_count
from sklearn_graphopt._utils._tables._table import Table

FRAME = pd.DataFrame(chain_data(0, 300, 6), columns=list("abcdef"))
each_learner = pytest.mark.parametrize(
    "model",
    [
        go.GraphicalLasso(0.05),
        go.GraphicalLasso(0.05, sparse_output=True),
        go.GraphicalLassoADMM(0.05),
        go.GraphicalLassoIC(),
        go.GraphicalLassoCV(n_refinements=1),
        go.GraphicalLassoStARS(n_subsamples=4, random_state=0),
    ],
    ids=repr,
)


def said(model, X, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X, **options)
    return " ".join(str(warning.message) for warning in caught)


def autoregression(seed, n, p, coefficient):
    noise = np.random.default_rng(seed).normal(size=(n + 100, p))
    return standardised(lfilter([1], [1, -coefficient], noise, axis=0)[100:])


@each_learner
def test_unequal_units_are_named_with_their_cure(model):
    frame = FRAME * [1, 1, 300, 1, 1, 0.5]
    message = said(model, frame)
    assert all(word in message for word in ("'c'", "'f'", "standardize=True"))
    assert "standardize" not in said(
        type(model)(**model.get_params() | {"standardize": True}), frame
    )


def test_units_do_not_matter_without_a_common_penalty():
    X = FRAME.to_numpy() * [1, 1, 300, 1, 1, 0.5]
    assert said(go.GraphicalLasso(0), X) == ""
    assert said(go.GraphicalLasso(0.1 * np.outer(X.std(axis=0), X.std(axis=0))), X) == ""


@each_learner
@pytest.mark.parametrize("parts", [["c"], ["a", "b", "e"]])
def test_a_copy_or_a_total_is_named(model, parts):
    frame = FRAME.assign(total=FRAME[parts].mean(axis=1)).astype(np.float32)
    named = said(model, frame).partition(" are collinear")[0]
    assert {name for name in frame if repr(name) in named} == {"total", *parts}


@pytest.mark.parametrize("shape", [(20, 40), (300, 40), (300, 6)])
def test_a_copy_is_named_in_a_wide_table_and_among_gaps(shape):
    X = chain_data(0, *shape)
    X[:, 5] = 1 - 2 * X[:, 2]
    X[np.random.default_rng(0).random(shape) < 0.1] = np.nan
    assert "columns 5 and 2 are collinear" in said(go.GraphicalLassoIC(), X)


def test_columns_that_agree_only_in_the_first_rows_are_not_collinear():
    X = chain_data(0, 300, 4)
    X[:100, 3] = X[:100, 0]
    assert "collinear" not in said(go.GraphicalLassoIC(), X)


@each_learner
def test_a_covariance_passed_as_samples_is_remarked(model):
    assert "precomputed" in said(model, np.cov(chain_data(0, 100, 12).T))
    assert "precomputed" not in said(model, np.abs(chain_data(0, 12, 12)))


@pytest.mark.parametrize("sparse_output", [False, True])
def test_a_default_penalty_above_every_covariance_is_remarked(sparse_output):
    returns = 0.02 * FRAME
    assert "default alpha" in said(go.GraphicalLasso(sparse_output=sparse_output), returns)
    for options in ({"alpha": 0.02}, {"standardize": True}):
        assert said(go.GraphicalLasso(sparse_output=sparse_output, **options), returns) == ""


def test_uncorrelated_columns_may_have_an_empty_graph_at_the_default():
    orthogonal = np.linalg.qr(standardised(chain_data(0, 50, 4)))[0]
    assert said(go.GraphicalLasso(), standardised(orthogonal)) == ""


@pytest.mark.parametrize("coefficient", [0, 0.5, 0.8, -0.6])
def test_the_effective_count_is_that_of_an_autoregression(coefficient):
    expected = 4000 * (1 - coefficient**2) / (1 + coefficient**2)
    X = autoregression(0, 4000, 12, coefficient)
    assert effective_count(Table(X)) == pytest.approx(expected, rel=0.06)
    X[np.random.default_rng(0).random(X.shape) < 0.2] = np.nan
    assert effective_count(Table(1e200 * X, has_gaps=True)) == pytest.approx(expected, rel=0.06)


def test_a_common_factor_does_not_lower_the_effective_count():
    assert effective_count(Table(factor_data(0, 1000, 30, n_factors=1))) > 880


def test_the_effective_count_under_weights_is_that_of_kish():
    weights = np.random.default_rng(0).exponential(size=2000)
    model = go.GraphicalLassoIC(n_samples="effective")
    model.fit(chain_data(0, 2000, 10), sample_weight=weights / weights.sum())
    assert model.n_samples_ == pytest.approx(weights.sum() ** 2 / (weights @ weights), rel=0.03)


def test_weights_that_sum_to_one_are_no_count():
    with pytest.raises(ValueError, match=r"sums to only 1.*n_samples"):
        go.GraphicalLassoIC().fit(FRAME, sample_weight=np.full(300, 1 / 300))


def test_dependent_rows_are_remarked_unless_a_count_is_given():
    X = autoregression(0, 300, 8, 0.7)
    assert "n_samples='effective'" in said(go.GraphicalLassoIC(), X)
    assert said(go.GraphicalLassoIC(n_samples="effective"), X) == ""
    assert said(go.GraphicalLassoIC(n_samples=90.5), X) == ""


def test_series_that_oscillate_or_fill_only_half_the_table_are_remarked():
    alternating = autoregression(0, 300, 8, -0.8)
    half = np.c_[autoregression(0, 300, 4, 0.9), chain_data(0, 300, 4)]
    with_gaps = np.where(np.random.default_rng(0).random(half.shape) < 0.2, np.nan, alternating)
    for X in (alternating, half, with_gaps):
        assert "n_samples='effective'" in said(go.GraphicalLassoIC(), X)


def test_stability_remarks_a_graph_that_it_cut_short():
    links = 0.5 ** np.abs(np.subtract.outer(range(8), range(8)))
    n_with_an_edge = 0
    for seed in range(6):
        X = np.random.default_rng(seed).normal(size=(300, 8)) @ np.linalg.cholesky(links).T
        model = go.GraphicalLassoStARS(random_state=0)
        assert "already unstable" in said(model, X)
        n_with_an_edge += model.adjacency_.nnz > 0
    assert n_with_an_edge > 0
    X = np.random.default_rng(0).normal(size=(500, 8))
    X[:, 1] += X[:, 0]  # here one edge is all there is
    assert said(model, X) == "" and model.adjacency_[0, 1] > 0


def test_a_table_sorted_by_one_column_is_no_series():
    X = chain_data(0, 300, 3)
    assert said(go.GraphicalLassoIC(), X[X[:, 0].argsort()]) == ""


@pytest.mark.parametrize("n", [100, 2000])
def test_random_walks_of_any_length_are_worth_about_four_samples(n):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 100)).cumsum(axis=0)
    expected = 1 / np.mean(np.corrcoef(X.T)[np.triu_indices(100, 1)] ** 2)
    assert 3 < expected < 6
    assert effective_count(Table(X)) == pytest.approx(expected, rel=0.2)
    assert go.NeighborhoodSelection(n_samples="effective").fit(X).adjacency_.nnz < 0.01 * 100**2
    X[rng.random(X.shape) < 0.2] = np.nan
    assert effective_count(Table(X, has_gaps=True)) == pytest.approx(expected, rel=0.2)


def test_independent_rows_are_never_called_dependent():
    for seed in range(40):
        X = chain_data(seed, 15 + 3 * seed, 2 + seed % 3)
        assert "Neighbouring rows" not in said(go.GraphicalLassoIC(alphas=[0.3]), X)


@pytest.mark.parametrize("load", [load_breast_cancer, load_diabetes, load_iris, load_wine])
def test_standardised_real_tables_get_no_warning(load):
    X = standardised(load().data)
    assert said(go.GraphicalLasso(), X) == said(go.GraphicalLassoIC(), X) == ""
