"""How often debiased intervals cover the truth, and the speed of the bootstrap beside qgraph."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import butter, filtfilt, lfilter

from benchmarks._gaussian_data import Floats, label
from benchmarks._harness import has_r_peer, main, print_table
from benchmarks._r import time_in_r
from sklearn_graphopt import DebiasedGraphicalLasso, GraphicalLassoIC
from sklearn_graphopt.datasets import make_gaussian_graph
from sklearn_graphopt.model_selection import bootstrap_edges

Spoiler = Callable[[Floats, np.random.Generator], Floats]

GRAPHS = ("chain", "band", "hub", "random", "weak", "strong")
N_SHUFFLES = 10
N_RESAMPLES = 1000
N_PEER_RESAMPLES = 10


def true_precision(kind: str, p: int) -> Floats:
    """With unit variances. "weak" is a band with 0.4 of its partial correlations."""
    if kind == "strong":
        return np.linalg.inv(0.9 ** np.abs(np.subtract.outer(range(p), range(p))))
    _, P = make_gaussian_graph(2, p, kind="band" if kind == "weak" else kind, random_state=0)
    if kind == "weak":
        P += 1.5 * np.diag(P.diagonal())
    deviations = np.sqrt(np.linalg.inv(P).diagonal())
    return P * np.outer(deviations, deviations)


def rates(
    P: Floats,
    n: int,
    n_tables: int,
    spoil: Spoiler | None = None,
    is_survey: bool = False,
    **options: Any,
) -> str:
    """In percent: edges covered, non-edges covered, false discoveries, and edges found."""
    pairs = np.triu_indices(len(P), 1)
    truth = (-P / np.sqrt(np.outer(P.diagonal(), P.diagonal())))[pairs]
    is_edge = np.abs(truth) > 1e-9
    root = np.linalg.cholesky(np.linalg.inv(P))
    rows = []
    for seed in range(n_tables):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(n, len(P))) @ root.T
        X = X if spoil is None else spoil(X, rng)
        weights = rng.gamma(2, size=len(X)) if is_survey else None
        model = DebiasedGraphicalLasso(**options).fit(X, sample_weight=weights)
        low, high = (end[pairs] for end in model.confidence_interval(0.95))
        covers, is_found = (low < truth) & (truth < high), model.adjacency_.toarray()[pairs] > 0
        false = is_found[~is_edge].sum() / max(is_found.sum(), 1)
        power = is_found[is_edge].mean()
        rows.append([covers[is_edge].mean(), covers[~is_edge].mean(), false, power])
    return "{:.0f}, {:.0f}; {:.0f}; {:.0f}".format(*100 * np.mean(rows, axis=0))


def coverage(_: Path | None) -> None:
    sizes = (5000, 20, 200), (400, 30, 100), (400, 100, 30), (100, 30, 100)
    sizes += (400, 500, 3), (200, 250, 6), (100, 150, 10), (40, 60, 20)
    print_table(
        [
            {"n": n, "p": p, "tables": n_tables}
            | {kind: rates(true_precision(kind, p), n, n_tables) for kind in GRAPHS}
            for n, p, n_tables in sizes
        ]
    )


def with_gaps(X: Floats, rng: np.random.Generator) -> Floats:
    return np.where(rng.random(X.shape) < 0.2, np.nan, X)


def in_five_grades(X: Floats, _: np.random.Generator) -> Floats:
    return np.digitize(X, [-1.2, -0.4, 0.3, 1.1]).astype(float)


def band_passed(X: Floats, _: np.random.Generator) -> Floats:
    """The filter that is usual in fMRI. The first and last sixth hold its transients."""
    margin = len(X) // 6
    return filtfilt(*butter(4, [0.01, 0.08], "band", fs=1.25), X, axis=0)[margin:-margin]


def spoiled(_: Path | None) -> None:
    polychoric, effective = {"covariance": "polychoric"}, {"n_samples": "effective"}
    cases: list[tuple[str, int, Spoiler, dict[str, Any]]] = [
        ("20% gaps", 500, with_gaps, {}),
        ("20% gaps", 500, with_gaps, {"missing": "pairwise"}),
        ("five grades", 500, in_five_grades, polychoric),
        ("five grades, 20% gaps", 500, lambda X, r: with_gaps(in_five_grades(X, r), r), polychoric),
        ("yes or no", 2000, lambda X, _: (X > 0.3).astype(float), polychoric),
        ("yes in 10%", 2000, lambda X, _: (X > 1.28).astype(float), polychoric),
        ("five grades", 500, in_five_grades, {}),
        ("log-normal", 500, lambda X, _: np.exp(X), {"covariance": "nonparanormal"}),
        ("log-normal", 500, lambda X, _: np.exp(X), {"covariance": "spearman"}),
        ("log-normal", 500, lambda X, _: np.exp(X), {"covariance": "kendall"}),
        ("Student t, 5", 500, lambda X, r: X / np.sqrt(r.chisquare(5, (len(X), 1))), {}),
        ("Student t, 3", 500, lambda X, r: X / np.sqrt(r.chisquare(3, (len(X), 1))), {}),
        ("survey weights", 500, lambda X, _: X, effective),
        ("autoregression, 0.7", 1000, lambda X, _: lfilter([1], [1, -0.7], X, axis=0), effective),
        ("band-pass, 2,000 kept", 3000, band_passed, effective),
        ("band-pass, 400 kept", 600, band_passed, effective),
    ]
    kinds = [kind for kind in GRAPHS if kind != "weak"]
    rows = []
    for name, n, spoil, options in cases:
        row = {"table": name, "n": n, "option": ", ".join(options.values())}
        for kind in kinds:
            P = true_precision(kind, 30)
            row[kind] = rates(P, n, 30, spoil, name == "survey weights", **options)
        rows.append(row)
    print_table(rows)


def shuffled_halves(X: Floats, covariance: str | None) -> dict[str, float]:
    """Shuffle the rows of half the columns together, so that any edge between halves is false."""
    rows = []
    for seed in range(N_SHUFFLES):
        rng = np.random.default_rng(seed)
        is_moved = rng.permutation(X.shape[1]) < X.shape[1] // 2
        table = np.where(is_moved, rng.permutation(X), X)
        model = DebiasedGraphicalLasso(covariance=covariance).fit(table)
        across = np.ix_(is_moved, ~is_moved)
        n_found = model.adjacency_.nnz / 2
        false = np.count_nonzero(model.adjacency_.toarray()[across]) / max(n_found, 1)
        rows.append([100 * (model.p_values_[across] < 0.05).mean(), n_found, 100 * false])
    keys = "% of p-values across under 0.05", "discoveries", "% of them across"
    return dict(zip(keys, np.mean(rows, axis=0).tolist(), strict=True))


def real(data: Path | None) -> None:
    if data is None:
        print("Skipped: it needs --data.")
        return
    stocks = np.load(data / "sp500.npz")
    returns, sectors = np.diff(np.log(stocks["prices"]), axis=0), stocks["sectors"]
    tables = {
        "bfi": (questionnaire(data), "polychoric"),
        "sachs": (np.load(data / "sachs.npz")["X"].astype(float), "nonparanormal"),
        "sp500": (returns, "nonparanormal"),
    }
    print_table(
        [
            {"data": name, "covariance": covariance} | shuffled_halves(X, covariance)
            for name, (X, by_ranks) in tables.items()
            for covariance in (None, by_ranks)
        ]
    )
    by_chance = np.equal.outer(sectors, sectors)[np.triu_indices(len(sectors), 1)].mean()
    rows = []
    for covariance in (None, "nonparanormal"):
        i, k = DebiasedGraphicalLasso(covariance=covariance).fit(returns).adjacency_.nonzero()
        row = {"sp500, covariance": covariance, "discoveries": len(i) // 2}
        within = 100 * (sectors[i] == sectors[k]).mean()
        rows.append(row | {"% within a sector": within, "% of all pairs": 100 * by_chance})
    print_table(rows)


def questionnaire(data: Path | None) -> Floats:
    if data is not None:
        return np.load(data / "bfi.npz")["X"].astype(float)
    rng = np.random.default_rng(0)
    traits = rng.normal(size=(2800, 5)) + 0.5 * rng.normal(size=(2800, 1))
    latent = 0.55 * traits.repeat(5, axis=1) + 0.8 * rng.normal(size=(2800, 25))
    answers = np.digitize(latent, [-1.5, -0.9, -0.4, 0.2, 1.0]) + 1.0
    return np.where(rng.random(answers.shape) < 0.007, np.nan, answers)


def time_qgraph(X: Floats) -> tuple[float, float]:
    """The seconds for N_RESAMPLES, scaled up from N_PEER_RESAMPLES, and their mean edges."""
    fit = """suppressWarnings(qgraph::EBICglasso(
        qgraph::cor_auto(as.data.frame(M[sample(nrow(M), replace = TRUE), ]), verbose = FALSE),
        nrow(M), verbose = FALSE))"""
    # The first call loads the packages, and is not timed.
    warm_up = f'if (!exists("warm")) {{ set.seed(0); warm <- {fit} }}'
    loop = f"replicate({N_PEER_RESAMPLES}, sum({fit} != 0) / 2)"
    seconds, n_edges = time_in_r(X, loop, "fit", idle=warm_up)
    return seconds * N_RESAMPLES / N_PEER_RESAMPLES, float(n_edges.mean())


def bootstrap(data: Path | None) -> None:
    X = questionnaire(data)
    peer_seconds, peer_edges = time_qgraph(X) if has_r_peer("qgraph") else (np.nan, np.nan)
    rows = [{label("bfi", data): "qgraph", "seconds": peer_seconds, "mean edges": peer_edges}]
    learner = GraphicalLassoIC(covariance="polychoric")
    for name, n_jobs in (("ours", 1), ("ours, `n_jobs=2`", 2)):
        began = time.perf_counter()
        result = bootstrap_edges(learner, X, n_resamples=N_RESAMPLES, n_jobs=n_jobs, random_state=0)
        seconds = time.perf_counter() - began
        n_edges = result.resampled_weights.nnz / result.resampled_weights.shape[0]
        row = {label("bfi", data): name, "seconds": seconds, "mean edges": n_edges}
        rows.append(row | {"qgraph / ours": peer_seconds / seconds})
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {"coverage": coverage, "spoiled": spoiled, "real": real, "bootstrap": bootstrap})
