"""Project on the base polytope of the cut of any graph."""

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.denoising._solvers._exact import ExactDenoiser
from sklearn_graphopt.graph._edges import net_outflow


class CutProjection:
    """Projects z in place: the projection is the net outflow of the flow that denoises z.

    That flow comes from parametric max flow, which starts from the flow of the last call.
    """

    def __init__(self, n: int, ends: Ints, weights: Floats) -> None:
        self._denoiser = ExactDenoiser(n, ends, weights)
        self._ends = ends
        self._last_flow: Floats | None = None

    def __call__(self, z: Floats) -> None:
        flow = self._denoiser.solve(z, self._last_flow).flow
        self._last_flow = flow
        z[:] = net_outflow(len(z), self._ends, flow)
