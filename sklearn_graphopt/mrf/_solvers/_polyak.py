"""The length of a subgradient step."""

import numpy as np

# The rule judges its target in rounds. These numbers trade a quick fall to short steps against the
# risk of stalling below the optimum.
# A round succeeds once the best bound has gained this share of the margin.
_SUCCESSFUL_GAIN = 1 / 2
# If that took at most this many steps, the target was too timid, and the margin doubles.
_QUICK_ROUND = 2
# Otherwise a round ends after this many steps.
_LONGEST_ROUND = 20
# If its gain was below the margin divided by this, the target was too bold, and the margin halves.
_MARGIN_PER_POOR_GAIN = 20

# The margin is at most this many times the gap. Polyak's steps approach the optimum only if they
# are at most twice as long as those that aim at it exactly.
_MAX_MARGIN_PER_GAP = 2
# Once the margin is this share of the gap, further steps would close next to none of it.
_STALLED_MARGIN_PER_GAP = 1e-3


class PolyakSteps:
    """Polyak's rule, with a target in place of the unknown optimum of the dual::

        length = (target - bound) / |subgradient|^2

    The target is `margin` above the best bound so far. The margin doubles while targets are reached
    quickly, and halves while the bound does not rise, so a poor first guess costs little. See
    Polyak (1969), "Minimization of unsmooth functionals".
    """

    def __init__(self, margin: float) -> None:
        self.margin = margin
        self._best_bound = -np.inf
        self._bound_before_round = -np.inf
        self._steps_in_round = 0

    def next_length(self, bound: float, squared_norm: float, upper: float) -> float:
        """The step from multipliers whose dual value is `bound`. No dual value tops `upper`."""
        self._best_bound = max(self._best_bound, bound)
        self._adapt_margin(bound)
        self.margin = min(self.margin, _MAX_MARGIN_PER_GAP * (upper - self._best_bound))
        target = self._best_bound + self.margin
        return (target - bound) / squared_norm

    def has_stalled(self, gap: float) -> bool:
        return self.margin <= _STALLED_MARGIN_PER_GAP * gap

    def _adapt_margin(self, bound: float) -> None:
        self._steps_in_round += 1
        if self._bound_before_round == -np.inf:
            # This is the very first step.
            self._bound_before_round = bound
        elif self._has_gained(_SUCCESSFUL_GAIN * self.margin):
            if self._steps_in_round <= _QUICK_ROUND:
                self.margin *= 2
            self._begin_round()
        elif self._steps_in_round >= _LONGEST_ROUND:
            if not self._has_gained(self.margin / _MARGIN_PER_POOR_GAIN):
                self.margin /= 2
            self._begin_round()

    def _has_gained(self, gain: float) -> bool:
        return self._best_bound >= self._bound_before_round + gain

    def _begin_round(self) -> None:
        self._bound_before_round = self._best_bound
        self._steps_in_round = 0
