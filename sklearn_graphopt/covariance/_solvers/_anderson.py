"""Anderson acceleration: Walker and Ni, "Anderson acceleration for fixed-point iterations"."""

import numpy as np
from scipy.linalg.lapack import dposv

from sklearn_graphopt._typing import Floats

_LONGEST_LEAP = 1e3  # in steps. Where the steps hardly differ, the extrapolation is unbounded.


class Anderson:
    """Extrapolates a map of symmetric matrices from its last few steps.

    The history is kept in float32. It holds differences, whose rounding shrinks with them.
    """

    def __init__(self, size: int, memory: int = 10) -> None:
        self._images, self._steps = np.empty((2, memory, size * size), dtype=np.float32)
        self._gram = np.empty((memory, memory))
        self.forget()

    def forget(self) -> None:
        self._count = 0
        self._last: tuple[Floats, Floats] | None = None

    def extrapolate(self, image: Floats, step: Floats) -> Floats:
        """The next point to try, given that the map moved the last one by `step`, to `image`."""
        last, self._last = self._last, (image, step)
        if last is None:
            return image
        slot = self._count % len(self._gram)
        self._count += 1
        n = min(self._count, len(self._gram))
        with np.errstate(over="ignore", invalid="ignore"):
            self._images[slot] = (image - last[0]).ravel()
            self._steps[slot] = (step - last[1]).ravel()
            steps = self._steps[:n]
            self._gram[slot, :n] = self._gram[:n, slot] = steps @ steps[slot]
            gram = self._gram[:n, :n] * (1 + 1e-5 * np.eye(n))
            _, weights, info = dposv(gram, steps @ step.ravel().astype(np.float32))
            shift = (weights.astype(np.float32) @ self._images[:n]).reshape(image.shape)
            if info == 0 and np.linalg.norm(shift) < _LONGEST_LEAP * np.linalg.norm(step):
                return image - (shift + shift.T) / 2
        self.forget()
        return image
