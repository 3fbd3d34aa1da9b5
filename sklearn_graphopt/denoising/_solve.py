"""Choose a solver, and denoise a signal with it."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt._utils._validation import check_integer, check_option, check_real
from sklearn_graphopt.denoising._problem import Denoised, objective_and_gap, split_at_cliffs
from sklearn_graphopt.denoising._solvers._exact import ExactDenoiser, is_chain, solve_chain
from sklearn_graphopt.denoising._solvers._primal_dual import solve_primal_dual
from sklearn_graphopt.graph._neighbours import safe_unit


@dataclass(frozen=True)
class Outcome:
    values: Floats
    gap: float
    relative_gap: float  # 0 for an exact solver, whose gap is rounding
    n_iter: int


@dataclass(frozen=True)
class Method:
    solver: str
    tol: float
    max_iter: int

    def __post_init__(self) -> None:
        check_option(self.solver, "solver", ("auto", "max_flow", "chain", "primal_dual"))
        check_real(self.tol, "tol", closed="right")
        check_integer(self.max_iter, "max_iter", 1)

    def denoise(self, graph: tuple[Ints, Floats], y: Floats, certify: bool) -> Outcome:
        """Unless `certify`, an exact solver's gap is not worked out, and is NaN."""
        ends, weights = graph
        if parts := split_at_cliffs(ends, weights, y):
            outcome = self.denoise((parts.ends, parts.weights), parts.y, certify)
            return replace(outcome, values=(parts.base + outcome.values).clip(y.min(), y.max()))
        unit = safe_unit(y)
        with np.errstate(over="ignore"):
            y, weights = y / unit, weights / unit
        solution, exact = self._solve(ends, weights, y), self.solver != "primal_dual"
        objective = gap = np.nan
        if certify or not exact:
            objective, gap = objective_and_gap(ends, weights, y, solution)
        relative = 0.0 if exact or gap <= 0 else gap / objective
        return Outcome(unit * solution.values, gap * unit * unit, relative, solution.n_iter)

    def _solve(self, ends: Ints, weights: Floats, y: Floats) -> Denoised:
        if self.solver == "primal_dual":
            return solve_primal_dual(ends, weights, y, self.tol, self.max_iter)
        if self.solver != "max_flow" and is_chain(ends):
            return solve_chain(ends, weights, y)
        if self.solver == "chain":
            raise ValueError(
                'solver="chain" needs every edge to join a node to the next. Use solver="auto".'
            )
        return ExactDenoiser(len(y), ends, weights).solve(y)
