"""The random walker as a semi-supervised classifier."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._estimator import fit_with_progress
from sklearn_graphopt._typing import Floats, Indices
from sklearn_graphopt._validation import check_flag, check_option, check_real, to_float_array
from sklearn_graphopt.graph._affinity import Affinity, SampleGraph
from sklearn_graphopt.graph._grid import separating_coordinates
from sklearn_graphopt.graph._laplacian import SOLVERS, warn_unless_accurate
from sklearn_graphopt.segmentation._base import BaseSegmenter, documented, warn_of_unreachable
from sklearn_graphopt.segmentation._harmonic import normalise_mass, walk


@documented
class RandomWalkerSegmenter(BaseSegmenter):
    """Give each node the label of the seeds that a random walk from it most likely meets first.

    The probability x of a class minimises sum over edges w_ij (x_i - x_j)^2, with x = 1 on that
    class's seeds and 0 on the others. K classes take K - 1 Laplacian systems.

    Parameters
    ----------
    beta : float, default=None
        How fast the weight of an edge falls with the difference d across it: exp(-beta d^2 / s^2).
        The bandwidth s comes from the data, so beta has no units. None means 8 on a grid, and
        otherwise 1. Unused with "precomputed".
    {affinity}
    {n_neighbors}
    {grid}
    mass_normalization : bool, default=False
        Rescale the classes so that their total probabilities follow `class_prior`. With few seeds
        on a neighbour graph this stops one class from taking over.
    class_prior : array-like of shape (n_classes,), default=None
        The positive shares for `mass_normalization`. None counts the seeds, plus one per class.
    solver : {"auto", "direct", "iterative"}, default="auto"
        As in :func:`sklearn_graphopt.graph.solve_laplacian`.
    tol : float, default=1e-5
        The error in a probability at which the iterative solver stops, by its own estimate.
    {n_jobs}
    verbose : bool or int, default=False
        Print the size of the graph, and the error at each step of an iterative solve.

    Attributes
    ----------
    {results}
    label_distributions_ : ndarray of shape (n_samples, n_classes)
        The probabilities. They are uniform where no seed can be reached.
    n_iter_ : int
        The steps of the iterative solver, or 0 after elimination.
    {names}

    Examples
    --------
    >>> from sklearn_graphopt import RandomWalkerSegmenter
    >>> RandomWalkerSegmenter().segment([[0, 0, 0, 9, 9]], [[1, 0, 0, 0, 2]]).tolist()
    [[1, 1, 1, 2, 2]]
    """

    def __init__(
        self,
        beta: float | None = None,
        *,
        affinity: str = "nearest_neighbors",
        n_neighbors: int = 7,
        grid_ndim: int = 2,
        grid_neighbors: int | None = None,
        spacing: Any = None,
        mass_normalization: bool = False,
        class_prior: Any = None,
        solver: str = "auto",
        tol: float = 1e-5,
        n_jobs: int | None = None,
        verbose: bool | int = False,
    ) -> None:
        self.beta = beta
        self.affinity = affinity
        self.n_neighbors = n_neighbors
        self.grid_ndim = grid_ndim
        self.grid_neighbors = grid_neighbors
        self.spacing = spacing
        self.mass_normalization = mass_normalization
        self.class_prior = class_prior
        self.solver = solver
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose

    @documented
    @fit_with_progress
    def fit(self, X: Any, y: Any) -> Self:
        """Spread the labels of the seeds over the rows of X.

        Parameters
        ----------
        {data}

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(X, y)

    @documented
    @fit_with_progress
    def segment(
        self, image: Any, seeds: Any, channel_axis: int | None = None, spacing: Any = None
    ) -> NDArray[Any]:
        """Fit on the pixels of an image, whatever `affinity` is, and return their labels.

        Parameters
        ----------
        {picture}

        Returns
        -------
        labels : ndarray of the shape and type of `seeds`
            Masked pixels keep their value, and those that a mask cuts off from all seeds get -1.
        """
        return self._segment(image, seeds, channel_axis, spacing)

    @documented
    def predict_proba(self, X: Any) -> Floats:
        """Average the probabilities of each new row's fitted neighbours.

        Parameters
        ----------
        {new}

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            Uniform, with a warning, for a row that has no labelled neighbour.
        """
        shares, known = self._poll(X)
        warn_of_unreachable(known, "new rows", -1)
        return shares

    def _affinity(self, **overrides: Any) -> Affinity:
        if self.beta is None:
            overrides["beta"] = 8.0 if overrides.get("affinity", self.affinity) == "grid" else 1.0
        return super()._affinity(**overrides)

    def _spread(self, graph: SampleGraph, seeds: Indices, **extra: Any) -> Indices:
        check_option(self.solver, "solver", SOLVERS)
        tol = check_real(self.tol, "tol", closed="neither")
        prior = self._prior(seeds)
        conductances = graph.weights / np.square(graph.lengths)
        places = graph.coordinates
        if places is not None:
            places = separating_coordinates(places, self.grid_neighbors)
        solution = walk(graph.ends, conductances, seeds, self.reachable_, self.solver, tol, places)
        warn_unless_accurate(solution, tol)
        probabilities = solution.X
        if prior is not None:
            probabilities = normalise_mass(probabilities, self.reachable_ & (seeds < 0), prior)
        probabilities[~self.reachable_] = 1 / len(self.classes_)
        self.label_distributions_, self.n_iter_ = probabilities, solution.n_iter
        return probabilities.argmax(axis=1)

    def _prior(self, seeds: Indices) -> Floats | None:
        if not check_flag(self.mass_normalization, "mass_normalization"):
            if self.class_prior is not None:
                raise ValueError("class_prior has an effect only with mass_normalization=True.")
            return None
        if self.class_prior is None:
            return np.bincount(seeds[seeds >= 0]).astype(np.float64) + 1
        prior = to_float_array(self.class_prior, "class_prior")
        if prior.shape != self.classes_.shape or not ((prior > 0) & (prior < np.inf)).all():
            raise ValueError(f"class_prior must be {len(self.classes_)} positive numbers.")
        return prior

    def _votes(self) -> Floats:
        return self.label_distributions_
