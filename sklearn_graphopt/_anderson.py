"""Anderson acceleration: Walker and Ni, "Anderson acceleration for fixed-point iterations"."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv

from sklearn_graphopt._typing import Floats

_LONGEST_LEAP = 1e3  # in steps. Where the steps hardly differ, the extrapolation is unbounded.


class _History:
    """Mixes the last `memory` images of a map so that their steps nearly cancel."""

    def __init__(self, size: int, memory: int, dtype: type, ridge: float) -> None:
        self._differences: NDArray = np.empty((2, memory, size), dtype=dtype)
        self._gram, self._ridge = np.empty((memory, memory)), ridge
        self.forget()

    def forget(self) -> None:
        self._count = 0
        self._last: tuple[Floats, Floats] | None = None

    def _shift(self, image: Floats, step: Floats) -> NDArray | None:
        """What to take from the image. None at the first step, and after a failure."""
        last, self._last = self._last, (image, step)
        if last is None:
            return None
        slot = self._count % len(self._gram)
        self._count += 1
        n = min(self._count, len(self._gram))
        images, steps = self._differences[:, :n]
        np.subtract(image.ravel(), last[0].ravel(), out=images[slot], casting="same_kind")
        np.subtract(step.ravel(), last[1].ravel(), out=steps[slot], casting="same_kind")
        self._gram[slot, :n] = self._gram[:n, slot] = steps @ steps[slot]
        gram = self._gram[:n, :n].copy()
        np.fill_diagonal(gram, gram.diagonal() * (1 + self._ridge) + 1e-10 * np.vdot(step, step))
        _, weights, failed = dposv(gram, steps @ step.ravel().astype(steps.dtype, copy=False))
        if failed:
            self.forget()
            return None
        return (weights.astype(steps.dtype) @ images).reshape(image.shape)


class SymmetricAnderson(_History):
    """For a map of symmetric matrices, whose caller judges each extrapolation.

    The history is kept in float32. It holds differences, whose rounding shrinks with them.
    """

    def __init__(self, size: int) -> None:
        super().__init__(size * size, 10, np.float32, 1e-5)

    def extrapolate(self, image: Floats, step: Floats) -> Floats:
        """The next point to try, given that the map moved the last one by `step`, to `image`."""
        with np.errstate(over="ignore", invalid="ignore"):
            if (shift := self._shift(image, step)) is None:
                return image
            if np.linalg.norm(shift) < _LONGEST_LEAP * np.linalg.norm(step):
                return image - (shift + shift.T) / 2
        self.forget()
        return image


class GuardedAnderson(_History):
    """For a non-expansive map. It takes back an extrapolation that doubles the step."""

    def __init__(self, size: int, memory: int) -> None:
        super().__init__(size, memory, np.float64, 1e-10)

    def next(self, point: Floats, image: Floats) -> Floats:
        """Where to evaluate the map next, given that it takes `point` to `image`."""
        if not len(self._gram):
            return image
        step, last = image - point, self._last
        if self._count and last and not np.vdot(step, step) <= 4 * np.vdot(last[1], last[1]):
            self.forget()
            return last[0]
        shift = self._shift(image, step)
        return image if shift is None else image - shift
