"""The length of a subgradient step."""

import numpy as np


class PolyakSteps:
    """Steps that aim at a level above the best bound, which falls while the bound does not rise.

    This is Polyak's rule with an estimate of the optimum. `reach`, the first height of the level,
    doubles while the level is being reached, so a poor guess costs little.
    """

    def __init__(self, reach: float, patience: int = 20) -> None:
        self.reach, self.best = reach, -np.inf
        self._patience, self._waited, self._mark = patience, 0, -np.inf

    def length(self, bound: float, squared_norm: float, upper: float) -> float:
        """`bound` is the dual value at the current multipliers, and no dual value tops `upper`."""
        self.best = max(self.best, bound)
        self._waited += 1
        if self._mark == -np.inf:
            self._mark = bound
        elif self.best >= self._mark + self.reach / 2:
            self.reach *= 2 if self._waited <= 2 else 1
            self._mark, self._waited = self.best, 0
        elif self._waited >= self._patience:
            self.reach /= 1 if self.best >= self._mark + self.reach / 20 else 2
            self._mark, self._waited = self.best, 0
        self.reach = min(self.reach, 2 * (upper - self.best))
        return (self.best + self.reach - bound) / squared_norm

    def has_stalled(self, gap: float) -> bool:
        return self.reach <= 1e-3 * gap
