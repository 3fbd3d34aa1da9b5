from typing import Any

from numpy.typing import NDArray

from sklearn_graphopt.denoising._solvers._local_steps._grid._lattice import Lattice
from sklearn_graphopt.denoising._solvers._local_steps._grid._state import Data

def measure(
    lattice: Lattice,
    data: Data,
    base: NDArray[Any],
    change: NDArray[Any],
    flow: NDArray[Any],
    ceiling: float,
) -> list[float]: ...
