from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.mrf._solvers._field._field_kernel import Field

def sweep(
    field: Field, labels: Ints, temperatures: Floats, ceiling: float, seed: int = 0
) -> None: ...
