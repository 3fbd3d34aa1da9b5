"""Generated problems, and checks that use nothing from the package."""

import cvxpy as cp
import mpmath
import numpy as np


def factor_data(seed, n, p, n_factors=2, noise=0.5):
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=(n, n_factors)) @ rng.normal(size=(n_factors, p))
    return shared + noise * rng.normal(size=(n, p))


def chain_data(seed, n, p, correlation=0.6):
    X = np.random.default_rng(seed).normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + (1 - correlation**2) ** 0.5 * X[:, j]
    return X


def clustered_data(seed, n, p):
    """Independent groups of five variables, with unit variances and correlations of 0.64."""
    rng = np.random.default_rng(seed)
    return 0.8 * np.repeat(rng.normal(size=(n, p // 5)), 5, axis=1) + 0.6 * rng.normal(size=(n, p))


def chain_f1(adjacency):
    found = np.count_nonzero(adjacency.diagonal(1))
    return 2 * found / (adjacency.nnz / 2 + adjacency.shape[0] - 1)


def awkward_data(seed, decades=3):
    """Wide or tall, nearly low-rank, perhaps with a duplicate column, in mixed units."""
    rng = np.random.default_rng(seed)
    p = rng.integers(3, 45)
    X = factor_data(seed, rng.integers(3, 2 * p), p, rng.integers(1, 5), 10 ** rng.uniform(-3, 0))
    if seed % 3 == 0:
        X[:, 1] = X[:, 0]
    return X * 10 ** rng.uniform(-decades, decades, p), 10 ** rng.uniform(-3, 0)


def standardised(X):
    return (X - X.mean(axis=0)) / X.std(axis=0)


def covariance_of(X):
    return np.cov(X.T, bias=True)


def penalty_matrix(S, alpha, penalize_diagonal=False):
    A = alpha * np.ones_like(S)
    if not penalize_diagonal:
        np.fill_diagonal(A, 0)
    return A


def log_det(matrix):
    return 2 * np.log(np.linalg.cholesky(matrix).diagonal()).sum()


def objective(S, alpha, P, penalize_diagonal=False):
    A, edges = penalty_matrix(S, alpha, penalize_diagonal), P != 0
    return -log_det(P) + np.sum(S * P) + A[edges] @ np.abs(P[edges])


def recentred(W, S, A, edges):
    """Undo the rounding that the inverse leaves off the edges, by regressions on them."""
    for j in 2 * list(range(len(W))):
        near = edges[j] & (np.arange(len(W)) != j)
        column = W[:, near] @ np.linalg.solve(W[np.ix_(near, near)], W[near, j])
        W[j, ~edges[j]] = W[~edges[j], j] = np.clip(column, S[j] - A[j], S[j] + A[j])[~edges[j]]
    return W


def duality_gap(S, alpha, P, penalize_diagonal=False, snap=False):
    """Against inv(P) clipped into the box; with `snap`, also put on its face where P is nonzero."""
    A = penalty_matrix(S, alpha, penalize_diagonal)
    scale = np.outer(*2 * [np.sqrt(S.diagonal() + A.diagonal())])
    offset = np.clip(np.linalg.inv(P * scale) * scale - S, -A, A)
    if snap:
        offset = np.where(P != 0, np.copysign(A, P), offset)
        offset = recentred((S + offset) / scale, S / scale, A / scale, P != 0) * scale - S
    return objective(S, alpha, P, penalize_diagonal) - log_det(S + offset) - len(S)


def sharp_gap(S, alpha, P):
    """The manual's recipe: against S + A sign(P) where P is nonzero, and the clipped inverse."""
    A = penalty_matrix(S, alpha)
    offset = np.where(P != 0, np.copysign(A, P), np.clip(np.linalg.inv(P) - S, -A, A))
    return objective(S, alpha, P) - log_det(S + offset) - len(S)


@mpmath.workdps(60)
def exact_excess(S, alpha, P):
    """How far P is above the minimum, by Newton's method on its support with 60 digits."""
    p, pairs = len(S), np.argwhere(np.triu(P)).tolist()
    target = mpmath.matrix(S) + mpmath.matrix(penalty_matrix(S, alpha) * np.sign(P))
    Q = mpmath.matrix(P)

    def value(M):
        return sum(target[i, k] * M[i, k] for i in range(p) for k in range(p)) - mpmath.log(
            mpmath.det(M)
        )

    for _ in range(4):
        W = Q**-1
        hessian = [[W[i, a] * W[k, b] + W[i, b] * W[k, a] for a, b in pairs] for i, k in pairs]
        step = mpmath.lu_solve(hessian, [W[i, k] - target[i, k] for i, k in pairs])
        for (i, k), change in zip(pairs, step, strict=True):
            Q[i, k] += change
            Q[k, i] += change
    # The optimality conditions: Q has the signs of P, and its inverse is in the box.
    np.testing.assert_array_equal(np.sign(np.array(Q.tolist(), dtype=float)), np.sign(P))
    assert max(map(abs, Q**-1 - mpmath.matrix(S))) <= alpha * (1 + 1e-9)
    return float(value(mpmath.matrix(P)) - value(Q))


def conic_optimum(S, alpha, penalize_diagonal=False):
    """The minimum and the minimiser according to Clarabel."""
    A = penalty_matrix(S, alpha, penalize_diagonal)
    P = cp.Variable(S.shape, symmetric=True)
    forbidden = np.isinf(A)
    penalty = cp.sum(cp.multiply(np.where(forbidden, 0, A), cp.abs(P)))
    zeros = [P[forbidden] == 0] if forbidden.any() else []
    problem = cp.Problem(cp.Minimize(-cp.log_det(P) + cp.trace(S @ P) + penalty), zeros)
    return problem.solve(solver="CLARABEL"), P.value


def assert_valid(model):
    """The promises that hold even without convergence."""
    P, scale = model.precision_, np.sqrt(model.covariance_.diagonal())
    np.testing.assert_array_equal(P, P.T)
    unit = P * np.outer(scale, scale)
    np.linalg.cholesky(unit)
    product = unit @ (model.covariance_ / np.outer(scale, scale))
    np.testing.assert_allclose(product, np.eye(len(P)), atol=1e-13 * len(P) * np.abs(unit).max())
    assert model.dual_gap_ >= 0


def n_edges(P):
    return np.count_nonzero(np.triu(P, 1))
