"""`costs_` has the true figures of each iteration, or none."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

import sklearn_graphopt as go
from gaussian_cases import chain_data, covariance_of, factor_data, objective, standardised
from sklearn_graphopt.covariance import graphical_lasso

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
METHODS = {
    "default": go.GraphicalLasso,
    "sparse output": partial(go.GraphicalLasso, sparse_output=True),
    "primal": go.GraphicalLassoPrimal,
    "gradient": go.GraphicalLassoProjectedGradient,
    "groups": partial(go.GraphicalLassoProjectedGradient, groups=np.arange(70) // 2),
    "admm": go.GraphicalLassoADMM,
    "quadratic": go.GraphicalLassoQuadratic,
}


def correlation(p):
    return np.corrcoef(factor_data(0, 30, p, 3, 1.0).T)


@pytest.mark.parametrize(
    ("S", "alpha"),
    [
        (correlation(12), 0.1),
        (correlation(150), 0.1),
        (block_diag(correlation(70), correlation(50), 4 * correlation(5)), 0.1),
        (covariance_of(standardised(factor_data(0, 120, 110, 5, 2.0))), 0.002),
    ],
    ids=["small", "large", "three blocks", "gradient steps"],
)
def test_returned_costs_are_those_of_the_fits_that_stop_there(S, alpha):
    _, P, costs, n_iter = graphical_lasso(S, alpha, return_costs=True, return_n_iter=True)
    values, gaps = np.array(costs).T
    assert len(values) == n_iter > 3
    assert (np.diff(values) <= 1e-9).all()
    assert values[-1] == pytest.approx(objective(S, alpha, P), abs=1e-9)
    assert_allclose(gaps - gaps[-1], values - values[-1], atol=1e-9)
    stopped = [objective(S, alpha, graphical_lasso(S, alpha, max_iter=k)[1]) for k in (1, 2, 3)]
    assert_allclose(values[:3], np.minimum.accumulate(stopped), atol=1e-9)


@pytest.mark.parametrize(("p", "n_missing"), [(64, 0), (65, -1)])
def test_sweeps_are_evaluated_up_to_64_variables_and_beyond_have_no_figures(p, n_missing):
    _, P, costs = graphical_lasso(correlation(p), 0.1, return_costs=True)
    model = go.GraphicalLasso(0.1, covariance="precomputed").fit(correlation(p))
    expected = np.array(costs)
    expected[:n_missing] = np.nan
    assert_array_equal(model.costs_, expected)
    assert_array_equal(model.precision_, P)


def test_a_block_that_was_not_evaluated_leaves_the_total_unknown():
    S = block_diag(correlation(70), correlation(50))
    costs = go.GraphicalLasso(0.1, covariance="precomputed").fit(S).costs_
    assert np.isnan(costs[0]).all() and np.isfinite(costs[-1]).all()


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_printing_evaluates_every_iteration_and_silence_repeats_no_figure(method):
    X = standardised(chain_data(0, 100, 70, 0.8))
    silent, printed = (method(0.2, verbose=verbose).fit(X) for verbose in (0, 2))
    assert_array_equal(silent.adjacency_.data, printed.adjacency_.data)
    assert len(silent.costs_) == len(printed.costs_) == silent.n_iter_
    assert silent.costs_[-1] == printed.costs_[-1]
    assert silent.costs_[-1][1] == silent.dual_gap_
    assert np.isfinite(printed.costs_).all()
    known = np.isfinite(silent.costs_).all(axis=1)
    assert np.isnan(np.array(silent.costs_)[~known]).all()
    values = np.array(silent.costs_)[known, 0]
    assert (values >= np.array(printed.costs_)[known, 0] - 1e-9).all()
    assert len(set(values)) > 0.7 * len(values)
