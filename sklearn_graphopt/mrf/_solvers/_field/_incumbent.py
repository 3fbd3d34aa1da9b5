"""The best labelling and the best bound that a solver has found so far."""

from typing import Self

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Indices, Ints
from sklearn_graphopt.mrf._problem import INFEASIBLE, Result
from sklearn_graphopt.mrf._solvers._field._shifted import ShiftedProblem
from sklearn_graphopt.mrf._solvers._field._sweep_kernel import sweep

# Polishing is a run of sweeps at temperature zero. It ends once a sweep changes nothing, and this
# length limits its time where changes creep along the graph.
_POLISH_TEMPERATURES = np.zeros(20)
# To prove a model infeasible, a bound must clear every finite energy by more than rounding could.
# The margin has this share of the floor in it.
_INFEASIBILITY_MARGIN = 1e-9


class Incumbent:
    """The record that one run of one solver keeps. Energies are those of the shifted problem."""

    def __init__(
        self, problem: ShiftedProblem, labels: Indices, energy: float, bound: float
    ) -> None:
        self._problem = problem
        self.labels = labels.astype(np.intc)
        self.energy = energy
        self.bound = bound

    @classmethod
    def from_labels(cls, problem: ShiftedProblem, labels: Indices | None) -> Self:
        """Begin with a labelling, polished, and the trivial bound. None is the cheapest labels."""
        if labels is None:
            labels = problem.original.cheapest_labels()
        incumbent = cls(problem, labels, np.inf, problem.floor)
        incumbent.offer(incumbent.labels.copy(), polish=True)
        return incumbent

    @classmethod
    def from_result(cls, problem: ShiftedProblem, result: Result) -> Self:
        """Go on from another solver, whose labelling and bound stand until they are beaten."""
        return cls(problem, result.labels, result.energy, result.lower_bound)

    @property
    def scale(self) -> float:
        return self._problem.scale(self.energy)

    def is_within(self, tol: float) -> bool:
        return self._problem.is_within(tol, self.energy, self.bound)

    def offer(self, labels: Ints, polish: bool = False) -> None:
        """Keep a labelling if it is the best. Polishing first descends, in place, node by node."""
        field = self._problem.field
        if polish:
            sweep(field, labels, _POLISH_TEMPERATURES, self._problem.forbidden_cost)
        energy = field.energy(labels)
        if energy < self.energy:
            self.energy = energy
            self.labels = labels.copy()

    def raise_bound(self, bound: float) -> None:
        """Keep a bound if it is the best. Raise ValueError if it proves the model infeasible."""
        if self.energy == np.inf:
            floor = self._problem.floor
            if bound > floor + self._problem.forbidden_cost + _INFEASIBILITY_MARGIN * abs(floor):
                raise ValueError(INFEASIBLE)
        self.bound = max(self.bound, bound)

    def discard_bound(self) -> None:
        """Go back to the trivial bound, because rounding may have spoiled the better ones."""
        self.bound = self._problem.floor

    def report_iteration(self) -> bool:
        """Report the original problem's figures, and return whether a callback asks to stop."""
        constant = self._problem.constant
        return report("iteration", energy=self.energy + constant, lower_bound=self.bound + constant)

    def result(self, solver: str, n_iter: int, *, converged: bool) -> Result:
        return Result(
            labels=self.labels.astype(np.intp),
            energy=self.energy,
            lower_bound=self.bound,
            gap=self.energy - self.bound,
            is_optimal=bool(self.is_within(0)),
            converged=converged,
            solver=solver,
            n_iter=n_iter,
        )
