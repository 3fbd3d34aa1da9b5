"""Docstrings are written out, so that editors show them. This keeps their shared entries equal."""

import inspect
import re

import pytest

import sklearn_graphopt as go

NAMED_METHODS = [
    f"GraphicalLasso{method}"
    for method in ("ADMM", "InteriorPoint", "Primal", "ProjectedGradient", "Quadratic")
]
FIXED_PENALTY = ["GraphicalLasso", "GraphicalLassoBCD", *NAMED_METHODS]
GRAPHICAL_LASSOS = [name for name in go.__all__ if name.startswith("GraphicalLasso")]
LAPLACIANS = [name for name in go.__all__ if name.startswith("Laplacian")]

# Each family, and the entries in which its members rightly differ. They agree in all others.
FAMILIES = [
    (NAMED_METHODS, "dual_gap_"),
    (FIXED_PENALTY, "max_iter dual_gap_"),
    (
        GRAPHICAL_LASSOS,
        "max_iter n_jobs verbose covariance warm_start alphas alpha_ dual_gap_ sparse_output",
    ),
    (["GraphicalLasso", "GraphicalLassoBCD"], ""),
    (
        ["DebiasedGraphicalLasso", "GraphicalLassoIC"],
        "verbose alpha_ precision_ partial_correlation_ adjacency_ dual_gap_ n_iter_ costs_",
    ),
    (["ISEE", "NeighborhoodSelection"], "alpha tol verbose adjacency_ dual_gap_"),
    (LAPLACIANS, "alpha tol max_iter accelerate dual_gap_"),
    (["LaplacianADMM", "LaplacianGLENE", "LaplacianMM"], "accelerate dual_gap_"),
    (
        ["LaplacianMM", "GeneralizedLaplacian"],
        "alpha max_iter laplacian_ precision_ covariance_ dual_gap_",
    ),
    (["LaplacianNewton", "SmoothSignalGraph"], "alpha tol missing dual_gap_"),
    (["GraphCutSegmenter", "RandomWalkerSegmenter"], "beta image_scale n_jobs verbose warm_start"),
    (["SpanningForestSegmenter", "GraphCutSegmenter"], "neighbor_graph warm_start verbose"),
    (
        ["AdaptiveTVBalancedCut", "DensestSubgraph"],
        "n_neighbors beta n_jobs verbose labels_ n_iter_",
    ),
    (["GraphCutMRF", "DualDecompositionMRF"], "solver max_iter n_iter_"),
    (["MinNormPoint", "SubmodularDecomposition"], ""),
    (["SubmodularDecomposition", "LogSupermodularInference"], "solver lower_bound_"),
]
# scikit-learn's drop-ins refuse gaps by default, and the other learners accept them.
DROP_INS_DEFAULT = re.compile(r'(?<="em"}), default="(raise|auto)"')


def entries(name):
    """The text of each parameter and attribute, whatever its line breaks."""
    docstring = inspect.getdoc(getattr(go, name)) + "\n"
    found = re.finditer(r"^(\w+) : .*\n(?:    .*\n)+", docstring, flags=re.MULTILINE)
    return {entry[1]: " ".join(DROP_INS_DEFAULT.sub("", entry[0]).split()) for entry in found}


@pytest.mark.parametrize(
    ("family", "differing"), FAMILIES, ids=[" ".join(f[:2]) for f, _ in FAMILIES]
)
def test_a_family_describes_what_it_shares_in_the_same_words(family, differing):
    wordings = {}
    for name in family:
        for key, text in entries(name).items():
            wordings.setdefault(key, set()).add(text)
    assert "n_features_in_" in wordings
    assert {key for key, texts in wordings.items() if len(texts) > 1} <= set(differing.split())


def test_hand_overs_have_one_name_and_one_description():
    found = [entries(name) for name in go.__all__]
    assert [("handover" in own) for own in found] == [("handovers_" in own) for own in found]
    assert len({(own["handover"], own["handovers_"]) for own in found if "handover" in own}) == 1


@pytest.mark.parametrize("name", go.__all__)
def test_the_source_holds_the_whole_docstring(name):
    estimator = getattr(go, name)
    source = " ".join(inspect.getsource(estimator).split())
    assert " ".join(estimator.__doc__.split()) in source
    for section in ("Parameters", "Attributes", "See Also", "References", "Examples"):
        assert f"{section} ---" in source
