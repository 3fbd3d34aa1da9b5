"""The convention that every solver follows, and the one way to hand over to another solver.

A solver is a function of this form, in a file of its own under a package's `_solvers/`::

    def solve_by_method(
        problem: Problem, *, tol: float, max_iter: int, start: ... = None, <its options>
    ) -> Result

- `Problem` and `Result` are frozen dataclasses of plain arrays, and `Result` derives from
  `SolverResult`. They stand in the package's `_problem`, beside the certificate.
- `start` is a point to begin from. A solver leaves out whichever of `tol`, `max_iter` and `start`
  it would ignore. Callers bind options with `functools.partial`.
- One that may hand over takes `handover: bool`, and if that is false goes on by itself.
- It calls `_progress.report` after each step, and stops if that returns true.
- It trusts its arguments, and neither validates nor warns. Its caller does both.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

from sklearn_graphopt._utils._progress import is_stopped


class Handover(NamedTuple):
    """A solver that took over from another, and the iterations that it took."""

    solver: str
    n_iter: int


@dataclass(frozen=True, kw_only=True)
class SolverResult:
    """What every solver reports, beside the answer itself.

    Attributes
    ----------
    gap : float
        The answer's objective is proven to be at most this far from the optimum. It is infinite
        if nothing is proven.
    n_iter : int
        The iterations taken, those of `handovers` included.
    handovers : tuple of Handover
        The solvers that took over from the first, in order.
    """

    gap: float
    n_iter: int
    handovers: tuple[Handover, ...] = ()

    @property
    def n_handover_iter(self) -> int:
        return sum(handover.n_iter for handover in self.handovers)

    def combined_with(self, later: Self) -> Self:
        """The best of this result and a later one for the same problem.

        A subclass overrides this to join histories, or to pair the better answer with the better
        bound. `hand_over` does the counting.
        """
        return later if later.gap <= self.gap else self


_Result = TypeVar("_Result", bound=SolverResult)


def hand_over(first: _Result, name: str, solver: Callable[..., _Result], max_iter: int) -> _Result:
    """Let another solver go on from `first`, unless no iteration is left or a callback said stop.

    The caller decides that `first` is not good enough, and binds the other solver's problem, `tol`
    and `start`. That solver is called with `max_iter`, and recorded under `name`.
    """
    if max_iter <= 0 or is_stopped():
        return first
    later = solver(max_iter=max_iter)
    handover = Handover(name, later.n_iter - later.n_handover_iter)
    return replace(
        first.combined_with(later),
        n_iter=first.n_iter + later.n_iter,
        handovers=(*first.handovers, handover, *later.handovers),
    )


def count_handovers(results: Iterable[SolverResult]) -> dict[str, int]:
    """For `handovers_`: each solver that took over, and the most iterations it took in a result."""
    counts: dict[str, int] = {}
    for result in results:
        own: Counter[str] = Counter()
        for solver, n_iter in result.handovers:
            own[solver] += n_iter
        for solver, n_iter in own.items():
            counts[solver] = max(counts.get(solver, 0), n_iter)
    return counts
