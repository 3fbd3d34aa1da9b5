"""What the estimators say of their duality gaps: in a warning, and from an older pickle."""

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._warnings import warn_unconverged

# Up to this many variables, a dense inverse is quick enough to take while a pickle loads.
_MAX_INVERTED_SIZE = 1000


def warn_unless_regressions_converged(
    name: str, result: SolverResult, tol: float, max_iter: int
) -> None:
    """Warn if a gap exceeds `tol`. Both are on the standardised scale, and the message says so."""
    if result.gap <= tol:
        return
    state = (
        f"the duality gap is {result.gap:.3e} and tol is {tol:.3e}, both as shares of a variable's "
        "variance. Each regression is within that gap of optimal"
    )
    if result.n_iter >= max_iter:
        warn_unconverged(name, result.n_iter, state)
    else:
        cure = "Rounding errors prevent further progress: increase tol or alpha."
        warn_unconverged(name, result.n_iter, state, cure)


def scaled_lasso_gap(gap_at_fixed_noise: float) -> float:
    """Bound the gap of a standardised scaled lasso, given only its gap g at a fixed noise level.

    If the dual point was shrunk by the share d, then g is at least noise d^2 / 2, and another noise
    level gains at most noise d. The noise level is at most 1.
    """
    return gap_at_fixed_noise + (2 * gap_at_fixed_noise) ** 0.5


def deviation_bounds(B: csr_array, noise_variance: Floats, least_share: float) -> Floats:
    """Bound the deviations of the variables x, given the variances of the residuals e = (I - B) x.

    No entry of `noise_variance` is below `least_share` of its variable's variance, which is a loose
    bound. For any M, x = M e + (I - M (I - B)) x, and with the inverse for M that is a close one.
    """
    noise = np.sqrt(noise_variance)
    deviation = noise / least_share**0.5
    if len(noise) <= _MAX_INVERTED_SIZE:
        # In units of the noise, so that those of the columns do not matter.
        identity = np.eye(len(noise))
        to_residuals = identity - B.toarray() * noise / noise[:, None]
        M = np.linalg.pinv(to_residuals)
        remainder = np.abs(identity - M @ to_residuals).sum(axis=1) / least_share**0.5
        deviation = np.minimum(deviation, noise * (np.abs(M).sum(axis=1) + remainder))
    return deviation
