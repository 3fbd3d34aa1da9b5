"""Tell the user how a walk was solved, and what it fell short of."""

from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt._utils._progress import is_stopped
from sklearn_graphopt._utils._warnings import warn, warn_unconverged
from sklearn_graphopt.graph._laplacian import warn_of_loose_nodes
from sklearn_graphopt.segmentation._problem import LabelResult, Result


def count_steps(result: Result | LabelResult) -> int:
    """The steps of conjugate gradients, or 0 if elimination gave the answer."""
    is_eliminated = any(handover.solver == "elimination" for handover in result.handovers)
    return 0 if is_eliminated else result.n_iter


def warn_unless_proven(result: Result | LabelResult, tol: float) -> None:
    if result.gap <= tol:
        return
    state = f"the error in a probability is at most {result.gap:.1e}, and tol is {tol:.1e}"
    is_iterative = count_steps(result) > 0
    if result.linear.n_loose > 0 and not is_stopped():
        warn_of_loose_nodes(result.linear.n_loose)
    elif is_iterative or is_stopped():
        cure = 'Rounding prevents a better proof: use solver="direct", lower beta, or increase tol.'
        warn_unconverged("Conjugate gradients", result.n_iter, state, cure)
    else:
        warn(
            f"After elimination {state}. Rounding prevents a better proof: increase tol.",
            ConvergenceWarning,
        )
