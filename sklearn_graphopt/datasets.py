"""Generate the problems on which the papers test their methods."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular
from sklearn.utils import check_random_state

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt._utils._validation import check_integer, check_option, check_real

__all__ = ["make_gaussian_graph", "make_laplacian_signals", "make_seeded_image", "make_two_moons"]


def _check_nodes(value: Any, name: str) -> int:
    n = check_integer(value, name, 2)
    require_memory(40.0 * n * n, f"A model of {n:,} variables", "Ask for fewer.")
    return n


def _samples(precision: Floats, n_samples: Any, rng: np.random.RandomState) -> Floats:
    noise = rng.normal(size=(check_integer(n_samples, "n_samples", 1), len(precision)))
    return np.ascontiguousarray(solve_triangular(cholesky(precision), noise.T).T)


def _pattern(kind: str, p: int, rng: np.random.RandomState) -> Mask:
    i, k = np.ogrid[:p, :p]
    if kind == "random":
        return (i < k) & (rng.random_sample((p, p)) < 3 / p)
    patterns = {
        "chain": k - i == 1,
        "band": k - i <= 2,
        "block": i // 5 == k // 5,
        "hub": i == k // 10 * 10,
    }
    return (i < k) & patterns[kind]


def make_gaussian_graph(
    n_samples: int = 400, n_features: int = 50, *, kind: str = "chain", random_state: Any = None
) -> tuple[Floats, Floats]:
    """Sample a Gaussian with unit variances and a sparse precision matrix.

    Parameters
    ----------
    n_samples : int, default=400
        The number of samples.
    n_features : int, default=50
        The number of variables.
    kind : {"chain", "band", "block", "hub", "random"}, default="chain"
        The graph: a path; two neighbours on each side; cliques of five; stars of ten; or about
        three random edges at each node. All partial correlations are positive.
    random_state : int, RandomState instance or None, default=None
        The source of randomness.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The samples.
    precision : ndarray of shape (n_features, n_features)
        The true precision.

    Examples
    --------
    >>> from sklearn_graphopt import GraphicalLassoIC
    >>> from sklearn_graphopt.datasets import make_gaussian_graph
    >>> from sklearn_graphopt.metrics import edge_recovery
    >>> X, precision = make_gaussian_graph(random_state=0)
    >>> edge_recovery(precision, GraphicalLassoIC().fit(X).adjacency_).f1 > 0.9
    True
    """
    check_option(kind, "kind", ("chain", "band", "block", "hub", "random"))
    p, rng = _check_nodes(n_features, "n_features"), check_random_state(random_state)
    upper = _pattern(kind, p, rng)
    graph = 1.0 * (upper | upper.T)
    precision = (1.15 * np.linalg.eigvalsh(graph)[-1] or 1.0) * np.eye(p) - graph
    scale = np.sqrt(np.linalg.inv(precision).diagonal())
    precision *= np.outer(scale, scale)
    return _samples(precision, n_samples, rng), precision


def make_laplacian_signals(
    n_samples: int = 1000,
    n_nodes: int = 30,
    *,
    n_edges: int | None = None,
    random_state: Any = None,
) -> tuple[Floats, Floats]:
    """Sample smooth signals on a random connected graph, as in Zhao, Wang, Kumar and Palomar.

    The covariance is the pseudo-inverse of the Laplacian. Weights are uniform on 0.5 to 2.

    Parameters
    ----------
    n_samples : int, default=1000
        The number of signals.
    n_nodes : int, default=30
        The number of nodes.
    n_edges : int, default=None
        From `n_nodes - 1`, a tree, to all pairs. None means four per node, if there is room.
    random_state : int, RandomState instance or None, default=None
        The source of randomness.

    Returns
    -------
    X : ndarray of shape (n_samples, n_nodes)
        The signals, each with mean zero.
    laplacian : ndarray of shape (n_nodes, n_nodes)
        The true Laplacian.
    """
    n, rng = _check_nodes(n_nodes, "n_nodes"), check_random_state(random_state)
    n_pairs = n * (n - 1) // 2
    m = min(4 * n, n_pairs) if n_edges is None else check_integer(n_edges, "n_edges", n - 1)
    if m > n_pairs:
        raise ValueError(f"n_edges is {m}, but {n} nodes have only {n_pairs} pairs.")
    edges = np.zeros((n, n), dtype=bool)
    edges[rng.randint(np.arange(1, n)), np.arange(1, n)] = True
    edges.flat[rng.choice(np.flatnonzero(np.triu(~edges, 1)), m - n + 1, replace=False)] = True
    weights = edges * rng.uniform(0.5, 2, (n, n))
    weights = weights + weights.T
    laplacian = np.diag(weights.sum(axis=1)) - weights
    X = _samples(laplacian + 1 / n, n_samples, rng)
    return X - X.mean(axis=1, keepdims=True), laplacian


def make_two_moons(
    n_samples: int = 2000,
    n_features: int = 100,
    *,
    noise: float = 0.02**0.5,
    random_state: Any = None,
) -> tuple[Floats, NDArray[np.intp]]:
    """Sample the two moons of Buhler and Hein: two arcs in a plane, with noise in all dimensions.

    Parameters
    ----------
    n_samples : int, default=2000
        The number of points.
    n_features : int, default=100
        The number of dimensions.
    noise : float, default=sqrt(0.02)
        The standard deviation of the Gaussian noise.
    random_state : int, RandomState instance or None, default=None
        The source of randomness.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The points.
    y : ndarray of int of shape (n_samples,)
        0 for the upper arc, and 1 for the lower.
    """
    n, rng = check_integer(n_samples, "n_samples", 2), check_random_state(random_state)
    X = check_real(noise, "noise") * rng.normal(
        size=(n, check_integer(n_features, "n_features", 2))
    )
    angle, y = rng.uniform(0, np.pi, n), 2 * np.arange(n) // n
    X[:, 0] += y + np.cos(angle)
    X[:, 1] += np.where(y, 0.5 - np.sin(angle), np.sin(angle))
    return X, y


def make_seeded_image(
    shape: tuple[int, ...] = (128, 128), *, noise: float = 0.2, random_state: Any = None
) -> tuple[Floats, NDArray[np.intp], NDArray[np.intp]]:
    """Make a noisy picture or volume of a ball, with seeds inside and outside it.

    Parameters
    ----------
    shape : tuple of int, default=(128, 128)
        The size along each axis, at least 8.
    noise : float, default=0.2
        The standard deviation of the Gaussian noise. The ball has level 1, and the rest 0.
    random_state : int, RandomState instance or None, default=None
        The source of randomness.

    Returns
    -------
    image : ndarray of shape `shape`
        The pixels.
    seeds : ndarray of int of shape `shape`
        1 at the centre, 2 in the corners, and 0 elsewhere.
    truth : ndarray of int of shape `shape`
        1 in the ball, and 2 outside it.
    """
    axes = [np.linspace(-1, 1, check_integer(size, "Each entry of shape", 8)) for size in shape]
    grids = np.meshgrid(*axes, indexing="ij", sparse=True)
    radius = np.sqrt(sum(grid**2 for grid in grids))
    seeds = (radius < radius.min() + 0.15) + 2 * (radius > 0.85 * radius.max())
    rough = check_real(noise, "noise") * check_random_state(random_state).normal(size=radius.shape)
    return (radius < 0.6) + rough, seeds, np.where(radius < 0.6, 1, 2)
