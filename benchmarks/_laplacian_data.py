"""Random graphs and their signals, an independent duality gap, and the problem in cvxpy."""

from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks._gaussian_data import Floats


def laplacian_of(weights: Floats) -> Floats:
    return np.diag(weights.sum(axis=1)) - weights


def random_laplacian(seed: int, n: int, n_edges: int, low: float = 0.1, high: float = 3) -> Floats:
    """A random tree and further random edges, with uniform weights."""
    rng = np.random.default_rng(seed)
    edges = np.zeros((n, n), dtype=bool)
    edges[rng.integers(np.arange(1, n)), np.arange(1, n)] = True
    edges.flat[rng.permutation(np.flatnonzero(np.triu(~edges, 1)))[: n_edges - n + 1]] = True
    weights = edges * rng.uniform(low, high, (n, n))
    return laplacian_of(weights + weights.T)


def grid_laplacian(seed: int, side: int, low: float, high: float) -> Floats:
    path, identity = np.eye(side, k=1), np.eye(side)
    weights = np.kron(path, identity) + np.kron(identity, path)
    weights *= np.random.default_rng(seed).uniform(low, high, weights.shape)
    return laplacian_of(weights + weights.T)


def signals(seed: int, L: Floats, n_samples: int) -> Floats:
    values, vectors = np.linalg.eigh(L)
    noise = np.random.default_rng([seed, 1]).normal(size=(n_samples, len(L) - 1))
    return noise / np.sqrt(values[1:]) @ vectors[:, 1:].T


def sample_covariance(seed: int, L: Floats, n_samples: int) -> Floats:
    X = signals(seed, L, n_samples)
    return X.T @ X / n_samples


def relative_distance(A: Floats, B: Floats) -> float:
    return float(np.linalg.norm(A - B) / np.linalg.norm(B))


def duality_gap(S: Floats, alpha: float, L: Floats, allowed: Any = None) -> float:
    """The gap of the nearest Laplacian on the allowed edges, by NumPy alone."""
    n = len(S)
    allowed = ~np.eye(n, dtype=bool) if allowed is None else allowed
    weights = np.where(allowed, np.maximum(-L, 0), 0)
    W = np.linalg.inv(laplacian_of(weights) + 1 / n)
    c, r = ((M.diagonal() + M.diagonal()[:, None] - 2 * M)[allowed] for M in (S, W))
    c += 4 * alpha
    return float(c @ weights[allowed] / 2 + (n - 1) * (np.log((r / c).max()) - 1))


def solve_conic(
    cp: ModuleType, S: Floats, alpha: float, allowed: Any, epsilon: float = np.inf, **options: Any
) -> tuple[Floats, float]:
    """The optimum by SCS, and the seconds inside SCS. `epsilon` is for all eigenvectors."""
    n, (heads, tails) = len(S), np.nonzero(np.triu(allowed))
    m = len(heads)
    places = np.r_[heads * (n + 1), tails * (n + 1), heads * n + tails, tails * n + heads]
    entries = np.repeat([1.0, 1, -1, -1], m), (places, np.tile(np.arange(m), 4))
    to_matrix, w = sparse.csr_array(entries, shape=(n * n, m)), cp.Variable(m, nonneg=True)
    L = cp.reshape(to_matrix @ w, (n, n), order="C")
    costs, constraints = S.ravel() @ to_matrix + 4 * alpha, []
    if epsilon < np.inf:
        U = np.linalg.eigh(S)[1]
        nominal = U @ cp.diag(cp.Variable(n, nonneg=True)) @ U.T
        constraints = [cp.norm(L - nominal, "fro") <= epsilon]
    problem = cp.Problem(cp.Minimize(costs @ w - cp.log_det(L + 1 / n)), constraints)
    problem.solve(solver="SCS", **options)
    return L.value, problem.solver_stats.solve_time + problem.solver_stats.setup_time
