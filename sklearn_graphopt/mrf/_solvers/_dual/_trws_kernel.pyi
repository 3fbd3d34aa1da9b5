from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.mrf._solvers._field._field_kernel import Field

def pass_messages(
    field: Field, messages: Floats, forward: bool, ceiling: float, labels: Ints | None = None
) -> float: ...
