"""The graphical lasso on one large connected graph, from its samples.

A peer is called as FUNCTION(X, alpha, tolerance, penalize_diagonal), and returns a sparse precision
for the maximum-likelihood covariance of X. The section `largest` takes about five minutes and 4 GB.
"""

import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from sklearn.model_selection import KFold

import sklearn_graphopt as ours
from benchmarks._gaussian_data import Floats, chain
from benchmarks._harness import (
    TOLERANCES,
    main,
    print_table,
    supplied_peers,
    timed,
    timed_at_equal_accuracy,
)
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt.covariance import graphical_lasso_path
from sklearn_graphopt.covariance._moments._recipe import Recipe
from sklearn_graphopt.covariance._selection._searches._resampling import draw_subsamples
from sklearn_graphopt.covariance._selection._searches._wide import (
    wide_moments,
    wide_moments_of_folds,
)

N_SAMPLES = 500
ALPHAS = {"chain": 0.3, "grid": 0.2, "random_graph": 0.25}


def objective(X: Floats, alpha: float, penalize_diagonal: bool, precision: Any) -> float:
    """By SciPy alone. The graph must have a sparse factor, as a chain has."""
    P, centred = sparse.csc_array(precision), X - X.mean(axis=0)
    log_det = np.log(np.abs(splu(P).U.diagonal())).sum()
    penalised = abs(P).sum() - (0 if penalize_diagonal else P.diagonal().sum())
    return float(np.vdot(centred @ P, centred) / len(X) + alpha * penalised - log_det)


def _excess(objective_of: Any, optimum: float, precision: Any) -> float:
    return objective_of(precision) - optimum


def _solve(peer: Any, X: Floats, alpha: float, penalize_diagonal: bool, tolerance: float) -> Any:
    return peer(X, alpha, tolerance, penalize_diagonal)


def peers(data: Path | None) -> None:
    """A peer's search for its tolerance starts a step above what the last size needed."""
    rows, alpha = [], ALPHAS["chain"]
    for diagonal in (False, True):
        first = dict.fromkeys(supplied_peers(), 0)
        for p in (2_000, 8_000, 32_000):
            X = chain(N_SAMPLES, p)
            objective_of = partial(objective, X, alpha, diagonal)
            make = partial(ours.GraphicalLasso, alpha, penalize_diagonal=diagonal)
            optimum = objective_of(make(tol=1e-8, sparse_output=True).fit(X).precision_)
            seconds, model = timed(partial(make(sparse_output=True).fit, X))
            row = {"variables": f"{p:,}", "diagonal": "penalised" if diagonal else "free"}
            row |= {"ours, s": seconds, "gap": model.dual_gap_}
            row["with a dense precision_, s"], _ = timed(partial(make().fit, X))
            for name, peer in supplied_peers().items():
                run = timed_at_equal_accuracy(
                    partial(_solve, peer, X, alpha, diagonal),
                    partial(_excess, objective_of, optimum),
                    TOLERANCES[first[name] :],
                )
                n_looser = sum(tolerance > run.tolerance for tolerance in TOLERANCES)
                first[name] = max(n_looser - 1, 0)
                row |= {f"{name} / ours": run.seconds / seconds, f"{name}: tol": run.tolerance}
                row[f"{name}: excess"] = run.excess
            rows.append(row)
    print_table(rows)


_IN_A_NEW_PROCESS = """
import time
import numpy as np
from threadpoolctl import threadpool_limits
import sklearn_graphopt as ours
from benchmarks._gaussian_data import chain
from benchmarks._large_graph_data import grid, random_graph
threadpool_limits(1)
p = {p}
X = {graph}({n}, p)
began = time.perf_counter()
model = ours.GraphicalLasso({alpha}, sparse_output=True).fit(X)
seconds = time.perf_counter() - began
model.score(X[:20]), model.predict(X[:20]), model.transform(X[:20])
peak = next(1024 * int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)
Z, times = np.ascontiguousarray(X.T[:2048]), []
for _ in range(20):
    began = time.perf_counter()
    Z[:1024] @ Z[1024:].T
    times.append(time.perf_counter() - began)
product = min(times) * (p / 1024) ** 2 / 2
print(seconds, product, peak, model.adjacency_.nnz // 2, model.n_iter_, model.dual_gap_)
"""


def _row(graph: str, p: int) -> dict[str, Any]:
    """The product is half of X'X in float64, at the speed of the fastest of 20 tiles."""
    row: dict[str, Any] = {"graph": graph.replace("_", " "), "variables": f"{p:,}"}
    if not Path("/proc/self/status").exists():
        return row | {"seconds": "skipped: needs Linux"}
    script = _IN_A_NEW_PROCESS.format(p=p, n=N_SAMPLES, graph=graph, alpha=ALPHAS[graph])
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    seconds, product, peak, n_edges, n_iter, gap = map(float, output.split())
    row |= {"alpha": ALPHAS[graph], "edges": n_edges, "sweeps": int(n_iter), "seconds": seconds}
    return row | {"fit / product": seconds / product, "peak, GB": peak / 1e9, "gap": gap}


def growth(data: Path | None) -> None:
    print_table([_row(graph, p) for p in (30_000, 100_000) for graph in ALPHAS])


def threads(data: Path | None) -> None:
    X = chain(N_SAMPLES, 32_000)
    fit = partial(ours.GraphicalLasso, ALPHAS["chain"], sparse_output=True)
    one, two = (timed(partial(fit(n_jobs=n_jobs).fit, X), 8)[0] for n_jobs in (1, 2))
    print_table([{"variables": "32,000", "one thread, s": one, "one / two": one / two}])


def searches(data: Path | None) -> None:
    X, alphas = chain(N_SAMPLES, 16_000), [0.55, 0.5, 0.45, 0.4, 0.35, 0.3]
    single, _ = timed(partial(ours.GraphicalLasso(alphas[-1], sparse_output=True).fit, X))
    rows = []
    for name, search in {
        "`graphical_lasso_path`": partial(graphical_lasso_path, alphas=alphas, sparse_output=True),
        "`GraphicalLassoIC`": ours.GraphicalLassoIC(alphas=alphas, sparse_output=True).fit,
        "`GraphicalLassoIC`, on its own grid": ours.GraphicalLassoIC(sparse_output=True).fit,
        "`GraphicalLassoCV`": ours.GraphicalLassoCV(alphas=alphas, sparse_output=True).fit,
        "`GraphicalLassoStARS`": ours.GraphicalLassoStARS(
            alphas=alphas, sparse_output=True, random_state=0
        ).fit,
    }.items():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The chosen alpha")
            seconds, _ = timed(partial(search, X))
        rows.append({"search": name, "seconds": seconds, "search / one fit": seconds / single})
    print_table(rows)


def passes(data: Path | None) -> None:
    """The passes over X'X in the searches above."""
    X, lowest = chain(N_SAMPLES, 16_000), 0.3
    table, folds = Table(X), list(KFold(5).split(X))
    subsamples = draw_subsamples(table, None, None, 20, np.random.RandomState(0))

    def separately(all_rows: list[Any]) -> None:
        for rows in all_rows:
            wide_moments(Recipe(), table.take(rows), lowest, None)

    training_sets = [np.arange(len(X)), *(train for train, _ in folds)]
    together = partial(wide_moments_of_folds, Recipe(), table, folds, lowest, None)
    times = {
        "the table": timed(partial(wide_moments, Recipe(), table, lowest, None))[0],
        "it and 5 training sets, together": timed(together)[0],
        "the same, one by one": timed(partial(separately, training_sets))[0],
        "20 subsamples, one by one": timed(partial(separately, [s.rows for s in subsamples]))[0],
    }
    one = times["the table"]
    print_table([{"pass": name, "seconds": s, "in passes": s / one} for name, s in times.items()])


def choices(data: Path | None) -> None:
    """The searches at their defaults, and the graphs that they choose."""
    rows = []
    for p in (2_000, 8_000):
        X = chain(N_SAMPLES, p)
        stars = ours.GraphicalLassoStARS(random_state=0)
        for search in (ours.GraphicalLassoIC(), stars, ours.GraphicalLassoCV()):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Cross-validation chose")
                seconds, model = timed(partial(search.set_params(sparse_output=True).fit, X))
            n_edges, n_true = (
                model.adjacency_.nnz // 2,
                np.count_nonzero(model.adjacency_.diagonal(1)),
            )
            row = {
                "variables": f"{p:,}",
                "search": f"`{type(search).__name__}`",
                "seconds": seconds,
            }
            f1 = 2 * n_true / (n_edges + p - 1)
            rows.append(row | {"alpha": model.alpha_, "edges": n_edges, "F1": f1})
    print_table(rows)


def largest(data: Path | None) -> None:
    print_table([_row("chain", 300_000)])


if __name__ == "__main__":
    sections = (peers, growth, threads, searches, passes, choices, largest)
    main(__doc__, {section.__name__: section for section in sections})
