from enum import IntEnum

from sklearn_graphopt._utils._typing import Floats

class Method(IntEnum):
    DESCENT = 0
    ACTIVE_SET = 1
    LARS = 2
    BOX = 3

def solve_exactly(gram: Floats, target: Floats, bound: Floats, beta: Floats) -> bool: ...
