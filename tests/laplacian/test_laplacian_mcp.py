"""The l1 penalty adds edges, and the concave one removes them."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from laplacian_cases import (
    assert_valid,
    awkward_case,
    awkward_on_purpose,
    complete,
    covariance_of,
    duality_gap,
    pair_variances,
    random_laplacian,
    signals,
)
from sklearn_graphopt import LaplacianNewton

L = random_laplacian(0, 40, 70)
X = signals(0, L, 800)


def edge_counts(penalty, alphas):
    return [LaplacianNewton(a, penalty=penalty).fit(X).adjacency_.nnz // 2 for a in alphas]


def test_a_larger_l1_penalty_gives_more_edges():
    counts = edge_counts("l1", [0, 0.02, 0.2, 20])
    assert counts == sorted(set(counts))
    assert counts[-1] == 40 * 39 // 2


def test_a_larger_concave_penalty_gives_fewer_edges_and_never_returns_to_many():
    counts = edge_counts("mcp", [0, 0.002, 0.01, 0.2, 20, 1e30])
    assert counts[0] > counts[1] > counts[2] > counts[3]
    assert max(counts[3:]) <= 70


def test_cross_validation_recovers_the_graph():
    grid = {"alpha": [0.001, 0.005, 0.025, 0.125]}
    search = GridSearchCV(LaplacianNewton(penalty="mcp"), grid, cv=3).fit(X)
    found, true = search.best_estimator_.laplacian_ < 0, L < 0
    assert 2 * np.sum(found & true) / (found.sum() + true.sum()) >= 0.95


@pytest.mark.parametrize("seed", range(12))
@awkward_on_purpose
def test_the_result_is_a_stationary_point_of_the_documented_penalty(seed):
    data, allowed, _ = awkward_case(seed)
    d = pair_variances(covariance_of(data))
    typical = np.median(np.where(allowed, d, np.inf).min(axis=1))
    level, gamma = 4.0 ** (seed % 4 - 2), 1 + seed % 3
    model = LaplacianNewton(level * typical / 4, penalty="mcp", gamma=gamma, connectivity=allowed)
    assert_valid(model.fit(data), allowed)
    knee = gamma * level / (1 + level) ** 2
    costs = d * (1 + level * np.maximum(1 + model.laplacian_ * d / knee, 0))
    assert duality_gap(costs, model.laplacian_, allowed) < 1.1e-4


def test_strong_edges_are_not_shrunk():
    model = LaplacianNewton(1.0, penalty="mcp").fit(X)
    refit = LaplacianNewton(connectivity=model.adjacency_).fit(X)
    np.testing.assert_allclose(model.laplacian_, refit.laplacian_, atol=1e-3)


def test_the_units_do_not_matter():
    fits = [LaplacianNewton(0.01 * k**2, penalty="mcp").fit(k * X) for k in (1.0, 1e-5)]
    np.testing.assert_allclose(fits[1].laplacian_ * 1e-10, fits[0].laplacian_, atol=1e-4)


@pytest.mark.parametrize("max_iter", [1, 8])
def test_an_early_stop_warns_and_leaves_a_laplacian(max_iter):
    with pytest.warns(ConvergenceWarning, match="Increase max_iter"):
        model = LaplacianNewton(0.02, penalty="mcp", max_iter=max_iter).fit(X)
    assert_valid(model, complete(40))
    assert model.n_iter_ == max_iter
