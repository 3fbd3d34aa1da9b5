"""One solver hands over to another, and Anderson acceleration finds a fixed point."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_graphopt._utils._linalg._anderson import Anderson
from sklearn_graphopt._utils._progress import watched
from sklearn_graphopt._utils._solver import SolverResult, hand_over


@dataclass(frozen=True)
class Result(SolverResult):
    answer: str


FIRST = Result("first", gap=1.0, n_iter=5)


@pytest.mark.parametrize(("gap", "answer"), [(0.5, "second"), (2.0, "first")])
def test_a_hand_over_keeps_the_better_answer_and_counts_all_the_work(gap, answer):
    result = hand_over(
        FIRST, "newton", lambda max_iter: Result("second", gap=gap, n_iter=max_iter), 3
    )
    assert (result.answer, result.gap, result.n_iter) == (answer, min(gap, 1.0), 8)
    assert result.handovers == (("newton", 3),)


def test_a_solver_that_took_over_may_hand_over_in_turn():
    def second(max_iter):
        last = Result("third", gap=0.0, n_iter=1)
        return hand_over(Result("second", gap=0.5, n_iter=2), "c", lambda max_iter: last, max_iter)

    result = hand_over(FIRST, "b", second, 10)
    assert result.handovers == (("b", 2), ("c", 1))
    assert (result.answer, result.n_iter, result.n_handover_iter) == ("third", 8, 3)


def test_nothing_is_handed_over_without_iterations_or_after_a_stop():
    assert hand_over(FIRST, "newton", pytest.fail, 0) is FIRST
    with watched("fit", 0, SimpleNamespace(wants_stop=True)):
        assert hand_over(FIRST, "newton", pytest.fail, 10) is FIRST


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_anderson_solves_a_linear_iteration_that_plain_steps_crawl_on(dtype):
    rates = np.array([0.2, 0.7, 0.95, 0.99])
    anderson, x = Anderson(4, 6, dtype), np.zeros(4)
    for _ in range(60):
        image = rates * x + 1
        x = anderson.extrapolate(image, image - x)
    assert_allclose(x, 1 / (1 - rates), rtol=1e-6)  # plain steps would be half way there


def test_anderson_takes_back_an_extrapolation_that_doubled_the_residual():
    anderson = Anderson(1, 3)
    anderson.extrapolate(np.array([1.0]), np.array([1.0]))
    anderson.extrapolate(np.array([1.5]), np.array([0.5]))
    assert anderson.retreat_if_worse(np.array([0.9])) is None
    assert_array_equal(anderson.retreat_if_worse(np.array([1.1])), [1.5])
