"""Name what in a table makes a Laplacian unlikely to be the graph that was meant."""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._tables._advice import UNEQUAL_DEVIATIONS
from sklearn_graphopt._utils._tables._collinear import COLLINEAR_VARIANCE
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt._utils._validation import name_columns
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.laplacian._linalg._edges import Edges
from sklearn_graphopt.laplacian._moments._data import Data
from sklearn_graphopt.laplacian._moments._differences import shared_rows
from sklearn_graphopt.laplacian._solvers._components import components

# A large column moves with a small one by at most 1 to 1 under the model. This slope is far more.
_IMPOSSIBLE_SLOPE = 3
# A correlation counts beyond this many standard errors, as it is the greatest of many.
_STANDARD_ERRORS = 5
# A precomputed covariance does not say how many rows are behind it. This many are assumed.
_ASSUMED_ROWS = 200
# In fewer rows than this, columns may be copies by chance.
ENOUGH_ROWS = 10


def warn_of_units(data: Data, edges: Edges) -> None:
    """Warn of unequal variances within a component, unless a Laplacian model would predict them."""
    variances = data.variances
    least = variances.min(where=variances > 0, initial=np.inf)
    if data.scale is not None or variances.max() <= UNEQUAL_DEVIATIONS**2 * least:
        return
    deviations = np.sqrt(variances)
    for component in components(edges):
        pair = _pair_in_other_units(data, component.nodes[deviations[component.nodes] > 0])
        if pair is not None:
            large, small = pair
            warn(
                f"The standard deviation of {name_columns([large], data.names)} is "
                f"{deviations[large] / deviations[small]:.3g} times that of "
                f"{name_columns([small], data.names)}. A Laplacian compares the values of its "
                "columns, so the graph reflects their units. Set standardize=True."
            )
            return


def _pair_in_other_units(data: Data, nodes: Indices) -> tuple[int, int] | None:
    """A large column and a small one, whose ratio a walk along the graph does not explain.

    Over N equal steps the standard deviation of a walk grows by the root of N. It grows by
    independent steps, so its two ends are correlated by only the inverse of that ratio.
    """
    if len(nodes) < 2:
        return None
    deviations = np.sqrt(data.variances[nodes])
    largest, smallest = deviations.argmax(), deviations.argmin()
    if deviations[largest] > UNEQUAL_DEVIATIONS * len(nodes) ** 0.5 * deviations[smallest]:
        return nodes[largest], nodes[smallest]
    for extreme in (largest, smallest):
        ratios = np.maximum(deviations / deviations[extreme], deviations[extreme] / deviations)
        far = np.flatnonzero(ratios > UNEQUAL_DEVIATIONS)
        excess = _sure_correlations(data, nodes[extreme], nodes[far]) * ratios[far]
        if excess.max(initial=0) > _IMPOSSIBLE_SLOPE:
            other = far[excess.argmax()]
            large, small = (extreme, other) if extreme == largest else (other, extreme)
            return nodes[large], nodes[small]
    return None


def _sure_correlations(data: Data, column: int, others: Indices) -> Floats:
    """The sizes of a column's correlations with some others, less what chance could give."""
    if data.precomputed:
        covariances, n_rows = data.table.X[column, others], float(_ASSUMED_ROWS)
    else:
        columns = np.append(others, column)
        table = replace(data.table, X=data.table.X.take(columns, axis=1))
        rows = table.weighted_rows(data.means[columns])
        covariances = rows[:, -1] @ rows[:, :-1] / len(rows)  # gaps only make these smaller
        n_rows = 1 / float(np.sum(table.row_shares() ** 2))
    deviations = np.sqrt(data.variances)
    correlations = np.abs(covariances) / deviations[others] / deviations[column]
    return correlations - _STANDARD_ERRORS / n_rows**0.5


def warn_of_copies(data: Data, edges: Edges, differences: Floats, variances: Floats) -> None:
    """`differences` are the variances across the edges, and `variances` those of the nodes.

    Only copies matter. A column that is the sum of others forces no edge of a Laplacian.
    """
    # A signal that all columns share makes every difference small beside the variances.
    typical = differences.mean() if len(edges) > 1 else np.inf
    close = np.flatnonzero(differences <= COLLINEAR_VARIANCE * typical)
    if len(close) == 0:
        return
    pairs = edges.take(close)
    least_variances = np.minimum(variances[pairs.heads], variances[pairs.tails])
    is_copy = differences[close] <= COLLINEAR_VARIANCE * least_variances
    if not data.precomputed:
        is_copy &= shared_rows(data.table, pairs) >= ENOUGH_ROWS
    if is_copy.any():
        warn(
            f"The {_name_first(pairs, is_copy, data.table)} are collinear: one is a copy of the "
            "other. That forces a heavy edge between them, and splits their links to other "
            "columns. Drop one of the two."
        )


def refuse_unseen_edges(data: Data, edges: Edges, cure: str) -> None:
    """For pairwise moments. One shared row gives no variance either, unless the mean is known."""
    if not data.table.has_gaps:
        return
    counts = shared_rows(data.table, edges)
    if (counts == 0).any():
        pair = _name_first(edges, counts == 0, data.table)
        raise ValueError(f"The {pair} never have a value in the same row. {cure}")
    if not data.assume_centered and (counts < 2).any():
        pair = _name_first(edges, counts < 2, data.table)
        raise ValueError(f"The {pair} have values together in only one row. {cure}")


def warn_of_unseen_edges(table: Table, edges: Edges) -> None:
    """For EM, which leaves such a pair to the model."""
    is_unseen = shared_rows(table, edges) == 0
    if is_unseen.any():
        warn(
            f"The {_name_first(edges, is_unseen, table)} never have a value in the same row, so "
            "the data cannot say whether they are linked. Forbid that edge in connectivity, or "
            "read nothing into it."
        )


def _name_first(edges: Edges, is_chosen: Mask, table: Table) -> str:
    edge, n_others = is_chosen.argmax(), np.count_nonzero(is_chosen) - 1
    pair = name_columns([edges.heads[edge], edges.tails[edge]], table.names)
    return f"{pair} (like {n_others:,} more pairs)" if n_others > 0 else pair
