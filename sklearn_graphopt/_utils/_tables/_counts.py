"""How many independent, complete samples a table is worth."""

from typing import Any

import numpy as np
from scipy import fft

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_option, check_real

MIN_SAMPLES = 2  # fewer have no covariance

# Autocorrelations are summed up to this many times the root of the number of rows. That covers the
# ringing of a band-pass filter, and adds a share of the estimates' own noise that falls to nothing.
_LAGS_PER_ROOT = 2
# A mean over the pairs of this many columns is as good as one over all.
_MAX_COLUMNS = 500
# Below this count, a series is remembered for much of its length. Its autocorrelations then come
# out too low and outlast those lags, so that a random walk's count is two to four times too high.
_FEW_SAMPLES = 20
# A count that is low only because the table is short is not as many times below the rows as this.
_LONG_MEMORY_LOSS = 3


def count_samples(n_samples: Any, table: Table | None, efficiency: Floats | None = None) -> float:
    """The count for a criterion or a test, given an estimator's parameter `n_samples`.

    A number is taken as it is. Otherwise the rows are counted, and the count is lowered for the
    `efficiency` of the columns. `table` is None if the covariance was precomputed.
    """
    if isinstance(n_samples, str):
        check_option(n_samples, "n_samples, unless it is a number,", ("effective",))
    elif n_samples is not None:
        return check_real(n_samples, "n_samples", MIN_SAMPLES)
    if table is None:
        raise ValueError(
            "A precomputed covariance does not say how many samples are behind it. Give that "
            "number as n_samples."
        )
    count = effective_count(table) if n_samples == "effective" else table.total_weight
    if n_samples is None and count < MIN_SAMPLES:
        raise ValueError(
            f"sample_weight counts samples, and sums to only {count:g}. Rescale it, or set "
            "n_samples to a number or to 'effective'."
        )
    return max(count * typical_pair_efficiency(efficiency), MIN_SAMPLES)


def typical_pair_efficiency(efficiency: Floats | None) -> float:
    """The share of the samples at which a correlation has the mean variance of all the pairs.

    A column's efficiency is the share of its information that gaps or coarse answers leave. The
    correlation of columns i and k is as precise as one from n e_i e_k complete samples.
    """
    return 1.0 if efficiency is None else float(np.mean(1 / efficiency)) ** -2


def effective_count(table: Table) -> float:
    """The number of independent samples that would make a typical correlation as precise.

    For rows in the order of time, with autocorrelations r, it is n / (1 + 2 sum over lags k of the
    mean over pairs of r_i(k) r_j(k)): Bartlett (1935), "Some aspects of the time-correlation
    problem in regard to tests of significance". Under unequal weights n is the count of Kish
    (1965), "Survey sampling". Series as slow as a random walk are counted from their spectra.
    """
    shares = table.row_shares()
    n_lags = min(int(_LAGS_PER_ROOT * len(shares) ** 0.5), len(shares) // 2)
    series = _some_series(table)
    r = _autocorrelations(series, n_lags)
    p = r.shape[1]
    if p < 2:
        return 1 / float(shares @ shares)
    mean_products = (r.sum(axis=1) ** 2 - (r**2).sum(axis=1)) / (p * (p - 1))
    # Two rows that are k apart count with the product of their weights, as each row does with its
    # own. For equal weights this is (n - k) / n^2.
    overlaps = _lagged_products(shares[:, None], n_lags)[:, 0]
    variance = overlaps[0] + 2 * max(float(overlaps[1:] @ mean_products), 0)
    if variance > max(1 / _FEW_SAMPLES, _LONG_MEMORY_LOSS * overlaps[0]):
        variance = max(variance, _variance_from_spectra(series))
    return 1 / float(variance)


def _some_series(table: Table) -> Floats:
    """Some columns that vary, centred and at most 1 in size, with NaN at their gaps."""
    step = -(-table.n_columns // _MAX_COLUMNS)
    some = Table(table.X[:, ::step], has_gaps=table.has_gaps)
    centred = some.centred(some.location(assume_centered=False))
    size = np.abs(centred).max(axis=0)
    varies = (size > 0) & np.isfinite(size)
    return np.where(np.isnan(some.X[:, varies]), np.nan, centred[:, varies] / size[varies])


def _autocorrelations(series: Floats, n_lags: int) -> Floats:
    """A row for each lag from 1, and a column for each series."""
    sums = _lagged_products(np.nan_to_num(series), n_lags)
    counts = _lagged_products(~np.isnan(series) * 1.0, n_lags)
    covariances = sums / np.maximum(counts, 1)
    return np.clip(covariances[1:] / covariances[0], -1, 1)


def _variance_from_spectra(series: Floats) -> float:
    """The variance of the correlation of two unrelated series, as a mean over pairs.

    A slow series, even a random walk, has nearly independent coefficients on the cosine basis. So
    that variance is the sum over cosines of the product of the two series' shares of power. Unlike
    Bartlett's sum, it is too high for series that are related, by a factor of up to three.
    """
    times = np.arange(len(series))
    filled = [np.interp(times, times[~np.isnan(x)], x[~np.isnan(x)]) for x in series.T]
    power = fft.dct(np.array(filled), norm="ortho")[:, 1:] ** 2  # the first cosine is the mean
    shares = power / power.sum(axis=1, keepdims=True)
    p = len(shares)
    return float((shares.sum(axis=0) ** 2).sum() - (shares**2).sum()) / (p * (p - 1))


def _lagged_products(X: Floats, n_lags: int) -> Floats:
    """For each lag k from 0, the sum over rows t of X[t] X[t + k]."""
    length = fft.next_fast_len(len(X) + n_lags, real=True)
    power = np.abs(fft.rfft(X, length, axis=0)) ** 2
    return fft.irfft(power, length, axis=0)[: n_lags + 1]
