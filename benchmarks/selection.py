"""The searches that choose a penalty: how good their choice is, and what it costs."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale

from benchmarks._gaussian_data import Floats, colon, label, stock_returns
from benchmarks._harness import main, print_table, timed, timed_in_turns
from sklearn_graphopt import GraphicalLassoCV, GraphicalLassoIC, GraphicalLassoStARS
from sklearn_graphopt.covariance import graphical_lasso_path

# Refitting the dense graphs of a fine grid takes minutes, so it is cut off at this many edges for
# each variable. The search itself has no such limit.
_FINE_EDGES_PER_VARIABLE = 5


def factors(n: int, p: int, seed: int) -> Floats:
    """One strong common factor and six weak ones."""
    rng = np.random.default_rng(seed)
    X = 0.2 * rng.normal(size=(n, 6)) @ rng.normal(size=(6, p)) + rng.normal(size=(n, 1))
    return X + 0.3 * rng.normal(size=X.shape)


def wide_tables(data: Path | None) -> dict[str, Floats]:
    genes = colon(data)
    return {
        "factors, 40 x 150": factors(40, 150, 0),
        "factors, 60 x 120": factors(60, 120, 1),
        label("colon, genes 1 to 200", data): genes[:, :200],
        label("colon, genes 1,001 to 1,200", data): genes[:, 1000:1200],
        label("colon, genes 1,501 to 1,700", data): genes[:, 1500:1700],
        label("sp500, 60 days x 120", data): stock_returns(data)[:60, :120],
    }


def least_on_grid(X: Floats, top: float, n_alphas: int) -> float:
    """The least criterion of a geometric grid, with every graph refitted."""
    sparse = []
    for alpha in np.geomspace(top, top / 100, n_alphas):
        _, (precision,) = graphical_lasso_path(X, [alpha])
        if (np.count_nonzero(precision) / len(precision) - 1) / 2 > _FINE_EDGES_PER_VARIABLE:
            break
        sparse.append(alpha)
    return float(GraphicalLassoIC(alphas=sparse).fit(X).criterion_.min())


def criterion(data: Path | None) -> None:
    rows = []
    for name, table in wide_tables(data).items():
        X = scale(table)
        model = GraphicalLassoIC().fit(X)
        top = model.alphas_[0]
        (ours, _), (own_path, _), (plain_path, _) = timed_in_turns(
            partial(model.fit, X),
            partial(graphical_lasso_path, X, model.alphas_),
            partial(graphical_lasso_path, X, np.geomspace(top, top / 100, 50)),
            rounds=2,
        )
        rows.append(
            {
                "data": name,
                "criterion": float(model.criterion_.min()),
                "grid of 50": least_on_grid(X, top, 50),
                "grid of 500": least_on_grid(X, top, 500),
                "edges": model.adjacency_.nnz // 2,
                "penalties": len(model.alphas_),
                "refitted": int(model.refitted_.sum()),
                "seconds": ours,
                "over its path": ours / own_path,
                "over the path of 50": ours / plain_path,
            }
        )
    print_table(rows)


def stability(_: Path | None) -> None:
    X = scale(load_breast_cancer().data)
    top = np.abs(np.triu(np.corrcoef(X.T), 1)).max()
    grids = {
        "the search": "auto",
        **{f"grid of {k}": np.geomspace(top, top / 100, k) for k in (19, 190)},
    }
    rows = []
    for name, alphas in grids.items():
        seconds, model = timed(partial(GraphicalLassoStARS(alphas=alphas, random_state=0).fit, X))
        edges = model.adjacency_.nnz // 2
        rows.append({"penalties": name, "alpha": model.alpha_, "edges": edges, "seconds": seconds})
    print_table(rows)


def jobs(data: Path | None) -> None:
    X = scale(stock_returns(data))
    models = [GraphicalLassoIC(), GraphicalLassoStARS(random_state=0), GraphicalLassoCV(cv=4)]
    works = {
        type(model).__name__: [partial(clone(model).set_params(n_jobs=k).fit, X) for k in (1, 2)]
        for model in models
    }
    alphas = np.geomspace(0.8, 0.1, 20)
    works["graphical_lasso_path"] = [
        partial(graphical_lasso_path, X, alphas, n_jobs=k) for k in (1, 2)
    ]
    rows = []
    for name, pair in works.items():
        (one, _), (two, _) = timed_in_turns(*pair, rounds=2)
        rows.append({"search": name, "one job, s": one, "two jobs, s": two, "speed-up": one / two})
    print_table(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(__doc__, {"criterion": criterion, "stability": stability, "jobs": jobs})
