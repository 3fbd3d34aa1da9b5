"""The one way in which a solver's shortfall is reported."""

import warnings

from sklearn.exceptions import ConvergenceWarning


def warn_unless_converged(name: str, gap: float, tol: float, n_iter: int, max_iter: int) -> None:
    """Warn if the certified gap exceeds tol, and say whether more iterations would help."""
    if gap <= tol:
        return
    cure = (
        "Increase max_iter."
        if n_iter >= max_iter
        else "Rounding errors prevent further progress: increase tol, or improve the conditioning "
        "by standardising the data or increasing the penalty."
    )
    warnings.warn(
        f"{name} did not converge after {n_iter} iterations: the duality gap is {gap:.3e} and "
        f"tol is {tol:.3e}. The result is valid, and within that gap of optimal. {cure}",
        ConvergenceWarning,
        stacklevel=3,
    )
