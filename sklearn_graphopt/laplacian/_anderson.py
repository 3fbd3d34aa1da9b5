"""Anderson acceleration of a non-expansive fixed-point iteration."""

import numpy as np
from scipy.linalg.lapack import dposv

from sklearn_graphopt._typing import Floats


class Anderson:
    """Mixes the last `memory` images so that their residuals nearly cancel. 0 mixes nothing."""

    def __init__(self, size: int, memory: int) -> None:
        self._residual_steps = np.empty((memory, size))
        self._image_steps = np.empty((memory, size))
        self._gram = np.empty((memory, memory))
        self.reset()

    def reset(self) -> None:
        self._count = 0
        self._last: tuple[Floats, Floats, float] | None = None

    def next(self, point: Floats, image: Floats) -> Floats:
        """Where to evaluate the map next, given that it takes `point` to `image`."""
        memory = len(self._gram)
        if not memory:
            return image
        residual = (image - point).ravel()
        norm = float(residual @ residual)
        last, self._last = self._last, (image, residual, norm)
        if last is None:
            return image
        if self._count and not norm <= 4 * last[2]:  # the mixture failed: take the plain step
            self.reset()
            return last[0]
        slot = self._count % memory
        self._count += 1
        used = min(self._count, memory)
        steps = self._residual_steps[:used]
        np.subtract(residual, last[1], out=steps[slot])
        np.subtract(image.ravel(), last[0].ravel(), out=self._image_steps[slot])
        self._gram[slot, :used] = self._gram[:used, slot] = steps @ steps[slot]
        gram = self._gram[:used, :used].copy()
        np.fill_diagonal(gram, gram.diagonal() * (1 + 1e-10) + 1e-10 * norm)
        _, mixture, failed = dposv(gram, steps @ residual)
        if failed:
            self.reset()
            return image
        return image - (mixture @ self._image_steps[:used]).reshape(image.shape)
