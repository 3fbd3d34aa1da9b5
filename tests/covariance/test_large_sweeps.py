"""A large component: the sharp gap, float32, the thresholded start, and threads."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

from gaussian_cases import (
    assert_valid,
    chain_data,
    duality_gap,
    factor_data,
    objective,
    penalty_matrix,
    sharp_gap,
)
from sklearn_graphopt import (
    GraphicalLasso,
    GraphicalLassoBCD,
    GraphicalLassoIC,
    GraphicalLassoStARS,
)
from sklearn_graphopt._utils import _memory
from sklearn_graphopt._utils._native import _team_kernel
from sklearn_graphopt.covariance._problem._box_kernel import shrunken_point
from sklearn_graphopt.covariance._problem._problem import Problem
from sklearn_graphopt.covariance._solvers import _auto
from sklearn_graphopt.covariance._solvers._bcd import _ascent
from sklearn_graphopt.covariance._solvers._bcd._bcd_kernel import DualSweeper
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel import Method
from sklearn_graphopt.covariance._solvers._blocks import _dense
from sklearn_graphopt.covariance._solvers._start import thresholded_point


def correlation(X):
    S = np.corrcoef(X.T)
    S = (S + S.T) / 2
    np.fill_diagonal(S, 1.0)
    return S


def mixed_penalties(p):
    values = np.random.default_rng(0).choice(
        [0.1, 0.2, np.inf, 0], (p, p), p=[0.5, 0.39, 0.1, 0.01]
    )
    return np.triu(values, 1) + np.triu(values, 1).T


CHAIN = correlation(chain_data(0, 300, 421))
FACTORS = correlation(factor_data(0, 60, 203, 5, 2.0))
CASES = {
    "chain": (CHAIN, 0.15),
    "wide": (FACTORS, 0.15),
    "dense": (correlation(factor_data(0, 400, 171, 5, 2.0)), 0.005),
    "a penalty per pair": (FACTORS, mixed_penalties(203)),
}


def fit(S, alpha, **options):
    model = GraphicalLassoBCD(alpha, covariance="precomputed", **options).fit(S)
    assert_valid(model)
    return model


def problem_of(S, alpha):
    return Problem(S, penalty_matrix(S, alpha), np.ones(len(S)))


def swept(problem, n_sweeps, n_threads=1, in_single=False):
    sweeper = DualSweeper(*problem.arrays, shrunken_point(*problem.arrays)[0], n_threads)
    if in_single:
        sweeper.use_single_precision()
    for _ in range(n_sweeps):
        assert sweeper.sweep(Method.DESCENT, 1e-4, 0.3)
    return sweeper.covariance()


@pytest.mark.parametrize("case", CASES)
def test_a_fit_stops_near_the_accuracy_asked_for(case):
    S, alpha = CASES[case]
    close = fit(S, alpha, tol=1e-10)  # beyond the reach of float32
    assert sharp_gap(S, alpha, close.precision_) <= 1.1e-10
    model = fit(S, alpha)
    excess = objective(S, alpha, model.precision_) - objective(S, alpha, close.precision_)
    assert 1e-9 < excess <= model.dual_gap_ <= 1e-4
    assert duality_gap(S, alpha, model.precision_) > 1e-4  # on which it would have gone on


@pytest.mark.filterwarnings("ignore:.*(edge of the grid|alphas)")
@pytest.mark.parametrize(
    "selector",
    [
        GraphicalLassoIC(alphas=[0.2]),
        GraphicalLassoStARS(alphas=[0.2], n_subsamples=2, random_state=0),
    ],
)
def test_a_selector_that_counts_edges_settles_them(selector):
    X = chain_data(0, 200, 150)
    P = selector.fit(X).precision_
    assert duality_gap(np.cov(X.T, bias=True), 0.2, P) <= 1e-4


@pytest.mark.parametrize("case", CASES)
def test_float32_follows_float64(case):
    problem = problem_of(*CASES[case])
    assert_allclose(swept(problem, 14, in_single=True), swept(problem, 14), atol=2e-5)


@pytest.mark.parametrize("in_single", [False, True])
@pytest.mark.parametrize("n_threads", [2, 3, 5])
def test_lanes_reach_the_same_point_of_the_box_whichever_threads_run_them(
    n_threads, in_single, monkeypatch
):
    # The first lanes have the costly columns, so the others run out and take some over.
    S = correlation(np.hstack([factor_data(0, 300, 150, 5, 2.0), chain_data(0, 300, 183)]))
    problem = problem_of(S, 0.12)
    W = swept(problem, 12, n_threads, in_single)
    assert_array_equal(W, W.T)
    assert (np.abs(W - S) <= problem.penalty_matrix() + 1e-15).all()
    assert_allclose(W, swept(problem, 20), atol=1e-4)

    class Refused(threading.Thread):
        def start(self):
            raise RuntimeError("can't start new thread")

    monkeypatch.setattr(_team_kernel, "Thread", Refused)
    assert_array_equal(swept(problem, 12, n_threads, in_single), W)


@pytest.fixture
def lanes(monkeypatch):
    """The size and the threads of each run of sweeps, on a machine with four processors."""
    seen = []

    def sweeper(S, rows, factor, W, n_threads):
        seen.append((len(S), n_threads))
        return DualSweeper(S, rows, factor, W, n_threads)

    monkeypatch.setattr(_ascent, "DualSweeper", sweeper)
    monkeypatch.setattr(_dense, "cpu_count", lambda: 4)
    monkeypatch.setattr(_dense, "_MIN_SIZE_PER_THREAD", 200)
    return seen


@pytest.mark.parametrize("mode", ["cd", "lars"])
def test_threads_share_a_dominant_component_and_none_is_left_behind(mode, lanes):
    S = block_diag(CHAIN, CHAIN[:60, :60])
    before = set(threading.enumerate())
    model = GraphicalLasso(0.2, covariance="precomputed", mode=mode, n_jobs=2).fit(S)
    assert set(threading.enumerate()) <= before
    assert sorted(lanes) == [(60, 1), (421, 2)]
    assert sharp_gap(S, 0.2, model.precision_) <= 1e-4


@pytest.mark.parametrize("weights", [None, np.arange(1.0, 301)])
@pytest.mark.parametrize("n_jobs", [2, 3])
def test_threads_share_every_pass_from_the_samples_to_the_gap(n_jobs, weights, lanes, monkeypatch):
    monkeypatch.setattr(_dense, "_MIN_SIZE_PER_THREAD", 100)
    X = chain_data(0, 300, 421) * np.linspace(0.9, 1.1, 421)
    model = GraphicalLasso(0.15, n_jobs=n_jobs).fit(X, sample_weight=weights)
    assert lanes == [(421, n_jobs)]
    assert_valid(model)
    gap = sharp_gap(np.cov(X.T, aweights=weights, bias=True), 0.15, model.precision_)
    assert model.dual_gap_ == pytest.approx(gap, rel=0.05)
    assert gap <= model.dual_gap_ <= 1e-4


def test_no_more_threads_than_there_is_memory_for_their_copies(lanes, monkeypatch):
    for n_matrices, n_threads in [(5, 1), (7, 2), (100, 4)]:
        monkeypatch.setattr(_memory, "memory_limit", lambda n=n_matrices: n * 8 * 1000**2)
        assert _dense.threads_for(1000, 8) == n_threads


def test_threads_return_their_results_in_order_or_raise():
    assert _team_kernel.run_on_threads(lambda number: number**2, 4) == [0, 1, 4, 9]
    with pytest.raises(ZeroDivisionError):
        _team_kernel.run_on_threads(lambda number: 1 / (number - 2), 4)


def test_equal_components_get_a_worker_each(lanes):
    fit(block_diag(CHAIN, CHAIN), 0.3, n_jobs=2)
    assert lanes == [(421, 1), (421, 1)]


def test_a_thresholded_start_is_taken_only_if_it_is_definite():
    W, margin = thresholded_point(problem_of(CHAIN, 0.15))
    expected = np.sign(CHAIN) * np.maximum(np.abs(CHAIN) - 0.15, 0) + 0.15 * np.eye(len(CHAIN))
    assert_allclose(W, expected, atol=1e-15)
    assert 0.5 < margin / np.linalg.eigvalsh(expected)[0] <= 1

    # One short stretch of smooth variables, whose thresholded correlations are indefinite.
    smooth = np.cos(0.5 * np.subtract.outer(range(30), range(30)))
    S = block_diag(CHAIN, 0.99 * smooth + 0.01 * np.eye(30))
    thresholded = S - np.clip(S, -0.15, 0.15) + 0.15 * np.eye(len(S))
    assert np.linalg.eigvalsh(thresholded)[0] < 0
    assert thresholded_point(problem_of(S, 0.15)) is None


def test_a_start_that_was_wrongly_taken_for_definite_is_given_up(monkeypatch, lanes):
    S = correlation(factor_data(0, 5, 140, 2, 0.1))
    W = S - np.clip(S, -0.05, 0.05) + 0.05 * np.eye(len(S))
    monkeypatch.setattr(_ascent, "thresholded_point", lambda problem: (W, 0.1))
    assert sharp_gap(S, 0.05, fit(S, 0.05).precision_) <= 1e-4
    assert len(lanes) == 2


DENSE, _ = CASES["dense"]


@pytest.mark.parametrize("tol", [1e-4, 1e-9])
@pytest.mark.parametrize("odd_penalty", [0.003, 1e300, np.inf])
def test_gradient_steps_in_float32_spare_a_dense_problem_some_sweeps(odd_penalty, tol):
    alpha = np.full(DENSE.shape, 0.003)
    alpha[3, 7] = alpha[7, 3] = odd_penalty
    model = GraphicalLasso(alpha, covariance="precomputed", tol=tol).fit(DENSE)
    assert_valid(model)
    assert model.handovers_ == {"projected_gradient": 1}
    assert sharp_gap(DENSE, alpha, model.precision_) <= 1.1 * tol
    assert len(model.costs_) == model.n_iter_ < fit(DENSE, alpha, tol=tol).n_iter_


@pytest.mark.parametrize(("first", "second"), [(0.013, 0.011), (0.004, 0.003999)])
def test_a_start_that_has_its_supports_or_is_very_near_needs_no_gradient_steps(first, second):
    model = GraphicalLasso(first, covariance="precomputed", warm_start=True).fit(DENSE)
    assert model.handovers_ == {"projected_gradient": 1}
    assert model.set_params(alpha=second).fit(DENSE).handovers_ == {}
    assert sharp_gap(DENSE, second, model.precision_) <= 1e-4


def test_those_steps_are_not_taken_from_an_indefinite_start(monkeypatch):
    monkeypatch.setattr(_auto, "first_point", lambda problem, start: (-problem.S, 0.1))
    model = GraphicalLasso(0.003, covariance="precomputed").fit(DENSE)
    assert duality_gap(DENSE, 0.003, model.precision_) <= 1e-4


def test_printing_the_gap_does_not_change_the_answer(capsys):
    assert_array_equal(fit(FACTORS, 0.2, verbose=2).precision_, fit(FACTORS, 0.2).precision_)
    assert "gap" in capsys.readouterr().out
