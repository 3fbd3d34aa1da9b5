import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_graphopt._utils._linalg._inverse_kernel import log_det_and_inverse


def call(matrix, n_threads=1):
    csr = sparse.csr_array(matrix)
    return log_det_and_inverse(
        csr.indptr.astype(np.intp), csr.indices.astype(np.intp), csr.data, True, n_threads
    )


@pytest.mark.parametrize("n", [1, 2, 33, 64, 65, 200])
@pytest.mark.parametrize("degree", [0, 1, 3, 10, 300])
def test_agrees_with_lapack_and_detects_a_negative_eigenvalue(n, degree):
    rng = np.random.default_rng(n + degree)
    matrix = np.triu(rng.normal(size=(n, n)) * (rng.random((n, n)) < degree / n), 1)
    matrix += matrix.T
    lowest = np.linalg.eigvalsh(matrix)[0]
    definite = matrix + (0.01 - lowest) * np.eye(n)
    log_det, inverse = call(definite)
    assert log_det == pytest.approx(np.linalg.slogdet(definite)[1])
    assert_allclose(inverse, np.linalg.inv(definite), atol=1e-9)
    assert_array_equal(inverse, inverse.T)
    assert call(matrix - (0.01 + lowest) * np.eye(n)) == (-np.inf, None)


@pytest.mark.parametrize("n_threads", [1, 2, 5])
def test_threads_share_a_large_core_and_the_rows_before_it(n_threads):
    rng = np.random.default_rng(0)
    n, n_core = 500, 421
    is_edge = rng.random((n, n)) < np.where(np.arange(n) < n_core, 0.5, 0.01)
    matrix = np.triu(rng.normal(size=(n, n)) * is_edge, 1)
    matrix += matrix.T
    values = np.linalg.eigvalsh(matrix)
    definite = matrix + (1e-4 - values[0]) * np.eye(n)
    log_det, inverse = call(definite, n_threads)
    assert log_det == pytest.approx(np.log(values - values[0] + 1e-4).sum(), abs=1e-8)
    assert_allclose(inverse @ definite, np.eye(n), atol=1e-9)
    assert_array_equal(inverse, inverse.T)
    assert call(matrix - (1e-4 + values[0]) * np.eye(n), n_threads) == (-np.inf, None)
