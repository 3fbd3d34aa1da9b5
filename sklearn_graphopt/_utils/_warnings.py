"""The one way to warn, and to report a solver's shortfall."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt._utils._progress import is_stopped

_LIBRARIES = ("sklearn_graphopt", "sklearn", "joblib")
_FOR_ROUNDING = (
    "increase tol, or improve the conditioning by standardising the data or increasing the penalty"
)

_collected: ContextVar[list[Warning] | None] = ContextVar("warnings", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[Warning]]:
    """Put what `warn` is given on this thread in a list, for a worker to send to its caller."""
    collected: list[Warning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however many calls lie between."""
    collected = _collected.get()
    if collected is not None:
        collected.append(category(message))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_unconverged(name: str, n_iter: int, state: str, cure: str = "Increase max_iter.") -> None:
    """`state` says how good the result is all the same."""
    cure = "A callback stopped it." if is_stopped() else cure
    warn(f"{name} did not converge after {n_iter} iterations: {state}. {cure}", ConvergenceWarning)


def warn_unless_converged(
    name: str, gap: float, tol: float, n_iter: int, max_iter: int, for_rounding: str = _FOR_ROUNDING
) -> None:
    """Warn if the certified gap exceeds tol, and say whether more iterations would help."""
    if gap <= tol:
        return
    state = (
        f"the duality gap is {gap:.3e} and tol is {tol:.3e}. The result is valid, and within that "
        "gap of optimal"
    )
    if n_iter >= max_iter:
        warn_unconverged(name, n_iter, state)
    else:
        cure = f"Rounding errors prevent further progress: {for_rounding}."
        warn_unconverged(name, n_iter, state, cure)
