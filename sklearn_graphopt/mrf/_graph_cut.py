"""Graph cuts as an estimator on rows of unary costs."""

from typing import Any

from sklearn_graphopt._utils._validation import check_integer, check_option
from sklearn_graphopt.mrf._base import BaseMRF
from sklearn_graphopt.mrf._model import PairwiseMRF
from sklearn_graphopt.mrf._problem import Result
from sklearn_graphopt.mrf._solve import CUT_SOLVERS, label_by_cuts


class GraphCutMRF(BaseMRF):
    """Label the nodes of a graph by graph cuts: exactly for two labels, and by moves for more.

    Each row of X holds unary costs D. With w the edge weights, its labelling x minimises::

        sum_i D_i(x_i) + alpha * sum over edges w_ij pairwise[x_i, x_j]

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
    solver : {"auto", "graph_cut", "expansion", "swap"}, default="auto"
        As in :func:`solve_mrf`.
    max_iter : int, default=100
        The most cycles of moves.
    n_jobs : int, default=None
        The number of rows to solve at once, on threads unless joblib is configured otherwise.
    verbose : bool or int, default=False
        Print a line for each row, and from 2 for each of its iterations. A single row's iterations
        are printed at 1.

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
        The most cycles of moves that a row took. An exact cut counts as one.
    n_features_in_ : int
        The number of nodes.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    DualDecompositionMRF : For any pairwise cost, with a real bound on the least energy.
    GraphCutSegmenter : Graph cuts that spread the labels of seeds.
    sklearn_graphopt.mrf.solve_mrf : Label one model, which may have a table for each edge.

    References
    ----------
    Boykov, Veksler and Zabih (2001), "Fast approximate energy minimization via graph cuts".

    Kolmogorov and Zabih (2004), "What energy functions can be minimized via graph cuts?".

    Examples
    --------
    >>> from sklearn_graphopt import GraphCutMRF
    >>> GraphCutMRF(alpha=1.0).fit_predict([[3, -1, 3, -4, -4]]).tolist()
    [[0, 0, 0, 1, 1]]
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        pairwise: Any = None,
        connectivity: Any = None,
        shape: Any = None,
        solver: str = "auto",
        max_iter: int = 100,
        n_jobs: int | None = None,
        verbose: bool | int = False,
    ) -> None:
        self.alpha = alpha
        self.pairwise = pairwise
        self.connectivity = connectivity
        self.shape = shape
        self.solver = solver
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_options(self) -> None:
        check_option(self.solver, "solver", CUT_SOLVERS)
        check_integer(self.max_iter, "max_iter", 1)

    def _solve(self, model: PairwiseMRF) -> Result:
        return label_by_cuts(model, self.solver, max_iter=self.max_iter)
