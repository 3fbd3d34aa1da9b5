"""The estimators whose rows are modular terms."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit, logsumexp

from set_function_cases import all_sets, random_function
from sklearn_graphopt import (
    LogSupermodularInference,
    MinNormPoint,
    SubmodularDecomposition,
    TotalVariationDenoiser,
)
from sklearn_graphopt.graph import knn_graph
from sklearn_graphopt.submodular import Modular

ESTIMATORS = [MinNormPoint, SubmodularDecomposition, LogSupermodularInference]
SIGNALS = np.random.default_rng(0).normal(size=(3, 60))
GRAPHS = [{}, {"shape": (6, 10)}, {"shape": (3, 4, 5)}, {"connectivity": knn_graph(SIGNALS.T, 4)}]


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("alpha", [0, 0.2, 1, 1e9])
def test_denoising_equals_the_total_variation_denoiser(graph, alpha):
    expected = TotalVariationDenoiser(alpha, **graph).fit_transform(SIGNALS)
    solvers = ("accelerated", "reflections", "alternating")
    for model in (MinNormPoint(), *(SubmodularDecomposition(solver=name) for name in solvers)):
        model.set_params(alpha=alpha, **graph)
        assert model.fit_transform(-SIGNALS) == pytest.approx(expected, abs=1e-7)
        assert 0 <= model.dual_gap_ < 1e-9
    marginals = LogSupermodularInference(alpha=alpha, **graph).fit_transform(-SIGNALS)
    assert marginals == pytest.approx(expit(expected))


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("shape", [None, 8])
@pytest.mark.parametrize("bare", [False, True])
def test_each_row_is_added_to_the_function_and_to_any_graph(estimator, shape, bare):
    (function, values), sets, X = random_function("mixed", 0), all_sets(8), SIGNALS[:, :8]
    chain = np.diff(sets).sum(axis=1) if shape else 0
    energies = 0.3 * (values + chain) + X @ sets.T
    model = estimator(function.__call__ if bare else function, alpha=0.3, shape=shape, n_jobs=2)
    assert (model.fit_predict(X) == sets[energies.argmin(axis=1)]).all()
    assert (model.predict(X) == sets[energies.argmin(axis=1)]).all()
    assert [result.lower_bound for result in model.solve(X)] == pytest.approx(energies.min(axis=1))
    if estimator is LogSupermodularInference:
        assert (model.score_samples(X) >= logsumexp(-energies, axis=1)).all()
    else:
        assert ((model.transform(X) > 0) == model.predict(X)).all()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_frames_keep_their_names_and_sparse_rows_equal_dense_ones(estimator):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(SIGNALS[:, :3], columns=list("abc"))
    output = estimator().set_output(transform="pandas").fit_transform(frame)
    assert list(output.columns) == list("abc")
    assert estimator().fit_transform(sparse.csr_array(frame)) == pytest.approx(output.to_numpy())


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (MinNormPoint(Modular([1, 2])), "2 elements, and X has 60"),
        (MinNormPoint(alpha=-1), "alpha"),
        (SubmodularDecomposition(solver="min_norm"), "solver"),
        (LogSupermodularInference(max_iter=0), "max_iter"),
    ],
)
def test_bad_parameters_are_refused(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(SIGNALS)
