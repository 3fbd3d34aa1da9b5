"""Linear systems in the Laplacian of a graph."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import (
    check_finite,
    check_flag,
    check_option,
    check_real,
    to_float_array,
)
from sklearn_graphopt._utils._warnings import warn, warn_unconverged
from sklearn_graphopt.graph._edges import edge_list
from sklearn_graphopt.graph._problem import LaplacianProblem, LaplacianResult
from sklearn_graphopt.graph._solvers._linear._least_squares import solve_least_squares
from sklearn_graphopt.graph._validation import check_graph

SOLVERS = ("auto", "direct", "iterative")


def solve_laplacian(
    graph: Any,
    b: Any,
    *,
    shift: Any = 0.0,
    solver: str = "auto",
    tol: float = 1e-8,
    handover: bool = True,
) -> Floats:
    """Solve (L + diag(shift)) x = b, where L is the Laplacian of a graph.

    Parameters
    ----------
    graph : array-like, sparse matrix or networkx graph of shape (n_nodes, n_nodes)
        The non-negative edge weights: not the Laplacian itself.
    b : array-like of shape (n_nodes,) or (n_nodes, n_columns)
        The right-hand sides.
    shift : float or array-like of shape (n_nodes,), default=0.0
        A non-negative addition to the diagonal. On a connected component where it is all zero the
        system is singular, and x is the least-squares solution with mean zero.
    solver : {"auto", "direct", "iterative"}, default="auto"
        Elimination in nested-dissection order, which is accurate to rounding; or conjugate
        gradients with an approximate Cholesky factor. "auto" counts the work of the first. If it
        chooses conjugate gradients and they fall short of `tol`, they hand over to elimination.
    tol : float, default=1e-8
        For the iterative solver, the estimated error relative to the largest entry of a column.
    handover : bool, default=True
        Let another algorithm take over where this one is slow or stuck. If False, only the one
        that was chosen runs.

    Returns
    -------
    x : ndarray of the shape of b
        The solution.

    See Also
    --------
    grid_graph : The graph of a picture or a volume.
    knn_graph : The graph of nearest neighbours among samples.

    References
    ----------
    George (1973), "Nested dissection of a regular finite element mesh".

    Gao, Kyng and Spielman (2023), "Robust and practical solution of Laplacian equations by
    approximate elimination".

    Examples
    --------
    >>> from sklearn_graphopt.graph import solve_laplacian
    >>> solve_laplacian([[0, 1, 0], [1, 0, 1], [0, 1, 0]], [1, 0, -1]).round(9).tolist()
    [1.0, 0.0, -1.0]
    """
    check_option(solver, "solver", SOLVERS)
    tol = check_real(tol, "tol", closed="neither")
    handover = check_flag(handover, "handover")
    matrix = check_graph(graph)
    n = matrix.shape[0]
    b = to_float_array(b, "b")
    shift = to_float_array(shift, "shift")
    if b.ndim not in (1, 2) or len(b) != n:
        raise ValueError(f"b must have a row for each of the {n} nodes; got shape {b.shape}.")
    if shift.shape not in ((), (n,)) or not ((shift >= 0) & (shift < np.inf)).all():
        raise ValueError(f"shift must be finite and non-negative: one number, or {n}.")
    check_finite(b, "b")
    if b.size == 0:
        return np.zeros(b.shape)

    ends, weights = edge_list(matrix)
    problem = LaplacianProblem(ends, weights, ground=np.broadcast_to(shift, n), B=b.reshape(n, -1))
    result = solve_least_squares(problem, tol=tol, solver=solver, handover=handover)
    warn_unless_accurate(result, tol)
    return result.X.reshape(b.shape)


def warn_unless_accurate(result: LaplacianResult, tol: float) -> None:
    """Warn if some nodes are loose, or else if the error is above tol or is NaN."""
    if result.n_loose:
        warn_of_loose_nodes(result.n_loose)
    elif not result.error <= tol:
        warn_unconverged(
            "Conjugate gradients",
            result.n_iter,
            f"the error is about {result.error:.1e}, and tol is {tol:.1e}",
            'The weights range too widely for that accuracy: use solver="direct", or raise the '
            "weakest.",
        )


def warn_of_loose_nodes(n_loose: int) -> None:
    warn(
        f"The values at {n_loose} nodes are not accurate: they hang by edges that are too weak to "
        'tell apart. solver="direct" resolves weights over 265 decades, and "iterative" over 85. '
        "Lower beta, or raise the weakest weights.",
        ConvergenceWarning,
    )
