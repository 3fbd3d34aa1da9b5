"""A large connected component is solved without a dense matrix, and its certificate is true."""

import pickle
import re
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from gaussian_cases import chain_data, clustered_data, covariance_of, log_det, objective
from sklearn_graphopt import GraphicalLasso, GraphicalLassoBCD
from sklearn_graphopt._utils import _memory
from sklearn_graphopt.covariance._problem._problem import SparseSymmetric
from sklearn_graphopt.covariance._solvers._sparse._ascent import solve_by_sparse_sweeps
from sklearn_graphopt.covariance._solvers._sparse._certificate import Iterate, KnownPairs
from sklearn_graphopt.covariance._solvers._sparse._cholesky_kernel import incomplete_cholesky
from sklearn_graphopt.covariance._solvers._sparse._problem import (
    DualPoint,
    ListedPairs,
    SparseProblem,
)

CHAIN = chain_data(0, 300, 420, 0.7)


def signed_graph(rng, p, least_eigenvalue):
    """A precision with edges of both signs, so that it is far from diagonally dominant."""
    upper = np.triu(rng.normal(size=(p, p)) * (rng.random((p, p)) < 4 / p), 1)
    edges = upper + upper.T
    return np.eye(p) + edges * (1 - least_eigenvalue) / -np.linalg.eigvalsh(edges)[0]


def dual_point(W):
    indptr, indices, data = SparseSymmetric.from_dense(W)
    return DualPoint(indptr, indices.astype(np.intc), data).rows()


def problem_of(X, alpha):
    Z = np.ascontiguousarray((X - X.mean(axis=0)).T)
    Z /= np.linalg.norm(Z, axis=1)[:, None]
    S, p = Z @ Z.T, len(Z)
    i, k = map(np.ascontiguousarray, np.nonzero(np.triu(np.abs(S) > 0.9 * alpha, 1)))
    listed = ListedPairs(i, k, S[i, k], np.full(len(i), alpha))
    nodes = np.arange(p, dtype=np.intp)
    return S, SparseProblem(Z, nodes, np.ones(p), np.full(p, alpha**0.5), 0.1, listed)


def test_the_gap_the_floor_and_the_objective_hold_after_any_number_of_sweeps(draws):
    for seed in range(6 * draws):
        rng = np.random.default_rng(seed)
        p, n, alpha = 60, rng.choice([10, 40, 400]), 10 ** rng.uniform(-1.3, -0.3)
        factor = np.linalg.cholesky(np.linalg.inv(signed_graph(rng, p, rng.choice([0.01, 0.3]))))
        S, problem = problem_of(rng.normal(size=(n, p)) @ factor.T, alpha)
        optimum = GraphicalLasso(alpha, covariance="precomputed", tol=1e-10).fit(S).precision_
        for max_iter, tol in ((0, 1), (1, 1e-4), (3, 1e-4), (500, 0.1), (500, 1e-7)):
            result = solve_by_sparse_sweeps(problem, tol=tol, max_iter=max_iter, max_entries=np.inf)
            P = result.precision.to_dense()
            assert np.array_equal(P, P.T)
            assert np.linalg.eigvalsh(P)[0] >= result.eigenvalue_floor > 0
            assert objective(S, alpha, P) - objective(S, alpha, optimum) <= result.gap + 1e-12
            assert result.objective == pytest.approx(
                objective(S, alpha, P), abs=min(tol, 1e-3) / 10
            )
            assert result.gap <= tol or max_iter < 500


@pytest.mark.parametrize("drop", [0, 1e-3, 0.03])
@pytest.mark.parametrize("least_eigenvalue", [-0.05, -1e-9, 0.02, 0.3])
def test_the_factorisation_never_overstates_the_least_eigenvalue(least_eigenvalue, drop):
    P = SparseSymmetric.from_dense(signed_graph(np.random.default_rng(0), 80, least_eigenvalue))
    for shift in (0, 0.01, 0.15, 0.4):
        factorised = incomplete_cholesky(*P, *dual_point(np.eye(80)), shift, drop, np.inf)
        assert factorised is None or shift - factorised[1] <= least_eigenvalue
        if drop == 0:
            assert (factorised is not None) == (shift < least_eigenvalue)


def test_an_exact_inverse_proves_nothing_if_it_is_indefinite_or_outside_the_box():
    def iterate(P, is_known):
        W, (i, k) = np.linalg.inv(P), np.tril_indices(3, -1)
        scale = np.sqrt(W.diagonal())
        P, W = P * np.outer(scale, scale), W / np.outer(scale, scale)
        i, k = i[is_known], k[is_known]
        pairs = i.searchsorted(np.arange(4)), k, W[i, k], np.zeros(len(i)), P[i, k]
        _, problem = problem_of(CHAIN[:, :3], 0.1)
        return Iterate(problem, KnownPairs(*pairs, np.diag(P).copy()), dual_point(W))

    indefinite = iterate(np.linalg.inv(1.9 * np.eye(3) - 0.9), [True] * 3)
    assert indefinite.gap < 1e-12 and indefinite.certified(1e-6, np.inf) is None
    chain = np.array([[1, -0.5, 0], [-0.5, 1, -0.5], [0, -0.5, 1]])
    assert iterate(chain, [True] * 3).certified(1e-6, np.inf).gap < 1e-12
    assert iterate(chain, [True, False, True]).gap == np.inf  # W[2, 0] is 1 / 3


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalize_diagonal": True},
        {"standardize": True},
        {"assume_centered": True},
        {"covariance": "nonparanormal"},
    ],
)
def test_the_model_is_the_dense_one(options):
    rng = np.random.default_rng(0)
    X = np.c_[CHAIN, clustered_data(1, 300, 30), rng.normal(size=(300, 3))] + 0.1
    X = (X * rng.uniform(0.9, 1.2, 453))[:, rng.permutation(453)]
    weights = rng.integers(1, 3, 300) if "standardize" in options else None
    model, dense = (
        GraphicalLasso(0.35, tol=1e-10, sparse_output=s, **options).fit(X, sample_weight=weights)
        for s in (True, False)
    )
    assert model.dual_gap_ <= 1e-10 and model.costs_[-1][1] == model.dual_gap_
    assert model.costs_[-1][0] == pytest.approx(dense.costs_[-1][0], abs=1e-9)
    for method in ("score", "mahalanobis", "transform", "predict"):
        assert_allclose(getattr(model, method)(X[:9]), getattr(dense, method)(X[:9]), atol=1e-5)
    assert "covariance_" not in vars(model)
    for name in ("precision_", "covariance_", "partial_correlation_", "adjacency_"):
        assert isinstance(getattr(model, name), sparse.csr_array)
        assert abs(getattr(model, name) - getattr(dense, name)).max() < 2e-5
    assert (model.precision_ != model.precision_.T).nnz == 0


@pytest.mark.parametrize("sparse_output", [False, True])
def test_the_covariance_is_the_exact_inverse_of_the_last_fit(sparse_output):
    X = np.c_[chain_data(0, 300, 990, 0.5), clustered_data(1, 300, 15)]
    model = GraphicalLasso(0.35, sparse_output=sparse_output)
    for alpha in (0.3, 0.33, 0.9):
        stored = pickle.loads(pickle.dumps(model.set_params(alpha=alpha).fit(X)))
        assert ("covariance_" in vars(model)) == (alpha == 0.9)
        assert sparse.issparse(model.precision_) == sparse.issparse(model.covariance_)
        assert sparse.issparse(model.precision_) == sparse_output
        P = sparse.csr_array(model.precision_)
        assert abs(P @ model.covariance_ - sparse.eye_array(1005)).max() < 1e-12
        assert_allclose((model.transform(X[:2]) ** 2).sum(axis=1), model.mahalanobis(X[:2]))
        assert_allclose(X[:2] - model.predict(X[:2]), (X[:2] - X.mean(axis=0)) @ P / P.diagonal())
        stored.precision_ *= 2
        assert abs(stored.covariance_ - model.covariance_).max() == 0
    assert not hasattr(GraphicalLasso(), "covariance_")


@pytest.mark.parametrize(
    "model",
    [
        GraphicalLasso(0.35, mode="lars", sparse_output=True),
        GraphicalLassoBCD(0.35, subproblem="box_qp", sparse_output=True),
    ],
)
def test_another_named_method_is_not_replaced_by_the_sparse_sweeps(model):
    assert "covariance_" in vars(model.fit(CHAIN))


def test_a_connected_graph_takes_no_array_of_all_pairs_and_refuses_its_inverse(monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 1e8)
    X = chain_data(0, 200, 4000, 0.7)
    tracemalloc.start()
    model = GraphicalLasso(0.4, sparse_output=True, n_jobs=1).fit(X)
    whitened, distances = model.transform(X[:5]), model.mahalanobis(X[:5])
    model.score(X[:5]), model.predict(X[:5])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000**2 / 2
    assert model.dual_gap_ <= 1e-4 and model.adjacency_.diagonal(1).all()
    assert_allclose((whitened**2).sum(axis=1), distances, rtol=1e-9)
    with pytest.raises(ValueError, match=r"dense on a component of 4,000 variables.* 0\.6 GB"):
        _ = model.covariance_


def test_an_inverse_that_fills_in_is_refused_with_an_alpha_that_works(monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 6e6)
    model = GraphicalLasso(0.13, sparse_output=True)
    with pytest.raises(ValueError, match="420 variables does not stay sparse") as caught:
        model.fit(CHAIN)
    alpha = float(re.search(r"alpha=(\S+) or more", str(caught.value))[1])
    assert alpha < 0.35 and model.set_params(alpha=alpha).fit(CHAIN).dual_gap_ <= 1e-4


@pytest.mark.parametrize("memory", [6e6, 1e9])
def test_a_fit_that_runs_out_of_iterations_is_valid(monkeypatch, memory):
    monkeypatch.setattr(_memory, "memory_limit", lambda: memory)
    with pytest.warns(ConvergenceWarning, match="Increase max_iter"):
        model = GraphicalLasso(0.35, max_iter=2, sparse_output=True).fit(CHAIN)
    S, P = covariance_of(CHAIN), model.precision_.toarray()
    best = GraphicalLasso(0.35).fit(CHAIN).precision_
    assert objective(S, 0.35, P) - objective(S, 0.35, best) <= model.dual_gap_ < np.inf
    expected = (log_det(P) - np.sum(S * P) - 420 * np.log(2 * np.pi)) / 2
    assert model.n_iter_ == 2 and model.score(CHAIN) == pytest.approx(expected, abs=1e-5)


def test_a_warm_start_saves_sweeps_and_a_misleading_one_does_no_harm():
    model = GraphicalLasso(0.35, sparse_output=True, warm_start=True).fit(CHAIN)
    cold, cost = model.n_iter_, model.costs_[-1][0]
    assert model.fit(CHAIN).n_iter_ < cold
    model.fit(CHAIN[:, np.random.default_rng(0).permutation(420)])
    assert model.costs_[-1][0] == pytest.approx(cost, abs=1e-4) and model.dual_gap_ <= 1e-4


def test_printed_iterations_are_evaluated_and_change_nothing(capsys):
    silent, loud = (GraphicalLasso(0.35, sparse_output=True, verbose=v).fit(CHAIN) for v in (0, 1))
    assert capsys.readouterr().out.count("dual gap") == loud.n_iter_ == len(loud.costs_)
    assert np.isfinite(loud.costs_).all() and (silent.precision_ != loud.precision_).nnz == 0
