"""Tables with gaps. The references work row by row, with pseudo-inverses."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from sklearn.base import clone

from laplacian_cases import (
    assert_valid,
    complete,
    laplacian_of,
    random_laplacian,
    relative_distance,
    signals,
)
from sklearn_graphopt import (
    GeneralizedLaplacian,
    LaplacianADMM,
    LaplacianGLENE,
    LaplacianMM,
    LaplacianNewton,
    SmoothSignalGraph,
)

pytestmark = pytest.mark.filterwarnings("error")
N = 5
PAIRS = np.triu_indices(N, 1)
PATH = np.eye(N, k=1) + np.eye(N, k=-1)
KINDS = ["generalized", "diagonally_dominant", "lifted"]
LIKELIHOODS = [
    LaplacianNewton(),
    LaplacianNewton(0.02, penalty="mcp"),
    LaplacianADMM(),
    LaplacianMM(),
    LaplacianGLENE(),
    *(GeneralizedLaplacian(kind=kind) for kind in KINDS),
]
ALL = [*LIKELIHOODS, SmoothSignalGraph(), SmoothSignalGraph(model="frobenius")]


def each(models):
    return pytest.mark.parametrize("model", models, ids=repr)


def with_gaps(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


FULL = signals(0, random_laplacian(0, N, 6), 80) + np.random.default_rng(1).normal(size=(80, 1))
X = with_gaps(FULL + np.arange(N), 0.25)
X = X[~np.isnan(X).all(axis=1)]
# Gaps that depend on the first column, in few patterns, which keeps a direct search quick.
BY_VALUE = FULL + np.arange(N)
BY_VALUE[FULL[:, 0] > 0.5, 1:3] = BY_VALUE[FULL[:, 0] < -0.5, 4] = np.nan


def log_likelihood(X, location, covariance, parts=None):
    """The mean over rows. Given `parts`, only differences within each of them have a density."""
    total = 0.0
    is_seen = ~np.isnan(X)
    for pattern in map(np.array, set(map(tuple, is_seen.tolist()))):
        rows = np.nan_to_num(X[(is_seen == pattern).all(axis=1)] - location)
        for part in parts or [np.arange(X.shape[1])]:
            seen = part[pattern[part]]
            basis = np.eye(len(pattern))[:, seen]
            if parts and len(seen):  # orthonormal contrasts
                basis = basis @ np.linalg.qr(np.ones((len(seen), 1)), mode="complete")[0][:, 1:]
            if basis.size:
                C, z = basis.T @ covariance @ basis, rows @ basis
                total -= len(z) * np.linalg.slogdet(2 * np.pi * C)[1] / 2
                total -= np.sum(z.T * np.linalg.solve(C, z.T)) / 2
    return total / len(X)


def laplacian(weights):
    W = np.zeros((N, N))
    W[PAIRS] = weights
    return laplacian_of(W + W.T)


def direct_minimum(objective, start, bounds):
    """Over the model's parameters, and then the mean."""
    start = np.r_[start, np.nanmean(BY_VALUE, axis=0)]
    options = {"ftol": 1e-11, "gtol": 1e-6}
    return minimize(objective, start, bounds=bounds + [(None, None)] * N, options=options)


@pytest.mark.slow
def test_em_reaches_the_maximum_of_the_observed_likelihood():
    alpha = 0.02

    def objective(v):
        L = laplacian(v[:-N])
        fit = log_likelihood(BY_VALUE, v[-N:], np.linalg.inv(L + 1), [np.arange(N)])
        return alpha * np.abs(L).sum() - 2 * fit

    best = direct_minimum(objective, np.full(10, 0.5), [(1e-9, None)] * 10)
    for learner in (LaplacianNewton, LaplacianADMM, LaplacianMM):
        model = learner(alpha, missing="em").fit(BY_VALUE)
        assert_valid(model, complete(N))
        assert objective(np.r_[-model.laplacian_[PAIRS], model.location_]) < best.fun + 1e-6
        assert relative_distance(model.laplacian_, laplacian(best.x[:-N])) < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_em_reaches_that_maximum_with_self_loops(kind):
    def objective(v):
        P = laplacian(v[:10]) + np.eye(N) * v[10:-N]
        if np.linalg.eigvalsh(P)[0] <= 1e-9:
            return 1e3
        penalty = 2 * v[:10].sum() + (P.trace() if kind == "lifted" else 0)
        return 0.02 * penalty - 2 * log_likelihood(BY_VALUE, v[-N:], np.linalg.inv(P))

    n_loops = 1 if kind == "lifted" else N
    bounds = [(0, None)] * 10 + [(None if kind == "generalized" else 0, None)] * n_loops
    best = direct_minimum(objective, np.full(10 + n_loops, 0.5), bounds)
    model = GeneralizedLaplacian(0.02, kind=kind, missing="em").fit(BY_VALUE)
    found = np.r_[-model.precision_[PAIRS], model.self_loops_[:n_loops], model.location_]
    assert objective(found) < best.fun + 1e-6
    np.testing.assert_allclose(found, best.x, atol=3e-3)


def test_under_the_concave_penalty_em_leaves_strong_edges_unshrunk():
    walk = with_gaps(np.random.default_rng(0).normal(size=(400, N)).cumsum(axis=1), 0.3)
    model = LaplacianNewton(0.1, penalty="mcp", missing="em").fit(walk)
    on_path = LaplacianNewton(connectivity=PATH, missing="em").fit(walk)
    assert model.adjacency_.nnz == 2 * (N - 1)
    assert relative_distance(model.laplacian_, on_path.laplacian_) < 1e-3


@pytest.mark.slow
def test_em_keeps_the_constraint_of_glene():
    plain = LaplacianNewton(missing="em").fit(X)
    free = LaplacianGLENE(epsilon=np.inf, missing="em").fit(X)
    assert relative_distance(free.laplacian_, plain.laplacian_) < 1e-3
    held = LaplacianGLENE(epsilon=free.distance_ / 2, missing="em").fit(X)
    assert held.distance_ == pytest.approx(free.distance_ / 2, rel=1e-3)
    assert held.score(X) < plain.score(X)


@each(LIKELIHOODS)
@pytest.mark.parametrize("missing", ["em", "pairwise"])
def test_a_gap_in_a_row_of_negligible_weight_changes_nothing(model, missing):
    one_more = np.vstack([FULL, [np.nan, 0, 0, 0, 0]])
    found = clone(model).set_params(missing=missing)
    found.fit(one_more, sample_weight=np.r_[np.ones(len(FULL)), 1e-9])
    expected = clone(model).fit(FULL)
    assert relative_distance(found.precision_, expected.precision_) < 2e-3
    np.testing.assert_allclose(found.location_, expected.location_, atol=1e-6)


@pytest.mark.parametrize("centred", [False, True])
def test_a_pairwise_weight_on_a_tree_is_one_over_the_variance_in_the_shared_rows(centred):
    model = LaplacianNewton(connectivity=PATH, missing="pairwise", assume_centered=centred).fit(X)
    steps = np.diff(X)
    variances = np.nanmean(steps**2, axis=0) if centred else np.nanvar(steps, axis=0)
    np.testing.assert_allclose(model.adjacency_.diagonal(1), 1 / variances)


@each([SmoothSignalGraph(0.3), LaplacianMM()])
def test_pairwise_variances_serve_as_a_precomputed_matrix_would(model):
    d = np.nanvar(X[:, :, None] - X[:, None, :], axis=0)
    expected = clone(model).set_params(covariance="precomputed").fit(10 - d / 2)
    found = clone(model).set_params(missing="pairwise").fit(X)
    np.testing.assert_allclose(found.laplacian_, expected.laplacian_, atol=1e-6)


@pytest.mark.parametrize("missing", ["em", "pairwise"])
def test_a_huge_signal_that_all_columns_share_has_no_effect(missing):
    shared = 1e7 * np.random.default_rng(0).normal(size=(len(X), 1))
    plain, found = (LaplacianNewton(missing=missing).fit(data) for data in (X, X + shared))
    assert relative_distance(found.laplacian_, plain.laplacian_) < 1e-3
    assert found.score(X + shared) == pytest.approx(plain.score(X), abs=1e-4)


def test_near_duplicates_with_gaps_get_the_weight_of_their_exact_difference():
    data = np.c_[X[:, :2], X[:, 1] + 3e-8 * X[:, 2] + 100]
    shared = data[~np.isnan(data[:, 2]), 1:]
    variance = np.var(np.vectorize(Fraction, otypes=[object])(shared) @ [1, -1])
    with pytest.warns(UserWarning, match="is a copy"):
        model = LaplacianNewton(connectivity=PATH[:3, :3]).fit(data)
    assert model.adjacency_[1, 2] == pytest.approx(1 / float(variance), rel=1e-9)
    with (
        pytest.raises(ValueError, match=r"columns 1 and 2 apart.*pairwise"),
        pytest.warns(UserWarning, match="is a copy"),
    ):
        model.set_params(missing="em").fit(data)


@each([LaplacianNewton(), *(GeneralizedLaplacian(kind=kind) for kind in KINDS)])
@pytest.mark.parametrize("missing", ["em", "pairwise"])
def test_duplicates_with_gaps_of_their_own_are_named(model, missing):
    data = with_gaps(np.c_[FULL, FULL[:, 2] + 7], 0.2)
    with pytest.raises(ValueError, match="columns 2 and 5 are duplicates"):
        clone(model).set_params(missing=missing).fit(data)


def test_auto_turns_to_pairwise_moments_where_the_likelihood_has_no_maximum():
    """Two values lie on a line with those of any other column."""
    data = np.array([[0, 0], [1, 2], [3, 0], [2, 0.0]])
    data[2:, 1] = np.nan
    with pytest.raises(ValueError, match="share too few rows"):
        GeneralizedLaplacian(missing="em").fit(data)
    expected = GeneralizedLaplacian(missing="pairwise").fit(data).precision_
    np.testing.assert_array_equal(GeneralizedLaplacian().fit(data).precision_, expected)


def test_only_allowed_pairs_need_to_have_been_seen_together():
    frame = pd.DataFrame(FULL, columns=list("abcde"))
    frame.loc[:39, "a"] = frame.loc[40:, "e"] = np.nan
    unseen = r"columns 0 \('a'\) and 4 \('e'\) never have a value in the same row"
    for learner in (LaplacianNewton, GeneralizedLaplacian, SmoothSignalGraph):
        learner(connectivity=PATH, missing="pairwise").fit(frame)
        with pytest.raises(ValueError, match=unseen):
            learner(missing="pairwise").fit(frame)
    for learner in (LaplacianNewton, GeneralizedLaplacian):
        learner(connectivity=PATH, missing="em").fit(frame)
        with pytest.warns(UserWarning, match=unseen):
            learner(missing="em").fit(frame)
    with pytest.raises(ValueError, match=f"{unseen}. The eigenvectors"):
        LaplacianGLENE(connectivity=PATH, missing="pairwise").fit(frame)
    frame.loc[0, "a"] = 0.0
    with pytest.raises(ValueError, match="in only one row"):
        LaplacianNewton(missing="pairwise").fit(frame)


# Two components that interleave, and a node alone. Many rows have no value in one of them.
PARTS = [np.array([0, 2, 4]), np.array([1, 3]), np.array([5])]
SPLIT = np.equal.outer(*2 * [[0, 1, 0, 1, 0, 2]])
SPARSE = with_gaps(np.c_[FULL, FULL[::-1, 0]], 0.45)
SPARSE = SPARSE[~np.isnan(SPARSE).all(axis=1)]


def test_em_fits_each_component_as_if_it_were_alone():
    whole = LaplacianNewton(connectivity=SPLIT, missing="em").fit(SPARSE)
    for nodes in PARTS[:2]:
        assert np.isnan(SPARSE[:, nodes]).all(axis=1).any()
        alone = LaplacianNewton(missing="em").fit(SPARSE[:, nodes])
        assert relative_distance(whole.laplacian_[np.ix_(nodes, nodes)], alone.laplacian_) < 1e-3
    assert whole.location_[5] == pytest.approx(np.nanmean(SPARSE[:, 5]))


def test_a_singular_model_conditions_on_the_values_of_a_row():
    model = LaplacianNewton(connectivity=SPLIT).fit(SPARSE)
    L, centred = model.laplacian_, SPARSE - model.location_
    expected = log_likelihood(SPARSE, model.location_, np.linalg.pinv(L, hermitian=True), PARTS)
    assert model.score(SPARSE) == pytest.approx(expected)
    assert model.score(np.vstack([SPARSE, np.full(6, np.nan)])) == pytest.approx(expected)

    def smoothest(row):
        """Of the equally smooth ways to fill a row, the one nearest the mean."""
        gaps, filled = np.isnan(row), np.nan_to_num(row)
        filled[gaps] = -np.linalg.pinv(L[np.ix_(gaps, gaps)], 1e-10) @ L[gaps] @ filled
        return filled

    filled = np.array([smoothest(row) for row in centred])
    np.testing.assert_allclose(model.mahalanobis(SPARSE), np.sum(filled @ L * filled, 1), atol=1e-9)
    whitened = model.transform(filled + model.location_)
    np.testing.assert_allclose(model.transform(SPARSE), whitened, atol=1e-9)
    means = [
        [smoothest(np.where(np.arange(6) == j, np.nan, z))[j] for j in range(6)] for z in centred
    ]
    np.testing.assert_allclose(model.predict(SPARSE), model.location_ + means, atol=1e-9)


def test_a_generalised_laplacian_scores_the_values_of_a_row():
    model = GeneralizedLaplacian().fit(X)
    row = X[np.isnan(X).sum(axis=1) == 2][0]
    seen = ~np.isnan(row)
    density = multivariate_normal(model.location_[seen], model.covariance_[np.ix_(seen, seen)])
    assert model.score([row]) == pytest.approx(density.logpdf(row[seen]))


@each(ALL)
def test_empty_rows_are_ignored_and_gaps_can_be_refused(model):
    padded = np.insert(FULL, [0, 7], np.nan, axis=0)
    found, expected = clone(model).fit(padded), clone(model).fit(FULL)
    np.testing.assert_array_equal(found.laplacian_, expected.laplacian_)
    with pytest.raises(ValueError, match="X contains NaN"):
        clone(model).set_params(missing="raise").fit(X)


def test_a_smooth_graph_has_no_em():
    with pytest.raises(ValueError, match="needs a likelihood"):
        SmoothSignalGraph(missing="em").fit(FULL)
