from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.graph._solvers._flow._flow_kernel import FlowEngine

def cut_recursively(
    engine: FlowEngine,
    mass: Floats | None = None,
    y: Floats | None = None,
    long_shift: Floats | None = None,
) -> tuple[Floats, int]: ...
def relax_weighted_edges(
    ends: Ints,
    weights: Floats,
    inverse_mass: Floats,
    flow: Floats,
    x: Floats,
    n_sweeps: int,
    relaxation: float,
) -> None: ...
def relax_edges(
    ends: Ints, weights: Floats, flow: Floats, x: Floats, n_sweeps: int, relaxation: float
) -> None: ...
