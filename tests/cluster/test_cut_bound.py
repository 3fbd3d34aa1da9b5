"""The balanced cut's `lower_bound_`: its strength, and that it is computed only when asked for."""

import gzip
import inspect
import pickle
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import eigvalsh
from sklearn.base import clone
from sklearn.utils import estimator_html_repr

from sklearn_graphopt import AdaptiveTVBalancedCut
from sklearn_graphopt.cluster._solvers._cut_bound import _bound, _eigenpairs, _inertia, _ky_fan
from sklearn_graphopt.graph import grid_graph, image_to_samples, knn_graph, rbf_graph

X = np.random.default_rng(0).normal(size=(120, 3))
GRAPHS = {
    "neighbours": knn_graph(X, 5).toarray(),
    "two parts and a lone node": sparse.block_diag(
        [knn_graph(X[:70]), [[0]], knn_graph(X[70:])]
    ).toarray(),
    "repeated eigenvalues": nx.to_numpy_array(nx.hypercube_graph(6)),
    "complete": 1 - np.eye(30),
}


def quick(n_clusters=2, **options):
    options = {"affinity": "precomputed", "n_init": 1, "tol": 10, "random_state": 0} | options
    return AdaptiveTVBalancedCut(n_clusters, **options)


def spectral_bound(graph, n_clusters, balance="cheeger"):
    degree = graph.sum(axis=1)
    mass = np.where(degree > 0, degree, 1) if balance == "normalized" else np.ones(len(graph))
    total = eigvalsh(np.diag(degree) - graph, np.diag(mass))[:n_clusters].sum()
    return total / 2 if n_clusters == 2 else total


@pytest.fixture
def only_eigenvalues(monkeypatch):
    monkeypatch.setattr(_bound, "bound_by_routing", lambda graph, n_clusters: 0.0)


@pytest.mark.parametrize("max_dense_nodes", [0, 1000], ids=["iterative", "dense"])
@pytest.mark.parametrize("balance", ["cheeger", "normalized"])
@pytest.mark.parametrize("n_clusters", [2, 4, 9])
@pytest.mark.parametrize("name", GRAPHS)
def test_the_eigenvalues_prove_nearly_all_of_the_spectral_bound_and_no_more(
    name, n_clusters, balance, max_dense_nodes, monkeypatch, only_eigenvalues
):
    monkeypatch.setattr(_eigenpairs, "_MAX_DENSE_NODES", max_dense_nodes)
    expected = spectral_bound(GRAPHS[name], n_clusters, balance)
    bound = quick(n_clusters, balance=balance).fit(GRAPHS[name]).lower_bound_
    assert 0.999 * expected - 1e-12 <= bound <= expected + 1e-12


@pytest.mark.parametrize("n_clusters", [2, 4])
def test_an_eigenvalue_that_is_missed_does_not_raise_the_bound(
    n_clusters, monkeypatch, only_eigenvalues
):
    def without_the_second(graph, A, n_pairs):
        values, vectors = np.linalg.eigh(A.toarray())
        kept = np.delete(np.arange(n_pairs + 1), 1)
        return values[kept], vectors[:, kept]

    monkeypatch.setattr(_ky_fan, "estimate_eigenpairs", without_the_second)
    graph = GRAPHS["neighbours"]
    assert quick(n_clusters).fit(graph).lower_bound_ <= spectral_bound(graph, n_clusters)


@pytest.mark.parametrize("n_rounds", [0, 1, 2, 4])
def test_an_eigensolver_that_stops_early_does_not_raise_the_bound(
    n_rounds, monkeypatch, only_eigenvalues
):
    monkeypatch.setattr(_eigenpairs, "_MAX_DENSE_NODES", 0)
    monkeypatch.setattr(_eigenpairs, "_MAX_ROUNDS", n_rounds)
    bound, expected = (
        quick(4).fit(GRAPHS["neighbours"]).lower_bound_,
        spectral_bound(GRAPHS["neighbours"], 4),
    )
    assert (0.9 * expected if n_rounds == 4 else 0) <= bound <= expected


@pytest.mark.parametrize("obstacle", ["time", "memory", "a failed allocation"])
def test_without_a_factorisation_flows_prove_the_cut_of_a_ladder(obstacle, monkeypatch):
    def refuse(*arguments, **options):
        assert obstacle == "a failed allocation"
        raise MemoryError

    monkeypatch.setattr(_inertia, "splu", refuse)
    if obstacle == "time":
        monkeypatch.setattr(_inertia, "_MAX_FLOPS", 100)
    elif obstacle == "memory":
        monkeypatch.setattr(_inertia, "memory_limit", lambda: 1e4)
    assert 0.9 * 2 / 100 <= quick().fit(nx.ladder_graph(100)).lower_bound_ <= 2 / 100


def test_without_memory_even_for_flows_the_bound_is_zero(monkeypatch):
    monkeypatch.setattr(_bound, "memory_limit", lambda: 1e4)
    assert quick().fit(nx.ladder_graph(100)).lower_bound_ == 0


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
@pytest.mark.parametrize("weak", [1e-3, 1e-30])
def test_a_weak_bridge_is_proven_best_in_any_units(weak, unit):
    graph = np.kron(np.eye(2), 1 - np.eye(8))
    graph[0, 8] = graph[8, 0] = weak
    assert 0.9 < quick().fit(unit * graph).lower_bound_ / (unit * weak / 8) <= 1


def test_a_single_cluster_has_the_bound_zero():
    assert quick(1).fit(GRAPHS["complete"]).lower_bound_ == 0


@pytest.mark.parametrize("affinity", ["nearest_neighbors", "rbf", "grid"])
def test_the_bound_is_for_the_fitted_graph_whatever_changes_later(affinity):
    image = X[:, 0].reshape(10, 12)
    data, graph = {
        "nearest_neighbors": (X.copy(), knn_graph(X)),
        "rbf": (X.copy(), rbf_graph(X)),
        "grid": (image_to_samples(image)[0], grid_graph(image, grid_neighbors=8)),
    }[affinity]
    model = quick(3, affinity=affinity, neighbor_graph="plain", grid_neighbors=8).fit(data)
    model.set_params(n_clusters=5, balance="normalized", beta=9, affinity="precomputed")
    data[:] = 0
    assert model.lower_bound_ == pytest.approx(quick(3).fit(graph).lower_bound_, rel=1e-3)
    assert model.lower_bound_ > 0


def test_the_bound_is_computed_once_when_read_and_again_after_a_fit(monkeypatch):
    calls = []
    prove = _bound.bound_by_routing
    monkeypatch.setattr(_bound, "bound_by_routing", lambda *a: calls.append(a) or prove(*a))
    model = quick().fit(GRAPHS["complete"])
    for look in (repr, dir, inspect.getmembers, estimator_html_repr, clone, pickle.dumps):
        look(model)
    unread = pickle.loads(pickle.dumps(model))
    assert not calls
    assert not hasattr(clone(model), "lower_bound_")

    assert model.lower_bound_ == pytest.approx(15, rel=1e-3)
    assert pickle.loads(pickle.dumps(model)).lower_bound_ == model.lower_bound_
    assert len(calls) == 1
    assert unread.lower_bound_ == model.lower_bound_
    assert model.fit(2 * GRAPHS["complete"]).lower_bound_ == pytest.approx(30, rel=1e-3)
    with pytest.raises(AttributeError, match="no attribute 'upper_bound_'"):
        _ = model.upper_bound_


def test_a_model_of_format_1_gets_the_bound_if_it_kept_its_rows():
    path = Path(__file__).parents[1] / "stored" / "format_1.pickle.gz"
    cases = pickle.loads(gzip.decompress(path.read_bytes()))
    case = cases["AdaptiveTVBalancedCut"]
    model = pickle.loads(case["pickle"])
    assert 0.999 * spectral_bound(knn_graph(case["X"]).toarray(), 2) <= model.lower_bound_
    assert model.lower_bound_ <= model.cut_
    assert pickle.loads(cases["precomputed"]["pickle"]).lower_bound_ == 0

    # Format 1 did not record the balance of the fit, which `set_params` could change afterwards.
    altered = pickle.loads(case["pickle"]).set_params(balance="normalized")
    altered._upgrade_from_format_1()
    assert altered.lower_bound_ == 0


CAPPED = """
import resource
import numpy as np
from scipy import sparse
from sklearn_graphopt import AdaptiveTVBalancedCut

path = sparse.diags_array([np.ones(1999)] * 2, offsets=[1, -1])
model = AdaptiveTVBalancedCut(affinity="precomputed", init=np.arange(2000) < 1000, tol=10).fit(path)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**24, used + 2**24))
print(model.lower_bound_)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="sets a cap on the address space")
def test_with_no_room_for_the_work_space_of_blas_the_flows_still_answer():
    run = subprocess.run(
        [sys.executable, "-c", CAPPED], capture_output=True, text=True, timeout=120
    )
    assert run.returncode == 0, run.stderr
    assert 0.9 / 1000 < float(run.stdout) <= 1 / 1000
