"""How many sweeps an iteration makes, how they are tuned, and when they have stalled.

A sweep with a relaxation of r moves the entries of W 1 + r times as far as the lasso asks. More
relaxation speeds up the slow modes of the error, and leaves more of the fast ones.
"""

# For this many iterations an iteration is one sweep. A problem that needs more counts as slow.
QUICK_ITERATIONS = 25

# In these first iterations the supports are still forming, so the misfit says little of the rate.
_FORMING_ITERATIONS = 2
# The rate is measured over this share of 1 / (1 - r) iterations, which is about how long the
# disturbance from a change of r lasts.
_WINDOW_SHARE = 0.6
# The best rate that a relaxation of r can give is r itself. Within this power of it, r is kept.
_GOOD_RATE_EXPONENT = 0.6
# The theory is only a guide for overlapping blocks, where too much relaxation does harm. So one
# change goes at most this share of the way to 1, and there is a limit.
_MAX_RELAXATION_RISE = 0.4
_MAX_RELAXATION = 0.7

# An iteration on a slow problem is a run of bold sweeps, which move the slow modes, and then a run
# of cautious ones, which damp what those stirred up. The runs lengthen by a sweep each time, so
# that a problem that is nearly solved pays little.
_BOLD_RELAXATION = 0.9
_CAUTIOUS_RELAXATION = 0.2
_FIRST_RUN = 4
_LONGEST_RUN = 40

# A looser tolerance for the lassos than this would risk the definiteness of W.
_LOOSEST_ENET_TOL = 1e-3
# The least conditional variance is above the lowest eigenvalue of W, and is taken for this
# multiple of it. A larger number is safer, and makes the lassos slower.
_SCHUR_PER_EIGENVALUE = 10

# A misfit within this multiple of rounding has stalled if this many iterations did not lower it.
_NEAR_NOISE = 1e3
_STALLED_ITERATIONS = 5

# float32 has done what it can once the misfit is its noise. Within this multiple of that, it has
# also if two iterations leave more than this share of the misfit.
_NEAR_SINGLE_NOISE = 30
_SINGLE_STALL = 0.8


class Pace:
    """Tunes the sweeps from what the earlier ones met.

    `margin` is about the lowest eigenvalue of W. The residual of a lasso must stay well below that,
    or W could lose its definiteness.
    """

    def __init__(self, size: int, margin: float, enet_tol: float) -> None:
        self._relaxation = _first_relaxation(size)
        self._margin = margin
        # `enet_tol` is a tolerance on an objective, whose error is the square of the residual's.
        self._residual_per_margin = 2 * min(enet_tol, _LOOSEST_ENET_TOL) ** 0.5
        self._misfits: list[float] = []
        self._last_change = _FORMING_ITERATIONS

    @property
    def accuracy(self) -> float:
        """The largest residual that a lasso may keep."""
        return self._residual_per_margin * self._margin

    def relaxations(self, n_iter: int, took_newton_step: bool) -> list[float]:
        """The relaxation for each sweep of this iteration, counting from 1."""
        if n_iter == 1:
            return [0.0]
        if n_iter <= QUICK_ITERATIONS:
            return [self._relaxation]
        if took_newton_step:  # that moved the slow modes, so these only have to update the support
            return [0.0, 0.0]
        n_earlier_runs = n_iter - QUICK_ITERATIONS - 1
        run = min(_FIRST_RUN + n_earlier_runs, _LONGEST_RUN)
        return [_BOLD_RELAXATION] * run + [_CAUTIOUS_RELAXATION] * run

    def observe_sweep(self, smallest_schur: float) -> None:
        """Take in the least conditional variance of a sweep. The margin grows as W improves."""
        self._margin = max(self._margin, smallest_schur / _SCHUR_PER_EIGENVALUE)

    def observe_iteration(self, misfit: float) -> None:
        """Take in the misfit of an iteration, and relax further if it falls too slowly."""
        misfits, relaxation = self._misfits, self._relaxation
        misfits.append(misfit)
        window = max(1, round(_WINDOW_SHARE / (1 - relaxation)))
        if len(misfits) - self._last_change <= window or not min(misfits) > 0:
            return
        # The rate is per half sweep, because a sweep visits each entry twice.
        rate = (misfit / misfits[-1 - window]) ** (0.5 / window)
        if relaxation**_GOOD_RATE_EXPONENT < rate < 1:
            next_limit = _MAX_RELAXATION_RISE + (1 - _MAX_RELAXATION_RISE) * relaxation
            self._relaxation = min(_best_relaxation(rate, relaxation), next_limit, _MAX_RELAXATION)
            self._last_change = len(misfits)

    def needs_double_precision(self, single_noise: float) -> bool:
        """Whether float32 may soon hold the sweeps back, or they have proven slow."""
        misfits = self._misfits
        if len(misfits) >= QUICK_ITERATIONS - 1 or misfits[-1] <= single_noise:
            return True
        has_stalled = len(misfits) > 2 and misfits[-1] > _SINGLE_STALL * misfits[-3]
        return has_stalled and misfits[-1] <= _NEAR_SINGLE_NOISE * single_noise

    def has_settled(self, noise: float) -> bool:
        """Whether the misfit is rounding error, or is near that and has stopped falling."""
        misfits = self._misfits
        if not misfits:
            return False
        is_slow = len(misfits) > QUICK_ITERATIONS + _STALLED_ITERATIONS
        if is_slow and noise < misfits[-1] < _NEAR_NOISE * noise:
            return min(misfits[-_STALLED_ITERATIONS:]) >= misfits[-_STALLED_ITERATIONS - 1]
        return misfits[-1] <= noise


def _first_relaxation(size: int) -> float:
    """Until a rate is measured, larger problems are taken to have slower modes."""
    if size <= 64:
        return 0.2
    if size <= 256:
        return 0.3
    return 0.4


def _best_relaxation(rate: float, relaxation: float) -> float:
    """The best relaxation for a linear system that converges at this rate with this one.

    Young (1954), "Iterative methods for solving partial difference equations of elliptic type".
    """
    unrelaxed_rate = (rate + relaxation) ** 2 / (rate * (1 + relaxation) ** 2)
    return 2 / (1 + max(1 - unrelaxed_rate, 0) ** 0.5) - 1
