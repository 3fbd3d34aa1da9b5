"""With `sparse_output`, the searches make the dense choice from few passes over X'X."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import KFold, PredefinedSplit, TimeSeriesSplit

from gaussian_cases import chain_data
from sklearn_graphopt import GraphicalLassoCV, GraphicalLassoIC, GraphicalLassoStARS
from sklearn_graphopt._utils import _memory
from sklearn_graphopt.covariance import graphical_lasso_path
from sklearn_graphopt.covariance._moments._wide import _covariance
from sklearn_graphopt.covariance._selection import _base, _path
from sklearn_graphopt.covariance._selection._searches import _wide
from sklearn_graphopt.covariance._solvers._blocks import _wide_plan

pytestmark = pytest.mark.filterwarnings("ignore:The chosen alpha")

X = chain_data(0, 300, 200) * np.linspace(1, 1.2, 200)
ALPHAS = [0.6, 0.45, 0.35]
# Each with its table of scores, and its number of passes.
SEARCHES = {
    "CV": (GraphicalLassoCV(alphas=ALPHAS, cv=2), lambda m: m.cv_results_["mean_test_score"], 1),
    "IC": (GraphicalLassoIC(alphas=ALPHAS), lambda m: m.criterion_, 1),
    "StARS": (
        GraphicalLassoStARS(alphas=ALPHAS, n_subsamples=3, random_state=0),
        lambda m: m.instability_,
        4,
    ),
}


@pytest.fixture
def passes(monkeypatch):
    """Treat small tables as wide ones, and record the threshold of each pass."""
    for module in (_base, _path):
        monkeypatch.setattr(module, "MIN_WIDE_COLUMNS", 2)
    monkeypatch.setattr(_wide_plan, "MIN_SPARSE_SIZE", 50)
    monkeypatch.setattr(_wide_plan, "_BREAK_EVEN_DENSITY", 0.5)
    thresholds, list_pairs = [], _covariance.list_pairs

    def recorded(workers, p, threshold, *args, **kwargs):
        thresholds.append(threshold)
        return list_pairs(workers, p, threshold, *args, **kwargs)

    monkeypatch.setattr(_covariance, "list_pairs", recorded)
    screen_sets = _wide.screen_sets

    def recorded_for_folds(samples, *args, **kwargs):
        thresholds.append(samples.thresholds[-1])
        return screen_sets(samples, *args, **kwargs)

    monkeypatch.setattr(_wide, "screen_sets", recorded_for_folds)
    return thresholds


@pytest.mark.parametrize("options", [{}, {"standardize": True, "penalize_diagonal": True}])
@pytest.mark.parametrize("search", SEARCHES)
def test_the_scores_are_the_dense_ones_from_one_pass_for_each_table(search, options, passes):
    template, scores_of, n_passes = SEARCHES[search]
    weights = np.arange(300) % 2 + 1 if options else None
    model, dense = (
        clone(template).set_params(sparse_output=s, tol=1e-9, **options) for s in (True, False)
    )
    model.fit(X, sample_weight=weights), dense.fit(X, sample_weight=weights)
    assert len(passes) == n_passes
    assert_allclose(scores_of(model), scores_of(dense), rtol=1e-5)
    assert model.alpha_ == dense.alpha_ and model.dual_gap_ <= 1e-9
    for name in ("precision_", "covariance_"):
        assert isinstance(getattr(model, name), sparse.csr_array)
        assert_allclose(getattr(model, name).toarray(), getattr(dense, name), atol=1e-4)


@pytest.mark.parametrize(
    ("options", "n_passes"),
    [
        ({"cv": KFold(3, shuffle=True, random_state=0), "assume_centered": True}, 1),
        ({"cv": PredefinedSplit(np.arange(300) % 3 - 1), "standardize": True, "n_jobs": 2}, 1),
        ({"cv": TimeSeriesSplit(2)}, 3),
        ({"cv": 2, "covariance": "nonparanormal"}, 3),
    ],
)
def test_any_folds_get_the_dense_scores(options, n_passes, passes):
    table = X[:, :100] + np.linspace(0, 0.5, 300)[:, None]
    model, dense = (
        GraphicalLassoCV(alphas=ALPHAS, tol=1e-9, sparse_output=s, **options).fit(table)
        for s in (True, False)
    )
    assert len(passes) == n_passes
    assert_allclose(*(m.cv_results_["mean_test_score"][:3] for m in (model, dense)), rtol=1e-5)


def test_small_components_get_dense_solvers_where_the_sweeps_fail_on_them(passes, monkeypatch):
    monkeypatch.setattr(_wide_plan, "_GATHERED_ENTRIES", 0.1)
    template, scores_of, _ = SEARCHES["CV"]
    model, dense = (
        clone(template).set_params(alphas=[0.8, 0.7], sparse_output=s).fit(X) for s in (True, False)
    )
    assert_allclose(scores_of(model)[:2], scores_of(dense)[:2], rtol=1e-5)


def test_stars_on_its_own_grid_finds_a_sparse_graph_unless_a_threshold_asks_for_more(passes):
    template = GraphicalLassoStARS(n_subsamples=3, sparse_output=True, random_state=0)
    X = chain_data(0, 300, 80)
    model = clone(template).fit(X)
    assert model.instability_[-2] < 5 / 80 <= model.instability_[-1] < 10 / 80
    assert model.adjacency_.diagonal(1).all() and model.adjacency_.nnz // 2 < 2 * 80
    assert clone(template).set_params(threshold=0.1).fit(X).alpha_ < model.alpha_
    with pytest.raises(ValueError, match="threshold"):
        clone(template).set_params(threshold="low").fit(X)


@pytest.mark.slow
def test_stars_goes_on_through_the_instability_of_true_edges_as_they_appear(passes):
    rng = np.random.default_rng(0)
    cliques = rng.normal(size=(400, 120)) + rng.normal(size=(400, 8)).repeat(15, axis=1)
    model = GraphicalLassoStARS(n_subsamples=4, sparse_output=True, random_state=0).fit(cliques)
    is_true = np.kron(np.eye(8), np.ones((15, 15))) > np.eye(120)
    assert model.instability_[:-1].max() > 5 / 120
    assert np.count_nonzero((model.adjacency_.toarray() > 0) != is_true) < 0.2 * is_true.sum()


def test_the_criterion_finds_the_dense_graph_on_its_own_grid(passes):
    model, dense = (GraphicalLassoIC(sparse_output=s).fit(X) for s in (True, False))
    assert len(passes) == 1 and model.n_edges_[0] == 0
    assert model.criterion_.min() == pytest.approx(dense.criterion_.min())


def test_a_column_that_is_constant_in_a_fold_or_a_subsample_is_left_out(passes):
    table = np.c_[X, 17.0 * (np.arange(300) == 0)]
    template, scores_of, _ = SEARCHES["CV"]
    with pytest.warns(FitFailedWarning, match="variance of column 200"):
        model, dense = (
            clone(template).set_params(sparse_output=s).fit(table) for s in (True, False)
        )
    assert_allclose(scores_of(model)[:3], scores_of(dense)[:3], rtol=1e-5)
    template, scores_of, _ = SEARCHES["StARS"]
    model, dense = (clone(template).set_params(sparse_output=s).fit(table) for s in (True, False))
    assert_allclose(scores_of(model), scores_of(dense), rtol=0.02)


@pytest.mark.parametrize("search", ["CV", "StARS"])
def test_a_search_on_its_own_grid_ends_where_the_inverse_fills_in(search, passes, monkeypatch):
    monkeypatch.setattr(_wide, "_BYTES_PER_VARIABLE", 5000)
    monkeypatch.setattr(_wide, "_LEAST_BYTES", 0)
    monkeypatch.setattr(_wide, "_MAX_DENSE_COLUMNS", 0)
    alphas = 4 if search == "CV" else "auto"
    model = clone(SEARCHES[search][0]).set_params(alphas=alphas, sparse_output=True)
    if search == "StARS":
        model.set_params(threshold=0.1)
    with pytest.warns(FitFailedWarning, match="does not stay sparse"):
        model.fit(X)
    assert 0.15 < model.alpha_ < 0.4 and model.adjacency_.diagonal(1).all()


def test_cross_validation_spares_what_lies_past_the_peak_and_makes_the_dense_choice(passes):
    template = GraphicalLassoCV(alphas=6, n_refinements=2, cv=2)
    model, dense = (
        clone(template).set_params(sparse_output=s).fit(X[:90, :60]) for s in (True, False)
    )
    assert model.alpha_ == pytest.approx(dense.alpha_)
    scores, expected = (m.cv_results_["mean_test_score"][:-1] for m in (model, dense))
    is_tried = np.isfinite(scores)
    assert not is_tried[-1] and np.isfinite(expected).all()
    assert_allclose(scores[is_tried], expected[is_tried], rtol=1e-3)


def test_a_step_that_finds_the_turn_spares_the_next_penalty_without_a_warning(passes):
    template = GraphicalLassoCV(n_refinements=1, cv=2)
    model, dense = (
        clone(template).set_params(sparse_output=s).fit(X[:90, :60]) for s in (True, False)
    )
    assert model.alpha_ == pytest.approx(dense.alpha_) == model.cv_results_["alphas"][1]
    assert model.cv_results_["mean_test_score"][2] == -np.inf


def test_penalties_that_are_too_dense_get_no_warning_once_the_score_has_fallen(passes, monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 2e6)
    model = GraphicalLassoCV(alphas=[0.9, 0.8, 0.01], cv=2, sparse_output=True)
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(12, 200))
    scores = model.set_params(standardize=True).fit(noise).cv_results_["mean_test_score"]
    assert scores[0] > scores[1] > scores[2] == -np.inf and model.alpha_ == 0.9


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_path_is_the_dense_one_from_one_pass(passes, n_jobs):
    options = {"X_test": X[:40], "standardize": True, "tol": 1e-9, "cov_init": np.eye(200)}
    covariances, precisions, scores = graphical_lasso_path(
        X, ALPHAS, sparse_output=True, n_jobs=n_jobs, **options
    )
    expected = graphical_lasso_path(X, ALPHAS, **options)
    assert len(passes) == 1 and len(covariances[1:]) == 2
    assert_allclose([W.toarray() for W in covariances], expected[0], atol=1e-4)
    assert_allclose([P.toarray() for P in precisions], expected[1], atol=1e-4)
    assert_allclose(scores, expected[2], rtol=1e-5)


def test_a_path_that_fills_in_names_an_alpha_that_works(passes, monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 2e6)
    with pytest.raises(ValueError, match=r"At alpha=0\.05 .* alpha=0\.[1-4]\d* or more"):
        graphical_lasso_path(X, [0.5, 0.05], sparse_output=True)


@pytest.mark.slow
@pytest.mark.parametrize("search", SEARCHES)
def test_no_array_of_all_pairs_is_formed(search):
    wide = chain_data(0, 200, 3500, 0.7)
    model = clone(SEARCHES[search][0]).set_params(alphas=[0.55], sparse_output=True)
    tracemalloc.start()
    model.fit(wide)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3500**2 * 0.75 and model.adjacency_.nnz > 6000


@pytest.mark.parametrize("search", SEARCHES)
def test_a_narrow_table_gets_sparse_matrices_and_an_old_model_dense_ones(search):
    model = clone(SEARCHES[search][0]).set_params(sparse_output=True).fit(X[:, :8])
    assert sparse.issparse(model.precision_) and sparse.issparse(model.covariance_)
    state = clone(model).__getstate__() | {"_graphopt_format": 3}
    del state["sparse_output"]
    old = type(model).__new__(type(model))
    old.__setstate__(state)
    assert vars(pickle.loads(pickle.dumps(old)))["sparse_output"] is False
