"""How often a learner finds each edge again, and how its weight varies, in resampled tables."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, issparse
from sklearn.base import clone
from sklearn.utils import check_consistent_length, check_random_state

from sklearn_graphopt._utils._progress import report, watched
from sklearn_graphopt._utils._tables._advice import warn_of_dependent_rows
from sklearn_graphopt._utils._tables._learner import check_sample_weight
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._validation import check_integer, check_verbose, to_float_array
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt._utils._workers import Workers, check_n_jobs
from sklearn_graphopt.graph._export import named_edges, unwrap_learner
from sklearn_graphopt.graph._wrappers import traced_columns
from sklearn_graphopt.model_selection._complaints import (
    diverted_warnings,
    quote_commonest,
    recorded_warnings,
)
from sklearn_graphopt.model_selection._draws import Population, as_indexable, take_rows
from sklearn_graphopt.model_selection._refit import (
    SEED_LIMIT,
    Folds,
    folds_of,
    inner_splitters,
    parameters_with,
    resampled_folds,
    seeded_clone,
    weight_keywords,
)
from sklearn_graphopt.model_selection._result import EdgeBootstrap


def bootstrap_edges(
    learner: Any,
    X: Any,
    y: Any = None,
    *,
    n_resamples: int = 1000,
    block_size: int | None = None,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: bool | int = False,
) -> EdgeBootstrap:
    """Fit a graph learner to tables that are drawn from X with replacement, and gather the edges.

    All that the learner does is repeated, its scaling and its choice of a penalty included. If it
    cross-validates, the copies of a row stay in one fold. A resample that cannot be fitted, as when
    a rare answer is not drawn, is left out. One warning counts those, and one counts the resamples
    that warned.

    Parameters
    ----------
    learner : estimator
        A graph learner, one of scikit-learn's covariance estimators, or a pipeline or search around
        either. It is cloned. It must take samples, and not a precomputed matrix.
    X : array-like of shape (n_samples, n_features)
        The samples. Empty rows are never drawn.
    y : array-like of shape (n_samples,), default=None
        Drawn along with the rows, for a step or a splitter that needs it.
    n_resamples : int, default=1000
        The number of tables to draw.
    block_size : int, default=None
        For a time series, draw runs of this many consecutive rows, which should be several times
        the lag at which rows stop being alike. None draws single rows.
    sample_weight : array-like of shape (n_samples,), default=None
        Whole weights act as repeated rows. Any others are taken for a survey's: rows are drawn with
        equal chances, and keep their weights. They go to each step that takes `sample_weight`, or
        with metadata routing to those that request it.
    n_jobs : int, default=None
        The number of resamples to fit at once: in processes, unless `joblib.parallel_config` names
        another back end. The result does not depend on it, beyond the learner's tolerance.
    random_state : int, RandomState instance or None, default=None
        The source of the draws. It also seeds each `random_state` of the learner that is None.
    verbose : bool or int, default=False
        Print a line for each resample.

    Returns
    -------
    result : EdgeBootstrap
        With `frequency`, `confidence_interval(level)` and `to_frame(level)`. Its memory grows with
        the edges that were found, and not with all the pairs.

    See Also
    --------
    sklearn_graphopt.covariance.DebiasedGraphicalLasso : Tests, and intervals free of shrinkage.

    References
    ----------
    Epskamp, Borsboom and Fried (2018), "Estimating psychological networks and their accuracy: a
    tutorial paper".

    Politis and Romano (1992), "A circular block-resampling procedure for stationary data".

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_graphopt import GraphicalLasso
    >>> from sklearn_graphopt.model_selection import bootstrap_edges
    >>> X = np.random.default_rng(0).normal(size=(200, 4))
    >>> X[:, 1] -= X[:, 0]
    >>> result = bootstrap_edges(GraphicalLasso(0.2), X, n_resamples=50, random_state=0)
    >>> low, high = result.confidence_interval(0.9)
    >>> float(result.frequency[0, 1]), bool(high[0, 1] < 0)
    (1.0, True)
    """
    n_resamples = check_integer(n_resamples, "n_resamples", 1)
    check_n_jobs(n_jobs)
    learner = clone(learner)
    _refuse_precomputed(learner)
    X, y, weights = _checked_data(X, y, sample_weight)
    if block_size is None:
        _warn_if_time_series(X, Population.of(X, weights))
    if weights is not None and not weight_keywords(learner):
        rows = _repeated_rows(weights)
        X, y, weights = take_rows(X, rows), take_rows(y, rows), None
    population = Population.of(X, weights)
    size = _checked_block_size(block_size, population)
    seeds = check_random_state(random_state).randint(SEED_LIMIT, size=n_resamples + 1).tolist()

    with watched("bootstrap_edges", check_verbose(verbose)):
        whole = _fit(seeded_clone(learner, np.random.default_rng(seeds[0])), X, y, weights)
        final = unwrap_learner(whole).estimator
        _refuse_precomputed(final)  # a search may have chosen it
        report("whole table")

        # Copies would be counted as dependent rows, or as unequal weights.
        for key in parameters_with(learner, "effective", "n_samples"):
            learner.set_params(**{key: getattr(final, "n_samples_", "effective")})
        folds = folds_of(learner, X, y)
        learner.set_params(**inner_splitters(learner))
        plan = _Plan(learner, X, y, population, size, folds, _node_numbers(whole))
        # A small fit spends most of its time in Python, so threads would only take turns.
        workers = Workers(plan, n_jobs, prefer="processes")
        with diverted_warnings():
            outcomes = workers.map(_fit_resample, [(seed,) for seed in seeds[1:]], "resample")
    _report_complaints(outcomes)
    return _gathered(whole, plan.nodes, outcomes)


class _Plan(NamedTuple):
    """What all resamples share. `nodes` numbers the columns that reached the whole table's fit."""

    learner: Any
    X: Any
    y: Any
    population: Population
    block_size: int
    folds: dict[str, Folds]
    nodes: dict[Hashable, int]


class _Edges(NamedTuple):
    """The flat positions of a graph's edges above the diagonal, and their signed weights."""

    positions: Indices
    weights: Floats


class _Outcome(NamedTuple):
    """The edges of a resample and the warnings of its fit, or else why it failed."""

    edges: _Edges | None
    warnings: list[Warning]
    error: str = ""


def _refuse_precomputed(learner: Any) -> None:
    keys = parameters_with(learner, "precomputed")
    if keys:
        raise ValueError(
            f"The learner has {keys[0]}='precomputed', and the rows of such a matrix are not "
            "samples to draw from. Pass the samples. For error bars from a covariance alone, use "
            "DebiasedGraphicalLasso(covariance='precomputed', n_samples=...)."
        )


def _checked_data(X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Floats | None]:
    X, y = as_indexable(X), None if y is None else as_indexable(y)
    if len(X.shape) != 2:
        raise ValueError(f"X must be a table with a row for each sample; got shape {X.shape}.")
    check_consistent_length(X, y)
    return X, y, check_sample_weight(sample_weight, X.shape[0])


def _repeated_rows(weights: Floats) -> Indices:
    """The rows that the weights stand for, for a learner that takes none."""
    if (weights % 1).any():
        raise ValueError(
            "This learner takes no sample_weight, so the weights must be whole numbers, which act "
            "as repeated rows. Use a learner of sklearn_graphopt."
        )
    return np.repeat(np.arange(len(weights), dtype=np.intp), weights.astype(np.intp))


def _checked_block_size(block_size: Any, population: Population) -> int:
    if block_size is None:
        return 1
    size = check_integer(block_size, "block_size", 1)
    if 2 * size > population.n_samples:
        raise ValueError(
            f"block_size is {size}, which is more than half of the {population.n_samples} samples, "
            "so all resamples would be much the same. Lower it."
        )
    return size


def _warn_if_time_series(X: Any, population: Population) -> None:
    if issparse(X):
        return
    with suppress(ValueError):  # labels are for the learner to encode
        values = to_float_array(take_rows(X, population.rows), "X")
        table = Table(values, has_gaps=bool(np.isnan(values).any()))
        warn_of_dependent_rows(table, "Set block_size, or the intervals will be too narrow.")


def _fit(learner: Any, X: Any, y: Any, weights: Floats | None) -> Any:
    keywords = [] if weights is None else weight_keywords(learner)
    return learner.fit(X, y, **dict.fromkeys(keywords, weights))


def _fit_resample(plan: _Plan, seed: int) -> _Outcome:
    rng = np.random.default_rng(seed)
    rows, weights = plan.population.draw(rng, plan.block_size)
    folds = {key: resampled_folds(folds, rows) for key, folds in plan.folds.items()}
    learner = seeded_clone(plan.learner, rng).set_params(**folds)
    try:
        with recorded_warnings() as warnings:
            _fit(learner, take_rows(plan.X, rows), take_rows(plan.y, rows), weights)
            return _Outcome(_edges_among(learner, plan.nodes), warnings)
    except (ValueError, ArithmeticError) as error:
        return _Outcome(None, [], str(error))


def _node_numbers(fitted: Any) -> dict[Hashable, int]:
    return {column: number for number, column in enumerate(_columns(fitted))}


def _columns(fitted: Any) -> list[Hashable]:
    """A label for each node, by which it is known again if a step drops or moves other columns."""
    learner = unwrap_learner(fitted).estimator
    return traced_columns(fitted, learner) or list(range(learner.n_features_in_))


def _edges_among(fitted: Any, nodes: dict[Hashable, int]) -> _Edges:
    """The edges between columns that are among the nodes."""
    edges, columns = named_edges(fitted, None), _columns(fitted)
    is_untraced = columns == list(range(len(columns)))
    if is_untraced and len(columns) != len(nodes):
        raise ValueError(
            "A step changed the number of columns, and has no get_feature_names_out to say how."
        )
    numbers = np.array([nodes.get(column, -1) for column in columns], dtype=np.intp)
    i, k = np.sort(numbers[edges.ends], axis=1).T
    is_known = i >= 0
    weights = np.where(edges.signs < 0, -edges.weights, edges.weights)
    return _Edges((i * len(nodes) + k)[is_known], weights[is_known])


def _report_complaints(outcomes: list[_Outcome]) -> None:
    total = len(outcomes)
    errors = [[outcome.error] for outcome in outcomes if outcome.edges is None]
    if len(errors) == total:
        raise ValueError(f"None of the resamples could be fitted:{quote_commonest(errors)}")
    if errors:
        warn(
            f"{len(errors):,} of {total:,} resamples could not be fitted, and are left out:"
            f"{quote_commonest(errors)}"
        )
    warned = [outcome.warnings for outcome in outcomes if outcome.warnings]
    if warned:
        messages = [[str(warning) for warning in warnings] for warnings in warned]
        categories = {type(warning) for warnings in warned for warning in warnings}
        warn(
            f"{len(warned):,} of {total:,} resamples gave a warning, and are kept:"
            f"{quote_commonest(messages)}",
            categories.pop() if len(categories) == 1 else UserWarning,
        )


def _gathered(whole: Any, nodes: dict[Hashable, int], outcomes: list[_Outcome]) -> EdgeBootstrap:
    graphs = [_edges_among(whole, nodes)]
    graphs += [outcome.edges for outcome in outcomes if outcome.edges is not None]
    found = np.concatenate([graph.positions for graph in graphs])
    positions = np.unique(found)
    weights = csr_array(
        (
            np.concatenate([graph.weights for graph in graphs]),
            positions.searchsorted(found),
            np.cumsum([0] + [len(graph.weights) for graph in graphs], dtype=np.intp),
        ),
        shape=(len(graphs), len(positions)),
    )
    return EdgeBootstrap(
        learner=whole,
        names=named_edges(whole, None).names,
        edges=np.column_stack(np.divmod(positions, len(nodes))),
        weights=weights[:1].toarray()[0],
        resampled_weights=csc_array(weights[1:]),
        n_failed=sum(outcome.edges is None for outcome in outcomes),
        n_warned=sum(bool(outcome.warnings) for outcome in outcomes),
    )
