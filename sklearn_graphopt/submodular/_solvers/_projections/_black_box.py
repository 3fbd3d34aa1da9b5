"""Project on the base polytope of a user's function."""

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.submodular._problem._audit import AuditedBox
from sklearn_graphopt.submodular._problem._polytope import BasePolytope
from sklearn_graphopt.submodular._problem._terms import Terms
from sklearn_graphopt.submodular._solvers._wolfe._blocks import Block
from sklearn_graphopt.submodular._solvers._wolfe._wolfe import default_max_cycles


class BoxProjection:
    """Projects z in place, by Wolfe's algorithm, which starts from the corral of the last call.

    z has an entry for each of the box's own elements.
    """

    def __init__(self, audited: AuditedBox) -> None:
        elements = np.arange(audited.n, dtype=np.intp)
        box_alone = Terms(np.zeros(audited.n), boxes=(audited.box._replace(elements=elements),))
        self._polytope = BasePolytope(box_alone, [audited])
        self._block = Block(self._polytope, elements)
        self._max_cycles = default_max_cycles(audited.n)

    def __call__(self, z: Floats) -> None:
        polytope = self._polytope
        if self._block.size == self._block.max_size:
            # A full corral can take no further vertex, so begin again with an empty one.
            self._block = Block(polytope, self._block.elements)
        block = self._block

        # The projection is centre + s, for the s that minimises |centre - z + s|. Each major
        # cycle writes s over z.
        block.set_offset(polytope.centre - z)
        order = np.empty(len(z), dtype=np.intp)
        while not block.finished and block.n_cycles < self._max_cycles:
            block.write_order(order, 0)
            block.major_cycle(polytope.vertex(order), z)
        if not block.finished:
            # Rounding keeps it going round. Later calls go on from here, so a few cycles will do.
            self._max_cycles = len(z)
        z += polytope.centre
