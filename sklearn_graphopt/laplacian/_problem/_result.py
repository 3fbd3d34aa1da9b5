"""What the solvers return. Every problem here is one over the weights of a list of edges."""

from dataclasses import dataclass

from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats


@dataclass(frozen=True, kw_only=True)
class Result(SolverResult):
    """Feasible `weights`, one for each edge of the problem, and their duality gap.

    `penalty` is the value of a concave penalty there. An l1 penalty is part of the costs.
    """

    weights: Floats
    penalty: float = 0.0
