"""Samples from large sparse Gaussian models, drawn without a factorisation."""

import numpy as np
from scipy import sparse

from benchmarks._gaussian_data import Floats

# Terms of the series for the inverse square root. It converges as the spectral radius, at most 0.9.
_N_TERMS = 40
_ROWS_AT_ONCE = 20


def grid(n: int, p: int) -> Floats:
    """A nearly square grid, with partial correlations of 0.225 between neighbours."""
    width, nodes = round(p**0.5), np.arange(p)
    left = nodes[:-1][nodes[1:] % width != 0]
    return _samples(n, p, np.append(left, nodes[:-width]), np.append(left + 1, nodes[width:]))


def random_graph(n: int, p: int) -> Floats:
    """A cycle and a random matching: three neighbours each, with partial correlations of 0.3."""
    nodes, order = np.arange(p), np.random.default_rng(1).permutation(p)
    first, second = order[: p // 2], order[p // 2 : p // 2 * 2]
    return _samples(n, p, np.append(nodes, first), np.append((nodes + 1) % p, second))


def _samples(n: int, p: int, first: np.ndarray, second: np.ndarray) -> Floats:
    """Standardised rows with the precision I - M, where M is 0.9 / the degree on the edges."""
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(p, p)).tocsr()
    graph = graph + graph.T
    M = graph * (0.9 / graph.sum(axis=1).max())
    rng, X = np.random.default_rng(0), np.empty((n, p))
    for top in range(0, n, _ROWS_AT_ONCE):
        term = rng.normal(size=(p, min(_ROWS_AT_ONCE, n - top)))
        total = term.copy()
        for k in range(1, _N_TERMS):  # the binomial series of (I - M)^(-1/2)
            term = M @ term
            term *= (2 * k - 1) / (2 * k)
            total += term
        X[top : top + _ROWS_AT_ONCE] = total.T
    X /= np.sqrt(np.einsum("ij,ij->j", X, X) / n)
    return X
