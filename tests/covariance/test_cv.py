"""Cross-validation scores and chooses as scikit-learn's does, but never among failed fits."""

import warnings

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import covariance as peer
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning
from sklearn.model_selection import GroupKFold, KFold, LeaveOneOut, cross_val_score

from gaussian_cases import chain_data, covariance_of, duality_gap, factor_data
from sklearn_graphopt import GraphicalLasso, GraphicalLassoCV

X = chain_data(0, 80, 10)


def test_grids_scores_and_choice_are_those_of_scikit_learn_run_to_convergence():
    ours = GraphicalLassoCV().fit(X)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = peer.GraphicalLassoCV(tol=1e-9, enet_tol=1e-12, max_iter=500).fit(X)
    assert list(ours.cv_results_) == list(theirs.cv_results_)
    for key, values in theirs.cv_results_.items():
        assert_allclose(ours.cv_results_[key], values, atol=1e-5)
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    assert duality_gap(covariance_of(X), ours.alpha_, ours.precision_) <= 1e-4


@pytest.mark.parametrize(
    ("cv", "options"),
    [(LeaveOneOut(), {}), (3, {"assume_centered": True, "penalize_diagonal": True})],
)
def test_scores_are_held_out_likelihoods_where_the_test_mean_is_unusable(cv, options):
    data, alphas = X[:20] + 0.2, [2.0, 0.2, 0.001]
    results = GraphicalLassoCV(alphas=alphas, cv=cv, **options).fit(data).cv_results_
    expected = [cross_val_score(GraphicalLasso(a, **options), data, cv=cv).mean() for a in alphas]
    assert_allclose(results["mean_test_score"][:-1], expected, rtol=1e-6)


def test_wide_data_scores_every_penalty_but_zero():
    model = GraphicalLassoCV().fit(factor_data(0, 20, 30))
    scores = model.cv_results_["mean_test_score"]
    assert np.isfinite(scores[:-1]).all()
    assert scores[-1] == -np.inf
    assert model.alpha_ == model.cv_results_["alphas"][scores.argmax()]


@pytest.mark.parametrize("elsewhere", [0, np.nan])
def test_a_column_with_no_variance_in_a_fold_is_named_and_left_out_of_it(elsewhere):
    data = X.copy()
    data[np.r_[:16, 32:80], 5] = elsewhere
    options = {"alphas": [0.3, 0.1, 0.01], "missing": "pairwise"}
    with pytest.warns(FitFailedWarning, match=r"fold 1.*column 5 is zero"):
        results = GraphicalLassoCV(**options).fit(data).cv_results_
    without = GraphicalLassoCV(**options).fit(np.delete(X, 5, axis=1)).cv_results_
    assert_allclose(results["split1_test_score"], without["split1_test_score"])
    assert np.isfinite(results["mean_test_score"]).all()


def test_there_is_a_choice_when_every_fold_has_a_constant_column():
    with pytest.warns(FitFailedWarning, match="5 of the 5 folds"):
        model = GraphicalLassoCV().fit(np.c_[X, 3 * np.eye(80)[:, ::16]])
    assert model.adjacency_.diagonal(1)[:9].all()


@pytest.mark.parametrize("redundant", [X[:, 2], X[:, :4].sum(axis=1)])
def test_a_redundant_column_is_named_and_no_smaller_penalty_is_advised(redundant):
    with pytest.warns(UserWarning, match="collinear") as caught:
        GraphicalLassoCV(n_refinements=2).fit(np.c_[X, redundant])
    said = " ".join(str(warning.message) for warning in caught)
    assert "columns 10" in said
    assert "edge of the grid" in said
    assert "smaller" not in said


def test_unconverged_penalties_are_not_chosen():
    with pytest.warns(ConvergenceWarning, match="left out"), pytest.warns(match="edge of the grid"):
        model = GraphicalLassoCV(alphas=[5, 0.05], max_iter=1, tol=1e-9).fit(X)
    assert model.alpha_ == 5


@pytest.mark.parametrize(
    ("alphas", "advice"), [([0.3, 0.5], "smaller"), ([0.001, 0.002], "larger")]
)
def test_a_choice_at_the_edge_of_the_grid_is_announced(alphas, advice):
    with pytest.warns(UserWarning, match=f"edge of the grid. Try {advice}"):
        GraphicalLassoCV(alphas=alphas).fit(X)


@pytest.mark.filterwarnings("error")
def test_the_result_does_not_depend_on_n_jobs_or_on_how_the_folds_are_given():
    serial = GraphicalLassoCV().fit(X)
    for options in ({"n_jobs": 2}, {"cv": KFold().split(X)}):
        assert_array_equal(GraphicalLassoCV(**options).fit(X).precision_, serial.precision_)


def test_groups_reach_the_splitter_only_through_routing():
    groups = np.arange(80) % 4
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        GraphicalLassoCV(cv=GroupKFold(4)).fit(X, groups=groups)
    with sklearn.config_context(enable_metadata_routing=True):
        routed = GraphicalLassoCV(cv=GroupKFold(4)).fit(X, groups=groups)
    explicit = GraphicalLassoCV(cv=list(GroupKFold(4).split(X, groups=groups))).fit(X)
    assert_array_equal(*(model.cv_results_["mean_test_score"] for model in (routed, explicit)))


@pytest.mark.parametrize(
    "options", [{"alphas": 1}, {"alphas": []}, {"n_refinements": 0}, {"cv": []}]
)
def test_an_empty_search_is_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        GraphicalLassoCV(**options).fit(X)
