"""How many sweeps an iteration makes, how far they over-relax, and when they have stalled."""

# For this many iterations an iteration is one sweep. A problem that needs more counts as slow.
QUICK_ITERATIONS = 25


class Pace:
    """Watches the misfit of each iteration. The first sweep is plain; the next use `relaxation`."""

    def __init__(self, relaxation: float) -> None:
        self._relaxation = relaxation
        self._misfits: list[float] = []
        self._changed_at = 2  # until then the supports are still forming

    def relaxations(self, n_iter: int, after_newton: bool) -> list[float]:
        """The over-relaxation for each sweep of this iteration, counting from 1."""
        if n_iter == 1:
            return [0.0]
        if n_iter <= QUICK_ITERATIONS:
            return [self._relaxation]
        if after_newton:
            return [0.0, 0.0]
        # Bold sweeps move the slow modes, and cautious ones then damp what those stirred up.
        count = min(n_iter - QUICK_ITERATIONS + 3, 40)
        return [0.9] * count + [0.2] * count

    def observe(self, misfit: float) -> None:
        """Take in an iteration, and relax further if the misfit falls too slowly."""
        self._misfits.append(misfit)
        relaxation = self._relaxation
        window = max(1, round(0.6 / (1 - relaxation)))
        if len(self._misfits) - self._changed_at <= window or not min(self._misfits) > 0:
            return
        # Young's theory of over-relaxation, per half sweep: a sweep visits each entry twice. It
        # is only a guide for overlapping blocks, where too much does harm; hence the cap.
        rate = (misfit / self._misfits[-1 - window]) ** (0.5 / window)
        if relaxation**0.6 < rate < 1:
            plain_rate = (rate + relaxation) ** 2 / (rate * (1 + relaxation) ** 2)
            best = 2 / (1 + max(1 - plain_rate, 0) ** 0.5) - 1
            self._relaxation = min(best, 0.4 + 0.6 * relaxation, 0.7)
            self._changed_at = len(self._misfits)

    def has_settled(self, noise: float) -> bool:
        """Whether the misfit is rounding error, or is near that and has stopped falling."""
        misfits = self._misfits
        if len(misfits) > QUICK_ITERATIONS + 5 and noise < misfits[-1] < 1e3 * noise:
            return min(misfits[-5:]) >= misfits[-6]
        return bool(misfits) and misfits[-1] <= noise
