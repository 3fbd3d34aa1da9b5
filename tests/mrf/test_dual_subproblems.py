"""Dual decomposition of the user's own subproblems."""

from itertools import product

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt.mrf import dual_decomposition


def by_enumeration(table):
    points = np.array(list(product([0.0, 1.0], repeat=table.ndim)))

    def solve(multipliers):
        best = np.argmin(table.ravel() + points @ multipliers)
        return points[best], table.ravel()[best]

    return solve


def quadratic(centre, unit=1.0):
    return lambda m: (centre - m / unit, m @ m / unit / 2)


@pytest.mark.parametrize("seed", range(10))
def test_binary_terms_are_bounded_and_a_chain_of_them_is_solved(seed):
    rng = np.random.default_rng(seed)
    chain = [[0, 1, 2], [2, 3, 4], [4, 5, 6]]
    for scopes in (chain, [*chain, [6, 0, 3], [1, 5, 3]]):
        tables = rng.normal(size=(len(scopes), 2, 2, 2))

        def total(x, scopes=scopes, tables=tables):
            return sum(t[tuple(x[s].astype(int))] for t, s in zip(tables, scopes, strict=True))

        least = min(total(np.array(x)) for x in product([0, 1], repeat=7))
        solvers = [by_enumeration(table) for table in tables]
        result = dual_decomposition(solvers, 7, variables=scopes, objective=total, tol=0)
        assert result.bounds.max() <= least + 1e-12
        assert result.value == pytest.approx(total(result.x))
        assert result.is_optimal == (result.value - result.lower_bound < 1e-9)
        assert not result.is_optimal or result.value == pytest.approx(least)
        assert result.is_optimal or scopes is not chain


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_convex_terms_agree_on_their_mean(unit):
    centres = np.random.default_rng(0).normal(size=(3, 4))
    solvers, least = [quadratic(c, unit) for c in centres], unit * 1.5 * centres.var(axis=0).sum()
    for objective in (None, lambda x: unit * np.sum((x - centres) ** 2) / 2):
        result = dual_decomposition(solvers, 4, objective=objective)
        assert result.x == pytest.approx(centres.mean(axis=0), abs=2e-3)
        assert least * (1 - 1e-5) <= result.lower_bound <= least * (1 + 1e-12)
        assert np.sum(result.multipliers, axis=0) / unit == pytest.approx(0, abs=1e-9)


def test_a_step_moves_disagreeing_copies_by_half_its_length_each_way():
    seen = []

    def stubborn(choice):
        return lambda m: (seen.append(m), (np.eye(2)[choice], 0.0))[1]

    for step in (3.0, lambda t: 3.0 / t):
        with pytest.warns(ConvergenceWarning, match="max_iter"):
            result = dual_decomposition([stubborn(0), stubborn(1)], 2, step=step, max_iter=2)
        assert np.array(seen[-2:]).tolist() == [[1.5, -1.5], [-1.5, 1.5]]
        assert (result.value, result.is_optimal) == (np.inf, False)


@pytest.mark.parametrize(
    ("solvers", "options", "message"),
    [
        ([], {}, "one or more callables"),
        ([quadratic(0)], {"variables": [[0]]}, "Variable 1 is in no subproblem"),
        ([quadratic(0)], {"variables": [[0, 2]]}, r"variables\[0\]"),
        ([quadratic(0), lambda m: m], {}, "Subproblem 1 must return"),
        ([lambda m: (m, -np.inf)], {}, "bound its variables"),
        ([quadratic(0), quadratic(1)], {"objective": lambda x: -5}, "above the value"),
        ([lambda m: ([0, 0], 0), lambda m: ([1, 1], 0)], {}, "no point is allowed"),
        ([quadratic(0)], {"step": 0}, "step"),
    ],
)
def test_bad_input_is_refused_with_its_cause(solvers, options, message):
    with pytest.raises(ValueError, match=message):
        dual_decomposition(solvers, 2, **options)
