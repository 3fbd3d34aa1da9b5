import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Ints
from sklearn_graphopt.graph._solvers._flow._flow_kernel import FlowEngine
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Problem

class Expander:
    def __init__(
        self, problem: Problem, engine: FlowEngine, labels: Ints, is_untried: NDArray[np.uint8]
    ) -> None: ...
    def expand(self, label: int, pixels: Ints | None = None) -> None: ...
