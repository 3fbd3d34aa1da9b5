"""scikit-learn's own checks, at the defaults and on the main options."""

import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_graphopt as go

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The chosen alpha")]
WITH_OPTIONS = [
    go.GraphicalLasso(sparse_output=True),
    go.GraphicalLasso(mode="lars", penalize_diagonal=True, warm_start=True),
    go.GraphicalLasso(covariance="nonparanormal"),
    go.GraphicalLassoBCD(covariance="kendall"),
    go.GraphicalLassoBCD(covariance="polychoric"),
    go.GraphicalLassoBCD(subproblem="box_qp"),
    go.GraphicalLassoADMM(variant="linearized"),
    go.GraphicalLassoInteriorPoint(l1_bound=1.0),
    go.NeighborhoodSelection(0.1, rule="and"),
    go.ISEE(sparse_output=True, refine=True),
    go.EdgeThreshold(n_edges=2, similarity="mutual_information"),
    go.LaplacianNewton(0.01, penalty="mcp"),
    go.GeneralizedLaplacian(kind="lifted"),
    go.GeneralizedLaplacian(kind="diagonally_dominant"),
    go.SmoothSignalGraph(model="frobenius"),
    go.RandomWalkerSegmenter(affinity="rbf", mass_normalization=True, solver="iterative"),
    go.GraphCutSegmenter(affinity="rbf"),
    go.SpanningForestSegmenter(affinity="rbf", warm_start=True),
    go.AdaptiveTVBalancedCut(3, balance="normalized", stopping="energy", n_init=2),
    go.AdaptiveTVBalancedCut(method="recursive", stopping="fixed", affinity="rbf", n_init=1),
    go.DensestSubgraph(decompose=True, affinity="rbf"),
    go.TotalVariationDenoiser(solver="primal_dual"),
    go.TotalVariationDenoiser(connectivity=go.GraphicalLasso()),
    go.SubmodularDecomposition(solver="reflections"),
    go.GraphCutMRF(solver="swap"),
    go.DualDecompositionMRF(solver="subgradient"),
]
ON_GRAPHS = [
    go.RandomWalkerSegmenter(affinity="precomputed"),
    go.GraphCutSegmenter(affinity="precomputed"),
    go.SpanningForestSegmenter(affinity="precomputed"),
    go.AdaptiveTVBalancedCut(affinity="precomputed", n_init=2),
    go.DensestSubgraph(affinity="precomputed"),
]
NOT_FOR_GRAPHS = {
    "check_clustering": "It passes features, whatever the tags say.",
    "check_classifiers_train": "Its shifted linear kernel does not join the rows that are alike.",
}


@parametrize_with_checks([getattr(go, name)() for name in go.__all__])
def test_at_the_defaults(estimator, check):
    check(estimator)


@parametrize_with_checks(WITH_OPTIONS)
def test_with_options(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:.*(unreachable|no edge to a fitted row)")
@parametrize_with_checks(ON_GRAPHS, expected_failed_checks=lambda _: NOT_FOR_GRAPHS)
def test_on_given_graphs(estimator, check):
    check(estimator)
