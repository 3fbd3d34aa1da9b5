"""Latent correlations, against likelihoods and expectations that SciPy integrates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt.covariance import polychoric_correlation
from sklearn_graphopt.covariance._moments._latent._kendall import kendall_tau
from sklearn_graphopt.covariance._moments._latent._levels import Levels
from sklearn_graphopt.covariance._moments._ranks import RANK_METHODS, latent_correlation

BRIDGED = ["spearman", "kendall", "polychoric"]


def gaussian_pair(rho, n, seed=0):
    return np.random.default_rng(seed).multivariate_normal([0, 0], [[1, rho], [rho, 1]], n)


def with_gaps(X, share, seed=1):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def latent(X, method, weights=None):
    X = np.asarray(X, dtype=float)
    return latent_correlation(Table(X, weights, has_gaps=bool(np.isnan(X).any())), method)


def tau_b(table):
    return kendall_tau(table, Levels.of(table), np.arange(table.n_columns))


def of_counts(counts, method="polychoric"):
    counts = np.asarray(counts, dtype=float)
    return latent(np.argwhere(counts > 0), method, counts[counts > 0])[0][0, 1]


def cuts_of(counts):
    return ndtri(np.r_[0, np.cumsum(counts)] / np.cumsum(counts)[-1])


def log_interval(low, high):
    """The log-probability of an interval of a standard Gaussian, also far out in a tail."""
    mirrored = low > -high
    low, high = np.where(mirrored, -high, low), np.where(mirrored, -low, high)
    return log_ndtr(high) + np.log1p(-np.exp(log_ndtr(low) - log_ndtr(high)))


def log_cells(row_cuts, column_cuts, rho, rule=np.polynomial.legendre.leggauss(200)):  # noqa: B008
    """Integrate the second variable's conditional probabilities over each interval of the first."""
    ends = np.clip(row_cuts, -8, 8)
    half = np.diff(ends)[:, None] / 2
    x = ends[:-1, None] + half * (rule[0] + 1)
    given = (column_cuts - rho * x[..., None]) / np.sqrt(1 - rho**2)
    outer = stats.norm.logpdf(x) + np.log(half * rule[1])
    return logsumexp(outer[..., None] + log_interval(given[..., :-1], given[..., 1:]), axis=1)


def maximiser(log_likelihood):
    return optimize.minimize_scalar(
        lambda rho: -log_likelihood(rho), bounds=(-0.9999, 0.9999), options={"xatol": 1e-9}
    ).x


def most_likely(counts, row_counts=None, column_counts=None):
    rows = cuts_of(counts.sum(axis=1) if row_counts is None else row_counts)
    columns = cuts_of(counts.sum(axis=0) if column_counts is None else column_counts)
    return maximiser(lambda rho: np.sum(counts * log_cells(rows, columns, rho)))


def random_counts(seed):
    rng = np.random.default_rng(seed)
    Z = gaussian_pair(rng.uniform(-0.9, 0.9), 400, seed)
    levels = [np.digitize(z, np.sort(rng.uniform(-1.3, 1.3, rng.integers(2, 7)))) for z in Z.T]
    return stats.contingency.crosstab(*levels).count


@pytest.mark.parametrize("seed", range(12))
def test_the_polychoric_correlation_maximises_the_likelihood(seed):
    counts = random_counts(seed)
    assert of_counts(counts) == pytest.approx(most_likely(counts), abs=1e-6)


def test_an_even_table_of_two_by_two_has_sheppards_closed_form():
    for method in BRIDGED:
        assert of_counts([[40, 10], [10, 40]], method) == pytest.approx(np.cos(np.pi * 0.2))


@pytest.mark.parametrize("size", [30, 1000, 20_000])
@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_careless_row_far_from_a_strong_association_keeps_its_likelihood(size, is_reversed):
    counts = size * np.diag([1.0, 3, 5, 4, 2])
    counts[0, 4] = 1
    counts = counts[::-1] if is_reversed else counts
    assert of_counts(counts) == pytest.approx(most_likely(counts), abs=1e-6)


def test_thresholds_come_from_all_values_and_the_table_from_shared_rows():
    X = with_gaps(np.digitize(gaussian_pair(0.5, 300), [-0.5, 0.3, 1]), 0.3)
    frame = pd.DataFrame(X)
    margins = [frame[j].value_counts().sort_index().to_numpy() for j in frame]
    expected = most_likely(pd.crosstab(frame[0], frame[1]).to_numpy(), *margins)
    assert polychoric_correlation(X)[0, 1] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("rho", [-0.99, -0.3, 0.7, 0.999])
@pytest.mark.parametrize("share", [0, 0.2])
def test_the_polyserial_correlation_maximises_the_likelihood(rho, share):
    X = gaussian_pair(rho, 2000)
    X[:, 1] = np.digitize(X[:, 1], [-0.5, 0.3, 1])
    X[0] = -2 * np.sign(rho), 3  # a careless row
    X = with_gaps(X, share)
    cuts = cuts_of(np.bincount(X[~np.isnan(X[:, 1]), 1].astype(int)))
    shared = X[~np.isnan(X).any(axis=1)]
    z, level = (shared[:, 0] - np.nanmean(X[:, 0])) / np.nanstd(X[:, 0]), shared[:, 1].astype(int)

    def log_likelihood(r):
        low, high = (np.array([cuts[level], cuts[level + 1]]) - r * z) / np.sqrt(1 - r**2)
        return log_interval(low, high).sum()

    assert polychoric_correlation(X)[0, 1] == pytest.approx(maximiser(log_likelihood), abs=1e-6)


@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
@pytest.mark.parametrize("n", [6, 100])
def test_measured_columns_get_pearsons_correlation(n, unit):
    X = np.exp(gaussian_pair(0.6, n))
    assert_allclose(polychoric_correlation(unit * X), np.corrcoef(X.T))


def test_an_empty_cell_of_two_by_two_gets_half_a_row():
    expected = most_likely(np.array([[59.5, 20.5], [0.5, 19.5]]))
    assert of_counts([[60, 20], [0, 20]]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("method", BRIDGED)
def test_rare_answers_that_never_meet_are_hardly_correlated(method):
    assert -0.2 < of_counts([[490, 5], [5, 0]], method) < 0


@pytest.mark.parametrize("method", BRIDGED)
def test_perfect_association_is_near_one_and_inside(method):
    z = np.random.default_rng(0).normal(size=1000)
    level = np.digitize(z, [-1, 0, 1])
    R, _ = latent(np.c_[level, level, -level, z > 0.5, z], method)
    signed = (R * np.outer([1, 1, -1, 1, 1], [1, 1, -1, 1, 1]))[np.triu_indices(5, 1)]
    assert signed.min() > 0.97
    assert signed.max() < 1


@pytest.mark.parametrize("method", ["spearman", "kendall"])
@pytest.mark.parametrize("seed", range(5))
def test_the_model_has_the_rank_statistic_of_the_table(method, seed):
    counts = random_counts(seed)
    rows, columns = np.indices(counts.shape).reshape(2, -1)
    signs = [np.sign(np.subtract.outer(level, level)) for level in (rows, columns)]

    def statistic(cells):
        if method == "kendall":
            return cells @ (signs[0] * signs[1]) @ cells
        return cells @ ((signs[0] @ cells) * (signs[1] @ cells))

    cuts = cuts_of(counts.sum(axis=1)), cuts_of(counts.sum(axis=0))
    model = np.exp(log_cells(*cuts, of_counts(counts, method)))
    assert statistic(model.ravel()) == pytest.approx(statistic(counts.ravel() / counts.sum()))


@pytest.mark.parametrize("method", ["spearman", "kendall"])
def test_binary_graded_censored_and_skewed_columns_show_the_same_correlation(method):
    R = 0.6 + 0.4 * np.eye(5)
    Z = np.random.default_rng(0).multivariate_normal(np.zeros(5), R, 20_000)
    graded = np.digitize(Z[:, 1], [0.25, 1, 1.6])
    X = np.c_[Z[:, 0] > 0.8, graded, np.maximum(Z[:, 2], 0.3), np.exp(Z[:, 3:])]
    assert_allclose(latent(with_gaps(X, 0.1), method)[0], R, atol=0.025)


def test_tau_b_is_that_of_scipy_in_the_repeated_rows_that_a_pair_shares():
    rng = np.random.default_rng(0)
    X = with_gaps(np.round(rng.normal(size=(80, 4)).cumsum(axis=1) * [0.5, 2, 10, 1e6]), 0.2)
    weights = rng.integers(1, 4, 80)
    expected = pd.DataFrame(np.repeat(X, weights, axis=0)).corr("kendall")
    assert_allclose(tau_b(Table(X, weights * 1.0, has_gaps=True)), expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(9, 12), (10, 12), (300, 3)])
def test_tau_b_of_wide_and_of_long_tables_is_that_of_scipy(shape):
    X = np.round(np.random.default_rng(0).normal(size=shape), 1)
    assert_allclose(tau_b(Table(X)), pd.DataFrame(X).corr("kendall"), atol=1e-12)


def test_levels_give_the_ranks_of_pandas_with_ties_gaps_and_an_empty_column():
    X = with_gaps(np.c_[mixed_table(40), np.full(40, np.nan), np.ones(40)], 0.2)
    levels, frame = Levels.of(Table(X, has_gaps=True)), pd.DataFrame(X)
    assert_array_equal(levels.in_rows(levels.midranks()), frame.rank() - 0.5)
    assert_array_equal(levels.in_rows(levels.positions()), frame.rank(method="dense") - 1)
    assert_array_equal(levels.totals, frame.count())


def mixed_table(n, seed=0):
    Z = np.random.default_rng(seed).normal(size=(n, 5)).cumsum(axis=1)
    return np.c_[Z[:, 0] > 0.5, np.digitize(Z[:, 1], [-1, 0, 2]), np.maximum(Z[:, 2], 0), Z[:, 3:]]


@pytest.mark.parametrize("method", RANK_METHODS)
@pytest.mark.parametrize("share", [0, 0.2])
@pytest.mark.parametrize("n", [8, 120])
def test_whole_weights_act_as_repeated_rows_in_any_order(method, share, n):
    rng = np.random.default_rng(2)
    X, weights = with_gaps(mixed_table(n), share), rng.integers(1, 5, n)
    expected = latent(rng.permutation(np.repeat(X, weights, axis=0)), method)
    assert_allclose(latent(X, method, weights * 1.0)[0], expected[0], atol=1e-8)
    assert_allclose(latent(X, method, weights * 1.0)[1], expected[1])


@pytest.mark.parametrize("method", RANK_METHODS)
def test_equal_weights_that_sum_to_one_change_nothing(method):
    X = mixed_table(64)
    assert_allclose(latent(X, method, np.full(64, 1 / 64))[0], latent(X, method)[0], atol=1e-8)


@pytest.mark.parametrize("method", RANK_METHODS)
@pytest.mark.parametrize("light", [1e-9, 1e-30, 1e-300])
def test_rows_with_next_to_no_weight_change_next_to_nothing(method, light):
    X = mixed_table(100)
    more = np.r_[X, [[0, 9, 0, 0, 0], [1, -9, 1, 0, 0]]]
    found = latent(more, method, np.r_[np.full(100, 2.0), light, light])
    expected = latent(X, method, np.full(100, 2.0))
    assert_allclose(found[0], expected[0], atol=1e-5)
    assert_allclose(found[1], expected[1], atol=1e-5)


@pytest.mark.parametrize("method", RANK_METHODS)
def test_a_column_that_is_constant_or_empty_in_a_fold_gets_zeros(method):
    X = mixed_table(50)
    R, efficiency = latent(np.c_[np.full(50, np.nan), np.ones(50), X, np.full(50, np.nan)], method)
    assert_array_equal(R[[0, 1, -1]], 0)
    assert_allclose(R[2:-1, 2:-1], latent(X, method)[0], atol=1e-12)
    assert_allclose(efficiency[[0, 1, -1]], 1)


@pytest.mark.parametrize("method", BRIDGED)
def test_an_even_split_keeps_two_over_pi_of_the_information_and_gaps_their_share(method):
    X = gaussian_pair(0, 100)
    assert latent(X, method)[1] is None
    X[:, 0] = X[:, 0] > np.median(X[:, 0])
    X[:25, 1] = np.nan
    assert_allclose(latent(X, method)[1], [2 / np.pi, 0.75])


@pytest.mark.parametrize("method", BRIDGED)
def test_the_efficiency_gives_the_variance_between_unrelated_items(method):
    X = np.digitize(ndtr(np.random.default_rng(0).normal(size=(2000, 40))), [0.6, 0.85, 0.95])
    R, efficiency = latent(X, method)
    z = (R * np.sqrt(2000 * np.outer(efficiency, efficiency)))[np.triu_indices(40, 1)]
    assert z.std() == pytest.approx(1, abs=0.08)


def test_ordered_categories_count_in_their_own_order_however_many():
    Z = gaussian_pair(0.7, 3000)
    frame = pd.DataFrame(
        {
            "words": pd.cut(Z[:, 0], [-9, 0, 1, 9], labels=["low", "middle", "high"]),
            "cubes": pd.qcut(Z[:, 1], 60, labels=np.arange(60) ** 3),
        }
    )
    frame.iloc[:100, 0] = np.nan
    assert polychoric_correlation(frame)[0, 1] == pytest.approx(0.7, abs=0.025)


def test_an_indefinite_result_is_repaired_unless_declined():
    X = np.random.default_rng(0).random((60, 30)) < 0.3
    assert np.linalg.eigvalsh(polychoric_correlation(X, repair=False))[0] < 0
    R = polychoric_correlation(X)
    assert np.linalg.eigvalsh(R)[0] > 0
    assert_array_equal(R.diagonal(), 1)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([1] * 6, "constant in column 1 .'bad'"),
        ([np.nan] * 6, "no value.*'bad'"),
        ([np.nan] * 3 + [0, 1, 0], "'bad'.* never have a value in the same row"),
        ([0, 1, np.inf] * 2, "infinity.*'bad'"),
        (list("ababab"), "'bad'.*text"),
    ],
)
def test_a_column_without_a_correlation_is_named(column, message):
    frame = pd.DataFrame({"good": [0, 1, 1] + [np.nan] * 3, "bad": column})
    with pytest.raises((TypeError, ValueError), match=message):
        polychoric_correlation(frame)
