"""Tables as they come: gaps, dependent rows, and the warnings on ordinary data."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import butter, filtfilt
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_diabetes, load_wine

import sklearn_graphopt as go
from benchmarks._gaussian_data import Floats, chain, colon, stock_returns
from benchmarks._harness import has_r_peer, main, print_table
from benchmarks._r import time_in_r

SEEDS = range(5)
SHARE_OF_GAPS = 0.2


def with_gaps(X: Floats, seed: int) -> Floats:
    is_gap = np.random.default_rng([seed, 1]).random(X.shape) < SHARE_OF_GAPS
    return np.where(is_gap, np.nan, X)


def standardised(X: Floats) -> Floats:
    return (X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0)


def chain_f1(model: Any) -> float:
    graph = model.adjacency_
    return 2 * np.count_nonzero(graph.diagonal(1)) / (graph.nnz / 2 + graph.shape[0] - 1)


def gaps(data: Path | None) -> None:
    """The mean F1 on chains of 100 variables and 500 rows."""
    learners = [
        go.GraphicalLassoIC(),
        go.GraphicalLasso(0.3),
        go.NeighborhoodSelection(),
        go.ISEE(random_state=0),
    ]
    rows = []
    for correlation in (0.3, 0.5, 0.8):
        for learner in learners:
            scores = defaultdict(list)
            for seed in SEEDS:
                X = chain(500, 100, correlation, seed)
                scores["complete"].append(chain_f1(clone(learner).fit(X)))
                for missing in ("pairwise", "em"):
                    model = clone(learner).set_params(missing=missing)
                    scores[missing].append(chain_f1(model.fit(with_gaps(X, seed))))
                if type(learner) is go.GraphicalLasso:
                    model.set_params(alpha=learner.alpha * (1 - SHARE_OF_GAPS) ** 2)
                    scores["em, at 0.64 alpha"].append(chain_f1(model.fit(with_gaps(X, seed))))
            means = {key: float(np.mean(values)) for key, values in scores.items()}
            rows.append({"correlation": correlation, "learner": type(learner).__name__, **means})
    print_table(rows)


def full_information(data: Path | None) -> None:
    """EM without a penalty, beside the full-information estimate of R's lavaan."""
    if not has_r_peer("lavaan"):
        return
    dependent = chain(300, 4, 0.8)
    dependent[dependent[:, 0] > -0.5, 1] = np.nan
    tables = {
        "chain of 20": with_gaps(chain(500, 20), 0),
        "gaps that depend on another column": dependent,
    }
    if data is not None:
        tables["bfi"] = np.load(data / "bfi.npz")["X"]
    call = 'lavaan::lavCor(as.data.frame(M), missing="fiml", output="fit", meanstructure=TRUE)'
    rows = []
    for name, X in tables.items():
        model = go.GraphicalLasso(0, missing="em").fit(X)
        _, covariance = time_in_r(X, call, 'lavaan::lavInspect(fit, "implied")$cov')
        difference = float(np.abs(covariance - model.covariance_.ravel()).max())
        rows.append({"table": name, "difference": difference})
    print_table(rows)


def filtered(X: Floats) -> Floats:
    """The middle of each column after the band-pass filter that is usual in fMRI."""
    return standardised(filtfilt(*butter(4, [0.01, 0.08], "band", fs=1.25), X, axis=0)[150:-150])


def dependent_rows(data: Path | None) -> None:
    """The share of pairs joined among 40 independent series, and of a chain's edges found."""
    rows = []
    for n in (200, 1000):
        for learner in (
            go.GraphicalLassoIC(),
            go.NeighborhoodSelection(),
            go.ISEE(random_state=0),
            go.EdgeThreshold(),
        ):
            effective = clone(learner).set_params(n_samples="effective")
            shares = defaultdict(list)
            for seed in SEEDS:
                apart, linked = (filtered(chain(n + 300, 40, r, seed)) for r in (0, 0.7))
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    shares["% joined, counting rows"].append(learner.fit(apart).adjacency_.nnz)
                shares["% joined, effective"].append(effective.fit(apart).adjacency_.nnz)
                found = np.count_nonzero(effective.fit(linked).adjacency_.diagonal(1))
                shares["% of the chain found"].append(40 * found)
            percentages = {k: 100 * float(np.mean(v)) / (40 * 39) for k, v in shares.items()}
            rows.append({"rows": n, "learner": type(learner).__name__, **percentages})
    print_table(rows)


def real_tables(data: Path | None) -> Iterator[tuple[str, Floats]]:
    for load in (load_breast_cancer, load_diabetes, load_wine):
        yield load.__name__.removeprefix("load_"), load().data
    if data is None:
        return
    yield "sp500 returns, 150 stocks", stock_returns(data)[:, :150]
    yield "colon, 200 genes", colon(data)[:, :200]
    yield "american_gut, log counts", np.log1p(np.load(data / "american_gut.npz")["counts"])
    yield "dream4", np.load(data / "dream4_multifactorial.npz")["X"][0]
    yield "animals", np.load(data / "animals.npz")["X"].T
    for name in ("bfi", "molene", "sachs"):
        yield name, np.load(data / f"{name}.npz")["X"]


def complaints(learner: Any, X: Floats) -> list[str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            learner.fit(X)
        except ValueError as error:
            return [f"Refused: {error}"]
    return [str(warning.message) for warning in caught]


def false_alarms(data: Path | None) -> None:
    """Every warning that the main learners give, at their defaults, on standardised real tables."""
    learners = [
        go.GraphicalLasso(missing="auto"),
        go.GraphicalLassoCV(missing="auto"),
        go.GraphicalLassoIC(),
        go.GraphicalLassoStARS(random_state=0),
        go.DebiasedGraphicalLasso(),
        go.NeighborhoodSelection(),
        go.ISEE(random_state=0),
        go.EdgeThreshold(),
        go.LaplacianNewton(),
        go.GeneralizedLaplacian(),
        go.SmoothSignalGraph(),
    ]
    speakers, n_fits = defaultdict(list), 0
    for name, X in real_tables(data):
        for learner in learners:
            n_fits += 1
            for message in complaints(learner, standardised(X.astype(float))):
                speakers[name, message].append(type(learner).__name__)
    print(f"{sum(map(len, speakers.values()))} warnings and refusals in {n_fits} fits.\n")
    if speakers:
        print_table(
            [
                {"table": name, "learners": ", ".join(names), "message": message}
                for (name, message), names in speakers.items()
            ]
        )


if __name__ == "__main__":
    sections = (gaps, full_information, dependent_rows, false_alarms)
    main(__doc__, {section.__name__: section for section in sections})
