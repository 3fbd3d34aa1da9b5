"""No Laplacian learner's gap is less than what a rival gains on it, over thirty decades.

The covariance is exact, from the samples as they are stored. A rival is a feasible point: the
better of the fit and a tight one, improved by coordinate steps in 150 digits.

The slack is ROUNDING times the terms of the objective at the answer. Those of tr(S L) are the
|S_ij L_ij|, but where they cancel they count for at most MAX_CANCELLATION times their sum.
"""

from fractions import Fraction
from itertools import combinations

import mpmath
import numpy as np
import pytest
from mpmath import mpf
from sklearn.base import clone

import sklearn_graphopt as go
from laplacian_cases import awkward_on_purpose

N_CASES = 20  # for each of the models
ROUNDING = 1e-14
MAX_CANCELLATION = 1e8
MODELS = {
    "newton": go.LaplacianNewton(),
    "mcp": go.LaplacianNewton(penalty="mcp"),
    "admm": go.LaplacianADMM(),
    "mm": go.LaplacianMM(),
    "glene": go.LaplacianGLENE(covariance="precomputed"),
    "generalized": go.GeneralizedLaplacian(),
    "diagonally_dominant": go.GeneralizedLaplacian(kind="diagonally_dominant"),
    "lifted": go.GeneralizedLaplacian(kind="lifted"),
    "log_degree": go.SmoothSignalGraph(),
    "frobenius": go.SmoothSignalGraph(model="frobenius"),
}
precisely = np.vectorize(mpf, otypes=[object])


def draw_samples(rng):
    """Columns in one unit or in many, with ties, near and exact duplicates, and offsets."""
    n_samples, n = rng.integers(3, 8), rng.integers(2, 5)
    X = rng.normal(size=(n_samples, n))
    if rng.random() < 0.25:
        X = np.round(2 * X)
    X *= 10 ** rng.uniform(-7.5, 7.5, n if rng.random() < 0.4 else 1)
    if rng.random() < 0.4:
        X[:, -1] = X[:, -2] * (1 + 10 ** rng.uniform(-8.5, -2) * rng.normal(size=n_samples))
    elif rng.random() < 0.1:
        X[:, -1] = X[:, -2]
    if rng.random() < 0.15:
        X += X.std() * 10 ** rng.uniform(0, 8) * rng.normal(size=(n_samples, 1))
    if rng.random() < 0.15:
        X += X.std(axis=0) * 10 ** rng.uniform(0, 8, n)
    return X


def draw_model(rng, template, X):
    """The template with random options, and what it is fitted to."""
    n = X.shape[1]
    S = np.cov(X.T, bias=True)
    S = (S + S.T) / 2
    allowed = np.triu(rng.random((n, n)) < 0.7, 1) | np.eye(n, k=1, dtype=bool)
    unit = S.diagonal().max() or 1.0
    is_smooth = isinstance(template, go.SmoothSignalGraph)
    alpha = 10 ** rng.uniform(-25, 5) if rng.random() < 0.5 else 10 ** rng.uniform(-3, 1)
    alpha *= unit**2 if is_smooth and template.model == "log_degree" else unit
    values = np.linalg.eigvalsh(S)
    options = {
        "alpha": alpha if is_smooth or rng.random() < 0.7 else 0.0,
        "connectivity": allowed | allowed.T,
        "covariance": template.covariance or rng.choice([None, None, "precomputed"]),
        "assume_centered": rng.random() < 0.2,
        "tol": rng.choice([1, 1e-4, 1e-10]),
        "max_iter": rng.choice([0, 1, 2, 5, 40]),
        "accelerate": rng.random() < 0.7,
        "newton_after": rng.choice([0, 1, 10, None]),
        "handover": rng.random() < 0.6,
        "gamma": 10 ** rng.uniform(-1, 1),
        "penalize_diagonal": rng.random() < 0.5,
        "degree_weight": 10 ** rng.uniform(-15, 15) if rng.random() < 0.5 else 1.0,
        "epsilon": rng.choice([None, np.inf, *10 ** rng.uniform([-15, -2], 1) / unit]),
        "n_eigenvectors": rng.integers(n * 10) % max(np.sum(values > 1e-10 * values[-1]), 1) + 1,
    }
    known = template.get_params()
    model = clone(template).set_params(**{key: options[key] for key in options if key in known})
    return model, S if model.covariance else X


def exact_covariance(model, data):
    if model.covariance:
        return precisely(data)
    X = np.vectorize(Fraction, otypes=[object])(data)
    if not model.assume_centered:
        X = X - X.sum(axis=0) / len(X)
    as_mpf = np.vectorize(lambda x: mpf(x.numerator) / x.denominator, otypes=[object])
    return as_mpf(X.T @ X / len(X))


def inverse_and_log_det(P):
    """By Gauss-Jordan elimination. The logarithm is -inf unless P is positive definite."""
    n = len(P)
    M, det = np.hstack([P, np.eye(n, dtype=int).astype(object)]), mpf(1)
    for k in range(n):
        if not M[k, k] > 0:
            return None, -mpmath.inf
        det *= M[k, k]
        row = M[k] / M[k, k]
        M -= np.outer(M[:, k], row)
        M[k] = row
    return M[:, n:], mpmath.log(det)


class Graph:
    """The allowed edges of a model, their incidence vectors B, and the variance across each."""

    def __init__(self, model, data):
        self.model, self.data, self.S = model, data, exact_covariance(model, data)
        self.n, self.alpha = len(self.S), mpf(model.alpha)
        self.pairs = np.nonzero(np.triu(model.connectivity))
        identity = np.eye(self.n, dtype=int).astype(object)
        self.B = identity[self.pairs[0]] - identity[self.pairs[1]]
        self.variances = (self.B @ self.S * self.B).sum(axis=1)

    def weights(self, fit):
        return precisely(fit.adjacency_.toarray()[self.pairs])

    def laplacian(self, w):
        return self.B.T * w @ self.B

    def trace_terms(self, w):
        terms = abs(self.S * self.laplacian(w)).sum()
        return min(terms, MAX_CANCELLATION * (abs(self.variances) @ w))

    def clipped_variances(self):
        """As documented, one that a precomputed S makes negative by rounding counts as zero."""
        return np.maximum(self.variances, 0)


def log_det_objective(B, costs, w):
    return costs @ w - inverse_and_log_det(B.T * w @ B)[1]


def descend(B, costs, w, floors):
    """Exact coordinate steps on that objective, for as many weights as have a floor."""
    w = w.copy()
    W, _ = inverse_and_log_det(B.T * w @ B)
    for e, floor in 2 * list(enumerate(floors)) if W is not None else []:
        image = W @ B[e]
        resistance = B[e] @ image
        step = max(1 / costs[e] - 1 / resistance, floor - w[e]) if costs[e] > 0 else 0
        w[e] += step
        W = W - np.outer(image, image * (step / (1 + step * resistance)))
    return w


def likelihood_excess(graph, fit, tight):
    """How far the fit is above a rival, and the size of the terms. So do the others."""
    w, d = graph.weights(fit), graph.clipped_variances()
    costs = d + 4 * graph.alpha
    if getattr(fit, "penalty", "l1") == "mcp":
        least = sorted(min(d[column != 0]) for column in graph.B.T)
        level = 8 * graph.alpha / (least[graph.n // 2] + least[(graph.n - 1) // 2])
        costs = d * (1 + np.maximum(level - w * d * (1 + level) ** 2 / fit.gamma, 0))
    B = graph.B[:, 1:]
    rivals = [descend(B, costs, start, [0] * len(w)) for start in (w, graph.weights(tight))]
    least = min(log_det_objective(B, costs, rival) for rival in rivals)
    return log_det_objective(B, costs, w) - least, graph.n + graph.trace_terms(w)


def glene_excess(graph, fit, tight):
    """The problem is posed with the eigenvectors in float64, and so is the radius met."""
    U = precisely(np.linalg.eigh(graph.data)[1][:, ::-1])
    kept = fit.n_eigenvectors if graph.data.any() else 0
    first = np.arange(graph.n) < kept
    is_constrained = (first | first[:, None]) & ~np.eye(graph.n, dtype=bool)

    def distance(w, sign):
        rotated = U.T @ graph.laplacian(w) @ U
        size = mpmath.norm(rotated.ravel())
        return mpmath.norm(rotated[is_constrained]) + sign * ROUNDING * size

    w, B, costs = graph.weights(fit), graph.B[:, 1:], graph.clipped_variances() + 4 * graph.alpha
    assert distance(w, -1) <= fit.epsilon_
    rivals = [graph.weights(tight), descend(B, costs, w, [0] * len(w))]
    rivals = [rival * min(fit.epsilon_ / distance(rival, 1), 1) for rival in rivals]
    least = min(log_det_objective(B, costs, rival) for rival in rivals)
    return log_det_objective(B, costs, w) - least, graph.n + graph.trace_terms(w)


def generalized_excess(graph, fit, tight):
    """Self-loops are edges to the ground. Free ones are read from `precision_`."""
    n, n_edges = graph.n, len(graph.B)
    on_diagonal = graph.alpha * fit.penalize_diagonal
    B = np.vstack([graph.B, np.eye(n, dtype=int)])
    edge_costs = graph.variances + 2 * (graph.alpha + on_diagonal)
    costs = np.concatenate([edge_costs, graph.S.diagonal() + on_diagonal])
    floors = {"generalized": [-mpmath.inf] * n, "diagonally_dominant": [0] * n, "lifted": []}
    floors = [0] * n_edges + floors[fit.kind]

    def answer(model):
        if fit.kind != "generalized":
            return np.concatenate([graph.weights(model), precisely(model.self_loops_)])
        P = precisely(model.precision_)
        return np.concatenate([-P[graph.pairs], P.sum(axis=1)])

    rivals = [descend(B, costs, answer(model), floors) for model in (fit, tight)]
    least = min(log_det_objective(B, costs, rival) for rival in rivals)
    terms = min(abs(graph.S * fit.precision_).sum(), MAX_CANCELLATION * n)
    return log_det_objective(B, costs, answer(fit)) - least, n + terms


def log_degree_excess(graph, fit, tight):
    ends, d, beta = abs(graph.B), graph.clipped_variances(), mpf(fit.degree_weight)

    def objective(w):
        return d @ w + 2 * graph.alpha * (w @ w) - beta * mpmath.log(np.prod(w @ ends))

    rival = min(graph.weights(fit), graph.weights(tight), key=objective)
    for e in range(len(rival)):
        inverses = 1 / (rival @ ends)[ends[e] == 1]
        slope = d[e] + 4 * graph.alpha * rival[e] - beta * inverses.sum()
        trial = rival.copy()
        trial[e] = max(rival[e] - slope / (4 * graph.alpha + beta * (inverses @ inverses)), 0)
        rival = min(rival, trial, key=objective)
    w = graph.weights(fit)
    terms = graph.trace_terms(w) + 2 * graph.alpha * (w @ w) + beta * graph.n
    return objective(w) - objective(rival), terms


def frobenius_excess(graph, fit, tight):
    ends, d = abs(graph.B), graph.clipped_variances()
    H = (ends @ ends.T + 2 * np.eye(len(d), dtype=int)) * (2 * graph.alpha)

    def objective(w):
        return d @ w + w @ H @ w / 2

    w = graph.weights(fit)
    assert abs(2 * w.sum() / graph.n - 1) <= ROUNDING
    rival = min(w, graph.weights(tight), key=objective)
    rival = rival * (graph.n / (2 * rival.sum()))
    for e, f in combinations(range(len(w)), 2):  # Move the best amount of weight from f to e.
        slope = d[e] - d[f] + (H[e] - H[f]) @ rival
        step = min(max(-slope / (H[e, e] + H[f, f] - 2 * H[e, f]), -rival[e]), rival[f])
        rival[[e, f]] += step, -step
    return objective(w) - objective(rival), graph.trace_terms(w) + w @ H @ w


ORACLES = {"glene": glene_excess, "log_degree": log_degree_excess, "frobenius": frobenius_excess}
ORACLES |= dict.fromkeys(["generalized", "diagonally_dominant", "lifted"], generalized_excess)


def tight_fit(fit, data):
    options = {"tol": 1e-12, "max_iter": 60, "handover": True, "newton_after": 0}
    options["epsilon"] = getattr(fit, "epsilon_", None)
    known = fit.get_params()
    return clone(fit).set_params(**{k: v for k, v in options.items() if k in known}).fit(data)


def check(name, seed):
    """Return whether the model gave an answer with a finite gap."""
    rng = np.random.default_rng([seed, list(MODELS).index(name)])
    model, data = draw_model(rng, MODELS[name], draw_samples(rng))
    try:
        model.fit(data)
    except ValueError as error:
        assert "no optimum" in str(error) or "not positive semidefinite" in str(error), seed
        return False
    oracle = ORACLES.get(name, likelihood_excess)
    with mpmath.workdps(150):
        excess, terms = oracle(Graph(model, data), model, tight_fit(model, data))
    assert model.dual_gap_ >= 0, seed
    assert model.dual_gap_ == np.inf or excess <= model.dual_gap_ + ROUNDING * terms, seed
    return model.dual_gap_ < np.inf


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", MODELS)
@awkward_on_purpose
def test_no_rival_gains_more_than_the_gap(name, draws):
    n_answers = sum(check(name, seed) for seed in range(N_CASES * draws))
    print(f"{name}: {n_answers} answers in {N_CASES * draws} cases")
    assert n_answers > 0.6 * N_CASES * draws
