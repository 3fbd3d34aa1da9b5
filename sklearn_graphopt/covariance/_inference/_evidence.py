"""What gaps and coarse answers leave of a table's evidence on each partial correlation.

An error E in the correlation matrix moves the partial correlation r of variables i and k by

    u_i' E u_k + r (u_i' E u_i + u_k' E u_k) / 2,

where u_i is column i of the precision, divided by the root of its diagonal entry. For complete
Gaussian rows the variance of that is (1 - r^2)^2 / n, as the errors of related correlations largely
cancel. The errors that gaps and rounding add do not cancel, so they cost a partial correlation more
than they cost a correlation. The inflation of a pair is the factor by which its variance grows.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import inv
from scipy.sparse import csr_array

from sklearn_graphopt._utils._progress import report, within
from sklearn_graphopt._utils._tables._gaps import Gaps
from sklearn_graphopt._utils._tables._pairwise import pair_counts, pairwise_correlation
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._moments._recipe import Moments, Recipe

# The cost of gaps to pairwise moments is averaged over this many simulated tables, of this many
# rows. That gives a standard error to within about 3%.
_N_SIMULATIONS = 200
_SIMULATED_ROWS = 64
# Sparse products are the quicker ones up to about this share of nonzero entries.
_SPARSE_DENSITY = 0.05


class Evidence(NamedTuple):
    """A correlation matrix that no penalty has shrunk, and the inflation of each pair."""

    S: Floats
    inflation: float | Floats


def evidence_of(table: Table, recipe: Recipe, moments: Moments, W: Floats, P: Floats) -> Evidence:
    """The evidence of a table, near a fitted correlation W whose inverse is P."""
    if recipe.uses_em(table):
        return _by_likelihood(moments.units.centred(table), W, P)

    S = moments.S
    inflation: float | Floats = 1.0
    if table.has_gaps:
        inflation = _pairwise_inflation(table, W, P)
        if recipe.covariance is None:  # the moments may have been made definite, which biases them
            S = pairwise_correlation(table, recipe.assume_centered)
    noise = _noise_of_ranks(table, recipe, moments, W)
    if noise.any():
        inflation = inflation * _gaussian_inflation(W + noise, P)
    return Evidence(S, inflation)


def _noise_of_ranks(table: Table, recipe: Recipe, moments: Moments, W: Floats) -> Floats:
    """The covariance of a noise that would lose as much information as ranking and rounding do."""
    noise = np.zeros_like(W)
    if recipe.covariance in ("spearman", "kendall"):
        # To first order, both correlate the Gaussian variables' cumulative probabilities. Scaled to
        # have a slope of 1 on those variables, these have the covariance 2 arcsin(W / 2).
        noise = 2 * np.arcsin(W / 2) - W
    if recipe.covariance is not None and moments.efficiency is not None:
        rounding = table.seen_shares() / moments.efficiency - 1
        np.fill_diagonal(noise, np.maximum(noise.diagonal(), rounding))
    return noise


def _gaussian_inflation(C: Floats, P: Floats) -> Floats:
    """The inflation if the errors are those of Gaussian samples with the covariance C."""
    U, r = _directions(P)
    Q = U @ C @ U.T
    Q = (Q + Q.T) / 2
    q = Q.diagonal()
    variance = (
        np.outer(q, q)
        + (1 + r**2) * Q**2
        + 2 * r * Q * np.add.outer(q, q)
        + r**2 * np.add.outer(q**2, q**2) / 2
    )
    return np.maximum(variance / (1 - r**2) ** 2, 1)


def _by_likelihood(centred: Table, W: Floats, P: Floats) -> Evidence:
    """A step of Fisher scoring from W, on the likelihood of the values that are there.

    EM's own moments will not do, because it fills the gaps from a shrunk model. With K the
    precision of a row's values, the information is the mean Kronecker square of K. That is taken to
    be the square of the mean K, corrected for the pairs whose gaps do not fall independently.
    """
    shares = centred.row_shares()
    filled, _, unknown, _ = Gaps(np.isnan(centred.X)).complete(centred.X, P, weights=shares)
    assert unknown is not None
    expected = (shares[:, None] * filled).T @ filled + unknown
    score = P @ (expected - W) @ P
    C = inv(P - P @ unknown @ P)  # the inverse of the mean K

    seen, together = centred.seen_shares(), _shares_together(centred)
    is_seen = together > 0
    scarcity = np.outer(seen, seen) / np.where(is_seen, together, np.inf)
    S = W + C @ (score * scarcity) @ C
    return Evidence(S, np.where(is_seen, scarcity * _gaussian_inflation(C, P), np.inf))


def _pairwise_inflation(table: Table, W: Floats, P: Floats) -> Floats:
    """Simulate what the table's own patterns of gaps add to the errors of pairwise correlations.

    The seed is fixed and the patterns are sorted, so the order of the rows plays no part.
    """
    patterns, pattern_of_row = np.unique(~np.isnan(table.X), axis=0, return_inverse=True)
    pattern_shares = np.bincount(pattern_of_row.ravel(), table.row_shares())
    together = _shares_together(table)
    root = np.linalg.cholesky(W)
    U, r = _directions(P)
    directions = csr_array(U) if np.count_nonzero(U) < _SPARSE_DENSITY * U.size else U

    rng = np.random.RandomState(0)
    squares = np.zeros_like(P)
    with within("cost of the gaps"):
        for _ in range(_N_SIMULATIONS):
            Z = rng.standard_normal((_SIMULATED_ROWS, len(P))) @ root.T
            is_seen = patterns[rng.choice(len(patterns), _SIMULATED_ROWS, p=pattern_shares)]
            E = _summed_influence(Z, is_seen * 1.0, W) / together
            E -= _summed_influence(Z, np.ones_like(Z), W)
            moved = directions @ (directions @ E).T
            squares += (moved + r * np.add.outer(moved.diagonal(), moved.diagonal()) / 2) ** 2
            report("simulation", _N_SIMULATIONS)
    added = (squares + squares.T) / (2 * _N_SIMULATIONS * _SIMULATED_ROWS)
    return 1 + added / (1 - r**2) ** 2


def _summed_influence(Z: Floats, is_seen: Floats, W: Floats) -> Floats:
    """For each pair, the sum of z_a z_b - W_ab (z_a^2 + z_b^2) / 2 over the rows that have both."""
    values = Z * is_seen
    squares = (values**2).T @ is_seen
    return values.T @ values - W * (squares + squares.T) / 2


def _directions(P: Floats) -> tuple[Floats, Floats]:
    """The vectors u as rows, and the partial correlations with zeros on the diagonal."""
    scale = np.sqrt(P.diagonal())
    r = -P / np.outer(scale, scale)
    np.fill_diagonal(r, 0.0)
    return P / scale[:, None], r


def _shares_together(table: Table) -> Floats:
    counts = pair_counts(table)
    return (counts + counts.T) / (2 * table.total_weight)
