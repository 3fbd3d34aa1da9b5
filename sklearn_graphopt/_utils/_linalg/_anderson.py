"""Anderson acceleration of a fixed-point iteration x <- g(x).

Walker and Ni (2011), "Anderson acceleration for fixed-point iterations". Let the columns of G and F
hold the differences between successive images g(x), and between successive residuals g(x) - x.
The next point is

    g(x) - G gamma,  where gamma minimises |g(x) - x - F gamma|.

Nothing guarantees that this point is better than g(x). The caller judges it, and calls `restart`
if it was worse.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv

from sklearn_graphopt._utils._typing import Floats

# The normal equations are damped by this share of their diagonal, which is well above the rounding
# of a history of that type.
_RIDGE: dict[type, float] = {np.float32: 1e-5, np.float64: 1e-10}
# They are also damped by this share of the squared residual, for a column of F that is zero.
_RESIDUAL_RIDGE = 1e-10
# Where the residuals hardly differ, G gamma is unbounded. Beyond this multiple of the residual it
# is taken for noise.
_LONGEST_CORRECTION = 1e3


class Anderson:
    """The history of an iteration on arrays of `size` entries.

    Parameters
    ----------
    size : int
        The number of entries of a point.
    memory : int
        How many differences to keep. With 0 there is no acceleration.
    dtype : {np.float64, np.float32}
        The type of the history. float32 halves its memory, and costs no accuracy in the end,
        because the rounding of a difference shrinks with it.
    symmetric : bool
        Whether the points are symmetric matrices, which rounding must not make asymmetric.
    longest_correction : float
        Restart if G gamma is this many times as long as the residual.
    """

    def __init__(
        self,
        size: int,
        memory: int,
        dtype: type = np.float64,
        symmetric: bool = False,
        longest_correction: float = np.inf,
    ) -> None:
        self._image_differences: NDArray = np.empty((memory, size), dtype=dtype)
        self._residual_differences: NDArray = np.empty((memory, size), dtype=dtype)
        self._gram = np.empty((memory, memory))  # F'F
        self._memory, self._ridge = memory, _RIDGE[dtype]
        self._symmetric, self._longest_correction = symmetric, longest_correction
        self.restart()

    @classmethod
    def for_symmetric_matrices(cls, order: int) -> "Anderson":
        """The settings of the graphical lasso solvers: a history as large as ten such matrices."""
        return cls(order * order, 10, np.float32, True, _LONGEST_CORRECTION)

    def restart(self) -> None:
        """Forget the history. The next step is a plain one."""
        self._n_differences = 0
        self._previous: tuple[Floats, Floats] | None = None

    def extrapolate(self, image: Floats, residual: Floats) -> Floats:
        """The next point to try, given g(x) and g(x) - x at the last one."""
        previous, self._previous = self._previous, (image, residual)
        if previous is None or self._memory == 0:
            return image
        with np.errstate(over="ignore", invalid="ignore"):
            self._record(image, residual, *previous)
            correction = self._correction(residual)
            if correction is None or self._is_too_long(correction, residual):
                self.restart()
                return image
            if self._symmetric:
                correction = (correction + correction.T) / 2
            return image - correction

    def retreat_if_worse(self, residual: Floats) -> Floats | None:
        """If the last extrapolation doubled the residual, restart and return the plain step.

        This is the safeguard for a non-expansive map, whose plain steps never lengthen it.
        """
        if self._n_differences == 0 or self._previous is None:
            return None
        plain_step, previous_residual = self._previous
        if np.vdot(residual, residual) <= 4 * np.vdot(previous_residual, previous_residual):
            return None
        self.restart()
        return plain_step

    def _record(
        self, image: Floats, residual: Floats, previous_image: Floats, previous_residual: Floats
    ) -> None:
        """Replace the oldest columns of G and F, and bring F'F up to date."""
        slot = self._n_differences % self._memory
        self._n_differences += 1
        n = min(self._n_differences, self._memory)
        G, F = self._image_differences[:n], self._residual_differences[:n]
        np.subtract(image.ravel(), previous_image.ravel(), out=G[slot], casting="same_kind")
        np.subtract(residual.ravel(), previous_residual.ravel(), out=F[slot], casting="same_kind")
        self._gram[slot, :n] = self._gram[:n, slot] = F @ F[slot]

    def _correction(self, residual: Floats) -> NDArray | None:
        """G gamma, or None if the normal equations are singular."""
        n = min(self._n_differences, self._memory)
        G, F = self._image_differences[:n], self._residual_differences[:n]
        gram = self._gram[:n, :n].copy()
        floor = _RESIDUAL_RIDGE * np.vdot(residual, residual)
        np.fill_diagonal(gram, gram.diagonal() * (1 + self._ridge) + floor)
        _, gamma, failed = dposv(gram, F @ residual.ravel().astype(F.dtype, copy=False))
        return None if failed else (gamma.astype(G.dtype) @ G).reshape(residual.shape)

    def _is_too_long(self, correction: NDArray, residual: Floats) -> bool:
        if self._longest_correction == np.inf:
            return False
        limit = self._longest_correction * np.linalg.norm(residual)
        return not np.linalg.norm(correction) < limit  # true for NaN too
