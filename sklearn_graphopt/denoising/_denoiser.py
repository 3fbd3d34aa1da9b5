"""Total variation denoising, as an estimator and as a function for images."""

from typing import Any, Self

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin

from sklearn_graphopt._utils._estimator import fit_with_progress, shows_progress
from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt._utils._validation import (
    check_finite,
    check_real,
    check_table,
    to_float_array,
)
from sklearn_graphopt._utils._warnings import warn_unless_converged
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.denoising._problem import estimated_risk
from sklearn_graphopt.denoising._solve import Method, Outcome
from sklearn_graphopt.graph import _signals
from sklearn_graphopt.graph._grid import check_image, check_spacing, lattice_edges
from sklearn_graphopt.graph._validation import edge_list


def _denoise_rows(
    rows: Floats, ends: Ints, weights: Floats, method: Method, n_jobs: int | None, certify: bool
) -> list[Outcome]:
    tasks = [(row, certify) for row in rows]
    outcomes = Workers((ends, weights), n_jobs).map(method.denoise, tasks, "row")
    worst = max(outcomes, key=lambda outcome: outcome.relative_gap)
    name = "Total variation denoising, measured relative to its objective,"
    warn_unless_converged(
        name, worst.relative_gap, method.tol, worst.n_iter, method.max_iter, "increase tol"
    )
    return outcomes


class TotalVariationDenoiser(OneToOneFeatureMixin, TransformerMixin, _signals.BaseSignalEstimator):
    """Make signals on a graph piecewise constant.

    With w the edge weights, each row y of X becomes the minimiser of::

        0.5 sum_i (x_i - y_i)^2 + alpha * sum over edges w_ij |x_i - x_j|

    Parameters
    ----------
    alpha : float, default=0.1
        The weight of the total variation, in the units of the signal: the larger, the flatter.
    connectivity : matrix of shape (n_nodes, n_nodes), networkx graph or estimator, default=None
        The non-negative edge weights; or a graph learner, of which a clone is fitted on X and its
        `adjacency_` used. With neither this nor `shape`, the nodes form a chain.
    shape : tuple of int, default=None
        The nodes are the points of a grid of this shape, in row-major order, joined along its axes.
    solver : {"auto", "max_flow", "chain", "primal_dual"}, default="auto"
        Parametric max flow, which is exact on any graph; dynamic programming, which is exact and
        takes linear time on a chain; or the accelerated Chambolle-Pock method. "auto" is exact.
    tol : float, default=1e-6
        For "primal_dual", the duality gap to reach, as a share of the objective.
    max_iter : int, default=100_000
        The most iterations of "primal_dual".
    n_jobs : int, default=None
        The number of rows to solve at once, on threads unless joblib is configured otherwise.
    verbose : bool or int, default=False
        Print a line for each row, and from 2 for each of its iterations. A single row's iterations
        are printed at 1.

    Attributes
    ----------
    dual_gap_ : float
        The largest duality gap over the rows given to `fit`.
    n_iter_ : int
        The most iterations, or minimum cuts, that one of those rows took.
    adjacency_ : csr_array of shape (n_nodes, n_nodes)
        The graph.
    n_features_in_ : int
        The number of nodes.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    Examples
    --------
    >>> from sklearn_graphopt import TotalVariationDenoiser
    >>> TotalVariationDenoiser(alpha=1.0).fit_transform([[0, 1, 8, 7]]).tolist()
    [[1.0, 1.0, 7.0, 7.0]]
    """

    def __init__(
        self,
        alpha: float = 0.1,
        *,
        connectivity: Any = None,
        shape: Any = None,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int = 100_000,
        n_jobs: int | None = None,
        verbose: bool | int = False,
    ) -> None:
        self.alpha = alpha
        self.connectivity = connectivity
        self.shape = shape
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose

    @fit_with_progress
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the graph, and denoise X to certify the solver. `fit_transform` costs no more.

        Parameters
        ----------
        X : array-like of shape (n_signals, n_nodes)
            One signal per row.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit(X)
        return self

    @fit_with_progress
    def fit_transform(self, X: Any, y: Any = None) -> Floats:
        """Find the graph, and denoise each row.

        Parameters
        ----------
        X : array-like of shape (n_signals, n_nodes)
            One signal per row.
        y : None
            Ignored.

        Returns
        -------
        denoised : ndarray of shape (n_signals, n_nodes)
            The minimisers.
        """
        return np.array([outcome.values for outcome in self._fit(X)])

    @shows_progress
    def transform(self, X: Any) -> Floats:
        """Denoise each row.

        Parameters
        ----------
        X : array-like of shape (n_signals, n_nodes)
            One signal per row.

        Returns
        -------
        denoised : ndarray of shape (n_signals, n_nodes)
            The minimisers.
        """
        return self._transform(X)

    @shows_progress
    def score(self, X: Any, y: Any = None) -> float:
        """Return minus the mean squared error of the denoised rows, or an estimate of it.

        Without clean signals this is Stein's unbiased estimate for white Gaussian noise, in which
        the degrees of freedom are the flat pieces. The noise level is read from the median
        difference along an edge. So a grid search can choose `alpha` from noisy data alone.

        Parameters
        ----------
        X : array-like of shape (n_signals, n_nodes)
            One signal per row.
        y : array-like of shape (n_signals, n_nodes), default=None
            The clean signals.

        Returns
        -------
        score : float
            Higher is better.
        """
        noisy, denoised = self._check_signals(X), self._transform(X)
        if y is None or np.ndim(y) == 1:  # a target per row is a pipeline's, and no signal
            ends, _ = edge_list(self.adjacency_)
            risks = (estimated_risk(ends, *pair) for pair in zip(noisy, denoised, strict=True))
            return -float(np.mean(list(risks)))
        clean = to_float_array(y, "y")
        if clean.shape != noisy.shape:
            raise ValueError(f"y must have the shape of X, {noisy.shape}; got {clean.shape}.")
        return -float(np.mean((denoised - clean) ** 2))

    def _fit(self, X: Any) -> list[Outcome]:
        X = check_table(self, X, reset=True)
        self._fit_graph(X)
        outcomes = self._denoise(X, certify=True)
        self.dual_gap_ = max(outcome.gap for outcome in outcomes)
        self.n_iter_ = max(outcome.n_iter for outcome in outcomes)
        return outcomes

    def _transform(self, X: Any) -> Floats:
        return np.array([row.values for row in self._denoise(self._check_signals(X), False)])

    def _denoise(self, X: Floats, certify: bool) -> list[Outcome]:
        alpha = check_real(self.alpha, "alpha", closed="both")
        ends, weights = edge_list(self.adjacency_)
        method = Method(self.solver, self.tol, self.max_iter)
        return _denoise_rows(X, ends, alpha * weights, method, self.n_jobs, certify)


def denoise_tv(
    image: Any,
    alpha: float = 0.1,
    *,
    channel_axis: int | None = None,
    spacing: Any = None,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iter: int = 100_000,
    n_jobs: int | None = None,
) -> Floats:
    """Denoise an array of any dimension by anisotropic total variation.

    It minimises 0.5 sum (x - image)^2 + alpha * sum over axes of |np.diff(x)| / spacing. Integers
    are taken at their value, and not rescaled.

    Parameters
    ----------
    image : array-like
        A signal, a picture or a volume.
    alpha : float, default=0.1
        The weight of the total variation, in the units of the signal: the larger, the flatter.
    channel_axis : int, default=None
        The axis of the channels, which are denoised separately.
    spacing : array-like of shape (ndim,), default=None
        The distance between pixels along each axis.
    solver : {"auto", "max_flow", "chain", "primal_dual"}, default="auto"
        Parametric max flow, which is exact on any graph; dynamic programming, which is exact and
        takes linear time on a chain; or the accelerated Chambolle-Pock method. "auto" is exact.
    tol : float, default=1e-6
        For "primal_dual", the duality gap to reach, as a share of the objective.
    max_iter : int, default=100_000
        The most iterations of "primal_dual".
    n_jobs : int, default=None
        The number of channels to solve at once.

    Returns
    -------
    denoised : ndarray of float64, of the shape of `image`
        The minimiser, which stays within the range of the image.

    Examples
    --------
    >>> from sklearn_graphopt.denoising import denoise_tv
    >>> denoise_tv([[0, 4], [0, 4]], 1.0).tolist()
    [[1.0, 3.0], [1.0, 3.0]]
    """
    alpha, method = check_real(alpha, "alpha", closed="both"), Method(solver, tol, max_iter)
    channels = np.moveaxis(check_image(image, channel_axis), -1, 0)
    check_finite(to_float_array(image, "image"), "image")
    shape, size = channels.shape[1:], channels[0].size
    counts = [size - size // length for length in shape]
    weights = np.repeat(alpha / check_spacing(spacing, len(shape)), counts)
    rows = np.ascontiguousarray(channels).reshape(-1, size)
    outcomes = _denoise_rows(rows, lattice_edges(shape), weights, method, n_jobs, certify=False)
    result = np.reshape([outcome.values for outcome in outcomes], channels.shape)
    return result[0] if channel_axis is None else np.moveaxis(result, 0, channel_axis)
