"""Dual decomposition as an estimator on rows of unary costs."""

from typing import Any

from sklearn_graphopt._utils._estimator import HandoverEstimator
from sklearn_graphopt._utils._solver import count_handovers
from sklearn_graphopt._utils._validation import check_flag, check_option
from sklearn_graphopt.mrf._base import BaseMRF
from sklearn_graphopt.mrf._model import PairwiseMRF
from sklearn_graphopt.mrf._problem import Result
from sklearn_graphopt.mrf._solve import DUAL_SOLVERS, check_limits, label_with_bound


class DualDecompositionMRF(BaseMRF, HandoverEstimator):
    """Label the nodes of a graph under any pairwise cost, with a bound on the least energy.

    Each row of X holds unary costs D. With w the edge weights, its labelling x aims to minimise::

        sum_i D_i(x_i) + alpha * sum over edges w_ij pairwise[x_i, x_j]

    The graph is covered by trees, which are solved exactly and driven to agree. `solve` returns
    each labelling with its energy, the bound, and whether it is proven optimal.

    With `solver="auto"`, a gap that TRW-S leaves is handed over to "elimination", or else to
    "annealing" and then "expansion". The other solvers hand over to "annealing" only if they find
    no labelling of finite energy.

    Parameters
    ----------
    alpha : float, default=1.0
        The weight of the pairwise costs.
    pairwise : array-like of shape (n_labels, n_labels), default=None
        The cost of each pair of labels on an edge of weight 1; the row is the lower node's label.
        None is the Potts model: 1 for different labels, and 0 for equal ones.
    connectivity : matrix of shape (n_nodes, n_nodes), networkx graph or estimator, default=None
        The non-negative edge weights; or a graph learner, of which a clone is fitted on X and its
        `adjacency_` used. With neither this nor `shape`, the nodes form a chain.
    shape : tuple of int, default=None
        The nodes are the points of a grid of this shape, in row-major order, joined along its axes.
    solver : {"trws", "subgradient", "auto"}, default="trws"
        As in :func:`solve_mrf`.
    tol : float, default=None
        As in :func:`solve_mrf`.
    max_iter : int, default=5000
        The most iterations for one row.
    n_jobs : int, default=None
        The number of rows to solve at once, on threads unless joblib is configured otherwise.
    verbose : bool or int, default=False
        Print a line for each row, and from 2 for each of its iterations. A single row's iterations
        are printed at 1.
    handover : bool, default=True
        Let another algorithm take over where this one is slow or stuck. If False, only the one
        that was chosen runs.

    Attributes
    ----------
    adjacency_ : csr_array of shape (n_nodes, n_nodes)
        The graph.
    energy_ : ndarray of shape (n_samples,)
        The energy of the labelling of each fitted row, or `inf` if none was found.
    lower_bound_ : ndarray of shape (n_samples,)
        No labelling of that row has a lower energy.
    is_optimal_ : ndarray of bool of shape (n_samples,)
        Whether each labelling is proven to be a minimiser.
    n_iter_ : int
        The most iterations that a row took, without those of `handovers_`.
    handovers_ : dict of str to int
        Each algorithm that took over, with the most iterations that it took on any part of the
        problem. It is empty if none did.
    n_features_in_ : int
        The number of nodes.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    GraphCutMRF : Label the nodes by one exact cut, or by moves.
    sklearn_graphopt.mrf.solve_mrf : Label one model, which may have a table for each edge.

    References
    ----------
    Kolmogorov (2006), "Convergent tree-reweighted message passing for energy minimization".

    Komodakis, Paragios and Tziritas (2007), "MRF optimization via dual decomposition:
    message-passing revisited".

    Examples
    --------
    Neighbours that prefer to differ:

    >>> from sklearn_graphopt import DualDecompositionMRF
    >>> model = DualDecompositionMRF(pairwise=[[1, 0], [0, 1]], shape=(2, 2)).fit([[-1, 0, 0, 0]])
    >>> (result,) = model.solve([[-1, 0, 0, 0]])
    >>> result.labels.tolist(), result.energy, result.is_optimal
    ([1, 0, 0, 1], -1.0, True)
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        pairwise: Any = None,
        connectivity: Any = None,
        shape: Any = None,
        solver: str = "trws",
        tol: float | None = None,
        max_iter: int = 5000,
        n_jobs: int | None = None,
        verbose: bool | int = False,
        handover: bool = True,
    ) -> None:
        self.alpha = alpha
        self.pairwise = pairwise
        self.connectivity = connectivity
        self.shape = shape
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.handover = handover

    def _check_options(self) -> None:
        check_option(self.solver, "solver", (*DUAL_SOLVERS, "auto"))
        check_limits(self.tol, self.max_iter)
        check_flag(self.handover, "handover")

    def _solve(self, model: PairwiseMRF) -> Result:
        return label_with_bound(model, self.solver, None, self.tol, self.max_iter, self.handover)

    def _store(self, results: list[Result]) -> None:
        super()._store(results)
        self.handovers_ = count_handovers(results)
