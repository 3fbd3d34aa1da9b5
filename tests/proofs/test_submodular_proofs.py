"""Every bound and every `is_optimal`, against enumeration in exact arithmetic.

A bound may be off by ROUNDING times the terms that the sets in question pay, plus FLOOR times the
smallest term of the function. No term that those sets avoid widens that.
"""

import warnings
from collections import Counter
from fractions import Fraction
from math import inf

import mpmath
import pytest

from set_function_cases import ExactCase
from sklearn_graphopt.submodular import (
    Sum,
    log_partition_bounds,
    minimize_ratio,
    minimize_submodular,
    minimizer_path,
    proximal_point,
)

N_CASES = 150
ROUNDING = Fraction(1, 10**12)
FLOOR = Fraction(1, 10**6)
SOLVERS = ("auto", "min_norm", "accelerated", "reflections", "alternating")
STOPS = ({"max_iter": 1}, {"max_iter": 2}, {"max_iter": 5}, {"tol": 1e-2})


def slack(case, *sets):
    return ROUNDING * sum(case.sizes[k] for k in sets) + FLOOR * case.smallest_term


def check_base_point(case, y):
    """It is below F on every set, to the rounding of its own entries and of the ordinary ones."""
    bottom = min(case.feasible, key=int.bit_count)
    for k in case.feasible:
        entries = [Fraction(entry) for entry in y[case.sets[k ^ bottom]]]
        allowed = slack(case, k, bottom) + ROUNDING * sum(map(abs, entries))
        assert sum(entries) <= case.values[k] - case.values[bottom] + allowed


def check_minimum(case, function, options, warned):
    result = minimize_submodular(function, **options)
    found, best = case.number(result.mask), min(case.feasible, key=case.values.__getitem__)
    assert abs(Fraction(result.value) - case.values[found]) <= slack(case, found)
    assert result.lower_bound <= case.values[best] + slack(case, best)
    if result.is_optimal:
        # Not even a huge term that both sets pay may hide the difference.
        assert case.values[found] <= case.values[best] + slack(case) or shares_a_box(case, result)
    else:
        assert warned or "tol" in options
    if result.base_point is not None and case.has_only_cuts:
        check_base_point(case, result.base_point)
    return result.is_optimal


def shares_a_box(case, result):
    """A callable or a concave term that the answer pays allows for its own rounding."""
    found = case.number(result.mask)
    return not case.has_only_cuts and case.values[found] <= min(case.values) + slack(case, found)


def check_ratio(case, function, options, warned):
    ratios = {k: case.values[k] / k.bit_count() for k in case.feasible if k}
    if not ratios:
        with pytest.raises(ValueError, match="forbid every element"):
            minimize_ratio(function, **options)
        return False
    result = minimize_ratio(function, **options)
    found, best = case.number(result.mask), min(ratios, key=ratios.get)
    assert abs(Fraction(result.value) - ratios[found]) <= slack(case, found)
    assert result.lower_bound <= ratios[best] + slack(case, best)
    if result.is_optimal:
        assert ratios[found] <= ratios[best] + slack(case, best)
    else:
        assert warned or "tol" in options
    return result.is_optimal


def check_path(case, function, options, warned):
    path = minimizer_path(function, **options)
    is_exact = not warned and "tol" not in options
    for alpha in [0.0, *(1.01 * case.rng.permutation(path.alphas)[:2])]:
        values = {k: case.values[k] + Fraction(alpha) * k.bit_count() for k in case.feasible}
        found, best = case.number(path.mask(alpha)), min(values, key=values.get)
        of_alpha = ROUNDING * abs(Fraction(alpha)) * case.n
        assert abs(Fraction(path.value(alpha)) - values[found]) <= slack(case, found) + of_alpha
        assert path.lower_bound(alpha) <= values[best] + slack(case, best) + of_alpha
        if is_exact:
            assert values[found] <= values[best] + 100 * slack(case, found, best) + of_alpha
    return is_exact


def check_proximal_point(case, function, options, warned):
    result = proximal_point(function, **options)
    is_exact = not warned and "tol" not in options
    squared_distance = 0
    for found, y in zip(result.x, case.min_norm_point(), strict=True):
        if abs(y) == inf:
            assert found == -y
            continue
        error = abs(Fraction(found) + y)
        squared_distance += max(error - slack(case) - ROUNDING * abs(y), 0) ** 2
        if is_exact and case.has_only_cuts:
            assert error <= 10**4 * slack(case) + ROUNDING * abs(y)
    assert squared_distance / 2 / (1 + FLOOR) <= result.dual_gap
    if case.has_only_cuts:
        check_base_point(case, result.base_point)
    return is_exact


def check_partition(case, function, options, warned):
    result = log_partition_bounds(function, **options)
    best = min(case.feasible, key=case.values.__getitem__)
    excesses = [case.values[k] - case.values[best] for k in case.feasible]
    with mpmath.workdps(40):
        total = sum(
            mpmath.exp(-mpmath.mpf(e.numerator) / e.denominator) for e in excesses if e < 99
        )
        log_z = Fraction(str(mpmath.log(total))) - case.values[best]
    allowed = ROUNDING * (case.sizes[best] + case.n)
    assert result.lower_bound <= log_z + allowed
    assert result.upper_bound >= log_z - allowed
    return not warned


CHECKS = (check_minimum, check_ratio, check_path, check_proximal_point, check_partition)


def check_case(seed, counts):
    case = ExactCase(seed)
    if not case.feasible:
        with pytest.raises(ValueError, match="infinite constraints conflict"):
            minimize_submodular(Sum(case.parts))
        return
    function = Sum(case.parts)
    limit = 10 if case.hides_a_penalty else 150  # Rounds are slow there, and prove nothing.
    for check in CHECKS:
        is_stopped = case.rng.random() < 0.3
        options = STOPS[case.rng.integers(len(STOPS))] if is_stopped else {"max_iter": limit}
        options = options | {"solver": SOLVERS[case.rng.integers(len(SOLVERS))]}
        with warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("always", ".*(did not converge|cannot decide)")
            is_proven = check(case, function, options, caught)
        counts["checked"] += 1
        counts["to the end"] += not is_stopped
        counts["proven"] += is_proven and not is_stopped


def test_no_bound_and_no_claim_of_optimality_is_false(draws):
    counts = Counter()
    for seed in range(N_CASES * draws):
        try:
            check_case(seed, counts)
        except Exception as error:
            error.add_note(f"The seed is {seed}.")
            raise
    print(counts)
    assert counts["checked"] > 0.9 * len(CHECKS) * N_CASES * draws
    assert counts["proven"] > 0.9 * counts["to the end"]
