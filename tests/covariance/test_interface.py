"""The estimators behave as scikit-learn's do, and as their own documentation says."""

import importlib
import inspect
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn import covariance as peer
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from gaussian_cases import chain_data, covariance_of, duality_gap, factor_data
from sklearn_graphopt import GraphicalLasso, GraphicalLassoBCD, covariance
from sklearn_graphopt.covariance import graphical_lasso, graphical_lasso_path

X = chain_data(0, 120, 8) * np.linspace(1, 2, 8) + np.arange(8)


@pytest.fixture(scope="module")
def model():
    return GraphicalLasso(0.3).fit(X)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(name, name) for name in ("GraphicalLasso", "GraphicalLassoCV", "graphical_lasso")]
    + [("GraphicalLassoBCD", "GraphicalLasso"), ("graphical_lasso_path",) * 2],
)
def test_signatures_begin_with_those_of_scikit_learn(ours, theirs):
    def parameters(module, name):
        signature = inspect.signature(getattr(module, name))
        return [(p.name, p.kind, p.default) for p in signature.parameters.values()]

    expected = parameters(importlib.import_module(peer.GraphicalLasso.__module__), theirs)
    assert parameters(covariance, ours)[: len(expected)] == expected


def test_has_every_public_member_of_scikit_learn(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = peer.GraphicalLasso(0.3).fit(X)
    assert {name for name in dir(theirs) if name[0] != "_"} <= set(dir(model))
    assert isinstance(model, peer.EmpiricalCovariance)
    assert_array_equal(model.get_precision(), model.precision_)
    assert model.error_norm(theirs.covariance_) < 1e-6


def test_score_and_distance_are_those_of_the_gaussian(model):
    gaussian = stats.multivariate_normal(X.mean(axis=0), model.covariance_)
    assert model.score(X[:9]) == pytest.approx(gaussian.logpdf(X[:9]).mean())
    peak = gaussian.logpdf(gaussian.mean)
    assert_allclose(model.mahalanobis(X), 2 * (peak - gaussian.logpdf(X)))


def test_predict_is_the_conditional_mean(model):
    C, centred = model.covariance_, X - X.mean(axis=0)
    for j in range(8):
        rest = np.arange(8) != j
        expected = X[:, j].mean() + centred[:, rest] @ np.linalg.solve(C[rest][:, rest], C[rest, j])
        assert_allclose(model.predict(X)[:, j], expected)


def test_transform_whitens_whatever_the_units_and_order():
    whitened = GraphicalLasso(0).fit_transform(X)
    assert_allclose(covariance_of(whitened), np.eye(8), atol=1e-10)
    other = GraphicalLasso(0).fit_transform(X[:, ::-1] * np.logspace(-6, 6, 8))
    assert_allclose(other[:, ::-1], whitened, atol=1e-9)


def test_partial_correlation_is_the_correlation_of_residuals():
    design = np.c_[np.ones(len(X)), X[:, 2:]]
    residuals = X[:, :2] - design @ np.linalg.lstsq(design, X[:, :2], rcond=None)[0]
    expected = np.corrcoef(residuals.T)
    assert_allclose(GraphicalLasso(0).fit(X).partial_correlation_[:2, :2], expected)


def test_adjacency_is_the_absolute_partial_correlation_off_the_diagonal(model):
    assert isinstance(model.adjacency_, sparse.csr_array)
    assert model.adjacency_.nnz == np.count_nonzero(model.precision_) - 8 < 56
    assert_allclose(model.adjacency_.toarray(), np.abs(model.partial_correlation_) - np.eye(8))
    assert (model.adjacency_ != model.adjacency_.T).nnz == 0


def test_verbose_prints_each_iteration_and_changes_nothing(model, capsys):
    talkative = GraphicalLasso(0.3, verbose=True).fit(X)
    assert capsys.readouterr().out.count("[graphical_lasso] Iteration") == model.n_iter_
    assert_array_equal(talkative.precision_, model.precision_)


def test_assume_centered_uses_the_second_moment():
    model = GraphicalLasso(0.3, assume_centered=True).fit(X)
    assert_array_equal(model.location_, 0)
    assert duality_gap(X.T @ X / len(X), 0.3, model.precision_) <= 1e-4


def test_a_warm_start_saves_iterations():
    wide = factor_data(0, 60, 100, 3, 1.0)
    model = GraphicalLassoBCD(0.3, warm_start=True).fit(wide)
    cold = model.n_iter_
    assert model.fit(wide).n_iter_ <= cold / 2


def test_a_warm_start_survives_any_change_of_problem():
    model = GraphicalLasso(warm_start=True)
    forbidden = np.where(np.add.outer(range(15), range(15)) % 3, np.inf, 0.05)
    for seed, (n, p, unit, alpha) in enumerate(
        [(8, 15, 1, 0.01), (8, 15, 1, 1), (6, 15, 30, 0.1), (9, 15, 1, forbidden), (9, 4, 1, 0.1)]
    ):
        data = unit * factor_data(seed, n, p)
        P = model.set_params(alpha=alpha).fit(data).precision_
        assert duality_gap(covariance_of(data), alpha, P, snap=True) <= 1e-4


def _read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        _read_only,
        lambda M: M.astype(np.float32),
        lambda M: M.astype(np.uint8),
        lambda M: np.repeat(M, 2, axis=1)[:, ::2],
        lambda M: pd.DataFrame(M).astype("Int64"),
        sparse.coo_array,
        sparse.csc_matrix,
    ],
)
def test_every_form_of_input_gives_the_same_result(form):
    counts = np.round(np.abs(5 * X))
    S = np.round(covariance_of(counts))
    S, alpha = np.abs(S), 1.0 + np.add.outer(range(8), range(8))
    assert_array_equal(
        GraphicalLasso(form(alpha)).fit(form(counts)).precision_,
        GraphicalLasso(alpha).fit(counts).precision_,
    )
    assert_array_equal(graphical_lasso(form(S), 2)[1], graphical_lasso(S, 2)[1])


def test_inputs_are_neither_changed_nor_kept():
    S, alpha = _read_only(covariance_of(X)), _read_only(np.full((8, 8), 0.1))
    model = GraphicalLasso(alpha, covariance="precomputed", penalize_diagonal=True).fit(S)
    assert not np.shares_memory(model.covariance_, S)
    assert not np.shares_memory(graphical_lasso(S, 0)[0], S)


def test_one_variable_gets_its_inverse_variance():
    assert_allclose(GraphicalLasso().fit(X[:, :1]).precision_, [[1 / X[:, 0].var()]])


def test_a_pickle_refers_to_no_class_of_ours_but_the_estimator(model):
    stored = pickle.dumps(model)
    assert stored.count(b"sklearn_graphopt") == 1
    assert_array_equal(pickle.loads(stored).predict(X), model.predict(X))


@pytest.mark.parametrize("alphas", [[0.9, 0.3, 0.1, 0.02], [0.02, 0.9, np.inf, 0.1]])
@pytest.mark.parametrize("cov_init", [None, np.ones((30, 30))])
def test_each_point_of_a_path_is_optimal(alphas, cov_init):
    data = factor_data(0, 25, 30)
    train, test = data[:15], data[15:]
    covariances, precisions, scores = graphical_lasso_path(train, alphas, cov_init, test)
    for alpha, C, P, score in zip(alphas, covariances, precisions, scores, strict=True):
        assert duality_gap(covariance_of(train), alpha, P) <= 1e-4
        assert_allclose(C @ P, np.eye(30), atol=1e-9)
        assert score == pytest.approx(peer.log_likelihood(covariance_of(test), P))


def test_grid_search_over_a_pipeline_prefers_a_moderate_penalty():
    frame = pd.DataFrame(chain_data(0, 60, 25)).add_prefix("x")
    pipeline = make_pipeline(StandardScaler(), GraphicalLasso()).set_output(transform="pandas")
    search = GridSearchCV(pipeline, {"graphicallasso__alpha": [1e-4, 0.15, 5]}).fit(frame)
    assert search.best_params_ == {"graphicallasso__alpha": 0.15}
    assert list(search.transform(frame).columns) == list(frame.columns)


def test_serves_linear_discriminant_analysis_on_wide_data():
    y = np.arange(440) % 2
    data = chain_data(0, 440, 60, 0.8) + np.outer(y, np.arange(60) % 20 == 0) * 1.5
    lda = LinearDiscriminantAnalysis(solver="lsqr", covariance_estimator=GraphicalLasso(0.1))
    assert lda.fit(data[:40], y[:40]).score(data[40:], y[40:]) > 0.9


def test_serves_nilearn():
    connectome = pytest.importorskip("nilearn.connectome")
    subjects = [chain_data(seed, 40, 10) for seed in range(2)]
    measure = connectome.ConnectivityMeasure(
        GraphicalLasso(0.2), kind="precision", standardize=False
    )
    for P, subject in zip(measure.fit_transform(subjects), subjects, strict=True):
        assert duality_gap(covariance_of(subject), 0.2, (P + P.T) / 2) <= 1e-4


def test_a_single_variable_is_whitened_by_standardising_it():
    column = np.array([[1.0], [2.0], [6.0]])
    whitened = GraphicalLasso().fit_transform(column)
    np.testing.assert_allclose(whitened, (column - 3) / column.std())
