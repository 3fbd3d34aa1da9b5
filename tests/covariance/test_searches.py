"""The searches of IC and StARS find what a fine grid finds, and their bounds are true."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer

from gaussian_cases import chain_data, conic_optimum, covariance_of, factor_data, standardised
from sklearn_graphopt import GraphicalLassoIC, GraphicalLassoStARS
from sklearn_graphopt.covariance import graphical_lasso_path
from sklearn_graphopt.covariance._solvers._refit._completion import Completion


def strongly_correlated(seed, n, p):
    common = np.random.default_rng(seed + 100).normal(size=(n, 1))
    return standardised(common + 0.2 * factor_data(seed, n, p, n_factors=4, noise=1.2))


@pytest.mark.parametrize("n", [6, 40])
@pytest.mark.parametrize("seed", range(3))
def test_a_completion_rises_to_the_deviance_of_its_graph_and_never_above(seed, n):
    rng = np.random.default_rng(seed)
    S = covariance_of(factor_data(seed, n, 10) * rng.uniform(0.5, 2, 10))
    upper = np.triu(rng.random((10, 10)) < 0.3, 1)
    is_edge = upper | upper.T
    deviance = conic_optimum(S, np.where(is_edge | np.eye(10, dtype=bool), 0, np.inf))[0]
    completion = Completion(S, np.flatnonzero(is_edge))
    for _ in range(9):
        completion.improve()
        assert completion.bound <= deviance + 1e-5
    assert completion.bound == pytest.approx(deviance, abs=1e-4)


@pytest.mark.parametrize("covariance", [None, "kendall"])
def test_the_criteria_are_exact_or_lower_bounds_above_the_best(covariance):
    X = strongly_correlated(0, 40, 20)
    model = GraphicalLassoIC(covariance=covariance).fit(X)
    exact = GraphicalLassoIC(covariance=covariance, alphas=model.alphas_).fit(X)
    assert exact.refitted_.all()
    assert model.refitted_.mean() < 0.5
    assert model.alpha_ == exact.alpha_
    assert model.refitted_[model.criterion_.argmin()]
    assert (model.criterion_ <= exact.criterion_ + 1e-6).all()
    assert_array_equal(model.criterion_[model.refitted_], exact.criterion_[model.refitted_])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chosen alpha")
def test_the_search_does_as_well_as_a_grid_ten_times_finer():
    X = strongly_correlated(1, 30, 45)
    model = GraphicalLassoIC().fit(X)
    top = model.alphas_[0]
    fine = GraphicalLassoIC(alphas=np.geomspace(top, top / 100, 491)[:31]).fit(X).criterion_
    assert fine[::10].min() > fine.min() + 0.1 * abs(fine.min())
    assert model.criterion_.min() <= fine.min() + 0.02 * abs(fine.min())
    assert (np.diff(model.alphas_) < 0).all()
    assert (np.diff(model.n_edges_) <= np.maximum(45, model.n_edges_[:-1] / 2)).all()


@pytest.mark.filterwarnings("ignore:The chosen alpha")
@pytest.mark.parametrize("seed", range(3))
def test_the_leaps_pass_over_no_better_graph(seed):
    X = standardised(factor_data(seed, 2000, 14, n_factors=3, noise=1.5))
    model = GraphicalLassoIC().fit(X)
    grid = np.geomspace(model.alphas_[0], model.alphas_[0] / 100, 50)
    assert np.count_nonzero(model.alphas_ > model.alpha_) < np.count_nonzero(grid > model.alpha_)
    assert model.criterion_.min() <= GraphicalLassoIC(alphas=grid).fit(X).criterion_.min() + 1e-3


@pytest.mark.parametrize("n", [500, 2000])
def test_the_choice_is_within_a_step_of_the_lowest_penalty_with_its_graph(n):
    X = standardised(chain_data(0, n, 20))
    searched, fixed = GraphicalLassoIC().fit(X), GraphicalLassoIC(alphas=50).fit(X)
    assert searched.adjacency_.nnz == fixed.adjacency_.nnz
    assert searched.alpha_ < 1.1 * fixed.alpha_


@pytest.mark.filterwarnings("error")
def test_the_search_goes_below_its_grid_while_the_criterion_falls():
    model = GraphicalLassoIC().fit(standardised(load_breast_cancer().data[:, :10]))
    assert model.alphas_[-1] < model.alpha_ < model.alphas_[0] / 100


@pytest.mark.filterwarnings("error")
def test_stability_splits_the_step_that_jumps_past_the_threshold():
    X = standardised(load_breast_cancer().data)
    model = GraphicalLassoStARS(random_state=0).fit(X)
    assert model.adjacency_.nnz // 2 >= 20
    listed = GraphicalLassoStARS(alphas=model.alphas_, random_state=0).fit(X)
    assert_allclose(model.instability_, listed.instability_, atol=2e-3)
    assert model.instability_[:-1].max() < 0.1 <= model.instability_[-1]


def test_stability_starts_higher_if_the_top_of_its_grid_is_unstable():
    X = strongly_correlated(0, 30, 20)
    with pytest.warns(UserWarning, match="empty graph.*standardize=True"):
        model = GraphicalLassoStARS(random_state=0, threshold=0.02).fit(X)
    assert model.alphas_[0] > np.triu(covariance_of(X), 1).max() * 1.01
    assert model.instability_[0] < 0.02


@pytest.mark.parametrize(
    ("model", "trace"),
    [
        (GraphicalLassoIC(), "criterion_"),
        (GraphicalLassoIC(alphas=[1, 0.9, 0.85, 0.5, 0.3]), "criterion_"),
        (GraphicalLassoStARS(n_subsamples=5, random_state=0, standardize=True), "instability_"),
    ],
)
def test_n_jobs_changes_nothing(model, trace):
    X = strongly_correlated(2, 40, 15)
    one, two = (clone(model).set_params(n_jobs=n_jobs).fit(X) for n_jobs in (1, 2))
    for name in ("alphas_", trace, "precision_"):
        assert_array_equal(getattr(one, name), getattr(two, name))


@pytest.mark.filterwarnings("ignore:The chosen alpha")
@pytest.mark.parametrize("model", [GraphicalLassoIC(), GraphicalLassoStARS(random_state=0)])
def test_a_number_of_alphas_is_a_fixed_grid(model):
    X = standardised(load_breast_cancer().data[:, :10])
    top = np.abs(np.triu(covariance_of(X), 1)).max()
    tried = clone(model).set_params(alphas=8).fit(X).alphas_
    assert_allclose(tried, np.geomspace(top, top / 100, 8)[: len(tried)])
    with pytest.raises(ValueError, match="alphas"):
        clone(model).set_params(alphas="fine").fit(X)


def test_a_fixed_grid_is_abandoned_after_five_rises():
    model = GraphicalLassoIC(alphas=50).fit(standardised(chain_data(0, 300, 15)))
    assert model.refitted_.all()
    assert len(model.alphas_) < 50
    assert np.count_nonzero(np.diff(model.criterion_[model.criterion_.argmin() :]) > 0) == 5


def test_workers_share_a_path_and_keep_its_order():
    X, alphas = chain_data(0, 60, 8), [0.5, 0.3, 0.2, 0.1, 0.05]
    one, two = (graphical_lasso_path(X, alphas, X_test=X, tol=1e-9, n_jobs=k) for k in (1, 2))
    for serial, parallel in zip(one, two, strict=True):
        assert_allclose(serial, parallel, atol=1e-4)


def test_every_criterion_of_a_released_model_is_exact():
    model = GraphicalLassoIC(alphas=[1, 0.3, 0.01]).fit(chain_data(0, 100, 5))
    for name in ("refitted_", "n_jobs", "penalty_weights"):
        delattr(model, name)
    model._upgrade_from_format_2()
    loaded = pickle.loads(pickle.dumps(model))
    assert loaded.refitted_.tolist() == [True] * 3
    assert {"n_jobs": None, "penalty_weights": None}.items() <= vars(loaded).items()
