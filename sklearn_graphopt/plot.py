"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes.

They need matplotlib, which is the extra "plot". Names are drawn as plain text.
"""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order, minimum_spanning_tree
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import densify, to_float_array
from sklearn_graphopt.graph._export import NamedEdges, named_edges, node_names
from sklearn_graphopt.graph._grid import check_pixel_map, check_seeded_image

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "plot_convergence",
    "plot_graph",
    "plot_path",
    "plot_precision",
    "plot_segmentation",
    "plot_selection",
]

_POSITIVE, _NEGATIVE = "#b2182b", "#2166ac"
_TINTS = "cyan", "magenta", "yellow", "lime", "blue", "orange", "red", "purple"
_MOST_NAMES = 120  # more would overlap
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def _axes(ax: "Axes | None", size: tuple[float, float] | None = None) -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _label_alpha_axes(ax: "Axes", ylabel: str) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set(xscale="log", xlabel="alpha", ylabel=ylabel)
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def _font_size(n_names: int, room: float) -> float:
    return float(np.clip(room / max(n_names, 1), 3, 10))


def plot_graph(
    graph: Any,
    *,
    names: Sequence[Hashable] | None = None,
    positions: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a network. Width is weight; red is a positive partial correlation, and blue negative.

    Parameters
    ----------
    graph : fitted graph learner, matrix of shape (n_nodes, n_nodes), or networkx graph
        The network.
    names : sequence of shape (n_nodes,), default=None
        Names for the nodes, in place of the estimator's or of numbers.
    positions : array-like of shape (n_nodes, 2), default=None
        Where the nodes go. None puts them on a circle, with strongly linked ones together.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    edges = named_edges(graph, names)
    n = len(edges.names)
    places = _circle(edges) if positions is None else to_float_array(positions, "positions")
    if places.shape != (n, 2):
        raise ValueError(f"positions must have shape ({n}, 2); got {places.shape}.")
    ax = _axes(ax, (7.5, 7.5))
    from matplotlib.collections import LineCollection

    strongest = edges.weights.max(initial=0) or 1.0
    along = np.linspace(0, 1, 25)[:, None, None]
    for sign, colour, label in ((1, _POSITIVE, "positive"), (-1, _NEGATIVE, "negative")):
        if (chosen := edges.signs == sign).any():
            first, second = places[edges.ends[chosen].T]
            # On the circle an edge bows inwards, so that it does not hide among the nodes.
            middle = (first + second) / 2 * (0.55 if positions is None else 1)
            curves = (1 - along) ** 2 * first + 2 * along * (1 - along) * middle + along**2 * second
            widths = 0.2 + 4 * edges.weights[chosen] / strongest
            lines = list(curves.transpose(1, 0, 2))
            ax.add_collection(LineCollection(lines, linewidths=widths, colors=colour, alpha=0.7))
            ax.plot([], [], color=colour, label=label)
    ax.scatter(places[:, 0], places[:, 1], s=2 * _font_size(n, 400) ** 1.2, color="0.2", zorder=3)
    for name, place in zip(edges.names[: n * (n <= _MOST_NAMES)], places, strict=False):
        angle = np.arctan2(*place[::-1]) if positions is None else 0.0
        left = np.cos(angle) < 0
        ax.annotate(
            str(name),
            place,
            (7 * np.cos(angle), 7 * np.sin(angle)),
            textcoords="offset points",
            rotation=np.degrees(angle) + 180 * left,
            rotation_mode="anchor",
            ha="right" if left else "left",
            va="center",
            fontsize=_font_size(n, 600),
            **_PLAIN,
        )
    if positions is None:
        reach = 1.1 + min(0.04 * max((len(str(name)) for name in edges.names), default=0), 1)
        ax.set(xlim=(-reach, reach), ylim=(-reach, reach))
    if len(edges.ends):
        ax.legend(title=f"widest: {strongest:.2g}", frameon=False, loc=(0.9, 0), fontsize="small")
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _circle(edges: NamedEdges) -> Floats:
    """Places in the order of a walk round the strongest spanning tree."""
    n = len(edges.names)
    # An extra node, joined to all by the dearest edges, makes one tree of the components.
    rank = np.argsort(np.argsort(-edges.weights)) + 1.0
    pairs = np.r_[edges.ends[:, 0], :n], np.r_[edges.ends[:, 1], np.full(n, n)]
    costs = np.r_[rank, np.full(n, len(rank) + 1)]
    tree = minimum_spanning_tree(sparse.csr_matrix((costs, pairs), shape=(n + 1, n + 1)))
    order = depth_first_order(tree, n, directed=False, return_predecessors=False)[1:]
    angles = 2 * np.pi * np.argsort(order) / max(n, 1)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _partial_correlations(precision: Any) -> Floats:
    P = to_float_array(densify(precision, "the precision"), "precision")
    if P.ndim != 2 or P.shape[0] != P.shape[1] or (P.diagonal() < 0).any():
        raise ValueError("A precision matrix must be square, with no negative diagonal entry.")
    scale = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1))
    return (np.diag(P.diagonal()) - P) / np.outer(scale, scale)


def plot_precision(
    model: Any, *, names: Sequence[Hashable] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw a precision matrix as partial correlations, which have no units. Zeros are white.

    Parameters
    ----------
    model : fitted estimator with `precision_`, or matrix of shape (n_nodes, n_nodes)
        The precision.
    names : sequence of shape (n_nodes,), default=None
        Names for the nodes, in place of the estimator's or of numbers.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if isinstance(model, BaseEstimator):
        check_is_fitted(model, "precision_")
    values = _partial_correlations(getattr(model, "precision_", model))
    labels = [str(name) for name in node_names(model, names, len(values))]
    ax, limit = _axes(ax, (8, 7)), np.abs(values).max(initial=0) or 1.0
    image = ax.imshow(np.ma.masked_equal(values, 0), "RdBu_r", vmin=-limit, vmax=limit)
    ax.figure.colorbar(image, ax=ax, label="partial correlation", shrink=0.7)
    if len(labels) <= _MOST_NAMES:
        size = _font_size(len(labels), 300)
        ax.set_xticks(range(len(labels)), labels, rotation=90, fontsize=size, **_PLAIN)
        ax.set_yticks(range(len(labels)), labels, fontsize=size, **_PLAIN)
    return ax


def plot_path(
    alphas: Any,
    precisions: Sequence[Any],
    *,
    names: Sequence[Hashable] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each edge's partial correlation against the penalty, and name the six strongest.

    Parameters
    ----------
    alphas : array-like of shape (n_alphas,)
        The positive penalties.
    precisions : sequence of matrices of shape (n_nodes, n_nodes)
        One for each penalty, as from :func:`sklearn_graphopt.covariance.graphical_lasso_path`.
    names : sequence of shape (n_nodes,), default=None
        Names for the nodes, in place of the estimator's or of numbers.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    penalties = to_float_array(alphas, "alphas")
    if penalties.shape != (len(precisions),) or not (len(precisions) and penalties.min() > 0):
        raise ValueError("alphas must hold one positive penalty for each precision matrix.")
    order = np.argsort(penalties)
    n = np.shape(precisions[0])[0]
    nodes, (i, k) = node_names(None, names, n), np.triu_indices(n, 1)
    paths = np.array([_partial_correlations(precisions[step])[i, k] for step in order])
    strength = np.abs(paths).sum(axis=0)
    edges = np.argsort(-strength, kind="stable")[: np.count_nonzero(strength)]
    ax = _axes(ax)
    if len(edges) > 6:
        ax.plot(penalties[order], paths[:, edges[6:]], color="0.75", linewidth=0.6)
    if len(edges):
        lines = ax.plot(penalties[order], paths[:, edges[:6]], linewidth=2)
        legend = ax.legend(lines, ["edge"] * len(lines), fontsize="small")
        for text, e in zip(legend.get_texts(), edges, strict=False):
            text.set(text=f"{nodes[i[e]]} \N{EN DASH} {nodes[k[e]]}", **_PLAIN)
    _label_alpha_axes(ax, "partial correlation")
    return ax


def plot_selection(model: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the curve from which an estimator chose its penalty.

    Parameters
    ----------
    model : fitted GraphicalLassoCV, GraphicalLassoIC or GraphicalLassoStARS
        The estimator.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    check_is_fitted(model, "alpha_")
    if hasattr(model, "cv_results_"):
        alphas, values = model.cv_results_["alphas"], model.cv_results_["mean_test_score"]
        label = "held-out log-likelihood"
    elif hasattr(model, "instability_"):
        alphas, values, label = model.alphas_, model.instability_, "instability"
    elif hasattr(model, "criterion_"):
        alphas, values, label = model.alphas_, model.criterion_, "information criterion"
    else:
        raise ValueError(f"{type(model).__name__} has no curve from which it chose alpha.")
    ax, shown = _axes(ax), (alphas > 0) & np.isfinite(alphas) & np.isfinite(values)
    ax.plot(alphas[shown], values[shown], marker="o", markersize=4)
    ax.axvline(model.alpha_, color="0.4", linestyle="--", label=f"chosen: {model.alpha_:.3g}")
    _label_alpha_axes(ax, label)
    ax.legend()
    return ax


def plot_segmentation(
    image: Any,
    labels: Any,
    seeds: Any = None,
    *,
    channel_axis: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the regions of a picture over it, tinted and outlined, with the seeds in full colour.

    Parameters
    ----------
    image : array-like
        A picture, in grey or with three channels. For a volume, pass one slice.
    labels : array-like of int, with an entry per pixel
        The regions. Negative labels are not drawn.
    seeds : array-like of int, with an entry per pixel, default=None
        The marks: positive entries are drawn in the colour of their label.
    channel_axis : int, default=None
        The axis of the channels. If the image has one axis more than `labels`, None means the last.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    pixels, regions = check_seeded_image(image, labels, channel_axis)
    if regions.ndim != 2:
        raise ValueError(f"Only pictures can be drawn; pass one slice of shape {regions.shape}.")
    marks = 0 * regions if seeds is None else check_pixel_map(seeds, regions.shape, "seeds")
    ax = _axes(ax)
    from matplotlib.colors import to_rgb

    pixels = pixels if pixels.shape[2] == 3 else pixels.mean(axis=2, keepdims=True)
    pixels = pixels - pixels.min(where=np.isfinite(pixels), initial=np.inf)
    pixels = np.nan_to_num(pixels / (pixels.max(where=np.isfinite(pixels), initial=0) or 1))
    ax.imshow(np.broadcast_to(pixels.clip(0, 1), (*regions.shape, 3)))
    overlay = np.zeros((*regions.shape, 4))
    for number, label in enumerate(np.union1d(regions[regions >= 0], marks[marks > 0])):
        colour, inside = to_rgb(_TINTS[number % len(_TINTS)]), regions == label
        overlay[inside & (marks <= 0)] = *colour, 0.25
        overlay[(marks == label) & (marks > 0)] = *colour, 1
        if min(regions.shape) > 1 and inside.any() and not inside.all():
            ax.contour(inside, [0.5], colors="white", linewidths=1)
    ax.imshow(overlay)
    ax.set_axis_off()
    return ax


def plot_convergence(model: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the duality gap, or for a balanced cut the energy, against the iteration.

    Parameters
    ----------
    model : fitted estimator with `costs_` or `energy_path_`
        The estimator.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    check_is_fitted(model)
    if not (hasattr(model, "costs_") or hasattr(model, "energy_path_")):
        raise ValueError(f"{type(model).__name__} keeps no record of its iterations.")
    ax = _axes(ax)
    if hasattr(model, "costs_"):
        gaps = np.maximum([gap for _, gap in model.costs_], 1e-16)
        ax.semilogy(np.arange(1, len(gaps) + 1), gaps, marker="o", markersize=4)
        ax.axhline(model.tol, color="0.4", linestyle="--", label="tol")
        ax.set_ylabel("duality gap")
        ax.legend()
    else:
        ax.plot(model.energy_path_, marker="o", markersize=4)
        ax.set_ylabel("energy")
    ax.set_xlabel("iteration")
    ax.locator_params("x", integer=True)
    return ax
