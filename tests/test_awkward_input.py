"""Every estimator that takes a graph, on the graphs that break things; and under a memory cap."""

import subprocess
import sys

import networkx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import is_classifier

import sklearn_graphopt as go

TAKERS = [n for n in go.__all__ if {"affinity", "connectivity"} & {*getattr(go, n)().get_params()}]
each_taker = pytest.mark.parametrize("name", TAKERS)
pytestmark = pytest.mark.filterwarnings("ignore:.*(unreachable|no edge to a fitted row)")

RNG = np.random.default_rng(0)
X = RNG.normal(size=(12, 6)) + RNG.normal(size=(12, 1))
# Two triangles, and a bridge between nodes 2 and 3.
GRAPH = np.zeros((6, 6))
GRAPH[[0, 0, 1, 3, 3, 4, 2], [1, 2, 2, 4, 5, 5, 3]] = 5, 4, 6, 3, 4, 3, 1
GRAPH += GRAPH.T
APART = np.where(GRAPH == 1, 0, GRAPH)


def result(name, graph, data=X, **options):
    """The answer on a graph, with the nodes along its last axis."""
    model = getattr(go, name)(**options)
    n = len(graph) if isinstance(graph, list | networkx.Graph) else graph.shape[0]
    if hasattr(model, "affinity"):
        model.set_params(affinity="precomputed")
        if is_classifier(model):
            seeds = np.full(n, -1)
            seeds[-1:], seeds[:1] = 1, 0
            return model.fit(graph, seeds).transduction_
        if name == "AdaptiveTVBalancedCut":
            model.set_params(random_state=0, n_init=2, n_clusters=min(max(n, 1), 2))
        return model.fit(graph).labels_
    model.set_params(connectivity=graph)
    if hasattr(go.laplacian, name):
        return model.fit(data[:, :n]).adjacency_.toarray()
    method = model.fit_predict if name.endswith("MRF") else model.fit_transform
    return method(data[:3, :n])


def solo(name, data):
    """The answer of a signal estimator for nodes that have no edge."""
    if name.endswith("MRF"):
        return data < 0
    if name == "LogSupermodularInference":
        return 1 / (1 + np.exp(data))
    return data if name == "TotalVariationDenoiser" else -data


@each_taker
def test_every_form_of_a_graph_gives_the_same_result(name):
    entries = sparse.coo_array(GRAPH)
    rows, columns = np.r_[entries.row, entries.row, 0, 5], np.r_[entries.col, entries.col, 5, 0]
    halves = np.r_[entries.data / 2, entries.data / 2, 0, 0]  # with duplicates and stored zeros
    wide = sparse.csr_array(GRAPH)
    wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
    untidy = sparse.coo_array((halves, (rows, columns)))
    expected = result(name, GRAPH)
    for graph in (
        GRAPH.tolist(),
        GRAPH.astype(np.uint16),
        np.asfortranarray(GRAPH, np.float32),
        GRAPH + 7 * np.eye(6),
        pd.DataFrame(GRAPH).astype("Int64"),
        networkx.from_numpy_array(GRAPH),
        wide,
        untidy,
        sparse.csr_matrix(GRAPH),
        *(entries.asformat(form) for form in ("csc", "bsr", "lil", "dok", "dia")),
    ):
        assert_allclose(result(name, graph), expected, rtol=1e-9, atol=1e-12)
    assert untidy.nnz == len(halves)


@each_taker
@pytest.mark.parametrize("n", [1, 6])
def test_without_edges_each_node_is_on_its_own(name, n):
    found = result(name, sparse.csr_array((n, n)))
    if hasattr(go.laplacian, name):
        assert found.shape == (n, n)
        assert not found.any()
    elif name.endswith("Segmenter"):
        assert found.tolist() == [0, -1, -1, -1, -1, 1][:n]
    elif hasattr(go.cluster, name):
        assert sorted(np.bincount(found)) == ([0, n] if "Densest" in name else [[1], [3, 3]][n > 1])
    else:
        assert_allclose(found, solo(name, X[:3, :n]), atol=1e-12)


@each_taker
def test_a_graph_without_nodes_is_refused(name):
    with pytest.raises(ValueError, match=r"0 (sample|feature)"):
        result(name, np.zeros((0, 0)))


@each_taker
def test_components_are_solved_apart(name):
    # By default its one alpha is chosen for the mean degree of the whole graph.
    options = {"alpha": 1.0} if name == "SmoothSignalGraph" else {}
    found = result(name, APART, **options)
    if name == "DensestSubgraph":
        assert found.tolist() == [1, 1, 1, 0, 0, 0]
    elif found.ndim == 1:
        assert found.tolist() == [0, 0, 0, 1, 1, 1]
    else:
        alone = result(name, APART[3:, 3:], X[:, 3:], **options)
        assert_allclose(found[-3:, 3:], alone, rtol=0.02, atol=1e-3)


@each_taker
def test_an_asymmetric_graph_is_mirrored_with_a_warning(name):
    with pytest.warns(UserWarning, match="not symmetric"):
        assert_allclose(result(name, np.triu(GRAPH)), result(name, GRAPH))


@each_taker
@pytest.mark.parametrize("weight", [-1.0, np.nan, np.inf])
def test_a_bad_weight_is_refused_by_its_edge(name, weight):
    with pytest.raises(ValueError, match=r"edge \(2, 3\)"):
        result(name, np.where(GRAPH == 1, weight, GRAPH))


@each_taker
@pytest.mark.parametrize("factor", [1e-80, 1e80])
def test_the_units_of_the_weights_do_not_matter(name, factor):
    weighed = "alpha" in getattr(go, name)().get_params() and not hasattr(go.laplacian, name)
    options = [{"alpha": 0.1 / unit} if weighed else {} for unit in (factor, 1)]
    found = result(name, factor * GRAPH, **options[0])
    assert_allclose(found, result(name, GRAPH, **options[1]), atol=1e-5)


@pytest.mark.parametrize("name", [n for n in TAKERS if not hasattr(go.laplacian, n)])
@pytest.mark.parametrize("edge", [(1, 2), (2, 3)], ids=["within a triangle", "the bridge"])
def test_a_huge_weight_ties_its_ends_and_drowns_nothing(name, edge):
    def tied(weight):
        return result(name, np.where(GRAPH[edge] == GRAPH, weight, GRAPH / 10))

    found = tied(1e60)
    assert_allclose(found[..., edge[0]], found[..., edge[1]], atol=1e-5)
    assert_allclose(found, tied(1e3), atol=1e-5)


CAPPED = """
import resource
import numpy as np
import sklearn_graphopt as go
from scipy import sparse

used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**31, used + 2**31))
rng = np.random.default_rng(0)
wide, tall = rng.normal(size=(6, 100_000)), rng.normal(size=(100_000, 2))
options = {"ISEE": {"sparse_output": False}, "EdgeThreshold": {"similarity": "kendall"}}
for name in go.__all__:
    model, X = getattr(go, name)(**options.get(name, {})), wide
    if hasattr(model, "affinity"):
        model, X = model.set_params(affinity="rbf"), tall
    elif hasattr(model, "shape") or name == "NeighborhoodSelection":
        X = sparse.csr_array((100_000, 100_000))
    try:
        model.fit(X, np.arange(X.shape[0]) % 2)
    except ValueError as error:
        print(name, error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="sets a cap on the address space")
def test_under_a_memory_cap_every_estimator_refuses_what_cannot_fit():
    run = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    lines = run.stdout.splitlines()
    assert [line.split()[0] for line in lines if "GB of memory" in line] == go.__all__
