"""The Laplacian learners, beside cvxpy, each other, and the claims of Zhao et al.

The whole fit is timed, at the default tol of 1e-4. Gaps are recomputed here from each Laplacian.
ADMM, MM and GLENE run with newton_after=None, so Newton's method never finishes for them.
"""

from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.model_selection import GridSearchCV

from benchmarks import _gaussian_data as sets
from benchmarks._gaussian_data import Floats, correlation, label
from benchmarks._harness import (
    main,
    print_table,
    python_peer,
    resident_peak,
    timed,
    timed_in_turns,
    traced_peak,
)
from benchmarks._laplacian_data import (
    duality_gap,
    grid_laplacian,
    laplacian_of,
    random_laplacian,
    relative_distance,
    sample_covariance,
    signals,
    solve_conic,
)
from sklearn_graphopt import (
    GeneralizedLaplacian,
    LaplacianADMM,
    LaplacianGLENE,
    LaplacianMM,
    LaplacianNewton,
    SmoothSignalGraph,
)

ALPHA = 0.005
SOLVERS = {
    "Newton": LaplacianNewton,
    "ADMM": partial(LaplacianADMM, newton_after=None),
    "MM": partial(LaplacianMM, newton_after=None),
    "GLENE": partial(LaplacianGLENE, newton_after=None),
}


def fit(solver: str, S: Floats, alpha: float = 0.0, allowed: Any = None, **options: Any) -> Any:
    return SOLVERS[solver](alpha, connectivity=allowed, covariance="precomputed", **options).fit(S)


def accuracy(data: Path | None) -> None:
    """The worst of three graphs with 4 N edges. GLENE has epsilon 1 and all eigenvectors."""
    if not (cp := python_peer("cvxpy")):
        return
    rows = []
    for n in (20, 30, 40):
        distances: dict[str, list[float]] = {solver: [] for solver in SOLVERS}
        for seed in range(3):
            truth = random_laplacian(seed, n, 4 * n)
            S, allowed = sample_covariance(seed, truth, 100 * n), truth < 0
            for names, options in (["Newton", "ADMM", "MM"], {}), (["GLENE"], {"epsilon": 1.0}):
                optimum = solve_conic(cp, S, ALPHA, allowed, eps=1e-9, **options)[0]
                for name in names:
                    L = fit(name, S, ALPHA, allowed, **options).laplacian_
                    distances[name].append(relative_distance(L, optimum))
        rows.append({"nodes": n} | {name: max(found) for name, found in distances.items()})
    print_table(rows)


def conic(data: Path | None) -> None:
    """SCS runs at the first eps of a list that reaches our gap. The search is not timed."""
    if not (cp := python_peer("cvxpy")):
        return
    rows = []
    for seed in range(2):
        truth = random_laplacian(seed, 100, 350)
        S, allowed = sample_covariance(seed, truth, 1000), truth < 0
        for eps in (1e-4, 1e-7, 5e-8, 2e-8, 1e-8, 1e-9):
            peer, (L, inside) = timed(partial(solve_conic, cp, S, ALPHA, allowed, eps=eps), 0.1)
            gap = duality_gap(S, ALPHA, L, allowed)
            if eps == 1e-4:
                loose = {"SCS at eps 1e-4, s": peer, "gap there": gap}
            if gap <= 1e-4:
                break
        row = {"seed": seed, "cvxpy, s": peer, "in SCS, s": inside, "eps": eps, "its gap": gap}
        for name in ("Newton", "ADMM", "MM"):
            seconds, model = timed(partial(fit, name, S, ALPHA, allowed), 0.5)
            assert duality_gap(S, ALPHA, model.laplacian_, allowed) <= 1e-4
            row[f"cvxpy / {name}"] = peer / seconds
        rows.append(row | loose)
    print_table(rows)


def densities(data: Path | None) -> None:
    """100 nodes, a known topology and 1,000 samples."""
    rows, names = [], ("Newton", "ADMM", "MM")
    for n_edges in (99, 110, 200, 400, 1000, 2500, 4950):
        truth = random_laplacian(0, 100, n_edges)
        S, allowed = sample_covariance(0, truth, 1000), truth < 0
        works = [partial(fit, name, S, ALPHA, allowed) for name in names]
        runs = dict(zip(names, timed_in_turns(*works, rounds=2, budget=0.1), strict=True))
        row = {"edges": n_edges} | {f"{name}, ms": 1000 * runs[name][0] for name in names}
        row |= {f"{name} iterations": runs[name][1].n_iter_ for name in names[1:]}
        row["ADMM / MM"] = runs["ADMM"][0] / runs["MM"][0]
        gaps = (duality_gap(S, ALPHA, model.laplacian_, allowed) for _, model in runs.values())
        rows.append(row | {"largest gap": max(gaps)})
    print_table(rows)


def few_samples(data: Path | None) -> None:
    """GLENE's error over the plain estimate's: the mean of ten graphs of 30 nodes and 120 edges."""
    rows = []
    for low, high in ((0, 1), (0.1, 3)):
        for n_samples in (8, 15, 20, 60):
            errors: dict[float | None, list[float]] = {}
            for seed in range(10):
                truth = random_laplacian(seed, 30, 120, low, high)
                S = sample_covariance(seed, truth, n_samples)
                model = LaplacianGLENE(ALPHA, connectivity=truth < 0, covariance="precomputed")
                for epsilon in (np.inf, 0.1, 1.0, 3.0, 10.0, 20.0, None):
                    L = model.set_params(epsilon=epsilon, newton_after=0).fit(S).laplacian_
                    errors.setdefault(epsilon, []).append(relative_distance(L, truth))
            plain = float(np.mean(errors.pop(np.inf)))
            row = {"weights": f"{low} to {high}", "samples": n_samples, "plain error": plain}
            rows.append(row | {f"epsilon {e}": np.mean(v) / plain for e, v in errors.items()})
    print_table(rows)


def against_inversion(name: str, S: Floats) -> dict[str, Any]:
    regular = S + np.eye(len(S))
    (seconds, model), (inversion, _) = timed_in_turns(
        partial(fit, "Newton", S), partial(np.linalg.inv, regular), rounds=1 + (len(S) < 1000)
    )
    row = {"data": name, "edges": model.adjacency_.nnz // 2, "Newton, s": seconds}
    return row | {"inversions": seconds / inversion, "gap": duality_gap(S, 0, model.laplacian_)}


def stocks(data: Path | None) -> None:
    S = correlation(sets.stock_returns(data))
    row = against_inversion(label("sp500", data), S)
    seconds, model = timed(partial(fit, "ADMM", S), 6)
    row |= {"ADMM, s": seconds, "its gap": duality_gap(S, 0, model.laplacian_)}
    print_table([row | {"ADMM / Newton": seconds / row["Newton, s"]}])


def large_cases(data: Path | None) -> dict[str, Floats]:
    """Some genes of colon are duplicates, so its correlations are shrunk by 1%."""
    return {
        label("colon", data): 0.99 * correlation(sets.colon(data)) + 0.01 * np.eye(2000),
        "10 sectors, 3,000 samples": correlation(sets.sector_model(3000, 2000, 10, 1.7)),
        "8,000 edges, 4,000 samples": sample_covariance(0, random_laplacian(0, 2000, 8000), 4000),
    }


def large(data: Path | None) -> None:
    print_table([against_inversion(name, S) for name, S in large_cases(data).items()])


def memory(data: Path | None) -> None:
    """In float64 arrays of 2,000 by 2,000, with the results and without the input."""
    rows = []
    for name, S in large_cases(data).items():
        rows.append(
            {"data": name, "traced peak": traced_peak(partial(fit, "Newton", S)) / S.nbytes}
        )
        if Path("/proc/self/clear_refs").exists():
            setup = (
                "from pathlib import PosixPath; from benchmarks.laplacian import *\n"
                f"S = large_cases({data!r})[{name!r}]"
            )
            rows[-1]["resident peak"] = resident_peak(setup, "fit('Newton', S)") / S.nbytes
    print_table(rows)


def oracle_f1(truth: Floats, X: Floats) -> float:
    """Test each pair knowing the truth about all others, and pick the best threshold afterwards.

    On the fit to the true graph, an edge gets Wald's statistic and a non-edge the score statistic.
    """
    model, (heads, tails) = LaplacianNewton(connectivity=truth < 0).fit(X), np.triu_indices(100, 1)
    B, true = np.eye(100)[heads] - np.eye(100)[tails], truth[heads, tails] < 0
    r, d = (np.sum(B @ M * B, axis=1) for M in (model.covariance_, np.cov(X.T, bias=True)))
    H = (B @ model.covariance_ @ B[true].T) ** 2
    inverse, z = np.linalg.inv(H[true]), np.empty(len(B))
    z[true] = -model.laplacian_[heads, tails][true] / np.sqrt(inverse.diagonal())
    z[~true] = (r - d)[~true] / np.sqrt((r**2 - np.sum(H @ inverse * H, axis=1))[~true])
    hits = np.cumsum(true[np.argsort(-z)])
    return float((2 * hits / (np.arange(1, len(z) + 1) + true.sum())).max())


def recovery(data: Path | None) -> None:
    """F1 on three graphs of each kind, with 100 nodes, 1,000 samples and five folds."""
    families = {
        "tree, weights 0.5 to 2": partial(random_laplacian, n=100, n_edges=99, low=0.5, high=2),
        "grid, 0.5 to 2": partial(grid_laplacian, side=10, low=0.5, high=2),
        "200 edges, 0.5 to 2": partial(random_laplacian, n=100, n_edges=200, low=0.5, high=2),
        "200 edges, 0.1 to 3": partial(random_laplacian, n=100, n_edges=200),
        "300 edges, 1 to 3": partial(random_laplacian, n=100, n_edges=300, low=1),
        "400 edges, 1 to 3": partial(random_laplacian, n=100, n_edges=400, low=1),
    }
    rows, grid = [], {"alpha": np.geomspace(1e-3, 0.128, 8)}
    for name, family in families.items():
        scores: dict[str, list[float]] = {"mcp": [], "l1": []}
        for seed in range(10, 13):
            truth = family(seed)
            for penalty, found in scores.items():
                search = GridSearchCV(LaplacianNewton(penalty=penalty), grid)
                edges = search.fit(signals(seed, truth, 1000)).best_estimator_.laplacian_ < 0
                found.append(2 * np.sum(edges & (truth < 0)) / (edges.sum() + np.sum(truth < 0)))
        row = {"graph": name, "MCP, mean": np.mean(scores["mcp"]), "least": min(scores["mcp"])}
        oracle = np.mean([oracle_f1(family(s), signals(s, family(s), 1000)) for s in range(10, 13)])
        rows.append(row | {"l1, mean": np.mean(scores["l1"]), "oracle, mean": oracle})
    print_table(rows)


def animals(data: Path | None) -> None:
    """Against the generalised Laplacians that Egilmez et al. published, which are good to 2e-4."""
    if data is None:
        print("Skipping: this needs animals.npz in --data.")
        return
    published, rows = np.load(data / "animals.npz"), []
    S = np.cov(published["X"], bias=True) + np.eye(33) / 3
    for alpha, key in ((0.0, "ggl_alpha00"), (0.1, "ggl_alpha01")):
        L = GeneralizedLaplacian(alpha, covariance="precomputed").fit(S).laplacian_
        row = {"alpha": alpha, "largest difference": np.abs(L - published[key]).max()}
        row["relative distance"] = relative_distance(L, published[key])
        row["edges"], row["published"] = (np.sum(M < 0) // 2 for M in (L, published[key]))
        rows.append(row)
    print_table(rows)


def hidden(X: Floats, share: float, seed: int = 0) -> Floats:
    """A copy in which this share of the entries, chosen at random, are gaps."""
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def gaps(data: Path | None) -> None:
    """The two ways with gaps, beside the complete table."""
    path = np.eye(100, k=1) + np.eye(100, k=-1)
    graphs = {"path": laplacian_of(path), "200 edges": random_laplacian(0, 100, 200, 0.5, 2)}
    rows = []
    for (name, truth), share in product(graphs.items(), (0.2, 0.5)):
        X = signals(0, truth, 500)
        with_gaps = hidden(X, share)
        tables = {"complete": X} if share == 0.2 else {}
        for way, table in (tables | {"pairwise": with_gaps, "em": with_gaps}).items():
            missing = "raise" if way == "complete" else way
            seconds, plain = timed(partial(LaplacianNewton(missing=missing).fit, table), 0.5)
            edges = LaplacianNewton(0.05, penalty="mcp", missing=missing).fit(table).laplacian_ < 0
            row = {"graph": name, "gaps": share, "table": way, "s": seconds}
            row["error"] = relative_distance(plain.laplacian_, truth)
            row["F1 of MCP"] = 2 * np.sum(edges & (truth < 0)) / (edges.sum() + np.sum(truth < 0))
            rows.append(row)
    print_table(rows)


def stations(data: Path | None) -> None:
    """Hide some temperatures, fit to the rest, and fill them."""
    if data is None:
        print("Skipping: this needs molene.npz in --data.")
        return
    X = np.load(data / "molene.npz")["X"].astype(float)
    outages = X.copy()
    for j, start in enumerate(np.random.default_rng(0).integers(len(X) - 240, size=X.shape[1])):
        outages[start : start + 240, j] = np.nan
    tables = {"20% at random": hidden(X, 0.2), "60% at random": hidden(X, 0.6)}
    tables["ten days at each station"] = outages
    imputers = {"column means": SimpleImputer(), "KNNImputer": KNNImputer()}
    fillers = {name: imputer.fit_transform for name, imputer in imputers.items()}
    for learner, missing in product((LaplacianNewton, GeneralizedLaplacian), ("pairwise", "em")):
        model = learner(missing=missing)
        fillers[f"{learner.__name__}, {missing}"] = lambda T, model=model: model.fit(T).predict(T)
    rows = []
    for name, fill in fillers.items():
        errors = {key: np.nanmean((fill(T) - X)[np.isnan(T)] ** 2) for key, T in tables.items()}
        rows.append({"filled by": name} | {key: value**0.5 for key, value in errors.items()})
    print_table(rows)


def degrees(data: Path | None) -> None:
    """The mean degree of a smooth graph, beside the one that was asked for."""
    if data is None:
        print("Skipping: this needs molene.npz, animals.npz, bfi.npz and sp500.npz in --data.")
        return
    tables = {name: np.load(data / f"{name}.npz")["X"] for name in ("molene", "animals", "bfi")}
    tables["animals"] = tables["animals"].T
    tables["sp500"] = np.diff(np.log(np.load(data / "sp500.npz")["prices"]), axis=0)
    rows = []
    for (name, X), model in product(tables.items(), ("log_degree", "frobenius")):
        row: dict[str, Any] = {"data": name, "model": model}
        for degree in (None, 3, 6, 12):
            graph = SmoothSignalGraph(mean_degree=degree, model=model).fit(X)
            row[f"asked {degree}"] = graph.adjacency_.nnz / X.shape[1]
        rows.append(row)
    print_table(rows)


if __name__ == "__main__":
    sections = [accuracy, conic, densities, few_samples, stocks, large, memory, recovery, animals]
    sections += [gaps, stations, degrees]
    main(__doc__, {section.__name__: section for section in sections})
