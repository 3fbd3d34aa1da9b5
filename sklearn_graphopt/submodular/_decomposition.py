"""The estimator for the methods that project on the parts of a sum."""

from typing import Any

from sklearn_graphopt._utils._validation import check_option
from sklearn_graphopt.submodular._base import BaseProximal
from sklearn_graphopt.submodular._options import DECOMPOSITIONS, Options


class SubmodularDecomposition(BaseProximal):
    """Minimise large sums of submodular functions by projecting on their parts.

    The problem and the methods are those of :class:`MinNormPoint`. A grid is split into chains,
    and hyperedges or groups into layers without overlap, each with its own fast projection.

    Parameters
    ----------
    function : SubmodularFunction or callable, default=None
        A function on the columns of X; a callable takes a boolean mask. None is the cut of the
        graph. If `connectivity` or `shape` is given as well, the cut of that graph is added.
    alpha : float, default=1.0
        The weight of the function and the cut.
    connectivity : matrix of shape (n_nodes, n_nodes), networkx graph or estimator, default=None
        The non-negative edge weights; or a graph learner, of which a clone is fitted on X and its
        `adjacency_` used. With neither this nor `shape`, the nodes form a chain.
    shape : tuple of int, default=None
        The nodes are the points of a grid of this shape, in row-major order, joined along its axes.
    solver : {"accelerated", "reflections", "alternating"}, default="accelerated"
        Alternating projections with momentum; Douglas-Rachford reflections; or plain alternating
        projections, which take the most iterations.
    tol : float, default=1e-12
        The duality gap at which to stop, as a share of the size of the terms that are not modular.
    max_iter : int, default=None
        The most iterations. None means 1000 + 200 n major cycles, or 20,000 rounds of projections.
    n_jobs : int, default=None
        The number of rows to solve at once, on threads unless joblib is configured otherwise.
    verbose : bool or int, default=False
        Print a line for each row, and from 2 for each of its iterations. A single row's iterations
        are printed at 1.

    Attributes
    ----------
    energy_ : ndarray of shape (n_samples,)
        For each row that was fitted, alpha * F(S) + m(S) at the best set that was found.
    lower_bound_ : ndarray of shape (n_samples,)
        No set has a lower energy than this.
    is_optimal_ : ndarray of bool of shape (n_samples,)
        Whether the two meet, to the rounding of the ordinary terms.
    dual_gap_ : float
        The largest duality gap among the rows that were fitted, in the units of the objective of
        the proximal point, or after `fit_predict` in those of the function.
    n_iter_ : int
        The most iterations that one of them took.
    adjacency_ : csr_array of shape (n_nodes, n_nodes)
        The graph.
    n_features_in_ : int
        The number of nodes.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    MinNormPoint : The same problem, by an algorithm that suits callables and small sums.
    LogSupermodularInference : Marginals of the distribution that the function defines.
    sklearn_graphopt.submodular.minimize_submodular : Minimise a single function.

    References
    ----------
    Jegelka, Bach and Sra (2013), "Reflection methods for user-friendly submodular optimization".

    Chambolle and Pock (2015), "A remark on accelerated block coordinate descent for computing the
    proximity operators of a sum of convex functions".

    Examples
    --------
    >>> from sklearn_graphopt import SubmodularDecomposition
    >>> from sklearn_graphopt.submodular import HypergraphCut
    >>> model = SubmodularDecomposition(HypergraphCut([[0, 1, 2]], 4, weights=5), shape=(2, 2))
    >>> model.fit_predict([[-6, 1, 1, 4]]).tolist()
    [[True, True, True, False]]
    """

    def __init__(
        self,
        function: Any = None,
        *,
        alpha: float = 1.0,
        connectivity: Any = None,
        shape: Any = None,
        solver: str = "accelerated",
        tol: float = 1e-12,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        verbose: bool | int = False,
    ) -> None:
        self.function = function
        self.alpha = alpha
        self.connectivity = connectivity
        self.shape = shape
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _options(self) -> Options:
        check_option(self.solver, "solver", tuple(DECOMPOSITIONS))
        return Options(self.solver, self.tol, self.max_iter)
