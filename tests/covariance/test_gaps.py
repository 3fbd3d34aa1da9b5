"""Tables with gaps: pairwise moments, EM, and a fitted model's methods."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal
from sklearn.exceptions import ConvergenceWarning

from gaussian_cases import chain_data, chain_f1, factor_data, penalty_matrix, standardised
from sklearn_graphopt import GraphicalLasso, GraphicalLassoADMM, GraphicalLassoIC
from sklearn_graphopt._utils._tables import _em
from sklearn_graphopt._utils._tables._pairwise import made_definite

pytestmark = pytest.mark.filterwarnings("error")
each_way = pytest.mark.parametrize("missing", ["pairwise", "em"])


def with_gaps(X, share=0.2, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def log_densities(X, mean, covariance):
    """Of the values in each row, by SciPy."""
    return [
        multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]).logpdf(row[seen])
        for row, seen in zip(X, ~np.isnan(X), strict=True)
        if seen.any()
    ]


def likelihood_gradients(X, mean, covariance):
    """Of minus twice the mean log-density, with respect to the mean and the precision."""
    by_mean, by_covariance = np.zeros_like(mean), np.zeros_like(covariance)
    for row, seen in zip(X, ~np.isnan(X), strict=True):
        inverse = np.linalg.inv(covariance[np.ix_(seen, seen)])
        pull = inverse @ (row - mean)[seen]
        by_mean[seen] -= 2 * pull
        by_covariance[np.ix_(seen, seen)] += inverse - np.outer(pull, pull)
    return by_mean / len(X), -covariance @ by_covariance @ covariance / len(X)


def test_a_drop_in_refuses_gaps_and_names_the_option():
    X = chain_data(0, 40, 3)
    model = GraphicalLasso(0.1).fit(X)
    X[7, 1] = np.nan
    for method in (model.score, model.transform, model.predict, model.fit):
        with pytest.raises(ValueError, match=r"NaN in column 1, first in row 7.*missing='em'"):
            method(X)


def test_pairwise_moments_are_the_correlations_and_variances_of_pandas():
    frame = pd.DataFrame(with_gaps(chain_data(0, 200, 5) * [1, 2, 3, 4, 5] + 1e6))
    model = GraphicalLasso(0, missing="pairwise").fit(frame)
    deviations = frame.std(ddof=0)
    assert_allclose(model.location_, frame.mean())
    assert_allclose(model.covariance_, frame.corr() * np.outer(deviations, deviations), rtol=1e-7)


def test_em_finds_the_closed_form_when_gaps_depend_on_another_column():
    """Anderson (1957): regress the column with gaps on the complete one."""
    x, y = chain_data(0, 400, 2, correlation=0.8).T
    seen = x < 0.3
    slope, intercept = np.polyfit(x[seen], y[seen], 1)
    noise = np.var(y[seen] - slope * x[seen])
    model = GraphicalLasso(0, missing="em", tol=1e-8).fit(np.c_[x, np.where(seen, y, np.nan)])
    expected = x.var() * np.outer([1, slope], [1, slope]) + np.diag([0, noise])
    assert_allclose(model.covariance_, expected, atol=1e-5)
    assert_allclose(model.location_, [x.mean(), intercept + slope * x.mean()], atol=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_em_ends_where_the_penalised_likelihood_of_the_values_is_stationary(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(30, 80), rng.integers(3, 12)
    X = with_gaps(standardised(factor_data(seed, n, p)), rng.uniform(0.05, 0.3), seed)
    X = X[~np.isnan(X).all(axis=1)]
    alpha, diagonal, centred = rng.uniform(0.03, 0.3), seed % 2 == 0, seed % 3 == 0
    estimator = GraphicalLassoADMM if seed == 7 else GraphicalLasso
    model = estimator(
        alpha, missing="em", tol=1e-8, penalize_diagonal=diagonal, assume_centered=centred
    ).fit(X)
    by_mean, by_precision = likelihood_gradients(X, model.location_, model.covariance_)
    P, A = model.precision_, penalty_matrix(model.precision_, alpha, diagonal)
    assert_allclose(model.location_ if centred else by_mean, 0, atol=1e-4)
    assert_allclose((by_precision + A * np.sign(P))[P != 0], 0, atol=1e-4)
    assert (np.abs(by_precision) <= A + 1e-4).all()


def test_em_warns_if_its_rounds_run_out(monkeypatch):
    monkeypatch.setattr(_em, "_MAX_ROUNDS", 2)
    with pytest.warns(ConvergenceWarning, match="EM did not converge"):
        GraphicalLasso(0.01, missing="em").fit(with_gaps(chain_data(0, 50, 5), 0.4))


@each_way
def test_a_chain_is_found_through_a_fifth_of_gaps(missing):
    X = chain_data(0, 500, 40, correlation=0.5)
    assert chain_f1(GraphicalLassoIC(missing=missing).fit(with_gaps(X)).adjacency_) > 0.95


@each_way
def test_empty_rows_change_nothing(missing):
    for X in (chain_data(0, 60, 4), with_gaps(chain_data(0, 60, 4))):
        padded = np.insert(X, [0, 5, 60], np.nan, axis=0)
        plain, other = (GraphicalLassoIC(missing=missing).fit(data) for data in (X, padded))
        assert_array_equal(other.precision_, plain.precision_)
        assert other.n_samples_ == plain.n_samples_
        assert other.score(padded) == plain.score(X)
        assert_allclose(other.predict(padded)[0], plain.location_)


@each_way
def test_the_units_do_not_matter(missing):
    X, units = with_gaps(chain_data(1, 80, 5)), np.array([1e-9, 1, 1e9, 3, 1e40])
    plain, other = (
        GraphicalLasso(0.1, missing=missing, standardize=True).fit(data) for data in (X, X * units)
    )
    assert_allclose(other.partial_correlation_, plain.partial_correlation_, atol=1e-5)
    assert_allclose(other.predict(X * units) / units, plain.predict(X), atol=1e-5)


def test_a_pair_that_is_never_seen_together_is_named():
    frame = pd.DataFrame(chain_data(0, 200, 4), columns=["a", "early", "c", "late"])
    frame.loc[100:, "early"] = frame.loc[:99, "late"] = np.nan
    with pytest.raises(ValueError, match=r"'early'.*'late'.*never"):
        GraphicalLasso(0.1, missing="pairwise").fit(frame)
    with pytest.warns(UserWarning, match=r"'early'.*'late'.*never"):
        model = GraphicalLasso(0.1, missing="em").fit(frame)
    assert model.precision_[1, 3] == 0
    assert model.adjacency_.diagonal(1).all()


@each_way
@pytest.mark.parametrize(
    ("values", "message"),
    [([], "no value, only NaN, in column 2"), ([1], "column 2 is zero"), ([np.inf], "infinity")],
)
def test_a_column_without_usable_values_is_named(missing, values, message):
    X = chain_data(0, 30, 3)
    X[:, 2] = values + [np.nan] * (30 - len(values))
    with pytest.raises(ValueError, match=message):
        GraphicalLasso(0.1, missing=missing).fit(X)


def test_em_is_refused_for_ranks():
    with pytest.raises(ValueError, match="missing='pairwise'"):
        GraphicalLasso(missing="em", covariance="kendall").fit(chain_data(0, 30, 3))


def test_every_kind_of_gap_in_a_frame_is_a_gap():
    X = with_gaps(np.round(10 * chain_data(0, 80, 3)))
    expected = GraphicalLassoIC().fit(X).precision_
    nullable = pd.DataFrame(X).astype("Int64")
    with_none = nullable.astype(object).where(nullable.notna(), None)
    for frame in (nullable, nullable.astype(object), with_none, nullable.astype("category")):
        assert_array_equal(GraphicalLassoIC().fit(frame).precision_, expected)


@pytest.mark.parametrize("seed", range(5))
def test_an_indefinite_correlation_is_made_definite_and_moves_little(seed):
    X = standardised(factor_data(seed, 20, 30))
    R = pd.DataFrame(with_gaps(X, 0.1, seed)).corr().to_numpy()
    repaired, complete = made_definite(R), np.corrcoef(X.T)
    assert np.linalg.eigvalsh(R)[0] < 0 < np.linalg.eigvalsh(repaired)[0]
    assert_array_equal(repaired, repaired.T)
    assert_array_equal(repaired.diagonal(), R.diagonal())
    assert np.linalg.norm(repaired - complete) < 1.2 * np.linalg.norm(R - complete)
    assert made_definite(repaired) is repaired


@pytest.mark.parametrize("sparse_output", [False, True])
def test_the_methods_of_a_model_condition_on_the_values_that_are_there(sparse_output):
    X = np.c_[chain_data(0, 300, 4), chain_data(1, 300, 3), chain_data(2, 300, 1)] + np.arange(8)
    model = GraphicalLasso(0.2, missing="em", sparse_output=sparse_output).fit(X)
    mean = model.location_
    C = model.covariance_.toarray() if sparse_output else model.covariance_
    rows = with_gaps(np.tile(X[:15], (2, 1)), 0.4)
    rows[15:20], rows[0], rows[1] = (
        rows[5:10] + 1,
        X[0],
        np.nan,
    )  # patterns that recur, and extremes

    expected, distances = np.empty_like(rows), np.zeros(len(rows))
    for i, row in enumerate(rows - mean):
        seen = ~np.isnan(row)
        distances[i] = row[seen] @ np.linalg.solve(C[np.ix_(seen, seen)], row[seen])
        for j in range(8):
            given = seen & (np.arange(8) != j)
            expected[i, j] = C[j, given] @ np.linalg.solve(C[np.ix_(given, given)], row[given])
    before = rows.copy()
    assert_allclose(model.predict(rows), mean + expected, atol=1e-10)
    assert_allclose(model.mahalanobis(rows), distances, atol=1e-10)
    filled = np.where(np.isnan(rows), mean + expected, rows)
    assert_allclose(model.transform(rows), model.transform(filled), atol=1e-8)
    assert model.score(rows) == pytest.approx(np.mean(log_densities(rows, mean, C)))
    assert_array_equal(rows, before)
    with pytest.raises(ValueError, match="no row with a value"):
        model.score(rows[1:2])
