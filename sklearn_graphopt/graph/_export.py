"""A graph, or a fitted graph learner, as named edges."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt._utils._validation import densify, to_float_array, to_float_csr
from sklearn_graphopt.graph._edges import edge_list
from sklearn_graphopt.graph._validation import check_graph, is_networkx, networkx_matrix
from sklearn_graphopt.graph._wrappers import Unwrapped, unwrap

if TYPE_CHECKING:
    import networkx
    import pandas


class NamedEdges(NamedTuple):
    """A name for each node, and for each edge its two nodes, its weight and its sign.

    The weight is positive. The sign is 1 or -1, or 0 if none is known.
    """

    names: list[Any]
    ends: Ints
    weights: Floats
    signs: Floats


def node_names(
    names: Iterable[Hashable] | None, known: Iterable[Hashable] | None, n: int
) -> list[Any]:
    """The given names, or else those that are known, or else numbers from 0."""
    if names is None:
        names = range(n) if known is None else known
    nodes = list(names)
    if len(nodes) != n or len(set(nodes)) != n:
        raise ValueError(f"names must give each of the {n} nodes a distinct name.")
    return nodes


def unwrap_learner(model: BaseEstimator) -> Unwrapped:
    """The estimator that has the graph. Those of scikit-learn have only a precision."""
    return unwrap(model, ("adjacency_", "precision_"), "has no graph in adjacency_")


def named_edges(graph: Any, names: Sequence[Hashable] | None) -> NamedEdges:
    """The edges of a fitted graph learner, of a pipeline or search around one, or of any graph."""
    learner, known_names = None, None
    graph = without_bootstrap(graph)
    if isinstance(graph, BaseEstimator):
        learner, known_names = unwrap_learner(graph)
        if hasattr(learner, "adjacency_"):
            matrix = learner.adjacency_
        else:
            matrix, learner = partial_correlations(learner.get_precision()), None
    elif is_networkx(graph):
        known_names = list(graph)
        matrix = networkx_matrix(graph, "weight")
    else:
        matrix = graph
    signed = to_float_csr(matrix) if issparse(matrix) else to_float_array(matrix, "graph")
    sizes = check_graph(abs(signed))
    nodes = node_names(names, known_names, sizes.shape[0])
    ends, weights = edge_list(sizes)
    if len(ends) == 0:  # SciPy gives no plain array for an empty list of entries.
        return NamedEdges(nodes, ends, weights, np.ones(0))

    i, k = ends.T
    signs = _learned_signs(learner, i, k)
    if signs is None:
        # Where the two weights of a pair differ, this is the sign of the larger.
        signs = np.sign(signed[i, k] + signed[k, i])
    if is_networkx(graph):
        signs = _with_recorded_signs(graph, ends, signs)
    return NamedEdges(nodes, ends, weights, signs)


def partial_correlations(precision: Any) -> Floats:
    """Return the dense matrix of -P_ik / sqrt(P_ii P_kk), with zeros on the diagonal."""
    P = to_float_array(densify(precision, "the precision"), "precision")
    if P.ndim != 2 or P.shape[0] != P.shape[1] or (P.diagonal() < 0).any():
        raise ValueError("A precision matrix must be square, with no negative diagonal entry.")
    # An isolated node of a Laplacian has a zero on the diagonal.
    scale = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1))
    return (np.diag(P.diagonal()) - P) / np.outer(scale, scale)


def without_bootstrap(graph: Any) -> Any:
    """For the result of `bootstrap_edges`, its fit to the whole table. Anything else as it is."""
    return graph.learner if _is_bootstrap(graph) else graph


def _is_bootstrap(graph: Any) -> bool:
    """Recognise the result of `bootstrap_edges`, whose package this one may not import."""
    return hasattr(type(graph), "_edge_details") and not isinstance(graph, BaseEstimator)


def _error_bars(graph: Any, ends: Ints) -> dict[str, Floats]:
    """What a bootstrap, or a learner that tests its edges, knows of each. Others know nothing."""
    source = unwrap_learner(graph).estimator if isinstance(graph, BaseEstimator) else graph
    return source._edge_details(*ends.T) if hasattr(type(source), "_edge_details") else {}


def _learned_signs(learner: Any, i: Ints, k: Ints) -> Floats | None:
    """The signs that a learner keeps apart from its weights, or None if it keeps none."""
    if hasattr(learner, "_signs"):
        is_known = learner._signs is not None
        return learner._signs[i, k].astype(np.float64) if is_known else np.zeros(len(i))
    if hasattr(learner, "p_values_"):  # a discovery need not be an edge of its precision
        return np.sign(learner.partial_correlation_[i, k])
    if hasattr(learner, "precision_"):
        return -np.sign(learner.precision_[i, k])
    if hasattr(learner, "coef_"):
        # Each end is regressed on the other, and the two coefficients may disagree. Times the
        # ratio of the residuals' deviations, each estimates the partial correlation, free of units.
        deviations = np.sqrt(getattr(learner, "noise_variance_", np.ones(learner.coef_.shape[0])))
        ratios = deviations[k] / deviations[i]
        return np.sign(learner.coef_[i, k] * ratios + learner.coef_[k, i] / ratios)
    return None


def _with_recorded_signs(graph: "networkx.Graph", ends: Ints, signs: Floats) -> Floats:
    """Replace a sign by the attribute "sign" of its edge, as `to_networkx` writes it."""
    recorded = {
        frozenset((tail, head)): sign
        for tail, head, sign in graph.edges(data="sign")
        if sign in (-1, 0, 1)
    }
    nodes = list(graph)
    pairs = (frozenset((nodes[i], nodes[k])) for i, k in ends.tolist())
    found = [recorded.get(pair, sign) for pair, sign in zip(pairs, signs, strict=True)]
    return np.array(found, dtype=np.float64)


def edge_table(graph: Any, names: Sequence[Hashable] | None = None) -> "pandas.DataFrame":
    """Return the edges as a table, strongest first. Needs pandas.

    Parameters
    ----------
    graph : fitted graph learner, matrix of shape (n_nodes, n_nodes), or networkx graph
        A learner gives its `adjacency_` and the names of its columns. It may be a step of a
        `Pipeline`, or the best estimator of a search. One of scikit-learn's covariance estimators
        gives its partial correlations, and the result of `bootstrap_edges` gives its learner's
        graph. The weights of a graph may have any sign.
    names : sequence of shape (n_nodes,), default=None
        Distinct names for the nodes, in place of the learner's or of numbers.

    Returns
    -------
    edges : pandas.DataFrame
        With the columns "source", "target", "weight" and "sign". The weight is positive. The sign,
        1 or -1, is that of the model's partial correlation, of `EdgeThreshold`'s correlation or
        given score, or of the entry of a matrix. It is 0 where none is known, as for mutual
        information. An edge of a networkx graph keeps its attribute "sign", if it has one.

        For `DebiasedGraphicalLasso` and for a bootstrap, "low" and "high" are the ends of the 95%
        interval of the signed weight. The first adds "p_value", and the second "frequency".

    See Also
    --------
    to_networkx : The same edges as a networkx graph.

    Examples
    --------
    >>> from sklearn_graphopt.graph import edge_table
    >>> edge_table([[0, 1, 0], [1, 0, 3], [0, 3, 0]], names="abc").to_numpy().tolist()
    [['b', 'c', 3.0, 1], ['a', 'b', 1.0, 1]]
    """
    import pandas

    edges = named_edges(graph, names)
    order = np.argsort(-edges.weights, kind="stable")
    sources, targets = edges.ends[order].T.tolist()
    return pandas.DataFrame(
        {
            "source": [edges.names[node] for node in sources],
            "target": [edges.names[node] for node in targets],
            "weight": edges.weights[order],
            "sign": edges.signs[order].astype(np.int64),
            **_error_bars(graph, edges.ends[order]),
        }
    )


def to_networkx(graph: Any, names: Sequence[Hashable] | None = None) -> "networkx.Graph":
    """Return an undirected networkx graph, with all the nodes, isolated or not.

    Parameters
    ----------
    graph : fitted graph learner, or matrix of shape (n_nodes, n_nodes)
        A learner gives its `adjacency_` and the names of its columns. It may be a step of a
        `Pipeline`, or the best estimator of a search. One of scikit-learn's covariance estimators
        gives its partial correlations, and the result of `bootstrap_edges` gives its learner's
        graph. The weights of a graph may have any sign.
    names : sequence of shape (n_nodes,), default=None
        Distinct names for the nodes, in place of the learner's or of numbers.

    Returns
    -------
    graph : networkx.Graph
        Its edges have a positive "weight". They also have the "sign" of :func:`edge_table`, if they
        come from a learner or are not all positive, and its error bars if there are any.

    See Also
    --------
    from_networkx : The conversion the other way.
    edge_table : The same edges as a table.

    Examples
    --------
    >>> from sklearn_graphopt.graph import to_networkx
    >>> graph = to_networkx([[0, 2, 0], [2, 0, 0], [0, 0, 0]], names="abc")
    >>> list(graph.nodes), list(graph.edges(data="weight"))
    (['a', 'b', 'c'], [('a', 'b', 2.0)])
    """
    import networkx

    nodes, ends, weights, signs = named_edges(graph, names)
    has_signs = isinstance(graph, BaseEstimator) or _is_bootstrap(graph) or (signs != 1).any()
    columns = {"weight": weights.tolist()}
    if has_signs:
        columns["sign"] = signs.astype(np.int64).tolist()
    columns |= {key: values.tolist() for key, values in _error_bars(graph, ends).items()}
    result = networkx.Graph()
    result.add_nodes_from(nodes)
    for e, (i, k) in enumerate(ends.tolist()):
        result.add_edge(nodes[i], nodes[k], **{key: values[e] for key, values in columns.items()})
    return result
