"""Wide problems give the dense answer without an array of all pairs, on any number of jobs."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gaussian_cases import chain_data, clustered_data, covariance_of, duality_gap
from sklearn_graphopt import ISEE, EdgeThreshold, GraphicalLasso, NeighborhoodSelection
from sklearn_graphopt._utils import _memory


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalize_diagonal": True},
        {"assume_centered": True},
        {"covariance": "nonparanormal"},
        {"alpha": np.full((130, 130), 0.5)},
        {"alpha": np.inf},
    ],
)
def test_sparse_output_is_the_dense_model(options):
    X = np.c_[clustered_data(0, 80, 70), chain_data(0, 80, 60, 0.9) * np.linspace(0.5, 2, 60)] + 0.1
    X = X[:, np.random.default_rng(0).permutation(130)]
    options = {"alpha": 0.5, "tol": 1e-10} | options
    model, dense = (GraphicalLasso(sparse_output=s, **options).fit(X) for s in (True, False))
    for name in ("precision_", "covariance_", "partial_correlation_"):
        assert isinstance(getattr(model, name), sparse.csr_array)
        assert_allclose(getattr(model, name).toarray(), getattr(dense, name), atol=1e-7)
    assert (model.precision_ != model.precision_.T).nnz == 0
    assert_allclose(model.adjacency_.toarray(), dense.adjacency_.toarray(), atol=1e-7)
    assert model.costs_[-1][0] == pytest.approx(dense.costs_[-1][0])
    for method in ("score", "mahalanobis", "transform", "predict"):
        assert_allclose(getattr(model, method)(X[:9]), getattr(dense, method)(X[:9]), atol=1e-5)


def test_the_gap_is_true_across_tiles_and_a_warm_start_is_used():
    X = clustered_data(0, 100, 1100)[:, np.random.default_rng(0).permutation(1100)]
    model = GraphicalLasso(0.45, sparse_output=True, warm_start=True).fit(X)
    gap = duality_gap(covariance_of(X), 0.45, model.precision_.toarray())
    assert gap - 1e-9 <= model.dual_gap_ <= 1e-4
    cold = model.n_iter_
    assert model.fit(X).n_iter_ < cold


def test_an_edge_too_weak_for_float32_to_see_is_found():
    X = chain_data(0, 500, 2)
    alpha = covariance_of(X)[0, 1]
    for factor, nnz in ((1 - 1e-9, 2), (1 + 1e-9, 0)):
        model = GraphicalLasso(factor * alpha, enet_tol=1e-24, sparse_output=True).fit(X)
        assert model.adjacency_.nnz == nnz


@pytest.mark.parametrize(
    "model",
    [
        GraphicalLasso(0.6, sparse_output=True),
        NeighborhoodSelection(),
        ISEE(n_permutations=1, random_state=0),
        EdgeThreshold(),
    ],
)
def test_no_array_of_all_pairs_is_formed(model):
    X = chain_data(0, 100, 4000, 0.7)
    tracemalloc.start()
    model.fit(X)
    for method in sorted({"score", "transform", "predict"} & set(dir(model))):
        getattr(model, method)(X[:5])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000**2 / 3
    assert model.adjacency_.nnz > 2000


@pytest.mark.parametrize("mode", ["cd", "lars"])
def test_a_component_too_large_is_refused_with_an_alpha_that_works(monkeypatch, mode):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 2e6)
    X = chain_data(0, 100, 400)
    model = GraphicalLasso(0.1, mode=mode, sparse_output=True)
    with pytest.raises(ValueError, match="connected component") as caught:
        model.fit(X)
    alpha = float(re.search(r"alpha=(\S+) or more", str(caught.value))[1])
    assert model.set_params(alpha=alpha).fit(X).dual_gap_ <= 1e-4
    # Only sparse sweeps, which "lars" rules out, can solve a component that does not fit.
    largest = np.bincount(connected_components(model.adjacency_)[1]).max()
    assert (largest > (2e6 / 56) ** 0.5) == (mode == "cd")
    with pytest.raises(ValueError, match="connected component"):
        model.set_params(alpha=0.85 * alpha).fit(X)


def test_errors_name_the_columns_of_the_data():
    frame = pd.DataFrame(clustered_data(0, 50, 100)).add_prefix("g")
    with pytest.raises(ValueError, match=r"column 70 \('g70'\) is zero"):
        GraphicalLasso(0.5, sparse_output=True).fit(frame.assign(g70=0.1))
    contrast = 1e12 * np.resize([1, -1], 50)
    frame = frame.groupby(np.arange(50) // 2).transform("mean").assign(g70=contrast, g90=contrast)
    with pytest.raises(ValueError, match=r"columns 70 \('g70'\) and 90 \('g90'\)"):
        GraphicalLasso(0.5, sparse_output=True).fit(frame)


@pytest.mark.parametrize(
    "model",
    [
        GraphicalLasso(0.5),
        GraphicalLasso(0.5, sparse_output=True),
        NeighborhoodSelection(),
        ISEE(n_permutations=1, random_state=0),
    ],
)
def test_threads_change_nothing(model):
    X = clustered_data(0, 100, 1100)
    expected = model.fit(X).adjacency_
    assert expected.nnz > 0
    assert (model.set_params(n_jobs=2).fit(X).adjacency_ != expected).nnz == 0


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("options", "n_iter"), [({"alpha": 0}, 0), ({"max_iter": 0}, 0), ({"alpha": 9}, 1)]
)
@pytest.mark.parametrize("sparse_output", [False, True])
def test_sparse_output_counts_iterations_as_dense_output_does(options, n_iter, sparse_output):
    model = GraphicalLasso(sparse_output=sparse_output, **options).fit(chain_data(0, 50, 5))
    assert model.n_iter_ == n_iter
