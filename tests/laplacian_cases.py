"""Generated graphs and signals, and checks that use nothing from the package."""

import gzip
import pickle
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.sparse import csr_array

# For a test whose table has mixed units or copies on purpose.
awkward_on_purpose = pytest.mark.filterwarnings("ignore:(The standard deviation of|.*is a copy)")


def stored_model(name):
    """A fitted estimator, as format 1 pickled it."""
    path = Path(__file__).parent / "stored" / "format_1.pickle.gz"
    return pickle.loads(pickle.loads(gzip.decompress(path.read_bytes()))[name]["pickle"])


def laplacian_of(weights):
    return np.diag(weights.sum(axis=1)) - weights


def random_laplacian(seed, n, n_edges, low=0.5, high=2.0):
    """A random tree, and further edges up to `n_edges`."""
    rng = np.random.default_rng(seed)
    edges = np.zeros((n, n), dtype=bool)
    edges[rng.integers(np.arange(1, n)), np.arange(1, n)] = True
    edges.flat[rng.permutation(np.flatnonzero(np.triu(~edges, 1)))[: n_edges - n + 1]] = True
    weights = edges * rng.uniform(low, high, (n, n))
    return laplacian_of(weights + weights.T)


def signals(seed, L, n_samples):
    values, vectors = np.linalg.eigh(L)
    noise = np.random.default_rng(seed).normal(size=(n_samples, len(L) - 1))
    return noise / np.sqrt(values[1:]) @ vectors[:, 1:].T


def awkward_case(seed):
    """Wide or tall, nearly low-rank or clumped, perhaps in mixed units; a topology; an alpha."""
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 30)
    noise = rng.normal(size=(rng.integers(4, 3 * n), n))
    factors = rng.normal(size=(len(noise), 3))
    X = [
        noise.cumsum(axis=1),
        factors @ rng.normal(size=(3, n)) + 10 ** rng.uniform(-3, 0) * noise,
        factors[:, rng.integers(3, size=n)] + 10 ** rng.uniform(-3, 0, n) * noise,
    ][seed % 3]
    X = X * 10 ** rng.uniform(-1.5, 1.5, n if seed % 2 else 1)
    allowed = random_laplacian(seed, n, rng.integers(n, 4 * n)) < 0
    return X, allowed if rng.random() < 0.5 else complete(n), rng.choice([0, 0, 0.01])


def complete(n):
    return ~np.eye(n, dtype=bool)


def covariance_of(X):
    return np.cov(X.T, bias=True)


def pair_variances(S):
    return S.diagonal() + S.diagonal()[:, None] - 2 * S


def objective(S, alpha, L):
    return np.sum(S * L) + alpha * np.abs(L).sum() - np.linalg.slogdet(L + 1 / len(L))[1]


def duality_gap(costs, L, allowed):
    """For a connected graph, from the matrix of the costs of all pairs."""
    order = np.argsort(L.diagonal())[:-1]
    covariance = np.zeros_like(L)
    covariance[np.ix_(order, order)] = np.linalg.inv(L[np.ix_(order, order)])
    excess = (pair_variances(covariance)[allowed] / costs[allowed]).max()
    return -np.sum(costs[allowed] * L[allowed]) / 2 + (len(L) - 1) * (np.log(excess) - 1)


def conic_laplacian(allowed):
    """A cvxpy expression that ranges over the Laplacians on the allowed edges."""
    identity = np.eye(len(allowed))
    heads, tails = np.nonzero(np.triu(allowed, 1))
    incidence = identity[:, heads] - identity[:, tails]
    return incidence @ cp.diag(cp.Variable(len(heads), nonneg=True)) @ incidence.T


def conic_minimum(expression, constraints=(), precise=False):
    """Clarabel is quicker, but its minimiser may have only four digits."""
    problem = cp.Problem(cp.Minimize(expression), list(constraints))
    if precise:
        return problem.solve(solver="SCS", eps=1e-9)
    return problem.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)


def conic_optimum(S, alpha, allowed, n_eigenvectors=None, epsilon=None):
    """The minimum and the minimiser of the paper's equation 12, or with epsilon of 44."""
    n, L, constraints = len(S), conic_laplacian(allowed), []
    if epsilon is not None:
        U = np.linalg.eigh(S)[1][:, n - n_eigenvectors :]
        nominal = U @ cp.diag(cp.Variable(n_eigenvectors, nonneg=True)) @ U.T
        if n_eigenvectors < n:
            V = null_space(U.T)
            nominal += V @ cp.Variable((V.shape[1], V.shape[1]), PSD=True) @ V.T
        constraints = [cp.norm(L - nominal, "fro") <= epsilon]
    value = cp.trace(S @ L) + 2 * alpha * cp.trace(L) - cp.log_det(L + np.ones((n, n)) / n)
    return conic_minimum(value, constraints, precise=epsilon is None), L.value


def relative_distance(A, B):
    return np.linalg.norm(A - B) / np.linalg.norm(B)


def assert_valid(model, allowed):
    """The promises that hold even without convergence."""
    L, adjacency = model.laplacian_, model.adjacency_
    off_diagonal = L - np.diag(L.diagonal())
    np.testing.assert_array_equal(L, L.T)
    assert (off_diagonal <= 0).all()
    assert not off_diagonal[~allowed].any()
    assert (np.abs(L.sum(axis=1)) <= 1e-13 * L.diagonal()).all()
    assert isinstance(adjacency, csr_array)
    assert adjacency.indices.dtype == np.intc
    assert (adjacency.data > 0).all()
    np.testing.assert_array_equal(adjacency.toarray(), -off_diagonal)
    assert 0 <= model.dual_gap_ < np.inf
