"""`error_norm` gives scikit-learn's answer, whether the two covariances are dense or sparse."""

import tracemalloc
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.covariance import EmpiricalCovariance
from sklearn.exceptions import NotFittedError

from gaussian_cases import clustered_data, covariance_of
from sklearn_graphopt import GraphicalLasso

NORMS = ["frobenius", "spectral"]
X = clustered_data(0, 80, 40)


def dense_answer(model, comp_cov, **options):
    reference = EmpiricalCovariance()
    reference.covariance_ = sparse.csr_array(model.covariance_).toarray()
    return reference.error_norm(comp_cov, **options)


def exactly(expected):
    return pytest.approx(expected, rel=1e-10, abs=0)


@pytest.fixture(scope="module")
def model():
    return GraphicalLasso(0.4, sparse_output=True).fit(X)


@pytest.mark.parametrize("sparse_output", [False, True])
@pytest.mark.parametrize(
    "form", [np.asarray, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix]
)
def test_every_norm_and_option_gives_the_dense_answer(sparse_output, form):
    model = GraphicalLasso(0.4, sparse_output=sparse_output).fit(X)
    S = covariance_of(X)
    for comp_cov in (S, np.triu(S), np.eye(40, dtype=np.uint8), S.astype(np.float32)):
        for norm, scaling, squared in product(NORMS, [False, True], [False, True]):
            options = {"norm": norm, "scaling": scaling, "squared": squared}
            expected = dense_answer(model, comp_cov, **options)
            assert model.error_norm(form(comp_cov), **options) == exactly(expected)


@pytest.mark.parametrize("norm", NORMS)
def test_a_frame_a_number_and_duplicate_entries_are_understood(model, norm):
    halves = sparse.coo_array((np.full(80, 0.5), 2 * (np.arange(80) // 2,)))
    expected = dense_answer(model, np.eye(40), norm=norm)
    assert model.error_norm(halves, norm) == exactly(expected)
    assert halves.nnz == 80
    assert model.error_norm(pd.DataFrame(np.eye(40)), norm) == exactly(expected)
    assert model.error_norm(0, norm) == exactly(dense_answer(model, 0, norm=norm))


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("size", [0, 1e-14])
def test_no_difference_gives_zero_and_a_tiny_one_is_not_drowned(model, norm, form, size):
    comp_cov = model.covariance_.toarray() + size * covariance_of(X)
    expected = dense_answer(model, comp_cov, norm=norm)
    assert model.error_norm(form(comp_cov), norm) == exactly(expected)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("p", [1, 2, 3, 40])
@pytest.mark.parametrize("unit", [1e-60, 1, 1e60])
def test_neither_the_size_nor_the_units_matter(norm, p, unit):
    model = GraphicalLasso(0.4 * unit**2, sparse_output=True).fit(X[:, :p] * unit)
    comp_cov = unit**2 * np.eye(p)
    assert model.error_norm(comp_cov, norm) == exactly(dense_answer(model, comp_cov, norm=norm))


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csr_array.toarray])
def test_no_array_of_all_pairs_is_formed(norm, form):
    p = 3000
    model = GraphicalLasso(0.6, sparse_output=True).fit(clustered_data(0, 100, p))
    # The error is 3 in one entry, and 1 in each other row and column.
    error = sparse.diags_array(np.r_[np.ones(p - 2), 3], offsets=1)
    comp_cov = form(sparse.csr_array(model.covariance_ + error))
    tracemalloc.start()
    result = model.error_norm(comp_cov, norm, scaling=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result == exactly(9 if norm == "spectral" else 9 + p - 2)
    assert peak < 8 * p**2 / 3


def test_the_spectral_norm_is_found_among_crowded_singular_values():
    p = 2000
    model = GraphicalLasso(np.inf, sparse_output=True).fit(clustered_data(0, 10, p))
    path = sparse.diags_array([np.ones(p - 1), np.ones(p - 1)], offsets=[-1, 1])
    result = model.error_norm(model.covariance_ + path, "spectral", scaling=False, squared=False)
    assert result == exactly(2 * np.cos(np.pi / (p + 1)))


@pytest.mark.parametrize("sparse_output", [False, True])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_bad_arguments_fail_as_they_do_with_dense_matrices(sparse_output, form):
    model = GraphicalLasso(0.4, sparse_output=sparse_output)
    with pytest.raises(NotFittedError):
        model.error_norm(form(np.eye(40)))
    model.fit(X)
    with pytest.raises(NotImplementedError, match="spectral and frobenius"):
        model.error_norm(form(np.eye(40)), norm="nuclear")
    with pytest.raises(ValueError, match="shape"):
        model.error_norm(form(np.eye(41)))
    undefined = form(np.full((40, 40), np.nan))
    assert np.isnan(model.error_norm(undefined))
    with pytest.raises(ValueError, match="NaN"):
        model.error_norm(undefined, norm="spectral")
