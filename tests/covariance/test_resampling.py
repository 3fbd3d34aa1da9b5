"""Folds, subsamples and paths of tables with gaps, weights, groups and units."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.ndimage import gaussian_filter1d
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit
from sklearn.pipeline import make_pipeline

from gaussian_cases import chain_data, standardised
from sklearn_graphopt import GraphicalLasso, GraphicalLassoCV, GraphicalLassoStARS
from sklearn_graphopt.covariance import graphical_lasso_path

pytestmark = pytest.mark.filterwarnings("ignore:The chosen alpha")
X = chain_data(0, 60, 6)
GAPPY = np.where(np.random.default_rng(1).random(X.shape) < 0.1, np.nan, X)
COUNTS = np.random.default_rng(2).integers(0, 4, 60)
UNITS = np.geomspace(0.01, 100, 6)
CV = GraphicalLassoCV(alphas=[0.5, 0.1, 0.01], cv=3, missing="auto")
STARS = GraphicalLassoStARS(n_subsamples=5, threshold=0.2, random_state=0)


def trace(model):
    return model.instability_ if isinstance(model, GraphicalLassoStARS) else scores(model)


def scores(model):
    return model.cv_results_["mean_test_score"]


def mean_log_density(rows, covariance, weights=None):
    """Of each row's values, about the columns' own means."""
    weights = np.ones(len(rows)) if weights is None else weights
    centred = rows - np.ma.average(np.ma.masked_invalid(rows), axis=0, weights=weights).data
    densities = [
        stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(row[seen])
        for row, seen in zip(centred, ~np.isnan(rows), strict=True)
    ]
    return np.average(densities, weights=weights)


@pytest.mark.parametrize("data", [X, GAPPY], ids=["complete", "gaps"])
def test_a_fold_is_scored_on_its_weighted_values_in_the_units_of_the_data(data):
    data, weights = data * np.arange(1, 7), COUNTS + 0.5
    options = {"missing": "pairwise", "standardize": True}
    model = clone(CV).set_params(**options).fit(data, sample_weight=weights)
    fit = GraphicalLasso(0.1, **options).fit(data[20:], sample_weight=weights[20:])
    expected = mean_log_density(data[:20], fit.covariance_, weights[:20])
    assert model.cv_results_["split0_test_score"][1] == pytest.approx(expected, abs=1e-3)


def test_a_path_takes_gaps_weights_and_units():
    data, options = GAPPY * np.arange(1, 7), {"missing": "pairwise", "standardize": True}
    test = np.r_[data[:20], np.full((1, 6), np.nan)]
    _, (precision,), (score,) = graphical_lasso_path(
        data, [0.1], X_test=test, sample_weight=COUNTS, **options
    )
    fit = GraphicalLasso(0.1, **options).fit(np.repeat(data, COUNTS, axis=0))
    assert_allclose(precision, fit.precision_, atol=1e-6)
    assert score == pytest.approx(mean_log_density(data[:20], fit.covariance_))
    with pytest.raises(ValueError, match="missing="):
        graphical_lasso_path(data, [0.1])


@pytest.mark.parametrize("model", [CV, STARS])
@pytest.mark.parametrize("covariance", [None, "spearman"])
def test_empty_rows_change_nothing(model, covariance):
    model = clone(model).set_params(covariance=covariance)
    padded = np.insert(GAPPY, [0, 0, 0, 7, 60], np.nan, axis=0)
    assert_array_equal(trace(clone(model).fit(padded)), trace(model.fit(GAPPY)))


def test_listed_folds_and_groups_index_all_the_rows_that_were_passed():
    labels = np.arange(60) // 20
    expected = scores(clone(CV).fit(X))
    padded, labels = np.insert(X, [3, 3, 30], np.nan, axis=0), np.insert(labels, [3, 3, 30], 2)
    listed = list(PredefinedSplit(labels).split())
    masks = [(labels != k, labels == k) for k in range(3)]
    for cv in (PredefinedSplit(labels), listed, masks):
        assert_allclose(scores(clone(CV).set_params(cv=cv).fit(padded)), expected)
    with sklearn.config_context(enable_metadata_routing=True):
        model = clone(CV).set_params(cv=GroupKFold(3)).fit(padded, groups=labels)
    assert_allclose(scores(model), expected)


@pytest.mark.filterwarnings("ignore:Neighbouring rows")
def test_whole_weights_act_as_repeated_rows_that_stay_in_their_fold():
    labels = np.arange(60) % 3
    weighted = clone(CV).set_params(cv=PredefinedSplit(labels)).fit(X, sample_weight=COUNTS)
    repeated = clone(CV).set_params(cv=PredefinedSplit(labels.repeat(COUNTS)))
    assert_allclose(scores(weighted), scores(repeated.fit(X.repeat(COUNTS, axis=0))))


@pytest.mark.parametrize("data", [X, GAPPY], ids=["complete", "gaps"])
@pytest.mark.filterwarnings("ignore:Neighbouring rows")
def test_whole_weights_act_as_repeated_rows_in_subsamples(data):
    model = clone(STARS).set_params(missing="pairwise")
    weighted = clone(model).fit(data[::-1], sample_weight=COUNTS[::-1])
    model.fit(data.repeat(COUNTS, axis=0))
    assert_allclose(weighted.alphas_, model.alphas_)
    assert_allclose(weighted.instability_, model.instability_)


def test_huge_counts_are_subsampled_without_being_repeated():
    model = clone(STARS).fit(X, sample_weight=10**8 * COUNTS)
    assert model.adjacency_.diagonal(1).all()


def test_the_scale_of_fractional_weights_does_not_matter():
    small, large = (clone(STARS).fit(X, sample_weight=k * (COUNTS + 0.5)) for k in (1e-3, 7))
    assert_allclose(small.instability_, large.instability_)


def test_copies_in_a_group_are_drawn_together():
    grouped = clone(STARS).fit(X.repeat(3, axis=0), groups=np.arange(60).repeat(3))
    assert_allclose(grouped.instability_, clone(STARS).fit(X).instability_)


@pytest.mark.parametrize("groups", [[0, 1], [np.nan, *range(59)], [None, *"a" * 59], [1] * 60])
def test_bad_groups_are_named(groups):
    with pytest.raises(ValueError, match="groups"):
        clone(STARS).fit(X, groups=groups)


@pytest.mark.parametrize("model", [clone(CV).set_params(cv=GroupKFold(3)), STARS])
def test_weights_and_groups_are_routed_through_a_pipeline(model):
    metadata = {"sample_weight": COUNTS, "groups": np.arange(60) // 4}
    with sklearn.config_context(enable_metadata_routing=True):
        routed = clone(model).set_fit_request(sample_weight=True)
        if isinstance(model, GraphicalLassoStARS):
            routed.set_fit_request(groups=True)
        make_pipeline(routed).fit(X, **metadata)
        direct = clone(model).fit(X, **metadata)
        unweighted = clone(model).fit(X, groups=metadata["groups"])
    assert_array_equal(routed.precision_, direct.precision_)
    assert not np.allclose(routed.precision_, unweighted.precision_)


@pytest.mark.parametrize("model", [CV, STARS])
def test_standardised_choices_do_not_depend_on_units(model):
    plain, other = (clone(model).set_params(standardize=True).fit(GAPPY * u) for u in (1, UNITS))
    assert other.alpha_ == pytest.approx(plain.alpha_)
    assert_allclose(other.partial_correlation_, plain.partial_correlation_, atol=1e-4)


@pytest.mark.parametrize("missing", ["pairwise", "em"])
def test_a_column_may_have_no_value_in_a_subsample(missing):
    data = X.copy()
    data[4:, 5] = np.nan
    model = clone(STARS).set_params(missing=missing, subsample_size=15, n_subsamples=8).fit(data)
    assert np.isfinite(model.instability_).all()
    assert model.edge_frequencies_[[5]].max() < 1


@pytest.mark.filterwarnings("error:Neighbouring rows")
def test_dependent_rows_get_advice_only_where_they_are_split_up():
    noise = np.random.default_rng(0).normal(size=(300, 6))
    series = standardised(gaussian_filter1d(noise, sigma=4, axis=0))
    with pytest.warns(UserWarning, match="Neighbouring rows.*blocks"):
        shuffled = clone(CV).set_params(cv=KFold(3, shuffle=True, random_state=0)).fit(series)
    assert clone(CV).fit(series).alpha_ > shuffled.alpha_
    with pytest.warns(UserWarning, match="Neighbouring rows.*groups"):
        clone(STARS).fit(series)
    clone(STARS).fit(series, groups=np.arange(300) // 30)
