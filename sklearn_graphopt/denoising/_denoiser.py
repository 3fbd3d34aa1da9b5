"""Total variation denoising as an estimator, for signals on any graph."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._estimator import fit_with_progress, shows_progress
from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt._utils._validation import (
    check_finite_table,
    check_option,
    check_real,
    feature_names,
    name_columns,
    to_float_array,
    to_float_table,
)
from sklearn_graphopt.denoising._grid_problem import GridProblem
from sklearn_graphopt.denoising._problem import Result
from sklearn_graphopt.denoising._risk import estimated_risk
from sklearn_graphopt.denoising._solve import check_data_weights, check_options, denoise_rows
from sklearn_graphopt.denoising._solve_grid import denoise_grid
from sklearn_graphopt.graph._base._signals import BaseSignalEstimator
from sklearn_graphopt.graph._builders._images import split_mask
from sklearn_graphopt.graph._edges import edge_list
from sklearn_graphopt.graph._edges_kernel import label_components


class TotalVariationDenoiser(OneToOneFeatureMixin, TransformerMixin, BaseSignalEstimator):
    """Make signals on a graph piecewise constant.

    With w the edge weights and m the node weights, each row y of X becomes the minimiser of::

        0.5 sum_i m_i (x_i - y_i)^2 + alpha * sum over edges w_ij |x_i - x_j|

    NaN or a masked entry in X is a gap: it has m_i = 0 in that row, and is filled from its
    neighbours. Each connected component needs some data in each row.

    Parameters
    ----------
    alpha : float, default=0.1
        The weight of the total variation, in the units of the signal: the larger, the flatter.
    connectivity : matrix of shape (n_nodes, n_nodes), networkx graph or estimator, default=None
        The non-negative edge weights; or a graph learner, of which a clone is fitted on X and its
        `adjacency_` used. With neither this nor `shape`, the nodes form a chain.
    shape : tuple of int, default=None
        The nodes are the points of a grid of this shape, in row-major order, joined along its axes.
    node_weights : array-like of shape (n_nodes,), default=None
        How much each node's data count, ideally one over their variance. Zero makes a gap in every
        row. None gives each node 1.
    missing : {"fill", "raise"}, default="fill"
        Whether gaps in X are filled or refused. A graph learner given as `connectivity` must
        accept them too, or they are refused.
    solver : {"auto", "max_flow", "chain", "primal_dual"}, default="auto"
        Parametric max flow, which is exact on any graph; dynamic programming, which is exact and
        takes linear time on a chain whose positive node weights are equal; or the accelerated
        Chambolle-Pock method. "auto" is exact, except that on a grid of `shape` with a `tol` above
        the default it takes the quickest route.
    tol : float, default=1e-6
        The duality gap to reach, as a share of the objective.
    max_iter : int, default=100_000
        The most iterations of the Chambolle-Pock method.
    n_jobs : int, default=None
        The number of rows to solve at once, on threads unless joblib is configured otherwise. A
        single row on a large grid of `shape` is shared between the threads.
    verbose : bool or int, default=False
        Print a line for each row, and from 2 for each of its iterations. A single row's iterations
        are printed at 1.

    Attributes
    ----------
    dual_gap_ : float
        The largest duality gap over the rows given to `fit`, in the units of the objective, whereas
        `tol` is a share of it. No row's objective is further above its minimum, rounding included.
    n_iter_ : int
        The most iterations, or minimum cuts, that one of those rows took.
    adjacency_ : csr_array of shape (n_nodes, n_nodes)
        The graph.
    n_features_in_ : int
        The number of nodes.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    sklearn_graphopt.denoising.denoise_tv : The same for one picture or volume.
    AdaptiveTVBalancedCut : Clustering by total variation.

    References
    ----------
    Rudin, Osher and Fatemi (1992), "Nonlinear total variation based noise removal algorithms".

    Chambolle and Darbon (2009), "On total variation minimization and surface evolution using
    parametric maximum flows".

    Johnson (2013), "A dynamic programming algorithm for the fused lasso and L0-segmentation".

    Chambolle and Pock (2011), "A first-order primal-dual algorithm for convex problems with
    applications to imaging".

    Examples
    --------
    >>> from sklearn_graphopt import TotalVariationDenoiser
    >>> TotalVariationDenoiser(alpha=1.0).fit_transform([[0, 1, 8, 7]]).tolist()
    [[1.0, 1.0, 7.0, 7.0]]
    >>> TotalVariationDenoiser(alpha=1.0).fit_transform([[0, float("nan"), 8]]).tolist()
    [[1.0, 4.0, 7.0]]
    """

    def __init__(
        self,
        alpha: float = 0.1,
        *,
        connectivity: Any = None,
        shape: Any = None,
        node_weights: Any = None,
        missing: str = "fill",
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int = 100_000,
        n_jobs: int | None = None,
        verbose: bool | int = False,
    ) -> None:
        self.alpha = alpha
        self.connectivity = connectivity
        self.shape = shape
        self.node_weights = node_weights
        self.missing = missing
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._cure_for_gaps() is None
        return tags

    def _cure_for_gaps(self) -> str | None:
        """What to tell a user whose X has gaps, or None if they are filled."""
        if self.missing == "raise":
            return 'Use missing="fill" to have NaN and masked entries filled.'
        learner = self.connectivity
        if isinstance(learner, BaseEstimator) and not get_tags(learner).input_tags.allow_nan:
            return (
                "The learner given as connectivity takes no NaN or masked entries. Set its own "
                "`missing`, or give its adjacency_ instead."
            )
        return None

    def _upgrade_from_format_3(self) -> None:
        super()._upgrade_from_format_3()
        self.node_weights = None
        self.missing = "raise"

    def _upgrade_from_format_4(self) -> None:
        super()._upgrade_from_format_4()
        if hasattr(self, "adjacency_"):
            self._grid_shape: tuple[int, ...] | None = None  # It solves on the list of edges.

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
        return _stack_values(self._fit(X))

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
        signals, masses = self._check_data(X, reset=False)
        return _stack_values(self._denoise(signals, masses, certify=False))

    @shows_progress
    def score(self, X: Any, y: Any = None) -> float:
        """Return minus the mean squared error of the denoised rows, or an estimate of it.

        Without clean signals this is Stein's unbiased estimate for white Gaussian noise, in which
        the degrees of freedom are the flat pieces. The noise level is read from the median
        difference along an edge. So a grid search can choose `alpha` from noisy data alone.
        That estimate leaves out the gaps. It weighs the errors by `node_weights`, and takes the
        noise's variances to be inversely proportional to them.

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
        noisy, masses = self._check_data(X, reset=False)
        denoised = _stack_values(self._denoise(noisy, masses, certify=False))
        # A y with one entry per row is the target of a pipeline's last step, and not a signal.
        if y is None or np.ndim(y) == 1:
            ends, _ = edge_list(self.adjacency_)
            risks = [
                estimated_risk(ends, noisy[k], denoised[k], None if masses is None else masses[k])
                for k in range(len(noisy))
            ]
            return -float(np.mean(risks))
        clean = to_float_array(y, "y")
        if clean.shape != noisy.shape:
            raise ValueError(f"y must have the shape of X, {noisy.shape}; got {clean.shape}.")
        return -float(np.mean((denoised - clean) ** 2))

    def _fit(self, X: Any) -> list[Result]:
        """Set the fitted attributes, and return the result for each row."""
        X, masses = self._check_data(X, reset=True)
        self._fit_graph(X)
        is_grid = self.shape is not None and np.size(self.shape) > 1
        self._grid_shape = tuple(int(size) for size in self.shape) if is_grid else None
        results = self._denoise(X, masses, certify=True)
        self.dual_gap_ = max(result.gap for result in results)
        self.n_iter_ = max(result.n_iter for result in results)
        return results

    def _check_data(self, X: Any, *, reset: bool) -> tuple[Floats, Floats | None]:
        """Return X with NaN where it is masked, and the weight of each entry unless all are 1."""
        if not reset:
            check_is_fitted(self, "adjacency_")
        check_option(self.missing, "missing", ("fill", "raise"))
        X, is_masked = split_mask(X)
        X = to_float_table(self, X, reset=reset)
        masses = None
        if self.node_weights is not None:
            node_weights = check_data_weights(self.node_weights, "node_weights")
            if node_weights.shape != X.shape[1:]:
                raise ValueError(
                    f"node_weights has shape {node_weights.shape}, and X has {X.shape[1]} nodes."
                )
            masses = np.tile(node_weights, (len(X), 1))
        if is_masked is not None:
            X = np.where(is_masked, np.nan, X)

        data = X if masses is None else np.where(masses > 0, X, 0)
        cure = self._cure_for_gaps()
        if check_finite_table(data, names=feature_names(self), cure_for_gaps=cure):
            masses = np.where(np.isnan(X), 0, 1.0 if masses is None else masses)
        return X, masses

    def _check_gaps_can_be_filled(self, ends: Ints, masses: Floats) -> None:
        component = label_components(masses.shape[1], ends)
        for row in np.flatnonzero(~masses.all(axis=1)):
            has_data = np.bincount(component, masses[row] > 0) > 0
            if not has_data.all():
                columns = name_columns(np.flatnonzero(~has_data[component]), feature_names(self))
                raise ValueError(
                    f"In row {row} of X, no path in the graph leads from {columns} to any data, so "
                    "there is nothing to fill the gaps from. Add edges, or drop or impute those "
                    "values."
                )

    def _denoise(self, X: Floats, masses: Floats | None, *, certify: bool) -> list[Result]:
        alpha = check_real(self.alpha, "alpha", closed="both")
        options = check_options(self.solver, self.tol, self.max_iter)
        # A grid is connected, so any data in a row will do. A row with none is refused below.
        if self._grid_shape is not None and (masses is None or masses.any(axis=1).all()):
            problem = _grid_problem(X, masses, alpha, self._grid_shape)
            return denoise_grid(
                problem, options, couple=False, n_jobs=self.n_jobs, certify=certify, step="row"
            )
        ends, weights = edge_list(self.adjacency_)
        if masses is not None:
            self._check_gaps_can_be_filled(ends, masses)
        return denoise_rows(
            X, ends, alpha * weights, options, masses=masses, n_jobs=self.n_jobs, certify=certify
        )


def _grid_problem(
    X: Floats, masses: Floats | None, alpha: float, shape: tuple[int, ...]
) -> GridProblem:
    """The rows as the channels of one problem."""
    mass = np.array(1.0)
    if masses is not None:
        heaviest = np.take_along_axis(X, masses.argmax(axis=1, keepdims=True), axis=1)
        X, mass = np.where(masses > 0, X, heaviest), masses.reshape(-1, *shape)
    return GridProblem(X.reshape(-1, *shape), mass, np.array(alpha), np.ones(len(shape)), False)


def _stack_values(results: list[Result]) -> Floats:
    return np.array([result.values.ravel() for result in results])
