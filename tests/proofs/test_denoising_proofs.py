"""`dual_gap_` against the true minimum, in rational arithmetic. The gap gets no slack."""

import warnings
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt import TotalVariationDenoiser
from sklearn_graphopt.denoising import denoise_tv

N_CASES = 200
# Heavier than any flow that the signals below could need.
RIGID = Fraction(10**150)
# A gap is given this mass, to pick one of the minimisers. It adds less than any float could show.
NO_MASS = Fraction(1, 10**400)


def objective(W, y, x, mass=None):
    variation = sum(W[i][k] * abs(x[i] - x[k]) for i, k in combinations(range(len(y)), 2))
    terms = zip(mass or [1] * len(y), x, y, strict=True)
    return sum(m * (a - b) ** 2 for m, a, b in terms) / 2 + variation


def minimiser(W, y, mass=None):
    """The highest level is the greatest mean of y less the cut, over all sets; and so on down."""
    mass = [m or NO_MASS for m in mass or [1] * len(y)]
    supply = [m * a for m, a in zip(mass, y, strict=True)]
    x, rest = [None] * len(y), set(range(len(y)))

    def level(top):
        cut = sum(W[i][k] for i in top for k in rest.difference(top))
        return (sum(supply[i] for i in top) - cut) / sum(mass[i] for i in top)

    while rest:
        top = max((s for size in range(len(rest)) for s in combinations(rest, size + 1)), key=level)
        for i in top:
            x[i] = level(top)
        rest.difference_update(top)
        for k in rest:
            supply[k] += sum(W[i][k] for i in top)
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


def draw_masses(rng, shape):
    sizes = draw_sizes(rng, shape) if rng.random() < 0.7 else np.ones(shape)
    return sizes * (rng.random(shape) < rng.choice([0.6, 1]))


def test_no_signal_is_better_by_more_than_the_gap_with_weights_and_gaps(draws):
    n_close = 0
    for seed in range(N_CASES // 2 * draws):
        rng = np.random.default_rng(seed)
        model, signal = draw_case(rng)
        masses = draw_masses(rng, len(signal))
        _, component = connected_components(model.connectivity > 0)
        masses[np.bincount(component, masses)[component] == 0] = 1
        if model.solver == "chain":
            masses = masses.max() * (masses > 0)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            [found] = model.set_params(node_weights=masses).fit_transform([signal])
        assert all(warning.category is ConvergenceWarning for warning in caught), seed

        alpha = RIGID if model.alpha == np.inf else Fraction(model.alpha)
        W = [[alpha * Fraction(w) for w in row] for row in model.connectivity]
        x, y, mass = ([Fraction(a) for a in array] for array in (found, signal, masses))
        best = minimiser(W, y, mass)
        value, least = objective(W, y, x, mass), objective(W, y, best, mass)
        assert value - least <= model.dual_gap_ + NO_MASS * RIGID, seed

        # What it can cost to know each value, and each change, to only twelve digits.
        allowed = sum(m * rounding([b], [a]) for m, a, b in zip(mass, best, y, strict=True))
        if model.solver != "primal_dual":
            assert value - least <= value / 10**10 + allowed, seed
        elif not caught:
            assert value - least <= Fraction(model.tol) * value + allowed, seed
        n_close += model.dual_gap_ <= 1e-6 * value
    assert n_close > 0.2 * N_CASES * draws


def grid_objective(image, x, masses, alpha, spacing, isotropic):
    """For coupled channels along the last axis, in the current precision of decimals."""
    exact = np.vectorize(lambda a: Decimal(float(a)), otypes=[object])
    x, squares = exact(x), []
    for axis, length in enumerate(exact(spacing)):
        differences = np.diff(x, axis=axis, append=x.take([-1], axis=axis)) / length
        squares.append(np.sum(differences**2, axis=-1))
    norms = sum(np.sqrt(part) for part in ([sum(squares)] if isotropic else squares))
    variation = np.sum(exact(np.minimum(alpha, float(RIGID))) * norms)
    return np.sum(exact(masses) * (x - exact(image)) ** 2) / 2 + variation


def test_no_image_is_better_by_more_than_the_gap(draws):
    """Norms have no rational minimiser, so the rival is the answer of a far longer run."""
    n_close = 0
    for seed in range(N_CASES // 4 * draws):
        rng = np.random.default_rng(seed)
        pixels, unit = tuple(rng.integers(1, 4, rng.integers(1, 4))), 10 ** rng.uniform(-15, 15)
        shape = (*pixels, rng.integers(1, 4))
        image = unit * (draw_sizes(rng, shape) * rng.choice([-1, 0, 1], shape))
        image += unit * rng.choice([0, 0, 1e9])
        masses = draw_masses(rng, shape)
        masses[(0,) * len(pixels)] += ~masses.reshape(-1, shape[-1]).any(axis=0)
        alpha = (
            unit * draw_sizes(rng, pixels) * rng.choice([0, 1, np.inf], pixels, p=[0.1, 0.8, 0.1])
        )
        spacing, isotropic = 10 ** rng.uniform(-1, 1, len(pixels)), bool(rng.random() < 0.6)
        options = {"weights": masses, "spacing": spacing, "isotropic": isotropic}
        options |= {"couple_channels": True, "channel_axis": -1, "return_gap": True}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            runs = [denoise_tv(image, alpha, tol=1e-14, max_iter=n, **options) for n in (1, 9, 999)]
        with localcontext(prec=250):
            values = [grid_objective(image, x, masses, alpha, spacing, isotropic) for x, _ in runs]
            for value, (_, gap) in zip(values, runs, strict=True):
                assert value - min(values) <= Decimal(gap) < np.inf, seed
        n_close += runs[-1][1] <= 1e-6 * float(values[-1])
    assert n_close > 0.1 * N_CASES * draws
