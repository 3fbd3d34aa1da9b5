"""The graphs of the clustering benchmarks, and measures computed without the package."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from sklearn.decomposition import PCA
from sklearn.metrics.cluster import contingency_matrix

from benchmarks._pictures import digits
from sklearn_graphopt.graph import knn_graph


def two_moons(seed: int) -> tuple[sparse.csr_array, Any]:
    """Buhler and Hein's 2,000 points in 100 dimensions, with 5 neighbours."""
    rng = np.random.default_rng(seed)
    t, y = rng.uniform(0, np.pi, 2000), np.arange(2000) // 1000
    X = rng.normal(scale=0.02**0.5, size=(2000, 100))
    X[:, 0] += y + np.cos(t)
    X[:, 1] += np.where(y, 0.5 - np.sin(t), np.sin(t))
    return knn_graph(X, 5), y


def digit_graph(data: Path | None, name: str, k: int = 10, **options: Any) -> tuple[Any, Any]:
    X, y = digits(data, name)
    return knn_graph(PCA(50, random_state=0).fit_transform(X), k, **options), y


def read_metis(path: Path) -> sparse.csr_array:
    header, *lines = (line for line in path.read_text().split("\n") if not line.startswith("%"))
    rows = [np.array(line.split(), dtype=np.int32) - 1 for line in lines[: int(header.split()[0])]]
    indptr = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    return sparse.csr_array((np.ones(indptr[-1]), np.concatenate(rows), indptr))


def cut_value(graph: Any, labels: Any) -> float:
    """Cut over the smaller side; for more than two clusters, summed over them."""
    sides = [labels == k for k in np.unique(labels)]
    terms = [side @ graph @ ~side / min(side.sum(), (~side).sum()) for side in sides]
    return float(terms[0] if len(terms) == 2 else sum(terms))


def errors(y: Any, labels: Any) -> tuple[float, float]:
    """In per cent: one minus the purity, and the error under the best one-to-one matching."""
    table = contingency_matrix(y, labels)
    matched = table[linear_sum_assignment(-table)].sum()
    return 100 * (1 - table.max(axis=0).sum() / len(y)), 100 * (1 - matched / len(y))
