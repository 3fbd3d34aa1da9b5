"""No Gaussian graph learner reports a gap below its true excess, at any scale or early stop.

The regressions and the quadratic are solved by enumerating signs. A graphical lasso is built
around a planted optimum, by its optimality conditions. Rounding S to float64 moves the optimum
only to second order, and the planted matrix stays feasible, so the excess over it is a true one.
"""

from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import gaussian_oracles as oracle
import sklearn_graphopt as go
from gaussian_oracles import exact, mp
from sklearn_graphopt.covariance._problem import _certificate
from sklearn_graphopt.covariance._solvers import _start
from sklearn_graphopt.covariance._solvers._bcd import _ascent

N = 5
# The slack for rounding, for each unit of the terms that the answer's own objective adds up.
ROUNDING = 8 * np.finfo(float).eps
METHODS = {
    "default": go.GraphicalLasso,
    "lars": partial(go.GraphicalLasso, mode="lars"),
    "box_qp": partial(go.GraphicalLassoBCD, subproblem="box_qp"),
    "primal": go.GraphicalLassoPrimal,
    "gradient": go.GraphicalLassoProjectedGradient,
    "admm": go.GraphicalLassoADMM,
    "linearized": partial(go.GraphicalLassoADMM, variant="linearized"),
    "interior": go.GraphicalLassoInteriorPoint,
}


class Claim(NamedTuple):
    """A reported gap, the true excess, and the size of the terms in the objective."""

    gap: float
    excess: float
    size: float


def draw_stop(rng):
    return {"max_iter": rng.choice([0, 1, 1, 2, 3, 7, 60]), "tol": 10.0 ** rng.integers(-12, 2)}


def draw_options(rng):
    return draw_stop(rng) | {"handover": bool(rng.random() < 0.7)}


def draw_deviations(rng, p):
    """Variances over thirty decades, either among the columns or from one problem to the next."""
    spread = rng.choice([0, 1, 7.5])
    return 10 ** (rng.uniform(spread - 7.5, 7.5 - spread) + rng.uniform(-spread, spread, p))


def symmetric(matrix):
    return np.triu(matrix, 1) + np.triu(matrix, 1).T


def draw_penalties(rng, deviations):
    """Down to thirty decades below the covariances, with ties, zeros and infinities."""
    p = len(deviations)
    shares = [0, np.inf, 0.1, 0.1, 10 ** rng.uniform(-3, 1), 10 ** rng.uniform(-30, 0)]
    return symmetric(rng.choice(shares, (p, p)) * np.outer(deviations, deviations))


def plant(rng, deviations, A, groups=None):
    """A covariance S, and a precision that is optimal for it, with a condition up to about 1e9."""
    p = len(A)
    units = np.outer(deviations, deviations)
    labels = np.arange(p) if groups is None else groups
    cell = symmetric(p * np.minimum.outer(labels, labels) + np.maximum.outer(labels, labels))
    may_join = (3 * units > A) & ~np.eye(p, dtype=bool)
    edges = may_join & (rng.random(p * p) < 0.6)[cell]
    P = symmetric(rng.choice([-1, 1, 1, rng.normal()], (p, p))) * edges
    P += (10 ** rng.choice([0, -1, rng.uniform(-9, 0)]) - np.linalg.eigvalsh(P)[0]) * np.eye(p)
    scale = np.sqrt(np.linalg.inv(P).diagonal()) / deviations
    P *= np.outer(scale, scale)

    # W - S is at its bound on the edges, and within it elsewhere, where it is often a tie.
    inside = symmetric(rng.choice([-1, 1, 0, rng.uniform(-1, 1)], (p, p)))
    U = np.where(edges, np.sign(P), inside) * np.where(edges, A, np.minimum(A, 0.3 * units))
    if groups is not None:  # the largest entry of a cell takes its whole ball
        cost = np.where(edges, A, 0) * np.abs(P)
        for label in np.unique(cell):
            members = (cell == label) & ~np.eye(p, dtype=bool)
            if cost[members].any():
                largest = members & (cost == cost[members].max())
                U[members & ~largest] = 0
                members = largest
            n_cells = 1 if label // p == label % p else 2
            U[members] *= n_cells / max(members.sum(), 1)
    _, W = oracle.eliminate(exact(P), exact(np.eye(p)))
    return (W - exact(U)).astype(float), P


def samples_with(rng, S):
    """Rows whose covariance is S, or a LinAlgError if that is indefinite."""
    noise = rng.normal(size=(2 * len(S) + 4, len(S)))
    basis, _ = np.linalg.qr(noise - noise.mean(axis=0))
    return len(basis) ** 0.5 * basis @ np.linalg.cholesky(S).T


def likelihood_claims(model, S, A, optimum, groups=None):
    """The final gap, and each entry of `costs_` that has one."""

    def value_and_size(P):
        value, size = oracle.likelihood_terms(S, exact(P))
        cost = oracle.penalty(exact(A), exact(P), groups)
        return value + cost, size + cost

    P = model.precision_.toarray() if getattr(model, "sparse_output", False) else model.precision_
    (value, size), (least, _) = value_and_size(P), value_and_size(optimum)
    yield Claim(model.dual_gap_, value - least, size)
    # A cost has no allowance of its own for the terms of its log-determinant.
    size += np.abs(np.log(P.diagonal())).sum() + abs(model.precision_ * model.covariance_).sum()
    yield from cost_claims(model, value, least, size)


def cost_claims(model, value, least, size):
    assert len(model.costs_) == max(model.n_iter_, 1) and model.costs_[-1][1] == model.dual_gap_
    yield Claim(0.0, abs(model.costs_[-1][0] - value), size)
    for cost, gap in model.costs_:
        if not np.isnan(cost):
            yield Claim(gap, cost - least, size + abs(cost))


def fitted(model, data):
    """The fitted model, or None if it finds that there is no optimum."""
    try:
        return model.fit(data)
    except ValueError as error:
        if not any(words in str(error) for words in ("singular", "unbounded", "to choose from")):
            raise
        return None


def penalised_cases(rng, names=tuple(METHODS)):
    deviations = draw_deviations(rng, rng.integers(2, 7))
    A = draw_penalties(rng, deviations)
    S, optimum = plant(rng, deviations, A)
    diagonal = bool(rng.random() < 0.3)
    if diagonal:
        np.fill_diagonal(A, S.diagonal() * rng.choice([0, 1e-20, 0.5], len(A)))
        S -= np.diag(A.diagonal())
    for name in names:
        options = draw_options(rng) | {"penalize_diagonal": diagonal}
        model = fitted(METHODS[name](A, covariance="precomputed", **options), S)
        yield name, model and likelihood_claims(model, exact(S), A, optimum)


def group_cases(rng):
    deviations = draw_deviations(rng, rng.integers(3, 7))
    A, groups = draw_penalties(rng, deviations), rng.integers(3, size=len(deviations))
    S, optimum = plant(rng, deviations, A, groups)
    model = METHODS["gradient"](A, groups=groups, covariance="precomputed", **draw_options(rng))
    yield "groups", fitted(model, S) and likelihood_claims(model, exact(S), A, optimum, groups)


def single_penalty_cases(rng):
    deviations = draw_deviations(rng, rng.integers(2, 6))
    alpha = np.median(deviations) ** 2 * 10 ** rng.choice([-1, -2, rng.uniform(-30, 0)])
    A = alpha * (1 - np.eye(len(deviations)))
    S, optimum = plant(rng, deviations, A)

    bound = (1 + ROUNDING) * np.abs(symmetric(optimum)).sum()
    model = METHODS["interior"](l1_bound=bound, covariance="precomputed", **draw_options(rng))
    yield "bound", fitted(model, S) and likelihood_claims(model, exact(S), 0 * A, optimum)
    if hasattr(model, "precision_"):
        assert np.abs(symmetric(model.precision_)).sum() <= (1 + ROUNDING) * bound

    try:
        X = samples_with(rng, S)
    except np.linalg.LinAlgError:
        return
    for name, method in {
        "sparse": partial(go.GraphicalLasso, alpha, sparse_output=True),
        "CV": partial(go.GraphicalLassoCV, alphas=[alpha], cv=2),
        "IC": partial(go.GraphicalLassoIC, alphas=[alpha]),
        "StARS": partial(go.GraphicalLassoStARS, alphas=[alpha], n_subsamples=2, random_state=0),
    }.items():
        model = fitted(method(**draw_options(rng)), X)
        yield name, model and likelihood_claims(model, oracle.covariance(X), A, optimum)


def draw_samples(rng, p):
    """Few rows of correlated columns, sometimes with a duplicate."""
    n = rng.choice([3, 8, 30])
    X = rng.normal(size=(n, 1)) + 10 ** rng.uniform(-4, 0.5) * rng.normal(size=(n, p))
    if rng.random() < 0.2:
        X[:, 1] = X[:, 0]
    return X * 2 ** np.log2(draw_deviations(rng, p)).round()  # which keeps a duplicate exact


def quadratic_cases(rng):
    X = draw_samples(rng, 3)
    S, A = oracle.covariance(X), draw_penalties(rng, X.std(axis=0))
    model = fitted(go.GraphicalLassoQuadratic(A, **draw_options(rng)), X)
    if model is None:
        yield "quadratic", None
        return
    lasso, C = oracle.quadratic_as_lasso(S, exact(A)), exact(model.raw_precision_)
    value, least = lasso.value(C[np.triu_indices(3)]), lasso.minimum()
    size = (abs(S) * abs(C)).sum() + value + 3
    claim = Claim(model.dual_gap_, value - least, size)
    yield "quadratic", [claim, *cost_claims(model, value, least, size)]


def regression_cases(rng):
    X = draw_samples(rng, rng.integers(2, 5))
    (n, p), S = X.shape, oracle.covariance(X)
    deviations = np.array([mp.sqrt(variance) for variance in S.diagonal()])
    alpha = np.median(X.var(axis=0)) * 10 ** rng.choice([-1, -2, rng.uniform(-30, 1)])
    level = rng.choice([0.05, 0.9])
    t = stats.t.isf(level / (2 * p), n - 2)

    def claims(model):
        for j, beta in enumerate(exact(model.coef_.toarray())):
            others = np.arange(p) != j
            moments = S[others][:, others], S[j, others], S[j, j]
            if model.alpha == "auto":
                lasso = oracle.Lasso(
                    *moments, deviations[others] * (t / np.hypot(t, (n - 2) ** 0.5))
                )
                floor = deviations[j] / 1000
                excess = lasso.scaled_value(beta[others], floor) - lasso.scaled_minimum(floor)
                excess *= deviations[j]
            else:
                lasso = oracle.Lasso(*moments, exact(np.full(p - 1, alpha)))
                excess = lasso.value(beta[others]) - lasso.minimum()
            yield Claim(model.dual_gap_, excess, S[j, j] + deviations[j] * (abs(beta) @ deviations))

    for name, penalty in (("lasso", alpha), ("scaled lasso", "auto")):
        yield name, claims(go.NeighborhoodSelection(penalty, level=level, **draw_stop(rng)).fit(X))


KINDS = (penalised_cases, group_cases, single_penalty_cases, quadratic_cases, regression_cases)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
@pytest.mark.filterwarnings("ignore:The chosen alpha")
def test_no_gap_is_below_the_true_excess(draws):
    tried, answered, n_claims, n_informative, false = Counter(), Counter(), 0, 0, []
    for seed in range(N * draws):
        for cases in KINDS:
            for name, claims in cases(np.random.default_rng(seed)):
                tried[name] += 1
                answered[name] += claims is not None
                for gap, excess, size in claims or ():
                    n_claims += 1
                    n_informative += excess > 1000 * ROUNDING * size
                    if not (gap >= 0 and excess <= gap + ROUNDING * size):
                        false.append((seed, name, gap, float(excess), float(size)))
    print(f"{answered.total()} of {tried.total()} fits, {n_claims} claims, {n_informative} telling")
    assert false == []
    assert len(tried) == 17 and all(answered[name] > tried[name] / 2 for name in tried)
    assert n_informative > n_claims / 10


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("max_density", [0, 4], ids=["factorised", "bounded"])
def test_nor_is_the_sharp_gap_of_a_large_problem(draws, max_density, monkeypatch):
    """Exact arithmetic needs small problems, so these are made to count as large."""
    monkeypatch.setattr(_ascent, "MAX_MEDIUM_SIZE", 0)
    monkeypatch.setattr(_start, "_MIN_THRESHOLDED_SIZE", 0)
    monkeypatch.setattr(_start, "_MAX_THRESHOLDED_DENSITY", 1)
    monkeypatch.setattr(_certificate, "_MAX_DENSITY_FOR_SHARP_BOUND", max_density)
    n_informative = 0
    for seed in range(8 * N * draws):
        for _, claims in penalised_cases(np.random.default_rng(seed), ["default", "lars"]):
            for gap, excess, size in claims or ():
                n_informative += excess > 1000 * ROUNDING * size
                assert gap >= 0 and excess <= gap + ROUNDING * size, seed
    assert n_informative > 8 * N * draws
