"""Exported edges keep their signs and their names."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import config_context, covariance
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import VarianceThreshold
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import sklearn_graphopt as go
from sklearn_graphopt.graph import edge_table, to_networkx

# Each column is the one before times 0.7 or -0.7, plus noise.
CHAIN = {("a", "b"): 1, ("b", "c"): -1, ("c", "d"): -1, ("d", "e"): 1}
X = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 5)), columns=list("abcde"))
for (before, after), sign in CHAIN.items():
    X[after] += 0.7 * sign * X[before]


def signs_of(graph):
    """By the names of each edge's nodes. The table and the networkx graph must agree."""
    signs = {(row.source, row.target): row.sign for row in edge_table(graph).itertuples()}
    assert nx.get_edge_attributes(to_networkx(graph), "sign") == signs
    return signs


@pytest.mark.parametrize(
    "model",
    [
        go.GraphicalLasso(0.1),
        go.GraphicalLasso(0.1, sparse_output=True),
        go.GraphicalLasso(0.1, covariance="nonparanormal"),
        go.GraphicalLassoQuadratic(0.1),
        go.GraphicalLassoIC(),
        go.NeighborhoodSelection(),
        go.NeighborhoodSelection(0.1, rule="and"),
        go.ISEE(random_state=0),
        go.ISEE(random_state=0, sparse_output=True),
        go.EdgeThreshold(),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:The chosen alpha")
def test_a_learner_gives_the_signs_of_the_data(model):
    assert signs_of(clone(model).fit(X)).items() >= CHAIN.items()


@pytest.mark.parametrize(
    "model",
    [
        go.LaplacianNewton(),
        go.LaplacianGLENE(),
        go.SmoothSignalGraph(),
        *(go.GeneralizedLaplacian(kind=k) for k in ("generalized", "lifted")),
        go.TotalVariationDenoiser(),
    ],
    ids=repr,
)
def test_a_model_that_only_attracts_has_positive_edges(model):
    signs = signs_of(clone(model).fit(X))
    assert {("a", "b"), ("d", "e")} <= set(signs)
    assert set(signs.values()) == {1}


def test_regressions_that_disagree_give_a_sign_that_has_no_units():
    model = go.NeighborhoodSelection().fit(X[["a", "b"]])
    for unit in (1e-3, 1, 1e3):  # that of "b"
        model.coef_ = sparse.csr_array([[0, 0.1 / unit], [-0.3 * unit, 0]])
        model.noise_variance_ = np.array([1, unit**2])
        assert signs_of(model) == {("a", "b"): -1}


@pytest.mark.parametrize("form", [list, np.array, sparse.coo_matrix, nx.from_numpy_array])
def test_a_signed_graph_keeps_its_signs(form):
    graph = form(np.array([[-9, 2, 0], [2, 0, -128], [0, -128, 0]], dtype=np.int8))
    assert edge_table(graph).to_numpy().tolist() == [[1, 2, 128, -1], [0, 1, 2, 1]]
    assert signs_of(graph) == {(0, 1): 1, (1, 2): -1}


def test_signs_survive_a_trip_through_networkx():
    model = go.GraphicalLasso(0.1).fit(X)
    pd.testing.assert_frame_equal(edge_table(to_networkx(model)), edge_table(model))


LEARNER = go.GraphicalLasso(0.1)
SCALED = make_pipeline(StandardScaler(), LEARNER)


@pytest.mark.parametrize(
    "model",
    [
        SCALED,
        make_pipeline(FunctionTransformer(np.negative), "passthrough", SCALED),
        make_pipeline(make_pipeline(StandardScaler(), StandardScaler()), LEARNER, PCA()),
        GridSearchCV(LEARNER, {"alpha": [0.1, 9]}, cv=2),
        GridSearchCV(SCALED, {"graphicallasso__alpha": [0.1, 9]}, cv=2),
        make_pipeline(StandardScaler(), GridSearchCV(LEARNER, {"alpha": [0.1, 9]}, cv=2)),
    ],
)
def test_a_learner_is_found_in_pipelines_and_searches_with_its_names(model):
    model = clone(model)
    with pytest.raises(NotFittedError):
        edge_table(model)
    assert signs_of(model.fit(X)).items() >= CHAIN.items()
    assert list(to_networkx(model, names="vwxyz")) == list("vwxyz")


@pytest.mark.parametrize(
    ("step", "names"),
    [
        (VarianceThreshold(), list("abcde")),
        (PCA(2), ["pca0", "pca1"]),
        (
            make_column_transformer(("passthrough", ["e", "a"]), verbose_feature_names_out=False),
            ["e", "a"],
        ),
        (FunctionTransformer(lambda table: table.to_numpy()[:, :0:-1]), [0, 1, 2, 3, 4]),
    ],
)
def test_names_follow_the_columns_or_are_dropped(step, names):
    pipeline = make_pipeline(step, StandardScaler(), go.EdgeThreshold())
    assert list(to_networkx(pipeline.fit(pd.concat([0 * X.a.rename("z"), X], axis=1)))) == names


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("function", [None, np.tanh])
@pytest.mark.parametrize(
    "learner",
    [
        covariance.GraphicalLasso(0.1),
        covariance.OAS(store_precision=False),
        GridSearchCV(GridSearchCV(SCALED, {"graphicallasso__alpha": [0.1]}, cv=2), {}, cv=2),
    ],
)
def test_names_pass_through_elementwise_functions_to_any_learner(learner, function, output):
    reorder = make_column_transformer(
        ("passthrough", list("zedcba")), verbose_feature_names_out=False
    )
    pipeline = make_pipeline(reorder, VarianceThreshold(), FunctionTransformer(function), learner)
    with config_context(transform_output=output):
        signs = signs_of(clone(pipeline).fit(X.assign(z=0.0)))
    assert signs.items() >= {(k, i): sign for (i, k), sign in CHAIN.items()}.items()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (make_pipeline(StandardScaler(), PCA()), "Pipeline has no graph"),
        (GridSearchCV(LEARNER, {"alpha": [0.1]}, cv=2, refit=False), "refit=True"),
    ],
)
def test_a_fitted_model_without_a_graph_is_explained(model, message):
    with pytest.raises(ValueError, match=message):
        edge_table(model.fit(X))
