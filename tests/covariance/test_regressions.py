"""Neighbourhood selection and ISEE: their regressions are exact, and they recover graphs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso

from gaussian_cases import (
    awkward_data,
    chain_data,
    chain_f1,
    covariance_of,
    factor_data,
    standardised,
)
from sklearn_graphopt import ISEE, NeighborhoodSelection


def lasso(X, target, barred, alpha):
    others = np.setdiff1d(range(X.shape[1]), barred)
    beta = np.zeros(X.shape[1])
    beta[others] = Lasso(alpha, tol=1e-13, max_iter=10**6).fit(X[:, others], X[:, target]).coef_
    return beta


def scaled_lasso_residual(Z, target, barred, level):
    residual = Z[:, target]
    for _ in range(25):
        residual = Z[:, target] - Z @ lasso(Z, target, barred, level * residual.std())
    return residual


@pytest.mark.filterwarnings("ignore:.*Set standardize=True")
@pytest.mark.parametrize("n", [12, 80])
def test_each_row_is_scikit_learns_lasso_and_the_rules_combine_them(n):
    X = factor_data(0, n, 30, 3, 1.0) * np.linspace(0.5, 3, 30) + 7
    B = np.array([lasso(X, j, [j], 0.4) for j in range(30)])
    either, both = (NeighborhoodSelection(0.4, rule=rule).fit(X) for rule in ("or", "and"))
    assert_allclose(either.coef_.toarray(), B, atol=1e-7)
    assert_array_equal(either.adjacency_.toarray() > 0, (B != 0) | (B.T != 0))
    assert_array_equal(both.adjacency_.toarray() > 0, (B != 0) & (B.T != 0))
    assert (both.adjacency_ != both.adjacency_.T).nnz == 0
    given = NeighborhoodSelection(0.4, covariance="precomputed").fit(covariance_of(X))
    assert_allclose(given.coef_.toarray(), B, atol=1e-7)
    means = X.mean(axis=0) + (X - X.mean(axis=0)) @ B.T
    assert_allclose(either.predict(X), means, atol=1e-6)
    density = stats.norm(means, (X - means).std(axis=0)).logpdf(X).sum(axis=1).mean()
    assert either.score(X) == pytest.approx(density, rel=1e-6)


def test_the_automatic_penalty_is_a_scaled_lasso_whatever_the_units():
    Z = standardised(chain_data(0, 60, 6))
    t = stats.t.isf(0.05 / 12, 58)
    expected = [scaled_lasso_residual(Z, j, [j], t / (58 + t * t) ** 0.5) for j in range(6)]
    units = np.logspace(-30, 30, 6)
    residuals = Z - NeighborhoodSelection().fit(Z * units).predict(Z * units) / units
    assert_allclose(residuals.T, expected, atol=1e-7)


def test_an_early_stop_warns_with_a_true_gap():
    Z = standardised(factor_data(0, 50, 60, 3, 1.0))
    with pytest.warns(ConvergenceWarning, match="Increase max_iter"):
        model = NeighborhoodSelection(0.05, max_iter=1).fit(Z)
    values = [
        np.mean((Z - Z @ B.T) ** 2, axis=0) / 2 + 0.05 * np.abs(B).sum(axis=1)
        for B in (model.coef_.toarray(), NeighborhoodSelection(0.05).fit(Z).coef_.toarray())
    ]
    assert 1e-4 < (values[0] - values[1]).max() <= model.dual_gap_


@pytest.mark.parametrize("alpha", [0.05, "auto"])
def test_the_gap_has_the_units_of_a_variance_and_tol_has_none(alpha):
    Z = standardised(factor_data(0, 50, 60, 3, 1.0))
    gaps = []
    for unit in (1, 1e-4, 1e4):
        penalty = alpha if alpha == "auto" else alpha * unit**2
        with pytest.warns(ConvergenceWarning, match="shares of a variable's variance"):
            gaps.append(
                NeighborhoodSelection(penalty, max_iter=1).fit(unit * Z).dual_gap_ / unit**2
            )
        NeighborhoodSelection(penalty, max_iter=1, tol=1.01 * gaps[0]).fit(unit * Z)
    assert_allclose(gaps, gaps[0], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_gap_of_isee_has_no_units_and_lets_the_noise_level_move():
    # Each of two copies predicts the other at the cost of the penalty, and zero costs 1.
    X = np.repeat(chain_data(0, 30, 1), 2, axis=1) * [1e-3, 1e5]
    assert 1 - 0.1 - 1e-3 <= ISEE(0.1, max_iter=0).fit(X).dual_gap_ <= 1


@pytest.mark.filterwarnings("ignore:.*(are collinear|Set standardize=True)")
@pytest.mark.parametrize("seed", [*range(10), 107, 243])
def test_wide_collinear_data_in_mixed_units_is_solved(seed):
    X, alpha = awkward_data(seed)
    for model in (NeighborhoodSelection(alpha), NeighborhoodSelection(), ISEE(random_state=0)):
        unit = 1 if isinstance(model, ISEE) else X.var(axis=0).max()
        assert model.fit(X).dual_gap_ <= 1e-6 * unit
        assert np.isfinite(model.score(X))


@pytest.mark.parametrize(("model", "least"), [(ISEE(), 0.9), (NeighborhoodSelection(), 0.8)])
def test_a_chain_is_recovered_with_no_arguments(model, least):
    assert chain_f1(model.fit(chain_data(0, 400, 150)).adjacency_) >= least


def test_isee_follows_its_definition():
    Z = standardised(factor_data(0, 60, 7, 2, 1.0))
    order = np.random.RandomState(0).permutation(7)
    innovated = np.empty_like(Z)

    def block(members):
        E = np.column_stack([scaled_lasso_residual(Z, j, members, 0.2) for j in members])
        return E, np.linalg.inv(E.T @ E / 60)

    for members in (order[:2], order[2:4], order[4:]):
        innovated[:, members] = np.matmul(*block(members))
    expected = innovated.T @ innovated / 60 * (np.abs(np.corrcoef(innovated.T)) > 0.15)
    model = ISEE(0.2, threshold=0.15, n_permutations=1, refit=False, random_state=0)
    assert_allclose(model.fit(Z).raw_precision_, expected, atol=1e-6)
    assert 0 < model.adjacency_.nnz < 42
    i, k = np.argwhere(np.triu(expected, 1))[0]
    P, refined = block([i, k])[1], model.set_params(refine=True).fit(Z)
    assert refined.adjacency_[i, k] == pytest.approx(abs(P[0, 1]) / (P[0, 0] * P[1, 1]) ** 0.5)


def test_isee_without_a_penalty_or_a_threshold_is_the_inverse_covariance():
    X = factor_data(0, 100, 7) * np.logspace(-3, 3, 7)
    model = ISEE(1e-6, threshold=0, random_state=0).fit(X)
    assert_allclose(model.raw_precision_, np.linalg.inv(covariance_of(X)), rtol=1e-6)


def test_isee_repairs_an_indefinite_estimate_and_is_a_gaussian_model():
    X = factor_data(0, 30, 60) * np.linspace(1, 5, 60)
    model = ISEE(threshold=0.2, random_state=0).fit(X)
    assert np.linalg.eigvalsh(model.raw_precision_)[0] < 0 < np.linalg.eigvalsh(model.precision_)[0]
    assert_array_equal(model.precision_, model.precision_.T)
    assert_array_equal(model.precision_ != 0, model.raw_precision_ != 0)
    gaussian = stats.multivariate_normal(X.mean(axis=0), model.covariance_)
    assert model.score(X) == pytest.approx(gaussian.logpdf(X).mean())
    assert_allclose((model.transform(X) ** 2).sum(axis=1), model.mahalanobis(X))


def test_isee_gives_the_same_model_sparse_or_dense(monkeypatch):
    X = chain_data(0, 150, 90)
    dense = ISEE(random_state=0).fit(X)
    # Take the paths for large problems.
    for module in ("_nodewise._repair", "_sparse_algebra", "_nodewise._isee"):
        monkeypatch.setattr(f"sklearn_graphopt.covariance.{module}._LARGEST_DENSE", 10)
    model = ISEE(random_state=0).fit(X)
    assert isinstance(model.precision_, sparse.csr_array)
    assert_allclose(model.precision_.toarray(), dense.precision_, atol=1e-8)
    for method in ("score", "transform", "predict"):
        assert_allclose(getattr(model, method)(X), getattr(dense, method)(X), atol=1e-6)


@pytest.mark.parametrize("model", [ISEE(), NeighborhoodSelection()])
def test_a_constant_column_is_named(model):
    with pytest.raises(ValueError, match=r"column 2 \('c'\) is zero.*Drop it"):
        model.fit(pd.DataFrame(chain_data(0, 30, 2), columns=["a", "b"]).assign(c=0.1))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (NeighborhoodSelection(0), "alpha"),
        (NeighborhoodSelection("best"), "alpha"),
        (NeighborhoodSelection(rule="xor"), "rule"),
        (NeighborhoodSelection(covariance="precomputed"), "Give that number as n_samples"),
        (NeighborhoodSelection(n_jobs=0), "n_jobs"),
        (ISEE(threshold=2), "threshold"),
        (ISEE(n_permutations=0), "n_permutations"),
    ],
)
def test_a_bad_option_is_named(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(np.tri(3) + np.eye(3)[::-1])
