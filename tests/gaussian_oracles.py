"""Objectives and minima to 200 digits, on arrays of mpmath numbers. Nothing is from the package."""

from itertools import product

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 200
exact = np.vectorize(lambda value: mp.mpf(float(value)), otypes=[object])
# This share of its diagonal lets a singular system be solved. The solution is only a candidate,
# which is then judged by the true objective.
RIDGE = mp.mpf(10) ** -70


def eliminate(matrix, right):
    """The pivots and the solution of a system that must be positive definite."""
    rows = np.column_stack([matrix, right])
    pivots = []
    for j in range(len(matrix)):
        assert rows[j, j] > 0
        pivots.append(rows[j, j])
        row = rows[j, j:] / rows[j, j]
        rows[:, j:] -= np.outer(rows[:, j], row)
        rows[j, j:] = row
    return pivots, rows[:, len(matrix) :]


def covariance(X):
    centred = exact(X) - exact(X).sum(axis=0) / len(X)
    return centred.T @ centred / len(X)


def penalty(A, P, groups=None):
    """The sum of A |P|, or with groups that of its largest entry in each cell."""
    labels = range(len(P)) if groups is None else groups
    cells = {}
    for i, k in np.argwhere(P != 0):
        cell = labels[i], labels[k]
        cells[cell] = max(cells.get(cell, 0), A[i, k] * abs(P[i, k]))
    return sum(cells.values())


def likelihood_terms(S, P):
    """tr(S P) - log det P, which fails unless P is positive definite, and the size of its terms."""
    pivots, _ = eliminate(P, P[:, :0])
    return (S * P).sum() - mp.log(mp.fprod(pivots)), abs(S * P).sum()


def sign_patterns(weights):
    """For each pattern that a lasso's minimiser may have, its support and the signs there."""
    choices = [(0,) if w == np.inf else (1,) if w == 0 else (-1, 0, 1) for w in weights]
    for signs in map(np.array, product(*choices)):
        yield np.flatnonzero(signs), signs[signs != 0].tolist()


class Lasso:
    """The least squares c - 2 b' x + x' G x, with the penalty sum weights |x|."""

    def __init__(self, G, b, c, weights):
        self.G, self.b, self.c, self.weights = G, b, c, weights

    def squares_and_penalty(self, x):
        used = x != 0
        return self.c + x @ (self.G @ x - 2 * self.b), sum(self.weights[used] * abs(x[used]))

    def lines(self):
        """For each pattern of signs, the x = start - t slope that is stationary at t weights."""
        G = self.G + np.diag(self.G.diagonal() * RIDGE)
        for support, signs in sign_patterns(self.weights):
            right = np.column_stack([self.b[support], self.weights[support] * signs])
            line = np.zeros((len(G), 2), dtype=object)
            _, line[support] = eliminate(G[np.ix_(support, support)], right)
            yield line.T

    def value(self, x):
        squares, cost = self.squares_and_penalty(x)
        return squares / 2 + cost

    def minimum(self):
        return min(self.value(start - slope) for start, slope in self.lines())

    def scaled_value(self, x, least_noise):
        """The least of squares / (2 noise) + noise / 2 + penalty, over noise >= least_noise."""
        squares, cost = self.squares_and_penalty(x)
        noise = max(mp.sqrt(abs(squares)), least_noise)
        return squares / (2 * noise) + noise / 2 + cost

    def scaled_minimum(self, least_noise):
        values = []
        for start, slope in self.lines():
            # On the line the squares are those at its start, plus noise^2 slope' G slope.
            room = 1 - slope @ self.G @ slope
            noise = mp.sqrt(abs(self.squares_and_penalty(start)[0]) / room) if room > 0 else 0
            values.append(self.scaled_value(start - slope * max(noise, least_noise), least_noise))
        return min(values)


def quadratic_as_lasso(S, A):
    """tr(C S C S) - 2 tr(C S) + p + sum A |C|, in the entries of C at `np.triu_indices`."""
    i, k = np.triu_indices(len(S))
    copies = exact(np.where(i == k, 1, 2))
    G = (S[i][:, i] * S[k][:, k] + S[i][:, k] * S[k][:, i]) * np.outer(copies, copies)
    return Lasso(G, 2 * copies * S[i, k], 2 * len(S), copies * A[i, k])
