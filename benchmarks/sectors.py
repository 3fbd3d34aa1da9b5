"""A learned graph of stocks, fed to the balanced cut and to the denoiser, against their sectors."""

from pathlib import Path
from typing import Any

import numpy as np
from sklearn.cluster import SpectralClustering
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score
from sklearn.preprocessing import scale

from benchmarks._cluster_data import errors
from benchmarks._gaussian_data import Floats, stock_returns
from benchmarks._harness import main, print_table
from sklearn_graphopt import AdaptiveTVBalancedCut, LaplacianNewton, TotalVariationDenoiser
from sklearn_graphopt.graph import knn_graph


def stocks(data: Path | None) -> tuple[Floats, Any]:
    if data is not None:
        return scale(stock_returns(data)), np.load(data / "sp500.npz")["sectors"]
    rng, sector = np.random.default_rng(0), np.arange(452) % 10
    factors = rng.normal(size=(1257, 11))
    return scale(factors[:, [10]] + factors[:, sector] + 2 * rng.normal(size=(1257, 452))), sector


def clusters(data: Path | None) -> None:
    X, sector = stocks(data)
    graphs = {
        "LaplacianNewton": LaplacianNewton().fit(X).adjacency_,
        "10 neighbours": knn_graph(X.T),
    }
    rows = []
    for name, graph in graphs.items():
        for Method in (AdaptiveTVBalancedCut, SpectralClustering):
            labels = Method(10, affinity="precomputed", random_state=0).fit_predict(graph)
            row = {"graph": name, "method": Method.__name__}
            row["purity, %"] = 100 - errors(sector, labels)[0]
            row["adjusted Rand"] = adjusted_rand_score(sector, labels)
            rows.append(row | {"mutual information": normalized_mutual_info_score(sector, labels)})
    print_table(rows)


def denoised_days(data: Path | None) -> None:
    """The graph is learned on all but the last 100 days, which are then denoised."""
    X, sector = stocks(data)
    graph, days = LaplacianNewton().fit(X[:-100]).adjacency_, X[-100:]
    same = np.equal.outer(sector, sector)
    rows = []
    for alpha in (0.0, 0.1, 0.3, 1.0):
        smooth = TotalVariationDenoiser(alpha, connectivity=graph).fit_transform(days)
        share = (smooth @ (same / same.sum(axis=0))).var(axis=1).sum() / smooth.var(axis=1).sum()
        rows.append({"alpha": alpha, "share of a day's variance between sectors": share})
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {section.__name__: section for section in (clusters, denoised_days)})
