from sklearn_graphopt._utils._native._team_kernel import Team
from sklearn_graphopt.denoising._solvers._local_steps._grid._lattice import Lattice
from sklearn_graphopt.denoising._solvers._local_steps._grid._state import State

def advance(lattice: Lattice, team: Team, state: State, n_iter: int, relaxation: float) -> None: ...
