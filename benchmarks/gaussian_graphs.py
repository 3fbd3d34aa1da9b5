"""The other Gaussian graph methods: their speed, what they recover, and how far they scale.

Gaps are recomputed here wherever a p by p array fits. R huge runs at its defaults.
"""

import contextlib
import io
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.preprocessing import scale

import sklearn_graphopt as ours
from benchmarks import _gaussian_data as sets
from benchmarks._gaussian_data import Floats, correlation, duality_gap, label
from benchmarks._harness import has_r_peer, main, print_table, python_peer, timed
from benchmarks._r import time_in_r
from benchmarks.gaussian_networks import Graph, f1_score, families
from benchmarks.graphical_lasso import quietly
from sklearn_graphopt.covariance import graphical_lasso_path

METHODS = {
    "dual sweeps, lasso": ours.GraphicalLassoBCD,
    "dual sweeps, box QP": partial(ours.GraphicalLassoBCD, subproblem="box_qp"),
    "P-GLasso": ours.GraphicalLassoPrimal,
    "projected gradient": ours.GraphicalLassoProjectedGradient,
    "ADMM": ours.GraphicalLassoADMM,
    "alternating linearisation": partial(ours.GraphicalLassoADMM, variant="linearized"),
}


def timed_fit(method: Any, S: Floats, alpha: float, budget: float = 2.0) -> tuple[float, Any]:
    return timed(partial(method(alpha, covariance="precomputed").fit, S), budget)


def solvers(data: Path | None) -> None:
    S, rows = correlation(sets.stock_returns(data)), []
    print(f"{label('sp500', data)} at alpha 0.3\n")
    theirs = np.nan
    if sklearn := python_peer("sklearn.covariance"):
        theirs, _ = timed(
            partial(quietly, sklearn.GraphicalLasso(0.3, covariance="precomputed"), S)
        )
    for name, method in METHODS.items():
        seconds, model = timed_fit(method, S, 0.3)
        row = {"method": name, "seconds": seconds, "gap": duality_gap(S, 0.3, model.precision_)}
        row |= {"iterations": model.n_iter_, "finishing": getattr(model, "n_finishing_iter_", "")}
        rows.append(row | {"scikit-learn / ours": theirs / seconds})
    print_table(rows)


def admm(data: Path | None) -> None:
    """GGLasso stops on residuals, so it gets the fewest iterations, in tens, that reach 1e-4."""
    if not (peer := python_peer("gglasso.solver.single_admm_solver")):
        return
    S = correlation(sets.stock_returns(data))

    def gglasso(max_iter: int) -> Floats:
        with contextlib.redirect_stdout(io.StringIO()):
            options = {"max_iter": max_iter, "tol": 1e-12, "rtol": 1e-12}
            return peer.block_SGL(S, 0.3, np.eye(len(S)), **options)["Theta"]

    gglasso(2)  # it compiles on first use
    low, high = 0, 32
    while duality_gap(S, 0.3, gglasso(10 * high)) > 1e-4:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + 3 * high) // 4
        if duality_gap(S, 0.3, gglasso(10 * middle)) > 1e-4:
            low = middle
        else:
            high = middle
    theirs, P = timed(partial(gglasso, 10 * high))
    seconds, model = timed_fit(ours.GraphicalLassoADMM, S, 0.3)
    row = {"data": label("sp500", data), "ours, s": seconds}
    row |= {"gap": duality_gap(S, 0.3, model.precision_), "GGLasso / ours": theirs / seconds}
    print_table([row | {"its gap": duality_gap(S, 0.3, P), "its iterations": 10 * high}])


def dense(data: Path | None) -> None:
    S, rows = correlation(sets.stock_returns(data)), []
    for alpha in (0.03, 0.01, 0.003, 0.001):
        row: dict[str, Any] = {"alpha": alpha}
        for name in ("GraphicalLassoBCD", "GraphicalLassoProjectedGradient", "GraphicalLasso"):
            row[f"{name}, s"], model = timed_fit(getattr(ours, name), S, alpha, 0.5)
        row["nonzero share"] = float(np.mean(model.precision_ != 0))
        rows.append(row | {"gap": duality_gap(S, alpha, model.precision_)})
    print_table(rows)


def path(data: Path | None) -> None:
    if not has_r_peer("huge"):
        return
    X = scale(sets.stock_returns(data))
    S = correlation(X)
    alphas = np.abs(S - np.eye(len(S))).max() * np.geomspace(1, 0.1, 30)  # huge's own grid
    seconds, (_, precisions) = timed(
        partial(graphical_lasso_path, X, alphas, penalize_diagonal=True)
    )
    call = 'huge::huge({}, nlambda = 30, method = "glasso", verbose = FALSE)'
    result = "sapply(fit$icov, as.numeric)"
    theirs, numbers = time_in_r(X, call.format("M"), result, call.format("M[, 1:3]"))
    ours_gap, their_gap = (  # a penalty on the diagonal is the same as adding it to S
        max(duality_gap(S + a * np.eye(len(S)), a, P) for a, P in zip(alphas, fits, strict=True))
        for fits in (precisions, numbers.reshape(30, *S.shape))
    )
    row = {"data": label("sp500", data), "ours, s": seconds, "worst gap": ours_gap}
    print_table([row | {"huge / ours": theirs / seconds, "huge's worst gap": their_gap}])


def huge_graph(X: Floats, method: str, criterion: str) -> Graph:
    call = f"""local({{
        set.seed(0)
        # huge forces many collections of garbage. They change no result, and take most of its time.
        unlockBinding("gc", baseenv())
        assign("gc", function(...) NULL, envir = baseenv())
        fit <- huge::huge(M, method = "{method}", verbose = FALSE)
        huge::huge.select(fit, criterion = "{criterion}", verbose = FALSE)
    }})"""
    return time_in_r(X, call, "as.matrix(fit$refit)")[1].reshape(X.shape[1], -1) != 0


def recovery(data: Path | None) -> None:
    learners = {
        "IC": ours.GraphicalLassoIC(),
        "StARS": ours.GraphicalLassoStARS(random_state=0),
        "neighbourhoods": ours.NeighborhoodSelection(),
        "ISEE": ours.ISEE(random_state=0),
    }
    peers = [("glasso", "ebic"), ("glasso", "stars"), ("mb", "ric")] if has_r_peer("huge") else []
    rows = []
    warnings.filterwarnings("ignore", "The chosen alpha")
    for family, cases in families(data, range(3)):
        row: dict[str, Any] = {"graph": family}
        for name, model in learners.items():
            scores = [f1_score(model.fit(X).adjacency_.toarray() != 0, G) for X, G in cases]
            row[name] = f"{np.mean(scores):.2f}"
        for peer in peers:
            scores = [f1_score(huge_graph(X, *peer), G) for X, G in cases]
            row["huge {} {}".format(*peer)] = f"{np.mean(scores):.2f}"
        rows.append(row)
    print_table(rows)


_IN_A_NEW_PROCESS = """
import time
import numpy as np
from threadpoolctl import threadpool_limits
import sklearn_graphopt as ours
from benchmarks._gaussian_data import chain
threadpool_limits(1)
rng, p = np.random.default_rng(0), {p}
X = {data}
began = time.perf_counter()
model = ours.{model}.fit(X)
seconds = time.perf_counter() - began
model.score(X[:20]), model.predict(X[:20]), hasattr(model, "transform") and model.transform(X[:20])
peak = next(1024 * int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)
Z, began = np.ascontiguousarray(X.T), time.perf_counter()
for top in range(0, p, 1024):
    for left in range(top, p, 1024):
        Z[top : top + 1024] @ Z[left : left + 1024].T
print(seconds, time.perf_counter() - began, peak, model.adjacency_.nnz // 2, model.dual_gap_)
"""


def _wide_row(model: str, p: int, data: str) -> dict[str, Any]:
    """The product is the upper triangle of X'X in float64. The peak is the process's, on Linux."""
    if not Path("/proc/self/status").exists():
        return {"model": f"`{model}`", "seconds": "skipped: needs Linux"}
    command = [sys.executable, "-c", _IN_A_NEW_PROCESS.format(p=p, data=data, model=model)]
    output = subprocess.run(command, capture_output=True, check=True).stdout
    seconds, product, peak, n_edges, gap = map(float, output.split())
    row = {"model": f"`{model}`", "variables": f"{p:,}", "edges": n_edges, "seconds": seconds}
    return row | {"fit / product": seconds / product, "peak, GB": peak / 1e9, "gap": gap}


def components(data: Path | None) -> None:
    groups = (
        "0.8 * np.repeat(rng.normal(size=(200, p // 10)), 10, 1) + 0.6 * rng.normal(size=(200, p))"
    )
    model = "GraphicalLasso(0.55, sparse_output=True)"
    print_table([_wide_row(model, p, groups) for p in (30_000, 100_000)])


def regressions(data: Path | None) -> None:
    models = ("NeighborhoodSelection()", "ISEE(random_state=0)")
    print_table([_wide_row(model, 10_000, "chain(200, p)") for model in models])


def wide_gaps(data: Path | None) -> None:
    """A chain of 3,000 variables and 200 rows, before and after some values are removed."""
    X, rng = sets.chain(200, 3000), np.random.default_rng(1)
    truth = np.eye(3000, k=1, dtype=bool)
    rows = []
    for model in (ours.NeighborhoodSelection(), ours.ISEE(random_state=0), ours.EdgeThreshold()):
        row: dict[str, Any] = {"learner": type(model).__name__}
        for share in (0, 0.01, 0.2):
            table = np.where(rng.random(X.shape) < share, np.nan, X)
            row[f"{share:.0%}: seconds"], _ = timed(partial(model.fit, table), 0.5)
            row[f"{share:.0%}: F1"] = f"{f1_score(model.adjacency_.toarray() != 0, truth):.2f}"
        rows.append(row)
    print_table(rows)


def levels(data: Path | None) -> None:
    """The share of 400 tables of 20 independent items and 150 rows that get any edge."""
    items = {
        "no ties": np.full(10**5, 1e-5),
        "yes or no, evenly": [0.5, 0.5],
        "60, 25, 10 and 5%": [0.6, 0.25, 0.1, 0.05],
        "2% say yes": [0.98, 0.02],
    }
    rows = []
    for name, shares in items.items():
        tables = np.random.default_rng(0).choice(len(shares), p=shares, size=(400, 150, 20))
        row: dict[str, Any] = {"answers": name}
        for similarity in ("correlation", "spearman", "kendall", "mutual_information"):
            model = ours.EdgeThreshold(similarity=similarity)
            graphs = (model.fit(X[:, np.ptp(X, axis=0) > 0]).adjacency_ for X in tables)
            row[similarity] = f"{np.mean([graph.nnz > 0 for graph in graphs]):.3f}"
        rows.append(row)
    print_table(rows)


if __name__ == "__main__":
    sections = (solvers, admm, dense, path, recovery, components, regressions, wide_gaps, levels)
    main(__doc__, {section.__name__: section for section in sections})
