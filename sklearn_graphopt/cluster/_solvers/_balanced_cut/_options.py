"""The options that the solvers for balanced cuts share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices

# Takes points as rows, a number of clusters and a seed, and returns the cluster of each point.
KMeans: TypeAlias = Callable[[Floats, int, int], Indices]


@dataclass(frozen=True)
class InnerStopping:
    """When to stop the denoising that makes up one step of a descent.

    Attributes
    ----------
    rule : {"median_free", "energy", "fixed"}
        The test: by a bound on the fall in the energy, by that fall, or by the length of a step.
    theta : float
        The share of an exact step's guaranteed descent that an adaptive test asks for.
    tol : float
        For "fixed", the length of a step at which to stop.
    max_iter : int
        The most iterations, under any rule.
    """

    rule: str
    theta: float
    tol: float
    max_iter: int


@dataclass(frozen=True)
class Search:
    """How a solver makes its own starts, if it is given none.

    Attributes
    ----------
    init : {"auto", "spectral", "multilevel"}
        The kind of start.
    n_init : int
        The number of starts.
    n_jobs : int or None
        The number of starts to work on at once.
    rng : Generator
        The source of randomness. Tasks that may run at once each get a child of it.
    """

    init: str
    n_init: int
    n_jobs: int | None
    rng: np.random.Generator
