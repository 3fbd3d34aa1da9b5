"""A fit that goes from the samples by itself still behaves as a dense one."""

import inspect
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import scale

from gaussian_cases import chain_data, covariance_of, log_det, objective
from sklearn_graphopt import GraphicalLasso
from sklearn_graphopt._utils import _memory
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt.covariance import _graphical_lasso, _model, _sparse_algebra
from sklearn_graphopt.covariance._moments._recipe import Recipe
from sklearn_graphopt.covariance._moments._wide import _covariance
from sklearn_graphopt.covariance._solvers._blocks import _dense, _wide_block
from sklearn_graphopt.covariance._solvers._sparse import _ascent

# Two strips of X'X, and two batches of blocks.
X = scale(np.c_[chain_data(0, 300, 1030, 0.6), chain_data(1, 300, 5, 0.6)])


@pytest.mark.parametrize("sparse_output", [False, True])
def test_the_methods_follow_a_precision_that_the_user_has_changed(sparse_output):
    model = GraphicalLasso(0.35, sparse_output=sparse_output).fit(X)
    assert "covariance_" not in vars(model)
    model.precision_ *= 0.5
    model.precision_[0, 1] = model.precision_[1, 0] = 0
    P, centred = sparse.csr_array(model.precision_).toarray(), X[:4] - X.mean(axis=0)
    distances = ((centred @ P) * centred).sum(axis=1)
    expected = (log_det(P) - distances.mean() - len(P) * np.log(2 * np.pi)) / 2
    assert model.score(X[:4]) == pytest.approx(expected)
    assert_allclose((model.transform(X[:4]) ** 2).sum(axis=1), distances)
    assert_allclose(X[:4] - model.predict(X[:4]), centred @ P / P.diagonal())


def test_a_copy_of_the_public_attributes_is_a_whole_model():
    model, copy = GraphicalLasso(0.35).fit(X), GraphicalLasso(0.3)
    vars(copy).update({name: value for name, value in vars(model).items() if name[0] != "_"})
    assert_allclose(copy.covariance_ @ model.precision_, np.eye(1035), atol=1e-12)
    assert copy.score(X[:4]) == pytest.approx(model.score(X[:4]))


@pytest.mark.parametrize("sparse_output", [False, True])
def test_a_large_model_is_listed_and_shown_without_its_covariance(sparse_output, monkeypatch):
    model = GraphicalLasso(0.35, sparse_output=sparse_output).fit(X)
    assert "covariance_" in dir(pickle.loads(pickle.dumps(model)))
    monkeypatch.setattr(_model, "_LARGEST_LISTED", 1000)
    monkeypatch.setattr(_memory, "memory_limit", lambda: 1e6)
    assert {"precision_", "fit"} <= dict(inspect.getmembers(model)).keys()
    assert "GraphicalLasso" in model._repr_html_() and "covariance_" not in vars(model)


@pytest.mark.parametrize("sparse_output", [False, True])
def test_max_iter_is_kept_to_and_the_iterations_are_printed(sparse_output, capsys):
    model = GraphicalLasso(0.35, max_iter=2, verbose=1, sparse_output=sparse_output)
    with pytest.warns(ConvergenceWarning, match="Increase max_iter"):
        model.fit(X)
    printed = capsys.readouterr().out
    assert sum("dual gap" in line and "batch 1" in line for line in printed.splitlines()) == 2
    assert ("Strip" in printed) == sparse_output
    S, P = covariance_of(X), sparse.csr_array(model.precision_).toarray()
    best = GraphicalLasso(0.35, covariance="precomputed", tol=1e-8).fit(S).precision_
    assert 0 < objective(S, 0.35, P) - objective(S, 0.35, best) <= model.dual_gap_ < 0.1


def test_threads_share_a_dense_component_that_has_small_ones_beside_it(monkeypatch):
    given = {}

    def recorded(problem, *args, n_jobs, **kwargs):
        given[len(problem.S)] = n_jobs
        return _dense.solve_by_blocks(problem, *args, n_jobs=n_jobs, **kwargs)

    monkeypatch.setattr(_wide_block, "solve_by_blocks", recorded)
    monkeypatch.setattr(_dense, "cpu_count", lambda: 2)
    model = GraphicalLasso(0.35, mode="lars", sparse_output=True, n_jobs=2).fit(X)
    assert len(given) == 2 and given[1030] == 2 and model.dual_gap_ <= 1e-4


def test_bytes_are_not_used_on_more_rows_than_their_sums_can_hold(monkeypatch):
    monkeypatch.setattr(_covariance, "bytes_are_fast", lambda: True)
    S = _covariance.WideCovariance(X, X.mean(axis=0))
    assert S.suits_bytes(0.5)
    monkeypatch.setattr(_covariance, "_MAX_SAMPLES_FOR_BYTES", len(X) - 1)
    assert not S.suits_bytes(0.5)


def test_an_array_in_small_pages_is_an_ordinary_one(monkeypatch):
    monkeypatch.setattr(_sparse_algebra, "_LARGEST_IN_HUGE_PAGES", 0)
    expected = np.eye(40) + np.eye(40, k=7)
    dense = _sparse_algebra.to_dense(sparse.csr_array(expected))
    dense *= 2
    assert np.array_equal(pickle.loads(pickle.dumps(dense)), 2 * expected)


@pytest.mark.filterwarnings("ignore:The standard deviation")
@pytest.mark.parametrize("graph", ["random", "hub"])
def test_no_sparse_sweep_is_spent_on_an_inverse_that_plainly_fills_in(graph, monkeypatch):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(500, 1000))
    if graph == "hub":
        table[0, 0] = 1e6
    else:
        ends = tuple(rng.integers(1000, size=(2, 1500)))
        links = sparse.csr_array((np.ones(1500), ends), (1000, 1000))
        table = scale(table + 0.25 * table @ (links + links.T))
    assert _graphical_lasso._has_few_large_covariances(Recipe(), Table(table), 0.2)
    monkeypatch.delattr(_ascent, "SparseCovariance")
    W = GraphicalLasso(0.2).fit(table).covariance_
    assert np.mean(np.abs(W) > 1e-4 * np.sqrt(np.outer(W.diagonal(), W.diagonal()))) > 0.3


def test_a_warm_start_from_a_dense_fit_stays_dense_and_saves_sweeps():
    model = GraphicalLasso(0.35, covariance="precomputed", warm_start=True).fit(covariance_of(X))
    cold = model.n_iter_
    model.set_params(covariance=None).fit(X)
    assert "covariance_" in vars(model) and model.n_iter_ < cold and model.dual_gap_ <= 1e-4
