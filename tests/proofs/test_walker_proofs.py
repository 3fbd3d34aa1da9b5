"""`error_bound_` against exact rational solves, for weights over thirty decades and more.

No slack is allowed: the bound covers its own rounding.
"""

import warnings
from collections import Counter
from decimal import Context
from fractions import Fraction

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt import RandomWalkerSegmenter
from sklearn_graphopt.graph._solvers._linear import _auto
from sklearn_graphopt.graph._solvers._linear._iterative import _conjugate_gradients

N_CASES = 120


def draw_graph(rng):
    """Weights with ties and zeros, in any units. A few graphs span hundreds of decades."""
    n = rng.integers(3, 10)
    decades = rng.choice([1, 10, 30, 120, 290], p=[0.15, 0.2, 0.5, 0.1, 0.05])
    n_values = rng.choice([2, 4, n * n])
    weights = rng.choice(10 ** rng.uniform(-decades, 0, n_values), (n, n))
    graph = np.triu(weights * (rng.random((n, n)) < rng.uniform(0.25, 0.9)), 1)
    n_classes = rng.integers(2, min(n, 5))
    y = np.where(rng.random(n) < 0.15, rng.integers(n_classes, size=n), -1)
    y[rng.permutation(n)[:n_classes]] = range(n_classes)
    return 10 ** rng.uniform(-15, 15) * (graph + graph.T), y


def divided_by_levels(rows, free_share, degrees):
    """The rescaling of "level". Only the power is not exact, and it has fifty digits."""
    negligible, context = Fraction(1e-4), Context(prec=50)
    means = rows.sum(axis=0) / len(rows)
    impurity = 1 - (rows**2).sum() / len(rows)
    power = free_share * impurity / (1 - means @ means + negligible)
    ranked, n_trimmed = np.sort(rows, axis=0), len(rows) // 50
    middles = (ranked[n_trimmed] + ranked[-1 - n_trimmed]) / 2
    levels = power * (degrees @ rows) / degrees.sum() + (1 - power) * middles + negligible
    exponent, *bases = (context.divide(x.numerator, x.denominator) for x in (power, *levels))
    rows = rows / [Fraction(context.power(base, exponent)) for base in bases]
    return rows / rows.sum(axis=1, keepdims=True)


def exact_probabilities(graph, y, prior, is_level):
    n_classes = y.max() + 1
    is_reached = y >= 0
    for _ in y:
        is_reached = is_reached | (graph[is_reached] > 0).any(axis=0)
    free = np.flatnonzero(is_reached & (y < 0))
    weights = [[Fraction(weight) for weight in row] for row in graph.tolist()]
    rows = [
        [sum(weights[i]) if i == j else -weights[i][j] for j in free]
        + [sum(weights[i][j] for j in np.flatnonzero(y == k)) for k in range(n_classes)]
        for i in free
    ]
    for i in range(len(rows)):
        pivot_row = [entry / rows[i][i] for entry in rows[i]]
        rows = [[a - row[i] * b for a, b in zip(row, pivot_row, strict=True)] for row in rows]
        rows[i] = pivot_row
    solved = np.array([row[len(free) :] for row in rows], dtype=object).reshape(-1, n_classes)
    if prior is not None and len(free) > 0:
        masses = solved.sum(axis=0)
        solved = solved * [Fraction(p) / (m or 1) for p, m in zip(prior, masses, strict=True)]
        solved = solved / solved.sum(axis=1, keepdims=True)
    if is_level and len(free) > 0:
        degrees = np.array([sum(weights[i]) for i in free])
        solved = divided_by_levels(solved, Fraction(len(free), int(is_reached.sum())), degrees)
    exact = np.full((len(y), n_classes), Fraction(1, int(n_classes)))
    exact[y >= 0] = np.eye(n_classes, dtype=int)[y[y >= 0]].tolist()
    exact[free] = solved
    return exact


def test_no_probability_is_further_from_the_truth_than_the_bound(draws, monkeypatch):
    # On graphs this small "auto" would always begin with elimination.
    monkeypatch.setattr(_auto, "_break_even_flops", lambda problem: -1.0)
    counts = Counter()
    for seed in range(N_CASES * draws):
        rng = np.random.default_rng(seed)
        graph, y = draw_graph(rng)
        prior = 10 ** rng.uniform(-3, 3, y.max() + 1) if rng.random() < 0.35 else None
        is_level = prior is None and seed % 2 == 1
        exact = exact_probabilities(graph, y, prior, is_level)
        # There is no max_iter, so the steps are cut short from within.
        max_steps = int(rng.choice([1, 2, 150, 150]))
        monkeypatch.setattr(_conjugate_gradients, "_MAX_STEPS_PER_START", max_steps)
        tol = rng.choice([0.5, 1e-2, 1e-5, 1e-5, 1e-10, 1e-13, 1e-17])
        for solver in ("direct", "iterative", "auto"):
            model = RandomWalkerSegmenter(
                affinity="precomputed",
                solver=solver,
                tol=tol,
                mass_normalization="level" if is_level else prior is not None,
                class_prior=prior,
            )
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                model.fit(graph, y)
            found = map(Fraction, model.label_distributions_.ravel().tolist())
            error = max(abs(a - b) for a, b in zip(found, exact.ravel(), strict=True))
            assert error <= Fraction(model.error_bound_), (seed, solver)
            has_warned = any(warning.category is ConvergenceWarning for warning in caught)
            assert has_warned == (model.error_bound_ > tol), (seed, solver)
            counts[solver] += model.error_bound_ <= max(tol, 1e-10)
            counts["handovers"] += len(model.handovers_)
    assert min(counts["direct"], counts["auto"]) > 0.9 * N_CASES * draws
    assert counts["iterative"] > 0.7 * N_CASES * draws
    assert counts["handovers"] > 0
