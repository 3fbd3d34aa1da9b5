import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_graphopt as go
from sklearn_graphopt import datasets, plot
from sklearn_graphopt.covariance import graphical_lasso_path
from sklearn_graphopt.graph import edge_table

NAMES = [r"$\nonsense$", "_a", "cost in $ and $", "d"]
X = pd.DataFrame(
    datasets.make_gaussian_graph(300, 4, random_state=0)[0] * [1, 1, -1, -1], columns=NAMES
)


@pytest.fixture
def ax():
    """Fails afterwards unless the figure can be drawn, which bad mathtext would prevent."""
    axes = Figure().subplots()
    yield axes
    axes.figure.savefig(io.BytesIO(), format="png", dpi=30)


@pytest.mark.parametrize(
    "model",
    [
        go.GraphicalLassoIC(),
        go.GraphicalLasso(0.62, sparse_output=True),
        go.NeighborhoodSelection(),
        go.EdgeThreshold(n_edges=3),
        make_pipeline(StandardScaler(), go.NeighborhoodSelection()),
    ],
)
def test_a_learned_graph_has_its_names_and_signs(ax, model):
    table = edge_table(model.fit(X))
    assert sorted(zip(table.source, table.target, table.sign, strict=True)) == sorted(
        zip(NAMES, NAMES[1:], (1, -1, 1), strict=False)
    )
    assert plot.plot_graph(model, ax=ax) is ax
    assert [text.get_text() for text in ax.texts] == NAMES
    assert [len(lines.get_segments()) for lines in ax.collections[:2]] == [2, 1]


def test_edges_without_a_sign_are_not_drawn_as_positive(ax):
    plot.plot_graph(go.EdgeThreshold(similarity="mutual_information").fit(X), ax=ax)
    assert [text.get_text() for text in ax.get_legend().texts] == ["no sign"]


@pytest.mark.filterwarnings("ignore:The chosen alpha")
def test_every_plot_finds_its_estimator_in_a_pipeline_in_a_search():
    pipeline = make_pipeline(StandardScaler(), go.GraphicalLassoIC())
    search = GridSearchCV(pipeline, {"graphicallassoic__tol": [1e-5]}, cv=2).fit(X)
    model = search.best_estimator_[-1]
    axes = Figure().subplots(3)
    labels = plot.plot_precision(search, ax=axes[0]).get_yticklabels()
    assert [label.get_text() for label in labels] == NAMES
    assert plot.plot_selection(search, ax=axes[1]).lines[1].get_xdata()[0] == model.alpha_
    assert plot.plot_convergence(search, ax=axes[2]).lines[1].get_ydata()[0] == 1e-5


def test_a_search_over_alpha_gives_its_own_curve(ax):
    search = GridSearchCV(go.GraphicalLasso(), {"alpha": [0.5, 0.01, 0.1]}, cv=2).fit(X)
    curve, mark = plot.plot_selection(search, ax=ax).lines
    assert curve.get_xdata().tolist() == [0.01, 0.1, 0.5]
    assert_allclose(curve.get_ydata(), search.cv_results_["mean_test_score"][[1, 2, 0]])
    assert mark.get_xdata()[0] == search.best_params_["alpha"]


@pytest.mark.parametrize("n", [1, 3])
def test_a_graph_without_edges(ax, n):
    plot.plot_graph(np.zeros((n, n)), ax=ax)
    assert len(ax.collections[0].get_offsets()) == n
    assert edge_table(np.zeros((n, n))).shape == (0, 4)


def test_the_precision_is_drawn_as_partial_correlations(ax):
    model = go.GraphicalLasso(0.3).fit(X)
    plot.plot_precision(model, ax=ax)
    assert_allclose(ax.images[0].get_array().filled(0), model.partial_correlation_ - np.eye(4))
    assert [label.get_text() for label in ax.get_yticklabels()] == NAMES


def test_a_path_has_a_named_line_per_edge(ax):
    alphas = [1.0, 0.7, 0.62]
    plot.plot_path(alphas, graphical_lasso_path(X, alphas)[1], names=NAMES, ax=ax)
    assert [line.get_ydata()[-1] for line in ax.lines] == [0, 0, 0]
    assert all(np.any(line.get_ydata()) for line in ax.lines)
    assert "_a \N{EN DASH} cost in $ and $" in [text.get_text() for text in ax.get_legend().texts]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "Model", [go.GraphicalLassoCV, go.GraphicalLassoIC, go.GraphicalLassoStARS]
)
def test_the_chosen_penalty_is_marked_on_its_curve(ax, Model):
    model = Model().fit(X)
    curve, mark = plot.plot_selection(model, ax=ax).lines
    assert mark.get_xdata()[0] == model.alpha_
    assert model.alpha_ in curve.get_xdata()


def test_bounds_on_the_criterion_have_their_own_mark(ax):
    model = go.GraphicalLassoIC().fit(np.random.default_rng(0).normal(size=(60, 12)).cumsum(axis=1))
    assert not model.refitted_.all()
    curve, _ = plot.plot_selection(model, ax=ax).lines
    (bounds,) = ax.collections
    assert_allclose(curve.get_ydata()[curve.get_markevery()], model.criterion_[model.refitted_])
    assert_allclose(bounds.get_offsets()[:, 1], model.criterion_[~model.refitted_])
    assert bounds.get_label() == "lower bound"


def test_seeds_are_opaque_and_masked_pixels_bare(ax):
    image, seeds, truth = datasets.make_seeded_image((20, 20), random_state=0)
    truth[0, 10], image[0, 10] = -1, np.nan
    opacity = plot.plot_segmentation(image, truth, seeds, ax=ax).images[1].get_array()[..., 3]
    assert_allclose(opacity, np.where(seeds > 0, 1, 0.25 * (truth > 0)))


def test_convergence_ends_at_the_gap(ax):
    model = go.GraphicalLasso(0.1).fit(X)
    assert plot.plot_convergence(model, ax=ax).lines[0].get_ydata()[-1] == model.dual_gap_


@pytest.mark.parametrize(
    ("gaps", "points"),
    [
        ([np.nan, 2, np.nan, np.inf, 1e-6], [[2, 2], [5, 1e-6]]),
        ([np.nan, np.nan, 1e-5], [[3, 1e-5]]),
        ([1e-5], [[1, 1e-5]]),
        ([np.nan], []),
        ([], []),
    ],
)
def test_convergence_shows_only_the_iterations_that_were_evaluated(ax, gaps, points):
    model = go.GraphicalLasso(0.1).fit(X)
    model.costs_ = [(gap, gap) for gap in gaps]
    assert plot.plot_convergence(model, ax=ax).lines[0].get_xydata().tolist() == points
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    assert 0 < left < 1 <= max(len(gaps), 1) < right
    assert all(bottom < height < top for _, height in [*points, (0, model.tol)])
    assert all(tick == round(tick) for tick in ax.get_xticks())


def test_the_convergence_of_two_models_fits_on_one_pair_of_axes(ax):
    model = go.GraphicalLasso(0.1).fit(X)
    for gaps in ([1e3, 1, 1e-9], [1e-5]):
        model.costs_ = [(gap, gap) for gap in gaps]
        plot.plot_convergence(model, ax=ax)
    assert ax.get_ylim()[0] < 1e-9 < 1e3 < ax.get_ylim()[1]
    assert ax.get_xlim()[1] > 3


@pytest.mark.parametrize("draw", [plot.plot_graph, plot.plot_precision, plot.plot_convergence])
def test_an_unfitted_estimator_is_refused(draw):
    with pytest.raises(NotFittedError):
        draw(go.GraphicalLasso())
