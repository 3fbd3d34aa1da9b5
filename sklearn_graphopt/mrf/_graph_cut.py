"""Graph cuts as an estimator on rows of unary costs."""

from typing import Any

from sklearn_graphopt._validation import check_integer, check_option
from sklearn_graphopt.mrf._base import BaseMRF, documented
from sklearn_graphopt.mrf._model import MRFResult, PairwiseMRF
from sklearn_graphopt.mrf._solve import CUT_SOLVERS, solve_by_cuts


@documented
class GraphCutMRF(BaseMRF):
    """Label the nodes of a graph by graph cuts: exactly for two labels, and by moves for more.

    Each row of X holds unary costs D. With w the edge weights, its labelling x minimises::

        sum_i D_i(x_i) + alpha * sum over edges w_ij pairwise[x_i, x_j]

    Parameters
    ----------
    {model}
    {graph}
    solver : {"auto", "graph_cut", "expansion", "swap"}, default="auto"
        As in :func:`solve_mrf`.
    max_iter : int, default=100
        The most cycles of moves.
    {n_jobs}
    {verbose}

    Attributes
    ----------
    {attributes}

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

    def _solve(self, model: PairwiseMRF) -> MRFResult:
        return solve_by_cuts(model, self.solver, max_iter=self.max_iter)
