"""`dual_gap_` against the true minimum, in rational arithmetic. The gap gets no slack."""

import warnings
from fractions import Fraction
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt import TotalVariationDenoiser

N_CASES = 200
# Heavier than any flow that the signals below could need.
RIGID = Fraction(10**100)


def objective(W, y, x):
    variation = sum(W[i][k] * abs(x[i] - x[k]) for i, k in combinations(range(len(y)), 2))
    return sum((a - b) ** 2 for a, b in zip(x, y, strict=True)) / 2 + variation


def minimiser(W, y):
    """The highest level is the greatest mean of y less the cut, over all sets; and so on down."""
    y, x, rest = list(y), [None] * len(y), set(range(len(y)))

    def level(top):
        return sum(y[i] - sum(W[i][k] for k in rest.difference(top)) for i in top) / len(top)

    while rest:
        top = max((s for size in range(len(rest)) for s in combinations(rest, size + 1)), key=level)
        for i in top:
            x[i] = level(top)
        rest.difference_update(top)
        for k in rest:
            y[k] += sum(W[i][k] for i in top)
    return x


def rounding(y, x):
    """What it can cost to know each value, and each change of a value, to only twelve digits."""
    return sum(
        (a / 10**12) ** 2 + abs(a - b) * (abs(a) + abs(a - b)) / 10**12
        for a, b in zip(x, y, strict=True)
    )


def draw_sizes(rng, shape):
    decades = rng.choice([0, 1, 8, 30])
    sizes = 10 ** rng.uniform(-decades / 2, decades / 2, shape)
    return rng.choice(sizes.ravel()[:2], shape) if rng.random() < 0.3 else sizes  # with ties


def draw_case(rng):
    n, unit = rng.integers(2, 7), 10 ** rng.uniform(-15, 15)
    solver = rng.choice(["auto", "chain", "max_flow", "primal_dual", "primal_dual"])
    is_chain = solver == "chain" or rng.random() < 0.2
    is_edge = (np.eye(n, k=1) if is_chain else 1) * (rng.random((n, n)) < 0.75)
    upper = np.triu(draw_sizes(rng, (n, n)) * is_edge, 1)
    y = unit * (draw_sizes(rng, n) * rng.choice([-1, 0, 1, 1], n) + rng.choice([0, 0, 1e9]))
    alpha = rng.choice(
        [0, np.inf, 0.3 * unit, unit * 10 ** rng.uniform(-15, 15)], p=[0.05, 0.05, 0.6, 0.3]
    )
    options = {"tol": rng.choice([1e-6, 0.3]), "max_iter": rng.choice([1, 2, 3, 300])}
    return TotalVariationDenoiser(alpha, connectivity=upper + upper.T, solver=solver, **options), y


def test_no_signal_is_better_by_more_than_the_gap(draws):
    n_close = 0
    for seed in range(N_CASES * draws):
        model, signal = draw_case(np.random.default_rng(seed))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            [found] = model.fit_transform([signal])

        alpha = RIGID if model.alpha == np.inf else Fraction(model.alpha)
        W = [[alpha * Fraction(w) for w in row] for row in model.connectivity]
        x, y = [Fraction(a) for a in found], [Fraction(a) for a in signal]
        best = minimiser(W, y)
        value, least = objective(W, y, x), objective(W, y, best)
        assert 0 <= value - least <= model.dual_gap_, seed

        if model.solver != "primal_dual":
            # Each component is exact by itself, however large the values in the others.
            _, component = connected_components(np.array(W) > 0)
            for part in set(component):
                own = np.where(component == part, x, best)
                excess = objective(W, y, own) - least
                assert excess <= rounding(
                    np.array(y)[component == part], np.array(best)[component == part]
                ), seed
        elif not caught:
            assert value - least <= Fraction(model.tol) * value + rounding(y, best), seed
        n_close += model.dual_gap_ <= 1e-6 * value
    assert n_close > 0.5 * N_CASES * draws
