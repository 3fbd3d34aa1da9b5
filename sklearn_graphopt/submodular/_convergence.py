"""Carry the facts of a convergence warning from a solver's thread to the caller's.

An estimator's rows may be solved in other processes, whose warnings never reach the user. So each
task returns a `Convergence` beside its answer, and the public function or method warns from that.
"""

import sys
from contextlib import nullcontext
from typing import NamedTuple

from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt._utils._progress import is_stopped, within
from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._warnings import warn, warn_unless_converged


class Convergence(NamedTuple):
    """How a solver ended. It holds no array, so it is cheap to send between processes."""

    solver: str
    gap: float
    allowed_gap: float
    n_iter: int
    max_iter: int
    was_stopped: bool  # Whether a callback's request to stop had reached the solver.
    lost_to_rounding: float = 0.0  # Zero unless rounding hides terms that may matter.

    @classmethod
    def record(
        cls,
        solver: str,
        result: SolverResult,
        allowed_gap: float = 0.0,
        max_iter: int | None = None,
    ) -> "Convergence":
        """Call this where the solver ran. An exact solver has no `max_iter`."""
        limit = sys.maxsize if max_iter is None else max_iter
        return cls(solver, result.gap, allowed_gap, result.n_iter, limit, is_stopped())

    @classmethod
    def exact(cls, solver: str) -> "Convergence":
        """For an answer that needed no solver."""
        return cls.record(solver, SolverResult(gap=0.0, n_iter=0))

    def unresolved(self, error: float) -> "Convergence":
        return self._replace(lost_to_rounding=error)

    @property
    def is_converged(self) -> bool:
        return self.gap <= self.allowed_gap and self.lost_to_rounding == 0

    def warn_unless_converged(self) -> None:
        """Call this in the user's own thread."""
        if self.lost_to_rounding > 0:
            warn(
                "float64 cannot decide this problem: a callable, a concave term or a long run of "
                "constraints is so large beside the other terms that its rounding, of up to "
                f"{self.lost_to_rounding:.1e}, may hide them. The bounds allow for that. Write "
                "hard constraints as infinite weights in Modular, GraphCut or HypergraphCut.",
                ConvergenceWarning,
            )
            if self.n_iter < self.max_iter and not self.was_stopped:
                return
        # Several rows each run to their end whatever a callback asks, so the warning must not
        # blame the callback. A nested scope does not see it.
        with nullcontext() if self.was_stopped else within(nested=True):
            warn_unless_converged(
                f'The solver "{self.solver}"',
                self.gap,
                self.allowed_gap,
                self.n_iter,
                self.max_iter,
                for_rounding="increase tol",
            )
