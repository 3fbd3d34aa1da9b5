"""Polychoric correlations beside qgraph, and the graphs that rank methods find among items."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import ndtri
from scipy.stats import kendalltau, spearmanr

from benchmarks._gaussian_data import Floats, label
from benchmarks._harness import has_r_peer, main, print_table, timed
from benchmarks._r import time_in_r
from benchmarks.error_bars import questionnaire
from sklearn_graphopt import (
    ISEE,
    DebiasedGraphicalLasso,
    GraphicalLasso,
    GraphicalLassoIC,
    NeighborhoodSelection,
)
from sklearn_graphopt.covariance import polychoric_correlation

METHODS = ("nonparanormal", "spearman", "kendall", "polychoric")
LEARNERS = (GraphicalLassoIC, NeighborhoodSelection, ISEE, DebiasedGraphicalLasso)
# The share of the answers below each threshold.
SCALES = {"60, 25, 10 and 5%": [0.6, 0.85, 0.95], "20% say yes": [0.8], "5% say yes": [0.95]}
N_TABLES = 10


def chain(n: int, p: int, rho: float, seed: int = 0) -> Floats:
    Z = np.random.default_rng(seed).normal(size=(n, p))
    for j in range(1, p):
        Z[:, j] = rho * Z[:, j - 1] + np.sqrt(1 - rho**2) * Z[:, j]
    return Z


def answers(Z: Floats, shares_below: list[float]) -> Floats:
    return np.digitize(Z, ndtri(shares_below)).astype(float)


def speed(data: Path | None) -> None:
    mixed = chain(1000, 30, 0.6)
    mixed[:, ::2] = answers(mixed[:, ::2], [0.2, 0.4, 0.7, 0.9])
    tables = {
        label("bfi", data): questionnaire(data),
        "60 binary items, 1,000 rows": answers(chain(1000, 60, 0.6), [0.7]),
        "15 items and 15 measurements, 1,000 rows": mixed,
    }
    has_peer = has_r_peer("qgraph")
    # R would take NaN, unlike NA, for one more level of an item.
    call = "qgraph::cor_auto(as.data.frame(M), verbose = FALSE)"
    # The first call loads the packages, and is not timed.
    warm_up = f'if (!exists("warm")) warm <- {call}'
    rows = []
    for name, X in tables.items():
        seconds, R = timed(partial(polychoric_correlation, X, repair=False))
        row = {"table": name, "ours, ms": 1000 * seconds}
        if has_peer:
            peer_seconds, expected = time_in_r(X, call, "fit", idle=warm_up)
            row |= {"cor_auto, ms": 1000 * peer_seconds, "cor_auto / ours": peer_seconds / seconds}
            row["largest difference"] = float(np.abs(R.ravel() - expected).max())
        rows.append(row)
    print_table(rows)


def bias(_: Path | None) -> None:
    rows = []
    for name, shares in SCALES.items():
        X = answers(chain(200_000, 2, 0.5), shares)
        row = {
            "answers": name,
            "sin(pi tau-b / 2)": np.sin(np.pi / 2 * kendalltau(*X.T).statistic),
            "2 sin(pi rho / 6)": 2 * np.sin(np.pi / 6 * spearmanr(*X.T).statistic),
        }
        fits = {method: GraphicalLasso(0, covariance=method).fit(X) for method in METHODS}
        rows.append(row | {method: fit.covariance_[0, 1] for method, fit in fits.items()})
    print_table(rows)


def edges(learner: type, method: str | None, shares: list[float] | None) -> str:
    """False edges among unrelated items; then true and false edges in a chain of 19."""
    counts = []
    for seed in range(N_TABLES):
        tables = chain(1000, 20, 0, seed), chain(1000, 20, 0.5, seed)
        unrelated, linked = (
            learner(covariance=method).fit(Z if shares is None else answers(Z, shares)).adjacency_
            for Z in tables
        )
        found = np.count_nonzero(linked.diagonal(1))
        counts.append((unrelated.nnz / 2, found, linked.nnz / 2 - found))
    return "{:.1f}; {:.1f} + {:.1f}".format(*np.mean(counts, axis=0))


def graphs(_: Path | None) -> None:
    cases = [("not rounded", None, None)]
    cases += [(name, method, shares) for name, shares in SCALES.items() for method in METHODS]
    print_table(
        [
            {"answers": name, "covariance": method}
            | {learner.__name__: edges(learner, method, shares) for learner in LEARNERS}
            for name, method, shares in cases
        ]
    )


if __name__ == "__main__":
    main(__doc__, {"speed": speed, "bias": bias, "graphs": graphs})
