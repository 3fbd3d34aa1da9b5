import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import precision_recall_fscore_support

from sklearn_graphopt.metrics import balanced_cut, cut_weight, edge_recovery


@pytest.mark.parametrize("seed", range(3))
def test_edge_recovery_is_the_classification_of_pairs(seed):
    rng = np.random.default_rng(seed)
    true, found = rng.normal(size=(2, 12, 12)) * (rng.random((2, 12, 12)) < 0.2)
    pairs = [((M != 0) | (M.T != 0))[np.triu_indices(12, 1)] for M in (true, found)]
    expected = precision_recall_fscore_support(*pairs, average="binary")[:3]
    assert edge_recovery(true, sparse.coo_array(found)) == pytest.approx(expected)


def test_empty_graphs():
    assert edge_recovery(np.eye(3), np.eye(3)) == (1, 1, 1)
    assert edge_recovery(np.ones((3, 3)), np.eye(3)) == (1, 0, 0)
    assert balanced_cut(np.ones((3, 3)), [0, 0, 0]) == 0


def test_cuts_agree_with_networkx():
    club = nx.karate_club_graph()
    labels = [club.nodes[node]["club"] for node in club]
    side = {node for node in club if labels[node] == "Officer"}
    assert cut_weight(club, labels) == nx.cut_size(club, side, weight="weight")
    assert balanced_cut(club, labels) == pytest.approx(
        nx.edge_expansion(club, side, weight="weight")
    )
    conductance = nx.conductance(club, side, weight="weight")
    assert balanced_cut(club, labels, balance="normalized") == pytest.approx(conductance)
    assert balanced_cut(nx.cycle_graph(9), np.arange(9) // 3) == pytest.approx(3 * 2 / 3)


def test_mismatched_sizes_are_refused():
    with pytest.raises(ValueError, match="3 nodes"):
        edge_recovery(np.eye(3), np.eye(4))
    with pytest.raises(ValueError, match="3 nodes"):
        cut_weight(np.eye(3), [0, 1])
