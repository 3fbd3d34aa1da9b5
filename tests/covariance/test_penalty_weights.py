"""A matrix that multiplies the penalty, in every rule that chooses one and in the path."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

from gaussian_cases import chain_data, conic_optimum, covariance_of, n_edges, standardised
from sklearn_graphopt import GraphicalLasso, GraphicalLassoCV, GraphicalLassoIC, GraphicalLassoStARS
from sklearn_graphopt.covariance import graphical_lasso_path, significance_alpha

X = standardised(chain_data(0, 200, 12))
UNITS = np.geomspace(0.01, 100, 12)
WEIGHTS = 0.8 + 0.03 * np.add.outer(np.arange(12), np.arange(12))
WEIGHTS[0, 1] = WEIGHTS[1, 0] = np.inf
WEIGHTS[2, 7] = WEIGHTS[7, 2] = WEIGHTS[3, 4] = WEIGHTS[4, 3] = 0
each_selector = pytest.mark.parametrize(
    "model",
    [
        GraphicalLassoCV(n_refinements=2),
        GraphicalLassoIC(),
        GraphicalLassoStARS(n_subsamples=6, random_state=0),
    ],
)


@each_selector
@pytest.mark.filterwarnings("error")
def test_the_fit_is_the_optimum_for_alpha_times_the_weights(model):
    model = clone(model).set_params(penalty_weights=WEIGHTS).fit(X)
    expected = conic_optimum(covariance_of(X), model.alpha_ * WEIGHTS)[1]
    assert_allclose(model.precision_, expected, atol=5e-3)
    assert model.precision_[0, 1] == 0
    assert model.precision_[2, 7] != 0


@each_selector
def test_neither_the_scale_of_the_weights_nor_standardised_units_matter(model):
    model = clone(model).set_params(standardize=True)
    plain = clone(model).set_params(penalty_weights=WEIGHTS).fit(X)
    other = clone(model).set_params(penalty_weights=50 * WEIGHTS).fit(X * UNITS)
    assert 50 * other.alpha_ == pytest.approx(plain.alpha_)
    assert_allclose(other.partial_correlation_, plain.partial_correlation_, atol=1e-4)


@pytest.mark.parametrize("free", [0, 1])
def test_the_grid_starts_where_the_first_penalised_edge_enters(free):
    weights = WEIGHTS if free else np.where(WEIGHTS == 0, 0.9, WEIGHTS)
    top = GraphicalLassoIC(penalty_weights=weights).fit(X).alphas_[0]
    at_top, below = (GraphicalLasso(a * weights).fit(X).precision_ for a in (top, 0.99 * top))
    assert n_edges(at_top) == 2 * free < n_edges(below)


@each_selector
@pytest.mark.filterwarnings("ignore:The chosen alpha")
def test_weights_may_leave_nothing_to_choose(model):
    is_free = np.abs(np.subtract.outer(np.arange(12), np.arange(12))) <= 1
    model = clone(model).set_params(penalty_weights=np.where(is_free, 0, np.inf)).fit(X)
    assert ((model.precision_ != 0) == is_free).all()


def test_free_and_forbidden_pairs_stay_so_at_both_ends_of_a_path():
    _, (sparsest, densest) = graphical_lasso_path(X, [np.inf, 0], penalty_weights=WEIGHTS)
    assert (n_edges(sparsest), n_edges(densest)) == (2, 65)


def test_the_significance_rule_takes_the_worst_ratio_to_the_weights():
    t = stats.t.isf(0.05 / 288, 198)
    expected = t / (198 + t * t) ** 0.5 / WEIGHTS[0, 2]
    alpha = significance_alpha(X * UNITS, standardize=True, penalty_weights=WEIGHTS)
    assert alpha == pytest.approx(expected)


@each_selector
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (2.0, "matrix of shape"),
        (-np.ones((12, 12)), ">= 0"),
        (np.triu(np.ones((12, 12))), "symmetric"),
        (np.full((12, 12), np.inf), "infinite on the diagonal"),
    ],
)
def test_bad_weights_are_named(model, weights, message):
    with pytest.raises(ValueError, match=f"penalty_weights.*{message}"):
        clone(model).set_params(penalty_weights=weights, penalize_diagonal=True).fit(X)
