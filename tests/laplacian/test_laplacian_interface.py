"""Topologies, the Gaussian model, the forms of input, and the errors."""

import inspect
import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from laplacian_cases import (
    assert_valid,
    awkward_on_purpose,
    covariance_of,
    random_laplacian,
    signals,
)
from sklearn_graphopt import (
    GeneralizedLaplacian,
    LaplacianADMM,
    LaplacianGLENE,
    LaplacianMM,
    LaplacianNewton,
    SmoothSignalGraph,
    TotalVariationDenoiser,
)
from sklearn_graphopt._utils import _memory

SINGULAR = [LaplacianNewton(), LaplacianADMM(), LaplacianMM(), LaplacianGLENE()]
SMOOTH = [SmoothSignalGraph(), SmoothSignalGraph(model="frobenius")]
ALL = [*SINGULAR, *SMOOTH, GeneralizedLaplacian()]
TRUTH = random_laplacian(0, 10, 20)
ALLOWED = TRUTH < 0
X = signals(0, TRUTH, 60) + np.random.default_rng(0).normal(size=(60, 1)) + np.arange(10)
FRAME = pd.DataFrame(X, columns=list("abcdefghij"))
# Two components that interleave, and node 9 alone.
PARTS = [np.array([0, 2, 4, 6, 8]), np.array([1, 3, 5, 7])]
SPLIT = np.equal.outer(*2 * [np.r_[np.arange(9) % 2, 2]]) & ~np.eye(10, dtype=bool)


def each(models):
    return pytest.mark.parametrize("model", models, ids=repr)


def fit(model, data=X, **options):
    return clone(model).set_params(**options).fit(data)


@each(
    [
        *SINGULAR,
        *(clone(m).set_params(alpha=1) for m in SMOOTH),
        LaplacianNewton(0.02, penalty="mcp"),
    ]
)
def test_a_disconnected_topology_is_solved_per_component(model):
    whole = fit(model, connectivity=SPLIT, tol=1e-8)
    assert_valid(whole, SPLIT)
    for nodes in PARTS:
        alone = fit(model, X[:, nodes], tol=1e-8).laplacian_
        np.testing.assert_allclose(whole.laplacian_[np.ix_(nodes, nodes)], alone, atol=1e-3)


@each(SINGULAR)
@pytest.mark.parametrize("allowed", [ALLOWED, SPLIT], ids=["connected", "split"])
def test_the_model_is_the_degenerate_gaussian(model, allowed):
    model, test = fit(model, X[:40], connectivity=allowed), X[40:]
    L, centred = model.laplacian_, X[40:] - X[:40].mean(axis=0)
    covariance = np.linalg.pinv(L, rcond=1e-10, hermitian=True)
    np.testing.assert_allclose(model.covariance_, covariance, atol=1e-10)
    density = multivariate_normal(cov=covariance, allow_singular=True)
    assert model.score(test) == pytest.approx(density.logpdf(centred @ covariance @ L).mean())
    whitened = model.transform(test)
    np.testing.assert_allclose(whitened @ whitened.T, centred @ L @ centred.T, atol=1e-9)
    np.testing.assert_allclose(whitened @ covariance @ L, whitened, atol=1e-9)
    # A conditional mean is where the density's slope in that one variable vanishes.
    residual = test - model.predict(test)
    np.testing.assert_allclose(residual * L.diagonal(), centred @ L, atol=1e-10)
    scale = np.sqrt(np.outer(L.diagonal(), L.diagonal()))
    np.testing.assert_allclose(model.partial_correlation_[allowed] * scale[allowed], -L[allowed])


def test_a_node_without_edges_is_predicted_by_its_mean():
    model = LaplacianNewton(connectivity=SPLIT).fit(X)
    np.testing.assert_allclose(model.predict(X)[:, 9], X[:, 9].mean())


@each([*SINGULAR, *SMOOTH])
def test_no_allowed_edge_and_one_node_give_the_empty_graph(model):
    for empty in (fit(model, connectivity=np.eye(10)), fit(model, X[:, :1])):
        assert not empty.laplacian_.any()
        assert empty.adjacency_.nnz == empty.dual_gap_ == 0


@each(ALL)
def test_every_form_of_the_input_gives_the_same_graph_and_stays_unchanged(model):
    expected = fit(model, connectivity=ALLOWED).laplacian_
    rows, columns = np.nonzero(ALLOWED)
    stored_zero = np.argwhere(TRUTH == 0)[0]
    entries = np.r_[rows, rows, 0, stored_zero[0]], np.r_[columns, columns, 0, stored_zero[1]]
    messy = sparse.coo_array((np.r_[np.ones(2 * len(rows) + 1), 0], entries))
    for graph in (ALLOWED.tolist(), np.abs(TRUTH), sparse.csc_matrix(ALLOWED), messy):
        np.testing.assert_array_equal(fit(model, connectivity=graph).laplacian_, expected)
    frozen, S = np.asfortranarray(X), covariance_of(X)
    frozen.flags.writeable = S.flags.writeable = False
    for data, options in [
        (frozen, {}),
        (FRAME, {}),
        (sparse.csr_array(X), {}),
        (X - X.mean(axis=0), {"assume_centered": True}),
        (S, {"covariance": "precomputed"}),
    ]:
        found = fit(model, data, connectivity=ALLOWED, **options).laplacian_
        np.testing.assert_allclose(found, expected, atol=1e-4)


@each(ALL)
def test_a_learner_serves_as_the_graph_of_a_denoiser(model):
    denoised = TotalVariationDenoiser(alpha=1e6, connectivity=model).fit(X).transform(X[:3])
    labels = connected_components(fit(model).adjacency_)[1]
    same = np.equal.outer(labels, labels)
    np.testing.assert_allclose(denoised, X[:3] @ same / same.sum(axis=0))


def test_assume_centered_uses_the_second_moments():
    model = LaplacianNewton(assume_centered=True).fit(X)
    expected = LaplacianNewton(covariance="precomputed").fit(X.T @ X / len(X))
    np.testing.assert_allclose(model.laplacian_, expected.laplacian_, atol=1e-8)
    assert not model.location_.any()


def test_a_topology_is_refused_if_its_labels_are_the_columns_in_another_order():
    graph = pd.DataFrame(ALLOWED, FRAME.columns, FRAME.columns)
    LaplacianNewton(connectivity=graph).fit(FRAME)
    with pytest.raises(ValueError, match="another order"):
        LaplacianNewton(connectivity=graph.iloc[::-1, ::-1]).fit(FRAME)
    renamed = graph.iloc[::-1, ::-1].rename(index={"a": "A"}, columns={"a": "A"})
    with pytest.raises(ValueError, match="another order"):
        LaplacianNewton(connectivity=renamed).fit(FRAME)


@pytest.mark.parametrize("data", [X, FRAME])
def test_a_networkx_topology_must_list_its_nodes_in_order(data):
    networkx = pytest.importorskip("networkx")
    model = LaplacianNewton(connectivity=networkx.from_numpy_array(ALLOWED)).fit(data)
    assert_valid(model, ALLOWED)
    with pytest.raises(ValueError, match="another order"):
        LaplacianNewton(connectivity=networkx.path_graph([1, 0, *range(2, 10)])).fit(data)


@each([*SINGULAR, *(GeneralizedLaplacian(kind=k) for k in ("diagonally_dominant", "lifted"))])
@pytest.mark.parametrize("shift", [0, 1000.1])
@pytest.mark.parametrize("original", "abcdefghi")
def test_duplicate_columns_are_named(model, shift, original):
    data = FRAME.assign(j=FRAME[original] + shift)
    with pytest.raises(ValueError, match=rf"columns \d \('{original}'\) and 9 \('j'\) are dupl"):
        fit(model, data)


@pytest.mark.parametrize("covariance", [None, "precomputed"])
@pytest.mark.parametrize(("noise", "alpha"), [(3e-7, 0), (3e-8, 1e-18)])
@awkward_on_purpose
def test_near_duplicates_get_the_weight_of_their_exact_difference(noise, alpha, covariance):
    data = np.c_[X[:, 0], X[:, 1], X[:, 1] + noise * (X[:, 2] - X[:, 3]) + 100]
    exactly = np.vectorize(Fraction, otypes=[object])
    if covariance:
        data = covariance_of(data)
        variance = exactly(data[1:, 1:]) @ [1, -1] @ [1, -1]
    else:
        variance = np.var(exactly(data[:, 1:]) @ [1, -1])
    path = np.eye(3, k=1) + np.eye(3, k=-1)
    model = LaplacianNewton(alpha, connectivity=path, covariance=covariance).fit(data)
    assert model.adjacency_[1, 2] == pytest.approx(1 / (float(variance) + 4 * alpha), rel=1e-9)


@pytest.mark.parametrize("kind", ["generalized", "diagonally_dominant", "lifted"])
@awkward_on_purpose
def test_a_precision_that_rounding_blurs_is_not_called_optimal(kind):
    data = np.c_[X[:, :2], X[:, 1] + 3e-7 * X[:, 2]]
    with pytest.warns(ConvergenceWarning, match="Rounding errors"):
        assert GeneralizedLaplacian(kind=kind).fit(data).dual_gap_ > 1e-4


@awkward_on_purpose
def test_the_cures_for_duplicate_columns_work():
    data = X[:, [0, 0, 1]]
    with pytest.raises(ValueError, match=r"columns 0 and 1 are duplicates.*positive alpha"):
        LaplacianNewton(covariance="precomputed").fit(covariance_of(data))
    with pytest.raises(ValueError, match="no alpha helps"):
        LaplacianNewton(0.1, penalty="mcp").fit(data)
    path = block_diag([[0, 1], [1, 0]], 0)
    assert LaplacianNewton(0.1, connectivity=path).fit(data).adjacency_[0, 1] == pytest.approx(2.5)
    assert LaplacianNewton(connectivity=1 - path).fit(data).adjacency_.nnz == 4


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (LaplacianNewton(-1), X, "alpha == -1"),
        (LaplacianNewton(penalty="scad"), X, "penalty must be one of"),
        (LaplacianNewton(gamma=0), X, "gamma == 0"),
        (LaplacianNewton(tol=0), X, "tol == 0"),
        (LaplacianNewton(), X.T[:1], "1 sample"),
        (LaplacianNewton(), X * 1e170, "too large or too small"),
        (LaplacianNewton(), X * 1e-170, "too large or too small"),
        (LaplacianNewton(), X * np.logspace(-60, 60, 10), "Standardise"),
        (LaplacianNewton(connectivity=ALLOWED), X.T, "transpose X"),
        (LaplacianNewton(connectivity=TRUTH), X, "Negative values"),
        (LaplacianNewton(covariance="precomputed"), X, "must be square"),
        (LaplacianNewton(covariance="precomputed"), -np.eye(3), "is negative"),
        (LaplacianMM(covariance="precomputed"), [[1, 2], [2, 1]], "not positive semidefinite"),
        (SmoothSignalGraph(covariance="precomputed"), 1 - np.eye(3), "not positive semidefinite"),
        (LaplacianADMM(newton_after=-1), X, "newton_after == -1"),
        (LaplacianGLENE(epsilon=0), X, "epsilon == 0"),
        (LaplacianGLENE(epsilon=1e-200), X, "epsilon is too small"),
        (LaplacianGLENE(n_eigenvectors=11), X, "only 10 feature"),
        (GeneralizedLaplacian(kind="other"), X, "kind must be one of"),
        (SmoothSignalGraph(0), X, "alpha == 0"),
        (SmoothSignalGraph(model="other"), X, "model must be one of"),
    ],
)
def test_bad_input_is_explained(model, data, message):
    with pytest.raises(ValueError, match=message):
        model.fit(data)


@each(ALL)
def test_a_problem_beyond_the_memory_is_refused_at_once(model, monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 1e9)
    with pytest.raises(ValueError, match=r"50,000 nodes needs about [\d,.]+ GB"):
        fit(model, np.eye(3, 50_000))


@each(ALL)
def test_the_docstring_covers_every_parameter_and_attribute(model):
    documented = re.findall(r"^(\w+) : ", inspect.getdoc(model), flags=re.MULTILINE)
    parameters = list(inspect.signature(type(model)).parameters)
    assert documented[: len(parameters)] == parameters
    fitted = {name for name in vars(fit(model, FRAME)) if re.fullmatch(r"[a-z]\w*_", name)}
    assert fitted == set(documented[len(parameters) :]) - {"partial_correlation_"}
