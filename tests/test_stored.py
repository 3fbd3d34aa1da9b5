"""What any release has pickled loads whole, and answers as it did.

Run this file to store the models of a new format, or with a name to store one new estimator. Use
the oldest supported dependencies, whose pickles newer ones can read. Never replace a released file.
"""

import gzip
import io
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone, is_classifier

import sklearn_graphopt as go
from sklearn_graphopt import graph, mrf, submodular
from sklearn_graphopt._utils import _estimator
from sklearn_graphopt.covariance._solvers._blocks import _wide_plan
from sklearn_graphopt.segmentation._solvers._walk import _many_classes

FOLDER = Path(__file__).parent / "stored"
METHODS = ("predict", "predict_proba", "transform", "score", "score_samples", "mahalanobis")
pytestmark = pytest.mark.filterwarnings("ignore:The chosen alpha")


def answers(model, X, y):
    found = {}
    for method in filter(lambda name: hasattr(model, name), METHODS):
        found[method] = getattr(model, method)(*([X, y] if method == "score" else [X]))
    for name in filter(lambda name: hasattr(model, name), ("adjacency_", "labels_")):
        value = getattr(model, name)
        found[name] = value.toarray() if sparse.issparse(value) else value
    return found


def fitted_cases():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(24, 6)).cumsum(axis=1), np.r_[0, 1, 0, 1, np.full(20, -1)]
    neighbours = graph.knn_graph(X, 4).toarray()
    pixels = np.column_stack([*np.divmod(np.arange(24), 6), X[:, 0]])
    function = submodular.HypergraphCut([[0, 1, 2]], 6) + submodular.SetFunction(np.any, 6)
    with_gaps = np.where(rng.random(X.shape) < 0.1, np.nan, X)
    items = np.clip(np.round(with_gaps), -2, 2)
    cases = {name: (getattr(go, name)(), X) for name in go.__all__}
    cases |= {
        "sparse": (go.GraphicalLasso(1.5, sparse_output=True), X),
        "ranks": (go.GraphicalLasso(0.1, covariance="nonparanormal"), X),
        "sparse ISEE": (go.ISEE(sparse_output=True), X),
        "grid": (go.RandomWalkerSegmenter(affinity="grid"), pixels),
        "precomputed": (go.AdaptiveTVBalancedCut(affinity="precomputed"), neighbours),
        "layers": (go.DensestSubgraph(decompose=True), X),
        "learner": (go.TotalVariationDenoiser(connectivity=go.LaplacianNewton()), X),
        "function": (go.MinNormPoint(function), X),
        "gaps": (go.GraphicalLasso(0.1, missing="em", standardize=True), with_gaps),
        "ordinal": (go.GraphicalLassoIC(covariance="polychoric"), items),
        "ranked regressions": (go.NeighborhoodSelection(covariance="kendall"), items),
        "Laplacian with gaps": (go.LaplacianNewton(standardize=True), with_gaps),
        "cheeger": (go.AdaptiveTVBalancedCut(3, balance="cheeger"), X),
        "auto": (go.AdaptiveTVBalancedCut("auto", metric="manhattan"), X),
        "sparse rows": (go.RandomWalkerSegmenter(metric="cosine"), sparse.csr_matrix(X)),
        "denoised grid": (go.TotalVariationDenoiser(shape=(2, 3)), X),
        "filled": (go.TotalVariationDenoiser(node_weights=np.arange(1.0, 7)), with_gaps),
    }
    for name, (model, data) in cases.items():
        if "random_state" in model.get_params():
            model.set_params(random_state=0)
        labels = y if is_classifier(model) else None
        model.fit(data, labels)
        yield name, record(model, data, labels)
    yield from segmented_cases(rng)
    yield "sparse sweeps", sparsely_swept(rng)


def sparsely_swept(rng):
    noise = rng.normal(size=(40, 71))
    X = noise[:, 1:] + noise[:, :-1]
    with pytest.MonkeyPatch.context() as patch:  # as on a large table with a sparse inverse
        patch.setattr(_wide_plan, "MIN_SPARSE_SIZE", 2)
        patch.setattr(_wide_plan, "BREAK_EVEN_PARTNERS", 1)
        patch.setattr(_wide_plan, "_DENSE_SHARE", 1)
        patch.setattr(_wide_plan, "_BREAK_EVEN_DENSITY", 10)
        model = go.GraphicalLasso(0.6, sparse_output=True).fit(X)
    assert "covariance_" not in vars(model)
    return record(model, X[:10], None)


def segmented_cases(rng):
    """Models that `segment` fitted. They answer for pixels of a slightly different colour."""
    disc = np.hypot(*(np.indices((12, 12)) - 6)) < 3.5
    image = np.ma.masked_array(100 + 50 * disc + rng.integers(9, size=disc.shape), dtype=np.uint8)
    image[0] = np.ma.masked
    seeds, markers = np.zeros((2, 12, 12), dtype=int)
    seeds[6, 5:8], seeds[11, 2:9] = 1, 2
    markers[2::3, 1::3] = 1 + np.arange(16).reshape(4, 4)
    cases = {
        "cut of an image": (go.GraphCutSegmenter(warm_start=True), seeds, None),
        "box": (go.GraphCutSegmenter(), seeds, np.s_[2:11, 2:11]),
        "walk on an image": (go.RandomWalkerSegmenter(warm_start=True), seeds, None),
        "walk with many classes": (go.RandomWalkerSegmenter(), markers, None),
        "forest of an image": (go.SpanningForestSegmenter(), seeds, None),
    }
    for name, (model, marks, box) in cases.items():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(_many_classes, "_MAX_HELD", 0)  # as on a large image
            model.set_params(affinity="grid").segment(image, marks, box=box)
        X, y = graph.image_to_samples(image, marks)
        yield name, record(model, X + np.array([0, 0, 0.5]), y)


def record(model, X, y):
    found = {"X": X, "y": y, "answers": answers(model, X, y)}
    return found | {"pickle": pickle.dumps(model), "attributes": list(vars(model))}


def stored_cases():
    for path in sorted(FOLDER.glob("format_*.gz")):
        for name, case in pickle.loads(gzip.decompress(path.read_bytes())).items():
            yield pytest.param(case, id=f"{path.name[:-10]} {name}")


def paths_in(data):
    paths = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            paths.add(module)
            return super().find_class(module, name)

    Recorder(io.BytesIO(data)).load()
    return {path for path in paths if path.startswith("sklearn_graphopt")}


@pytest.mark.parametrize("case", list(stored_cases()))
def test_a_stored_estimator_answers_as_it_did(case):
    model = pickle.loads(case["pickle"])
    assert all(hasattr(model, name) for name in case["attributes"] if name[0] != "_")
    assert not any("._" in path for path in paths_in(case["pickle"]))
    found = answers(model, case["X"], case["y"])
    assert case["answers"]
    for method, expected in case["answers"].items():
        assert_allclose(found[method], expected, rtol=1e-5, atol=1e-5, err_msg=method)
    assert clone(model).fit(case["X"], case["y"]).n_features_in_ == model.n_features_in_


def test_every_estimator_is_stored_in_some_format_and_the_present_format_is_there():
    names = {type(pickle.loads(case.values[0]["pickle"])).__name__ for case in stored_cases()}
    assert names == set(go.__all__)
    assert (FOLDER / f"format_{_estimator.FORMAT}.pickle.gz").exists()


def test_a_pickle_from_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(_estimator, "FORMAT", _estimator.FORMAT + 1)
        data = pickle.dumps(go.GraphicalLasso())
    with pytest.raises(ValueError, match="Upgrade"):
        pickle.loads(data)


def test_results_models_and_functions_record_only_public_paths():
    model = mrf.PairwiseMRF(np.eye(2), [[0, 1]], 1 - np.eye(2))
    function = 2 * submodular.GraphCut(1 - np.eye(2)) + submodular.SetFunction(np.any, 2)
    flow = graph.max_flow([[0, 3], [0, 0]], 0, 1)
    things = [model, mrf.solve_mrf(model), function, submodular.minimizer_path(function), flow]
    data = pickle.dumps([*things, go.denoising.denoise_tv])
    assert {path.partition(".")[2] for path in paths_in(data)} == {
        "mrf",
        "submodular",
        "graph",
        "denoising",
    }
    model, _, function, _, flow, _ = pickle.loads(data)
    assert (model.energy([1, 0]), function([0]), flow.flow[0, 1]) == (1, 3, 3)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    names = sys.argv[1:]
    cases = {name: case for name, case in fitted_cases() if name in names or not names}
    assert set(names) <= set(cases), "Each name must be in sklearn_graphopt.__all__."
    stem = "_".join(["format", str(_estimator.FORMAT), *names])
    with open(FOLDER / f"{stem}.pickle.gz", "xb") as file:
        file.write(gzip.compress(pickle.dumps(cases), mtime=0))
