import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_graphopt._utils._linalg._inverse_kernel import log_det_and_inverse


def call(matrix):
    csr = sparse.csr_array(matrix)
    return log_det_and_inverse(
        csr.indptr.astype(np.intp), csr.indices.astype(np.intp), csr.data, True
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
