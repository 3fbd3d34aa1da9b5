"""Generate the problems on which the papers test their methods."""

from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from sklearn.utils import check_random_state

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt._utils._validation import check_integer, check_option, check_real

__all__ = ["make_gaussian_graph", "make_laplacian_signals", "make_seeded_image", "make_two_moons"]

# About five dense matrices of floats are alive at once.
_BYTES_PER_PAIR = 5 * 8.0

# The shapes of the graphs of `make_gaussian_graph`, as its docstring gives them.
_BAND_WIDTH = 2
_BLOCK_SIZE = 5
_STAR_SIZE = 10
_RANDOM_DEGREE = 3
# A precision's diagonal is this multiple of the least that would keep it positive semidefinite.
# Nearer to 1, the partial correlations are stronger, and the conditioning is worse.
_DIAGONAL_FACTOR = 1.15

# The graph of `make_laplacian_signals`, as its docstring gives it.
_DEFAULT_EDGES_PER_NODE = 4
_MIN_WEIGHT = 0.5
_MAX_WEIGHT = 2.0

# In `make_seeded_image` each axis runs from -1 to 1. Both kinds of seed keep well clear of the
# ball's surface. They are measured from the pixels nearest to the centre and farthest from it, so
# that even the coarsest grid has some.
_BALL_RADIUS = 0.6
_CENTRE_SEED_DEPTH = 0.15
_CORNER_SEED_SHARE = 0.85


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

    See Also
    --------
    sklearn_graphopt.metrics.edge_recovery : Compare a learned graph with the true one.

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
    n_features = _check_n_nodes(n_features, "n_features")
    rng = check_random_state(random_state)
    upper = _upper_edges(kind, n_features, rng)
    adjacency = (upper | upper.T).astype(np.float64)

    # A random graph may have no edge, and then any positive diagonal serves.
    largest_eigenvalue = np.linalg.eigvalsh(adjacency)[-1]
    diagonal = _DIAGONAL_FACTOR * largest_eigenvalue if largest_eigenvalue > 0 else 1.0
    precision = diagonal * np.eye(n_features) - adjacency
    standard_deviations = np.sqrt(np.linalg.inv(precision).diagonal())
    precision *= np.outer(standard_deviations, standard_deviations)
    return _sample_gaussian(precision, n_samples, rng), precision


def _upper_edges(kind: str, n_nodes: int, rng: np.random.RandomState) -> Mask:
    """Return the matrix that is true at each edge (i, k) with i < k."""
    i, k = np.ogrid[:n_nodes, :n_nodes]
    if kind == "chain":
        is_edge = k - i == 1
    elif kind == "band":
        is_edge = k - i <= _BAND_WIDTH
    elif kind == "block":
        is_edge = i // _BLOCK_SIZE == k // _BLOCK_SIZE
    elif kind == "hub":
        hub_of_k = k - k % _STAR_SIZE
        is_edge = i == hub_of_k
    else:
        is_edge = rng.random_sample((n_nodes, n_nodes)) < _RANDOM_DEGREE / n_nodes
    return is_edge & (i < k)


def make_laplacian_signals(
    n_samples: int = 1000,
    n_nodes: int = 30,
    *,
    n_edges: int | None = None,
    random_state: Any = None,
) -> tuple[Floats, Floats]:
    """Sample smooth signals on a random connected graph.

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

    References
    ----------
    Zhao, Wang, Kumar and Palomar (2019), "Optimization algorithms for graph Laplacian estimation
    via ADMM and MM".

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_graphopt.datasets import make_laplacian_signals
    >>> X, laplacian = make_laplacian_signals(100, 10, n_edges=15, random_state=0)
    >>> X.shape, int(np.count_nonzero(np.triu(laplacian, 1)))
    ((100, 10), 15)
    """
    n_nodes = _check_n_nodes(n_nodes, "n_nodes")
    rng = check_random_state(random_state)
    n_pairs = n_nodes * (n_nodes - 1) // 2
    if n_edges is None:
        n_edges = min(_DEFAULT_EDGES_PER_NODE * n_nodes, n_pairs)
    n_edges = check_integer(n_edges, "n_edges", n_nodes - 1)
    if n_edges > n_pairs:
        raise ValueError(f"n_edges is {n_edges}, but {n_nodes} nodes have only {n_pairs} pairs.")

    upper = _random_connected_edges(n_nodes, n_edges, rng)
    weights = np.where(upper, rng.uniform(_MIN_WEIGHT, _MAX_WEIGHT, upper.shape), 0.0)
    weights = weights + weights.T
    laplacian = np.diag(weights.sum(axis=1)) - weights
    # Adding 1 / n to every entry makes the Laplacian invertible, and changes it only along the
    # constant vector. Centring each signal takes that direction out again.
    X = _sample_gaussian(laplacian + 1 / n_nodes, n_samples, rng)
    return X - X.mean(axis=1, keepdims=True), laplacian


def _random_connected_edges(n_nodes: int, n_edges: int, rng: np.random.RandomState) -> Mask:
    """Return the matrix that is true at each edge (i, k) with i < k."""
    is_edge = np.zeros((n_nodes, n_nodes), dtype=bool)
    # A spanning tree comes first: each node but the first is joined to a random earlier one.
    children = np.arange(1, n_nodes)
    is_edge[rng.randint(children), children] = True
    free_pairs = np.flatnonzero(np.triu(~is_edge, 1))
    is_edge.flat[rng.choice(free_pairs, n_edges - len(children), replace=False)] = True
    return is_edge


def make_two_moons(
    n_samples: int = 2000,
    n_features: int = 100,
    *,
    noise: float = 0.02**0.5,
    random_state: Any = None,
) -> tuple[Floats, Indices]:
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

    See Also
    --------
    sklearn.datasets.make_moons : Two such arcs in the plane alone.

    References
    ----------
    Buhler and Hein (2009), "Spectral clustering based on the graph p-Laplacian".

    Examples
    --------
    >>> from sklearn_graphopt.datasets import make_two_moons
    >>> X, y = make_two_moons(6, random_state=0)
    >>> X.shape, y.tolist()
    ((6, 100), [0, 0, 0, 1, 1, 1])
    """
    n_samples = check_integer(n_samples, "n_samples", 2)
    rng = check_random_state(random_state)
    noise = check_real(noise, "noise")
    n_features = check_integer(n_features, "n_features", 2)

    X = noise * rng.normal(size=(n_samples, n_features))
    angle = rng.uniform(0, np.pi, n_samples)
    is_lower = np.arange(n_samples) >= n_samples / 2
    # The upper arc is (cos t, sin t), and the lower is (1 + cos t, 0.5 - sin t).
    X[:, 0] += np.where(is_lower, 1 + np.cos(angle), np.cos(angle))
    X[:, 1] += np.where(is_lower, 0.5 - np.sin(angle), np.sin(angle))
    return X, is_lower.astype(np.intp)


def make_seeded_image(
    shape: tuple[int, ...] = (128, 128), *, noise: float = 0.2, random_state: Any = None
) -> tuple[Floats, Indices, Indices]:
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

    Examples
    --------
    >>> from sklearn_graphopt.datasets import make_seeded_image
    >>> image, seeds, truth = make_seeded_image((9, 9), random_state=0)
    >>> seeds.diagonal().tolist(), truth.diagonal().tolist()
    ([2, 0, 0, 0, 1, 0, 0, 0, 2], [2, 2, 2, 1, 1, 1, 2, 2, 2])
    """
    axes = [np.linspace(-1, 1, check_integer(size, "Each entry of shape", 8)) for size in shape]
    noise = check_real(noise, "noise")
    rng = check_random_state(random_state)
    coordinates = np.meshgrid(*axes, indexing="ij", sparse=True)
    radius = np.sqrt(sum(coordinate**2 for coordinate in coordinates))
    in_ball = radius < _BALL_RADIUS

    image = np.where(in_ball, 1.0, 0.0) + noise * rng.normal(size=radius.shape)
    seeds = np.zeros(radius.shape, dtype=np.intp)
    seeds[radius < radius.min() + _CENTRE_SEED_DEPTH] = 1
    seeds[radius > _CORNER_SEED_SHARE * radius.max()] = 2
    truth = np.where(in_ball, 1, 2).astype(np.intp, copy=False)
    return image, seeds, truth


def _check_n_nodes(value: Any, name: str) -> int:
    """Check the number of nodes of a model that is built as dense matrices."""
    n = check_integer(value, name, 2)
    require_memory(_BYTES_PER_PAIR * n * n, f"A model of {n:,} variables", "Ask for fewer.")
    return n


def _sample_gaussian(precision: Floats, n_samples: Any, rng: np.random.RandomState) -> Floats:
    """Return rows from the Gaussian with mean zero and this precision."""
    n_samples = check_integer(n_samples, "n_samples", 1)
    noise = rng.normal(size=(n_samples, len(precision)))
    # If the precision is U'U, the solution of U x = noise has its inverse as covariance.
    return np.ascontiguousarray(solve_triangular(cholesky(precision), noise.T).T)
