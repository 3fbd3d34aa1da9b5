from sklearn_graphopt.denoising._solvers._local_steps._grid._lattice import Lattice
from sklearn_graphopt.denoising._solvers._local_steps._grid._state import State

def advance(lattice: Lattice, state: State, n_iter: int, relaxation: float) -> None: ...
