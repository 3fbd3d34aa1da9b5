"""The iteration on a grid whose edges are implicit, in float32 for as long as that serves."""

from sklearn_graphopt.denoising._solvers._local_steps._grid._solve import (
    memory_on_grid,
    solve_on_grid,
)

__all__ = ["memory_on_grid", "solve_on_grid"]
