"""Make an estimate of a precision positive definite without changing its graph.

Raising the diagonal raises every eigenvalue by as much, and touches no edge. All matrices here are
on the scale of correlations.
"""

import numpy as np
from scipy.linalg import eigvalsh
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import LinearOperator, eigsh

from sklearn_graphopt._utils._typing import Floats

# Up to this size a dense eigensolver is affordable. Beyond it, Lanczos iteration takes over.
_LARGEST_DENSE = 1000
# The vectors that Lanczos iteration keeps. More take fewer restarts, and more memory.
_N_LANCZOS_VECTORS = 64
# Its relative tolerances, for the shifted precision and for the correlation matrix.
_PRECISION_TOL = 1e-9
_CORRELATION_TOL = 1e-10


def load_diagonal(P: csr_array, rise: float, trace_with_S: float) -> tuple[csr_array, float]:
    """Return c (P + rise I) and c, for the c of greatest likelihood.

    `trace_with_S` is tr(S P), for the sample correlation S. The log-likelihood of c M is
    p log c - c tr(S M) plus a constant, which is greatest at c = p / tr(S M).
    """
    p = P.shape[0]
    loaded_trace = trace_with_S + rise * p
    factor = p / loaded_trace if loaded_trace > 0 else 1.0
    return csr_array(factor * (P + rise * eye_array(p, format="csr"))), factor


def lowest_eigenvalue(P: csr_array) -> float:
    """The lowest eigenvalue of a symmetric matrix."""
    p = P.shape[0]
    if p <= _LARGEST_DENSE:
        return float(eigvalsh(P.toarray(), subset_by_index=(0, 0))[0])
    # A relative tolerance is hard to meet for an eigenvalue near zero. So the spectrum is reflected
    # in Gershgorin's upper bound, which makes the lowest eigenvalue the highest.
    upper_bound = float(abs(P).sum(axis=1).max())
    reflected = upper_bound * eye_array(p, format="csr") - P
    return upper_bound - _highest_eigenvalue(reflected, _PRECISION_TOL)


def lowest_plausible_eigenvalue(Z: Floats) -> float:
    """One over the highest eigenvalue of the sample correlation Z Z'.

    If that matrix has an inverse, this is the lowest eigenvalue of the inverse.
    """
    # Z Z' and Z' Z have the same nonzero eigenvalues, so the smaller serves.
    if Z.shape[0] > Z.shape[1]:
        Z = Z.T
    if len(Z) <= _LARGEST_DENSE:
        return 1 / float(eigvalsh(Z @ Z.T)[-1])
    gram = LinearOperator((len(Z), len(Z)), matvec=lambda x: Z @ (x @ Z), dtype=float)
    return 1 / _highest_eigenvalue(gram, _CORRELATION_TOL)


def _highest_eigenvalue(operator: csr_array | LinearOperator, tol: float) -> float:
    """The highest eigenvalue of a semidefinite operator, from a fixed start so that it repeats."""
    start = np.random.default_rng(0).normal(size=operator.shape[0])
    if not (operator @ start).any():  # ARPACK fails on an operator that is zero
        return 0.0
    values, _ = eigsh(operator, k=1, which="LA", v0=start, ncv=_N_LANCZOS_VECTORS, tol=tol)
    return float(values[0])
