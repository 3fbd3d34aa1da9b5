"""Dual decomposition as an estimator on rows of unary costs."""

from typing import Any

from sklearn_graphopt._validation import check_option
from sklearn_graphopt.mrf._base import BaseMRF, documented
from sklearn_graphopt.mrf._dual import DUAL_SOLVERS
from sklearn_graphopt.mrf._model import MRFResult, PairwiseMRF
from sklearn_graphopt.mrf._solve import check_limits, solve_mrf


@documented
class DualDecompositionMRF(BaseMRF):
    """Label the nodes of a graph under any pairwise cost, with a bound on the least energy.

    Each row of X holds unary costs D. With w the edge weights, its labelling x aims to minimise::

        sum_i D_i(x_i) + alpha * sum over edges w_ij pairwise[x_i, x_j]

    The graph is covered by trees, which are solved exactly and driven to agree. `solve` returns
    each labelling with its energy, the bound, and whether it is proven optimal.

    Parameters
    ----------
    {model}
    {graph}
    solver : {"trws", "subgradient", "auto"}, default="trws"
        As in :func:`solve_mrf`.
    tol : float, default=None
        As in :func:`solve_mrf`.
    max_iter : int, default=5000
        The most iterations for one row.
    {n_jobs}
    {verbose}

    Attributes
    ----------
    {attributes}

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

    def _check_options(self) -> None:
        check_option(self.solver, "solver", (*DUAL_SOLVERS, "auto"))
        check_limits(self.tol, self.max_iter)

    def _solve(self, model: PairwiseMRF) -> MRFResult:
        return solve_mrf(model, self.solver, tol=self.tol, max_iter=self.max_iter)
