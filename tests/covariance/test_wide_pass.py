"""The pass over X'X lists exactly the pairs above a threshold, however cheaply it screens them."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._moments._tiles import unit_rows
from sklearn_graphopt.covariance._moments._wide._fold_pass import (
    FoldedSamples,
    held_out_rows,
    screen_sets,
)
from sklearn_graphopt.covariance._moments._wide._pass import Samples, list_pairs


def covariance_of(X):
    return np.cov(X.T, bias=True)


def moving_averages(seed, n, p):
    noise = np.random.default_rng(seed).normal(size=(n, p + 1))
    return (noise[:, 1:] + noise[:, :-1]) / 2**0.5


def listed(X, threshold, by_bytes, max_pairs=np.inf, n_jobs=1):
    Z, variance = unit_rows(X, X.mean(axis=0))
    workers = Workers(Samples(Z, variance), n_jobs)
    return list_pairs(workers, len(Z), threshold, max_pairs, by_bytes=by_bytes)


def awkward_table(n, p):
    """Heavy tails, spikes, rare counts, copies, a constant, and all the mass in one 16-bit lane."""
    rng = np.random.default_rng(n)
    X = moving_averages(n, n, p)
    X[:, 10:20] = rng.standard_cauchy((n, 10))
    X[:, 20:30] = rng.random((n, 10)) < 0.02
    X[:, 30:34] = rng.choice([-1, 1], (n, 1)) * [1, 1, -1, -1]
    X[:, 34:37] = X[:, 30:33] * ((np.arange(n) % 4 < 2) & (np.arange(n) < 256))[:, None]
    X[:, 37] = 0
    return X * 10 ** rng.uniform(-0.5, 0.5, p)


@pytest.mark.parametrize("by_bytes", [False, True])
@pytest.mark.parametrize(("n", "p"), [(2, 40), (7, 1100), (257, 301), (1030, 50)])
def test_the_pairs_are_those_of_the_dense_covariance(n, p, by_bytes):
    X = awkward_table(n, p)
    S = covariance_of(X)
    for threshold in (0.05, 0.4, 3):
        i, k, correlations = listed(X, threshold, by_bytes)
        expected = np.flatnonzero(np.triu(np.abs(S) > threshold, 1))
        assert np.array_equal(np.sort(i * p + k), expected)
        assert_allclose(correlations * np.sqrt(S[i, i] * S[k, k]), S[i, k], rtol=1e-10)


@pytest.mark.parametrize("by_bytes", [False, True])
@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_each_pair_is_decided_in_float64(by_bytes, unit):
    X = awkward_table(300, 40) * unit
    sizes = np.abs(covariance_of(X)[np.triu_indices(40, 1)])
    for size in np.sort(sizes)[-300::15]:
        for threshold in (size * (1 - 1e-11), size * (1 + 1e-11)):
            assert len(listed(X, threshold, by_bytes).values) == np.sum(sizes > threshold)


def test_a_pass_gives_up_at_too_many_pairs_and_is_the_same_on_threads():
    X = moving_averages(0, 60, 2100)
    pairs = listed(X, 0.6, False)
    count = len(pairs.values)
    assert all(map(np.array_equal, pairs, listed(X, 0.6, False, max_pairs=count, n_jobs=2)))
    assert listed(X, 0.6, False, max_pairs=count - 1) is None
    assert listed(X, 0.6, False, max_pairs=5) is None


@pytest.mark.slow
def test_a_worker_without_avx2_reads_the_bytes_alike():
    script = (
        "import test_wide_pass as t; "
        "t.test_the_pairs_are_those_of_the_dense_covariance(257, 301, True); "
        "t.test_one_pass_finds_the_pairs_of_every_training_set(700, 90, 2, 1, 0, True)"
    )
    environment = {"SKLEARN_GRAPHOPT_DISABLE_AVX2": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    folder = Path(__file__).parent
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | environment, cwd=folder, check=True
    )


def screened(X, weights, training_sets, threshold, by_bytes, n_jobs=1, max_pairs=np.inf, **options):
    shares = weights / weights.sum()
    centred = X if options["assume_centered"] else X - shares @ X
    rows = centred * np.sqrt(len(X) * shares)[:, None]
    folds = held_out_rows(training_sets, len(X))
    thresholds = np.full(len(folds) + 1, threshold)
    samples = Samples(*unit_rows(rows, np.zeros(X.shape[1])))
    folded = FoldedSamples.of(samples, shares, folds, thresholds, **options)
    return screen_sets(folded, max_pairs, n_jobs, by_bytes=by_bytes)


@pytest.mark.parametrize("by_bytes", [False, True])
@pytest.mark.parametrize(("standardize", "assume_centered"), [(0, 0), (1, 0), (1, 1)])
@pytest.mark.parametrize(("n", "p", "n_folds"), [(23, 1100, 3), (700, 90, 2), (150, 70, 9)])
def test_one_pass_finds_the_pairs_of_every_training_set(
    n, p, n_folds, standardize, assume_centered, by_bytes
):
    """The rows drift, so that each set has a mean of its own, and some are in every set."""
    rng = np.random.default_rng(0)
    X = awkward_table(n, p)
    X[:, 40:60] += np.linspace(-2, 2, n)[:, None] * rng.normal(size=20)
    weights = rng.uniform(0.2, 3, n)
    sets = [np.delete(np.arange(n), fold) for fold in np.array_split(np.arange(n - 5), n_folds)]
    options = {"standardize": standardize, "assume_centered": assume_centered}
    found = screened(X, weights, sets, 0.7, by_bytes, **options)
    for rows, (_, i, k) in zip([*sets, np.arange(n)], [*found[:n_folds], found[-1]], strict=True):
        shares = weights[rows] / weights[rows].sum()
        centred = X[rows] if assume_centered else X[rows] - shares @ X[rows]
        S = centred.T * shares @ centred
        varies = S.diagonal() > 1e-20
        if standardize:
            S /= np.sqrt(np.outer(*[np.where(varies, S.diagonal(), 1)] * 2))
        expected = np.flatnonzero(np.triu(np.abs(S) > 0.7, 1))
        assert len(expected) > 4 and np.isin(expected, i * p + k).all()
        assert np.count_nonzero(varies[i] & varies[k]) <= 1.02 * len(expected)


def test_the_pass_of_the_folds_gives_up_at_too_many_pairs_and_is_the_same_on_threads():
    X, sets = moving_averages(0, 40, 1100), [np.arange(20), np.arange(20, 40)]
    screen = partial(
        screened, X, np.ones(40), sets, 0.9, True, standardize=False, assume_centered=False
    )
    for alone, on_threads in zip(screen(), screen(n_jobs=2), strict=True):
        assert len(alone.first) > 5 and all(map(np.array_equal, alone, on_threads))
    assert screen(max_pairs=5) is None


@pytest.mark.parametrize(
    "training_sets",
    [[[0, 1], [0, 1, 2]], [[0, 0, 1], [2, 3]], [[0, 1, 2, 3], [0, 1]]],
    ids=["held out twice", "a repeated row", "nothing held out"],
)
def test_only_folds_that_divide_the_rows_share_a_pass(training_sets):
    assert held_out_rows(list(map(np.array, training_sets)), 4) is None
