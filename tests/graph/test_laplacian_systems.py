import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import spsolve
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt.graph import grid_graph, knn_graph, solve_laplacian
from sklearn_graphopt.graph._solvers._linear import _auto

SOLVERS = pytest.mark.parametrize("solver", ["auto", "direct", "iterative"])


@SOLVERS
@pytest.mark.parametrize("seed", range(15))
def test_agrees_with_the_pseudo_inverse_on_disconnected_graphs(seed, solver):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 200)
    graph = np.triu(rng.random((n, n)) * (rng.random((n, n)) < rng.uniform(0.5, 8) / n), 1)
    graph += graph.T
    shift, b = rng.random(n) * (rng.random(n) < 0.1), rng.normal(size=(n, seed + 1))
    expected = np.linalg.pinv(laplacian(graph) + np.diag(shift), 1e-12, hermitian=True) @ b
    found = solve_laplacian(graph, b, shift=shift, solver=solver)
    assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


@SOLVERS
@pytest.mark.parametrize("kind", ["picture", "volume", "neighbours", "complete", "star"])
def test_agrees_with_superlu(kind, solver):
    rng = np.random.default_rng(0)
    graph = {
        "picture": lambda: grid_graph(rng.random((90, 70)), beta=3, grid_neighbors=8),
        "volume": lambda: grid_graph(rng.random((14, 15, 16)), beta=3),
        "neighbours": lambda: knn_graph(rng.normal(size=(900, 10)), 5),
        "complete": lambda: sparse.csr_array(1 - np.eye(260)),
        "star": lambda: sparse.csr_array(
            np.add.outer(*2 * [np.arange(300) == 7]) & ~np.eye(300, dtype=bool)
        ),
    }[kind]().astype(float)
    b = rng.normal(size=graph.shape[0])
    expected = spsolve(sparse.csc_matrix(laplacian(graph) + 1e-3 * sparse.eye(len(b))), b)
    found = solve_laplacian(graph, b, shift=1e-3, solver=solver)
    assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_elimination_is_exact_over_forty_decades_of_weights(unit):
    # A chain is resistors in series. A Cholesky factor would lose the weak ones.
    weights = 10 ** np.random.default_rng(0).uniform(-40, 0, 500)
    graph = sparse.diags([unit * weights] * 2, [1, -1])
    shift, b = unit * (np.arange(501) == 0), unit * (np.arange(501) == 500)
    expected = 1 + np.r_[0, np.cumsum(1 / weights)]
    assert_allclose(solve_laplacian(graph, b, shift=shift), expected, rtol=1e-12)


def test_an_empty_graph_has_an_empty_solution():
    assert solve_laplacian(np.zeros((0, 0)), np.zeros(0)).shape == (0,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"b": [1, 2, 3]}, "each of the 2 nodes"),
        ({"b": [1, np.nan]}, "NaN"),
        ({"shift": -1}, "shift"),
    ],
)
def test_a_bad_system_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        solve_laplacian(1 - np.eye(2), **{"b": [1, -1]} | options)


@SOLVERS
@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_each_right_hand_side_may_have_its_own_units(unit, solver):
    rng = np.random.default_rng(0)
    graph, b = knn_graph(rng.normal(size=(50, 3))), rng.normal(size=(50, 2))
    expected = np.linalg.solve(laplacian(graph).toarray() + np.eye(50), b)
    found = solve_laplacian(graph, b * [unit, 1], shift=1, solver=solver)
    assert_allclose(found / [unit, 1], expected, atol=1e-7)


def test_conjugate_gradients_hand_over_to_elimination_unless_told_not_to(monkeypatch):
    monkeypatch.setattr(_auto, "_break_even_flops", lambda problem: -1.0)
    rng = np.random.default_rng(0)
    graph, b = knn_graph(rng.normal(size=(50, 3))), rng.normal(size=50)
    expected = solve_laplacian(graph, b, shift=1, solver="direct")
    assert (solve_laplacian(graph, b, shift=1, tol=1e-20) == expected).all()
    with pytest.warns(ConvergenceWarning, match="Conjugate gradients did not converge"):
        found = solve_laplacian(graph, b, shift=1, tol=1e-20, handover=False)
    assert_allclose(found, expected, atol=1e-12)
