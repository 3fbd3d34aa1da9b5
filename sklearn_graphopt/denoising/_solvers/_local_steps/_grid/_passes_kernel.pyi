from typing import Any

from numpy.typing import DTypeLike, NDArray

from sklearn_graphopt._utils._native._team_kernel import Team
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.denoising._solvers._local_steps._grid._lattice import Lattice
from sklearn_graphopt.denoising._solvers._local_steps._grid._state import State

def summarise(
    lattice: Lattice, y: Floats, mass: Floats, origins: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]: ...
def centred(lattice: Lattice, y: Floats, centres: Floats, dtype: DTypeLike) -> NDArray[Any]: ...
def changed(
    lattice: Lattice, y: Floats, change: NDArray[Any], low: Floats, high: Floats
) -> Floats: ...
def set_dual_steps(lattice: Lattice, state: State) -> None: ...
def clear(team: Team, memory: NDArray[Any]) -> None: ...
