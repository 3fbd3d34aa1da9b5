"""Make an estimate of a precision positive definite without changing its graph."""

import numpy as np
from scipy.linalg import eigvalsh
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import LinearOperator, eigsh

from sklearn_graphopt._utils._typing import Floats

_LARGEST_DENSE = 1000


def lowest_eigenvalue(P: csr_array) -> float:
    if P.shape[0] <= _LARGEST_DENSE:
        return float(eigvalsh(P.toarray(), subset_by_index=(0, 0))[0])
    top = float(abs(P).sum(axis=1).max())
    return top - _highest_eigenvalue(top * eye_array(P.shape[0], format="csr") - P, 1e-9)


def lowest_plausible_eigenvalue(Z: Floats) -> float:
    """One over the highest eigenvalue of Z Z', as the inverse of that correlation matrix has."""
    Z = Z if len(Z) <= Z.shape[1] else Z.T
    if len(Z) <= _LARGEST_DENSE:
        return 1 / float(eigvalsh(Z @ Z.T)[-1])
    gram = LinearOperator((len(Z), len(Z)), matvec=lambda x: Z @ (x @ Z), dtype=float)
    return 1 / _highest_eigenvalue(gram, 1e-10)


def _highest_eigenvalue(operator: csr_array | LinearOperator, tol: float) -> float:
    start = np.random.default_rng(0).normal(size=operator.shape[0])
    if not (operator @ start).any():
        return 0.0
    return float(eigsh(operator, k=1, which="LA", v0=start, ncv=64, tol=tol)[0][0])


def load_diagonal(P: csr_array, rise: float, trace_with_S: float) -> tuple[csr_array, float]:
    """Return c (P + rise I) and c, for the c of greatest likelihood. S has a unit diagonal."""
    p = P.shape[0]
    trace = trace_with_S + rise * p
    factor = p / trace if trace > 0 else 1.0
    return csr_array(factor * (P + rise * eye_array(p, format="csr"))), factor
