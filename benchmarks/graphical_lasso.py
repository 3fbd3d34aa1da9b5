"""GraphicalLasso beside scikit-learn, R's glasso and huge, and a peer of your own.

Everyone gets the same correlation matrix, and the whole call is timed. Gaps are recomputed here
from each precision matrix. The peers run at their defaults; where that leaves a gap above 1e-4,
reaching it would take them longer still, so the ratios are lower bounds.

A function given with --peer is called as function(S, alpha, tolerance), and returns the precision
matrix with no penalty on the diagonal. It runs at the loosest tolerance that is accurate enough.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

from benchmarks import _gaussian_data as sets
from benchmarks._gaussian_data import Floats, correlation, duality_gap, label, objective
from benchmarks._harness import (
    geometric_mean,
    has_r_peer,
    main,
    print_table,
    python_peer,
    resident_peak,
    supplied_peers,
    timed,
    timed_at_equal_accuracy,
    timed_in_turns,
    timed_with_limit,
    traced_peak,
)
from benchmarks._r import time_in_r
from sklearn_graphopt import GraphicalLasso, GraphicalLassoCV


def cases(data: Path | None) -> Iterator[tuple[str, Floats, float]]:
    returns = sets.stock_returns(data)
    for name, S, alphas in [
        (label("sp500", data), correlation(returns), (0.3, 0.1, 0.05)),
        (label("sp500, 100 days", data), correlation(returns[:100]), (0.1,)),
        (label("er_692", data), sets.estrogen_correlation(data), (0.5, 0.2)),
        ("chain, p = 1000", correlation(sets.chain(500, 1000)), (0.3, 0.1)),
        (label("colon", data), correlation(sets.colon(data)), (0.7,)),
    ]:
        for alpha in alphas:
            yield name, S, alpha


def fit(S: Floats, alpha: float, **options: Any) -> Floats:
    return GraphicalLasso(alpha, covariance="precomputed", **options).fit(S).precision_


def quietly(estimator: Any, X: Floats) -> Any:
    """Fit one of scikit-learn's estimators. None if it raises."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return estimator.fit(X)
        except FloatingPointError:
            return None


def equal_accuracy(data: Path | None) -> None:
    stocks, rows = correlation(sets.stock_returns(data)), []
    for name, S, alpha in [
        (label("sp500", data), stocks, 0.3),
        (label("sp500", data), stocks, 0.1),
        (label("er_692", data), sets.estrogen_correlation(data), 0.2),
        ("chain, p = 1000", correlation(sets.chain(500, 1000)), 0.1),
        (label("colon", data), correlation(sets.colon(data)), 0.7),
    ]:
        excess_of = excess_function(S, alpha)
        peers = {peer: partial(solve, S, alpha) for peer, solve in supplied_peers().items()}
        runs = [timed_at_equal_accuracy(solve, excess_of) for solve in peers.values()]
        # Finding a tolerance takes long, and the machine's speed drifts. So time them again.
        works = map(partial, peers.values(), [run.tolerance for run in runs])
        (ours, P), *timings = timed_in_turns(partial(fit, S, alpha), *works)
        row = {"data": name, "alpha": alpha, "ours, s": ours, "excess": excess_of(P)}
        for peer, run, (seconds, _) in zip(peers, runs, timings, strict=True):
            row[f"{peer} / ours"] = seconds / ours
            row |= {f"{peer}'s tolerance": run.tolerance, f"{peer}'s excess": run.excess}
        rows.append(row)
    print_with_means(rows)


def excess_function(S: Floats, alpha: float) -> Callable[[Floats], float]:
    """How far a precision is above the optimum, which is known here to 1e-7."""
    best = fit(S, alpha, tol=1e-8)
    assert duality_gap(S, alpha, best) < 1e-7
    optimum = objective(S, alpha, best)
    return lambda P: objective(S, alpha, P) - optimum


def print_with_means(rows: list[dict[str, Any]]) -> None:
    ratios = [key for key in rows[0] if "/" in key]
    means = {key: geometric_mean(row[key] for row in rows) for key in ratios}
    print_table([*rows, {"data": "geometric mean", **means}] if ratios else rows)


def single_fits(data: Path | None) -> None:
    glasso, sklearn = has_r_peer("glasso"), python_peer("sklearn.covariance")
    rows = []
    for name, S, alpha in cases(data):
        ours, P = timed(partial(fit, S, alpha))
        row = {"data": name, "alpha": alpha, "ours, s": ours, "gap": duality_gap(S, alpha, P)}
        if glasso:
            call = f"glasso::glasso(M, {alpha}, penalize.diagonal = FALSE)"
            seconds, P = time_in_r(S, call, "fit$wi", "glasso::glasso(diag(2), 1)")
            row["R glasso / ours"] = seconds / ours
            row["R's gap"] = duality_gap(S, alpha, P.reshape(S.shape))
        if sklearn:
            peer = sklearn.GraphicalLasso(alpha, covariance="precomputed")
            seconds, peer = timed_with_limit(partial(quietly, peer, S), 60)
            row["scikit-learn / ours"] = seconds / ours if peer else np.nan
            row["its gap"] = "stopped at 60 s" if peer else "raises"
            if hasattr(peer, "precision_"):
                row["its gap"] = duality_gap(S, alpha, peer.precision_)
        rows.append(row)
    print_with_means(rows)


def huge(data: Path | None) -> None:
    if not has_r_peer("huge"):
        return
    S = correlation(sets.colon(data))
    ours, P = timed(partial(fit, S, 0.7, penalize_diagonal=True))
    call = 'huge::huge({}, lambda = 0.7, method = "glasso", verbose = FALSE)'
    seconds, theirs = time_in_r(S, call.format("M"), "fit$icov[[1]]", call.format("diag(3)"))
    row = {
        "data": label("colon", data) + ", diagonal penalised",
        "ours, s": ours,
        "gap": duality_gap(S, 0.7, P, True),
        "huge / ours": seconds / ours,
        "huge's gap": duality_gap(S, 0.7, theirs.reshape(S.shape), True),
    }
    print_table([row])


def small(data: Path | None) -> None:
    if not (sklearn := python_peer("sklearn.covariance")):
        return
    rows = []
    for p in (5, 10, 20, 50):
        ratios, times = [], []
        for X in (scale(sets.stock_returns(data)[:, :p]), sets.chain(200, p)):
            for alpha in (0.01, 0.1, 0.3, 0.9):
                (ours, _), (theirs, _) = timed_in_turns(
                    partial(GraphicalLasso(alpha).fit, X),
                    partial(quietly, sklearn.GraphicalLasso(alpha), X),
                    budget=0.05,
                )
                ratios.append(theirs / ours)
                times.append(1000 * ours)
        row = {"variables": p, "ours, median ms": np.median(times)}
        row |= {"scikit-learn / ours, least": min(ratios), "geometric mean": geometric_mean(ratios)}
        rows.append(row)
    print_table(rows)


def cross_validation(data: Path | None) -> None:
    if not (sklearn := python_peer("sklearn.covariance")):
        return
    X = scale(sets.stock_returns(data)[:, :100])
    peers = {"ours": GraphicalLassoCV, "scikit-learn": sklearn.GraphicalLassoCV}
    runs = timed_in_turns(*(partial(quietly, CV(), X) for CV in peers.values()), budget=2)
    rows = []
    for (name, CV), (seconds, model) in zip(peers.items(), runs, strict=True):
        fifths = np.array_split(np.arange(len(X)), 5)
        scores = [quietly(CV(), np.delete(X, test, axis=0)).score(X[test]) for test in fifths]
        row = {"estimator": name, "seconds": seconds, "ratio": seconds / runs[0][0]}
        row |= {"alpha_": model.alpha_, "nested held-out score": f"{np.mean(scores):.4f}"}
        rows.append(row)
    print_table(rows)


def memory(data: Path | None) -> None:
    X = scale(sets.colon(data))
    array = 8 * X.shape[1] ** 2
    row = {"traced peak, p-by-p arrays": traced_peak(partial(GraphicalLasso(0.7).fit, X)) / array}
    if Path("/proc/self/clear_refs").exists():
        setup = (
            "from pathlib import PosixPath; from benchmarks.graphical_lasso import *\n"
            f"X = scale(sets.colon({data!r}))"
        )
        row["resident peak"] = resident_peak(setup, "GraphicalLasso(0.7).fit(X)") / array
    print_table([row])


def second_thread(data: Path | None) -> None:
    def on(threads: int, estimator: Any, X: Floats) -> None:
        with threadpool_limits(threads):
            estimator.fit(X)

    def like_stocks(p: int) -> Floats:
        return scale(sets.sector_model(1257, p, p // 100, 1.7))

    def like_genes(p: int) -> Floats:
        return scale(sets.sector_model(158, p, p // 75, 1.2))

    returns = scale(sets.stock_returns(data))
    genes, rows = scale(sets.colon(data)), []
    for name, X, one in [
        (label("sp500 at 0.1", data), returns, GraphicalLasso(0.1)),
        ("chain, p = 1000, at 0.1", scale(sets.chain(500, 1000)), GraphicalLasso(0.1)),
        (label("colon, 1,000 genes, at 0.5", data), genes[:, :1000], GraphicalLasso(0.5)),
        (label("colon at 0.7", data), genes, GraphicalLasso(0.7)),
        ("chain, p = 2000, at 0.1", scale(sets.chain(500, 2000)), GraphicalLasso(0.1)),
        ("like sp500, p = 1000, at 0.2", like_stocks(1000), GraphicalLasso(0.2)),
        ("like sp500, p = 4000, at 0.3", like_stocks(4000), GraphicalLasso(0.3)),
        ("like er_692, p = 1500, at 0.4", like_genes(1500), GraphicalLasso(0.4)),
        ("like er_692, p = 3000, at 0.4", like_genes(3000), GraphicalLasso(0.4)),
        (label("sp500 CV", data), returns, GraphicalLassoCV()),
    ]:
        two = clone(one).set_params(n_jobs=2)
        (slow, _), (fast, _) = timed_in_turns(partial(on, 1, one, X), partial(on, 2, two, X))
        rows.append({"work": name, "one thread, s": slow, "speed-up": slow / fast})
    print_table(rows)


if __name__ == "__main__":
    sections = (equal_accuracy, single_fits, huge, small, cross_validation, memory, second_thread)
    main(__doc__, {section.__name__: section for section in sections})
