"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes.

They need matplotlib, which is the extra "plot". Names are drawn as plain text. An estimator may be
a step of a fitted `Pipeline`, or the best estimator of a search.
"""

from collections.abc import Hashable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order, minimum_spanning_tree
from sklearn.base import BaseEstimator

from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt._utils._validation import to_float_array
from sklearn_graphopt.graph._builders._images import check_pixel_map, check_seeded_image
from sklearn_graphopt.graph._export import (
    NamedEdges,
    named_edges,
    node_names,
    partial_correlations,
    without_bootstrap,
)
from sklearn_graphopt.graph._wrappers import is_search, unwrap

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

_POSITIVE_COLOUR = "#b2182b"
_NEGATIVE_COLOUR = "#2166ac"
_UNSIGNED_COLOUR = "0.45"
_REGION_COLOURS = "cyan", "magenta", "yellow", "lime", "blue", "orange", "red", "purple"
_REGION_OPACITY = 0.25  # The picture shows through a region's colour.
_MAX_NAMED_NODES = 120  # More names would overlap.
_N_NAMED_PATHS = 6  # A longer legend would hide the curves.
_MIN_DRAWN_GAP = 1e-16  # A gap of zero has no place on a logarithmic axis.
_GAP_MARGIN = 4  # With this factor to spare each way, the axis shows a power of ten.
# On a circle, an edge's control point is drawn in to this share of its midpoint's radius. The edge
# then bows inwards, and does not hide among the nodes.
_EDGE_BOW = 0.55
# A column's name may contain "$", which matplotlib would otherwise read as mathematics.
_PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def plot_graph(
    graph: Any,
    *,
    names: Sequence[Hashable] | None = None,
    positions: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a network. Width is weight; red is a positive edge, blue negative, and grey neither.

    The signs are those of :func:`sklearn_graphopt.graph.edge_table`.

    Parameters
    ----------
    graph : fitted graph learner, matrix of shape (n_nodes, n_nodes), or networkx graph
        The network. A learner may be inside a pipeline, a search or the result of a bootstrap.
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
    on_circle = positions is None
    places = _circle_layout(edges) if on_circle else to_float_array(positions, "positions")
    if places.shape != (n, 2):
        raise ValueError(f"positions must have shape ({n}, 2); got {places.shape}.")

    ax = _get_axes(ax, figsize=(7.5, 7.5))
    if len(edges.ends) > 0:
        _draw_edges(ax, edges, places, bow=_EDGE_BOW if on_circle else 1.0)
    marker_area = 2 * _font_size(n, room=400) ** 1.2  # The dots shrink along with the names.
    ax.scatter(places[:, 0], places[:, 1], s=marker_area, color="0.2", zorder=3)
    if n <= _MAX_NAMED_NODES:
        _draw_names(ax, edges.names, places, on_circle)
    if on_circle:
        # The circle has radius 1. Leave room around it for the longest name.
        longest_name = max((len(str(name)) for name in edges.names), default=0)
        limit = 1.1 + min(0.04 * longest_name, 1)
        ax.set(xlim=(-limit, limit), ylim=(-limit, limit))
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _draw_edges(ax: "Axes", edges: NamedEdges, places: Floats, bow: float) -> None:
    """Draw the edges and their legend. They are straight if `bow` is 1."""
    from matplotlib.collections import LineCollection

    strongest = edges.weights.max()
    t = np.linspace(0, 1, 25)[:, None, None]
    styles = (
        (1, _POSITIVE_COLOUR, "positive"),
        (-1, _NEGATIVE_COLOUR, "negative"),
        (0, _UNSIGNED_COLOUR, "no sign"),
    )
    for sign, colour, label in styles:
        has_sign = edges.signs == sign
        if not has_sign.any():
            continue
        # These are quadratic Bezier curves, with axes for t, the edge and the coordinate.
        start, end = places[edges.ends[has_sign].T]
        control = (start + end) / 2 * bow
        curves = (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end
        lines = list(curves.transpose(1, 0, 2))
        widths = 0.2 + 4 * edges.weights[has_sign] / strongest
        ax.add_collection(LineCollection(lines, linewidths=widths, colors=colour, alpha=0.7))
        ax.plot([], [], color=colour, label=label)  # This empty line is for the legend.
    ax.legend(title=f"widest: {strongest:.2g}", frameon=False, loc=(0.9, 0), fontsize="small")


def _draw_names(ax: "Axes", names: list[Any], places: Floats, on_circle: bool) -> None:
    """Write each name beside its node: outwards from a circle, and otherwise to the right."""
    offset = 7  # In points.
    for name, (x, y) in zip(names, places, strict=True):
        angle = np.arctan2(y, x) if on_circle else 0.0
        # On the left half, a name is turned over so that it is not upside down.
        is_left = np.cos(angle) < 0
        ax.annotate(
            str(name),
            (x, y),
            (offset * np.cos(angle), offset * np.sin(angle)),
            textcoords="offset points",
            rotation=np.degrees(angle) + (180 if is_left else 0),
            rotation_mode="anchor",
            ha="right" if is_left else "left",
            va="center",
            fontsize=_font_size(len(names), room=600),
            **_PLAIN_TEXT,
        )


def _circle_layout(edges: NamedEdges) -> Floats:
    """Place the nodes on the unit circle, in depth-first order of the strongest spanning tree."""
    n = len(edges.names)
    # An edge costs its rank, from 1 for the strongest. An extra root, joined to every node at a
    # higher cost still, makes one tree of the components.
    root = n
    ranks = np.argsort(np.argsort(-edges.weights)) + 1.0
    costs = np.concatenate([ranks, np.full(n, len(ranks) + 1.0)])
    root_ends = np.column_stack([np.arange(n), np.full(n, root)])
    # In SciPy 1.13, csgraph takes only 32-bit indices.
    rows, columns = np.concatenate([edges.ends, root_ends]).T.astype(np.intc)
    tree = minimum_spanning_tree(csr_array((costs, (rows, columns)), shape=(n + 1, n + 1)))
    order = depth_first_order(tree, root, directed=False, return_predecessors=False)[1:]
    angles = 2 * np.pi * np.argsort(order) / max(n, 1)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def plot_precision(
    model: Any, *, names: Sequence[Hashable] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw a precision matrix as partial correlations, which have no units. Zeros are white.

    For `DebiasedGraphicalLasso` it draws the debiased partial correlations of the discoveries.

    Parameters
    ----------
    model : fitted estimator with `precision_`, or matrix of shape (n_nodes, n_nodes)
        The precision. An estimator may be inside a pipeline, a search or the result of a bootstrap.
    names : sequence of shape (n_nodes,), default=None
        Names for the nodes, in place of the estimator's or of numbers.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    model, known_names = without_bootstrap(model), None
    if isinstance(model, BaseEstimator):
        model, known_names = unwrap(model, ("precision_",), "has no precision_. Use plot_graph")
    if hasattr(model, "p_values_"):
        values = model.partial_correlation_ * (model.adjacency_.toarray() != 0)
    elif hasattr(model, "get_precision"):  # scikit-learn's estimators need not store it
        values = partial_correlations(model.get_precision())
    else:
        values = partial_correlations(getattr(model, "precision_", model))
    labels = [str(name) for name in node_names(names, known_names, len(values))]

    ax = _get_axes(ax, figsize=(8, 7))
    limit = np.abs(values).max(initial=0) or 1.0
    image = ax.imshow(np.ma.masked_equal(values, 0), "RdBu_r", vmin=-limit, vmax=limit)
    ax.figure.colorbar(image, ax=ax, label="partial correlation", shrink=0.7)
    if len(labels) <= _MAX_NAMED_NODES:
        size = _font_size(len(labels), room=300)
        ax.set_xticks(range(len(labels)), labels, rotation=90, fontsize=size, **_PLAIN_TEXT)
        ax.set_yticks(range(len(labels)), labels, fontsize=size, **_PLAIN_TEXT)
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
    if penalties.shape != (len(precisions),) or len(precisions) == 0 or not (penalties > 0).all():
        raise ValueError("alphas must hold one positive penalty for each precision matrix.")
    order = np.argsort(penalties)
    penalties = penalties[order]
    n = np.shape(precisions[0])[0]
    nodes = node_names(names, None, n)

    # `paths` has a row for each penalty, and a column for each pair of nodes.
    first, second = np.triu_indices(n, 1)
    paths = np.array([partial_correlations(precisions[step])[first, second] for step in order])
    strength = np.abs(paths).sum(axis=0)
    edges = np.argsort(-strength, kind="stable")[: np.count_nonzero(strength)]
    named, unnamed = edges[:_N_NAMED_PATHS], edges[_N_NAMED_PATHS:]

    ax = _get_axes(ax)
    if len(unnamed) > 0:
        ax.plot(penalties, paths[:, unnamed], color="0.75", linewidth=0.6)
    if len(named) > 0:
        lines = ax.plot(penalties, paths[:, named], linewidth=2)
        # The names go in afterwards, because a legend may drop those that start with "_".
        legend = ax.legend(lines, ["edge"] * len(lines), fontsize="small")
        for text, e in zip(legend.get_texts(), named, strict=True):
            text.set(text=f"{nodes[first[e]]} \N{EN DASH} {nodes[second[e]]}", **_PLAIN_TEXT)
    _label_alpha_axes(ax, "partial correlation")
    return ax


def plot_selection(model: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the curve from which an estimator chose its penalty.

    Where `GraphicalLassoIC` ruled a graph out without refitting it, a hollow triangle marks the
    lower bound on its criterion.

    Parameters
    ----------
    model : fitted GraphicalLassoCV, GraphicalLassoIC or GraphicalLassoStARS, or a search
        The estimator, which may be inside a pipeline or a search. A search over `alpha` alone
        gives its own curve.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    curve = _search_curve(model) if _is_search_over_alpha(model) else _selector_curve(model)
    alphas, values, chosen, label, is_exact = curve
    shown = (alphas > 0) & np.isfinite(alphas) & np.isfinite(values)

    ax = _get_axes(ax)
    exact = np.broadcast_to(is_exact, shown.shape)[shown]
    x, y = alphas[shown], values[shown]
    (line,) = ax.plot(x, y, marker="o", markersize=4, markevery=exact.tolist())
    if not exact.all():
        ax.scatter(
            x[~exact],
            y[~exact],
            marker="^",
            facecolors="white",
            edgecolors=line.get_color(),
            zorder=line.get_zorder() + 1,
            label="lower bound",
        )
    ax.axvline(chosen, color="0.4", linestyle="--", label=f"chosen: {chosen:.3g}")
    _label_alpha_axes(ax, label)
    ax.legend()
    return ax


class _Curve(NamedTuple):
    """The penalties that were tried, what each was judged by, the choice, and that value's name."""

    alphas: Floats
    values: Floats
    chosen: float
    label: str
    is_exact: Mask | bool = True  # or else the value is a lower bound


def _selector_curve(model: Any) -> _Curve:
    lack = "has no curve from which it chose alpha"
    model = unwrap(model, ("alpha_",), lack).estimator
    if hasattr(model, "cv_results_"):
        alphas, scores = model.cv_results_["alphas"], model.cv_results_["mean_test_score"]
        return _Curve(alphas, scores, model.alpha_, "held-out log-likelihood")
    if hasattr(model, "instability_"):
        return _Curve(model.alphas_, model.instability_, model.alpha_, "instability")
    if hasattr(model, "criterion_"):
        label = "information criterion"
        return _Curve(model.alphas_, model.criterion_, model.alpha_, label, model.refitted_)
    raise ValueError(f"{type(model).__name__} {lack}.")


def _is_search_over_alpha(model: Any) -> bool:
    """Whether it is a fitted search that gave one score to each of some numbers for alpha."""
    results = getattr(model, "cv_results_", {}) if is_search(model) else {}
    # A search by halving scores a candidate several times, on more and more samples.
    if "mean_test_score" not in results or "n_resources" in results:
        return False
    keys = {key for candidate in results["params"] for key in candidate}
    if len(keys) != 1:
        return False
    (key,) = keys
    is_alpha = key.rpartition("__")[2] == "alpha"
    return is_alpha and all(isinstance(candidate.get(key), Real) for candidate in results["params"])


def _search_curve(search: Any) -> _Curve:
    (key,) = search.best_params_
    alphas = np.array([candidate[key] for candidate in search.cv_results_["params"]], dtype=float)
    order = np.argsort(alphas)
    scores = search.cv_results_["mean_test_score"][order]
    return _Curve(alphas[order], scores, search.best_params_[key], "held-out score")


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
    if seeds is None:
        marks = np.zeros_like(regions)
    else:
        marks = check_pixel_map(seeds, regions.shape, "seeds")

    ax = _get_axes(ax)
    from matplotlib.colors import to_rgba

    if np.ma.is_masked(image):
        pixels = np.where(regions[..., None] >= 0, pixels, np.nan)
    ax.imshow(_to_unit_rgb(pixels))
    is_seed = marks > 0
    overlay = np.zeros((*regions.shape, 4))
    for number, label in enumerate(np.union1d(regions[regions >= 0], marks[is_seed])):
        colour = _REGION_COLOURS[number % len(_REGION_COLOURS)]
        inside = regions == label
        overlay[inside & ~is_seed] = to_rgba(colour, _REGION_OPACITY)
        overlay[is_seed & (marks == label)] = to_rgba(colour)
        has_outline = min(regions.shape) > 1 and inside.any() and not inside.all()
        if has_outline:
            ax.contour(inside, [0.5], colors="white", linewidths=1)
    ax.imshow(overlay)
    ax.set_axis_off()
    return ax


def _to_unit_rgb(pixels: Floats) -> Floats:
    """Stretch a picture to [0, 1]. It is grey unless it has three channels, and NaN is black."""
    if pixels.shape[2] != 3:
        pixels = pixels.mean(axis=2, keepdims=True)
    pixels = pixels - pixels.min(where=np.isfinite(pixels), initial=np.inf)
    brightest = pixels.max(where=np.isfinite(pixels), initial=0) or 1
    pixels = np.nan_to_num(pixels / brightest).clip(0, 1)
    return np.broadcast_to(pixels, (*pixels.shape[:2], 3))


def plot_convergence(model: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the duality gap, or for a balanced cut the energy, against the iteration.

    Only the iterations at which a finite gap was recorded get a point. Above 64 variables, fit a
    graphical lasso with `verbose=True` to have every sweep recorded.

    Parameters
    ----------
    model : fitted estimator with `costs_` or `energy_path_`
        The estimator, which may be inside a pipeline or a search.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    from_iterations = ("costs_", "energy_path_")
    model = unwrap(model, from_iterations, "keeps no record of its iterations").estimator
    ax = _get_axes(ax)
    if hasattr(model, "costs_"):
        _draw_gaps(ax, np.array([gap for _, gap in model.costs_], dtype=float), model.tol)
    else:
        ax.plot(model.energy_path_, marker="o", markersize=4)
        ax.set_ylabel("energy")
    ax.set_xlabel("iteration")
    ax.locator_params("x", integer=True, min_n_ticks=1)
    return ax


def _draw_gaps(ax: "Axes", gaps: Floats, tol: float) -> None:
    """Draw those that are finite. The axis covers all iterations, however few have a point."""
    known = np.flatnonzero(np.isfinite(gaps))
    # Nothing is known between points that are not neighbours, so the line is then only dotted.
    is_complete = (np.diff(known) == 1).all()
    heights = np.maximum(gaps[known], _MIN_DRAWN_GAP)
    ax.plot(known + 1, heights, marker="o", markersize=4, linestyle="-" if is_complete else ":")
    ax.axhline(tol, color="0.4", linestyle="--", label="tol")

    # The limits are widened and not set, so that the curves of several models can share the axes.
    levels = np.append(heights, tol if 0 < tol < np.inf else [])
    low, high = (levels.min(), levels.max()) if len(levels) > 0 else (1.0, 1.0)
    ax.update_datalim([(0.5, low / _GAP_MARGIN), (max(len(gaps), 1) + 0.5, high * _GAP_MARGIN)])
    ax.set(yscale="log", xmargin=0, ylabel="duality gap")
    ax.autoscale_view()
    ax.legend()


def _get_axes(ax: "Axes | None", figsize: tuple[float, float] | None = None) -> "Axes":
    """Return `ax`, or new axes. Call it before importing from matplotlib, which may be missing."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return pyplot.subplots(figsize=figsize, layout="constrained")[1]


def _label_alpha_axes(ax: "Axes", ylabel: str) -> None:
    """Put the penalty on a logarithmic x axis, with plain numbers as ticks."""
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set(xscale="log", xlabel="alpha", ylabel=ylabel)
    low, high = ax.get_xlim()
    # Up to about two and a half decades, the powers of ten alone would be too few.
    tick_multiples = (1, 2, 5) if high < 300 * low else (1,)
    ax.xaxis.set_major_locator(LogLocator(subs=tick_multiples))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def _font_size(n_names: int, room: float) -> float:
    """Share `room` points among the names, but keep each between 3 and 10 points."""
    return float(np.clip(room / max(n_names, 1), 3, 10))
