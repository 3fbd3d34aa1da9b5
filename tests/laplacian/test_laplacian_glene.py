"""The Laplacian with a nominal eigensubspace."""

from functools import cache

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from laplacian_cases import (
    assert_valid,
    awkward_case,
    awkward_on_purpose,
    conic_optimum,
    covariance_of,
    objective,
    random_laplacian,
    relative_distance,
    signals,
)
from sklearn_graphopt import LaplacianGLENE, LaplacianNewton

TRUTH = random_laplacian(0, 9, 22)
ALLOWED = TRUTH < 0
X = signals(0, TRUTH, 20)
S = covariance_of(X)


@cache
def reference(k, epsilon):
    return conic_optimum(S, 0.005, ALLOWED, k, epsilon)


def distance(L, S, k):
    Q = np.linalg.eigh(S)[1][:, ::-1]
    rotated = Q.T @ L @ Q
    rotated[k:, k:] = 0
    return np.linalg.norm(rotated - np.diag(rotated.diagonal()))


def glene(k, epsilon, **options):
    return LaplacianGLENE(0.005, n_eigenvectors=k, epsilon=epsilon, connectivity=ALLOWED, **options)


@pytest.mark.parametrize("newton_after", [None, 0], ids=["admm", "newton"])
@pytest.mark.parametrize(("k", "epsilon"), [(1, 0.5), (3, 1.0), (9, 2.0), (9, 0.05)])
def test_the_optimum_is_that_of_a_conic_solver_on_the_papers_problem(k, epsilon, newton_after):
    minimum, L = reference(k, epsilon)
    model = glene(k, epsilon, tol=1e-7, newton_after=newton_after).fit(X)
    assert_valid(model, ALLOWED)
    assert objective(S, 0.005, model.laplacian_) == pytest.approx(minimum, abs=1e-5)
    assert relative_distance(model.laplacian_, L) < 1e-4
    assert model.distance_ == pytest.approx(distance(model.laplacian_, S, k))
    assert model.distance_ == pytest.approx(epsilon)
    assert (model.n_newton_iter_ == 0) == (newton_after is None)


@pytest.mark.parametrize("newton_after", [None, 0], ids=["admm", "newton"])
@pytest.mark.parametrize("max_iter", [0, 1, 5])
def test_an_early_stop_is_feasible_and_within_its_gap(max_iter, newton_after):
    with pytest.warns(ConvergenceWarning):
        model = glene(3, 1.0, max_iter=max_iter, newton_after=newton_after).fit(X)
    assert_valid(model, ALLOWED)
    assert distance(model.laplacian_, S, 3) <= 1 + 1e-12
    assert objective(S, 0.005, model.laplacian_) - reference(3, 1.0)[0] <= model.dual_gap_


@pytest.mark.parametrize(("k", "epsilon"), [(9, np.inf), (9, 1e3), (0, 1e-3)])
def test_a_slack_constraint_gives_the_plain_estimate(k, epsilon):
    plain = LaplacianNewton(0.005, connectivity=ALLOWED, tol=1e-8).fit(X)
    model = glene(k, epsilon).fit(X)
    assert relative_distance(model.laplacian_, plain.laplacian_) < 1e-6
    assert model.distance_ == pytest.approx(distance(plain.laplacian_, S, k), abs=1e-5)


def test_the_default_radius_follows_the_units_and_the_order_of_the_rows_does_not_matter():
    wide = signals(1, TRUTH, 7)
    model = LaplacianGLENE(connectivity=ALLOWED).fit(wide)
    other = LaplacianGLENE(connectivity=ALLOWED).fit(1e-4 * wide[::-1])
    plain = LaplacianNewton(connectivity=ALLOWED).fit(wide)
    assert model.epsilon_ == pytest.approx(np.linalg.norm(plain.laplacian_) / 4, rel=1e-4)
    assert model.distance_ == pytest.approx(model.epsilon_)
    assert relative_distance(1e-8 * other.laplacian_, model.laplacian_) < 1e-4


@pytest.mark.parametrize("seed", range(10))
@awkward_on_purpose
def test_awkward_data_are_certified(seed):
    data, allowed, alpha = awkward_case(seed)
    options = {"n_eigenvectors": 2, "connectivity": allowed, "newton_after": 10}
    epsilon = LaplacianGLENE(alpha, epsilon=np.inf, **options).fit(data).distance_ / 10
    model = LaplacianGLENE(alpha, epsilon=epsilon, **options).fit(data)
    assert_valid(model, allowed)
    assert distance(model.laplacian_, covariance_of(data), 2) == pytest.approx(epsilon, rel=1e-3)


def test_a_tiny_radius_on_the_complete_graph_which_is_stiff_converges():
    data = signals(2, random_laplacian(2, 20, 60), 200)
    model = LaplacianGLENE(epsilon=1e-3, newton_after=0).fit(data)
    assert distance(model.laplacian_, covariance_of(data), 20) <= 1e-3 * (1 + 1e-6)
    assert model.dual_gap_ <= 1e-4


def test_grid_search_prefers_a_moderate_radius_with_few_samples():
    grid = {"epsilon": [0.01, 3.0, np.inf], "n_eigenvectors": [1, 9]}
    search = GridSearchCV(glene(None, None, newton_after=20), grid, cv=2).fit(X[:8])
    assert search.best_params_["epsilon"] == 3.0
