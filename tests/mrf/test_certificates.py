"""What a fit stores, the hand-overs, and the cases that float64 cannot decide."""

import gzip
import pickle
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning

import sklearn_graphopt as go
from sklearn_graphopt.mrf import PairwiseMRF, dual_decomposition, solve_mrf

BOTH = pytest.mark.parametrize("name", ["GraphCutMRF", "DualDecompositionMRF"])
COSTS = np.random.default_rng(0).normal(size=(4, 12, 3))


@BOTH
def test_fit_stores_the_result_of_each_row(name):
    model = getattr(go, name)(shape=(3, 4)).fit(COSTS)
    results = model.solve(COSTS)
    for field in ("energy", "lower_bound", "is_optimal"):
        assert_array_equal(getattr(model, f"{field}_"), [getattr(r, field) for r in results])
    assert model.n_iter_ == max(result.n_iter for result in results)
    model.predict(COSTS[:1])
    assert model.energy_.shape == (4,)


@BOTH
def test_fit_predict_solves_each_row_once(name, capsys):
    model = getattr(go, name)(verbose=1)
    labels = model.fit_predict(COSTS)
    assert capsys.readouterr().out.count("Row") == 4
    energies = np.take_along_axis(COSTS, labels[..., None], 2).sum(axis=(1, 2))
    assert model.energy_ == pytest.approx(energies + (np.diff(labels) != 0).sum(axis=1))


@BOTH
@pytest.mark.parametrize("bad", [[[0, np.inf], [np.inf, 0]], [[np.inf, np.inf], [0, 0]]])
def test_fit_warns_of_a_row_that_cannot_be_labelled(name, bad):
    X = [[[0, 1], [0, 2]], bad]
    model = getattr(go, name)(pairwise=[[0, np.inf], [np.inf, 0]])
    with pytest.warns(UserWarning, match="not labelled.*(No labelling|no label)"):
        model.fit(X)
    assert model.energy_.tolist() == [0, np.inf]
    assert model.is_optimal_.tolist() == [True, False]
    assert model.predict(X[:1]).tolist() == [[0, 0]]
    with pytest.raises(ValueError, match=r"No labelling|no label"):
        model.fit_predict(X)


@pytest.mark.parametrize(("n", "names"), [(3, ["elimination"]), (40, ["annealing", "expansion"])])
def test_the_hand_overs_of_trws_are_shown_and_can_be_switched_off(n, names):
    X = np.linspace(-0.01, 0.01, n)[None]
    model = go.DualDecompositionMRF(pairwise=np.eye(2), connectivity=1 - np.eye(n), solver="auto")
    assert list(model.fit(X).handovers_) == names
    assert model.solve(X)[0].handovers == model.handovers_
    assert model.set_params(handover=False).fit(X).handovers_ == {}
    assert not model.is_optimal_[0]
    field = PairwiseMRF(np.c_[0 * X[0], X[0]], list(combinations(range(n), 2)), np.eye(2))
    alone, trws = solve_mrf(field, handover=False), solve_mrf(field, "trws")
    assert (alone.energy, alone.lower_bound, alone.handovers) == (trws.energy, trws.lower_bound, {})


@pytest.mark.parametrize("solver", ["trws", "subgradient"])
def test_annealing_looks_for_an_allowed_labelling_unless_told_not_to(solver):
    odd = PairwiseMRF(np.zeros((3, 2)), [[0, 1], [1, 2], [2, 0]], np.where(np.eye(2), np.inf, 0))
    for handover, names in ((True, ["annealing"]), (False, [])):
        with pytest.warns(ConvergenceWarning, match="no labelling of finite energy"):
            assert list(solve_mrf(odd, solver, handover=handover).handovers) == names
    with pytest.raises(TypeError, match="handover"):
        solve_mrf(odd, solver, handover="no")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("solver", ["auto", "trws", "subgradient"])
def test_a_huge_reward_that_cannot_be_had_gives_no_false_proof(solver):
    """Label 0 of node 0 is forbidden by the edge. The least energy is 1."""
    table = [[np.inf] * 3, [0, 0, 0], [0, 0, 0]]
    result = solve_mrf(PairwiseMRF([[-1e18, 2, 1], [0, 0, 0]], [[0, 1]], table), solver)
    assert result.lower_bound <= 1
    assert not result.is_optimal or result.energy == 1


def test_a_labelling_that_pays_nothing_is_still_proven():
    X = 1 + np.random.default_rng(0).normal(size=(3, 10_000))
    model = go.GraphCutMRF(50.0, shape=(100, 100)).fit(X)
    assert model.energy_.tolist() == model.lower_bound_.tolist() == [0, 0, 0]
    assert model.is_optimal_.all()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_first_bound_far_below_the_answer_does_not_excuse_a_gap():
    costs = np.array([[-1e15, 0, 1, 5], [np.inf, 5, 1, 0]])

    def party(own):
        def solve(multipliers):
            best = np.argmin(own + multipliers)
            return np.eye(4)[best], own[best]

        return solve

    def objective(x):
        return costs[:, x.argmax()].sum()

    result = dual_decomposition([party(own) for own in costs], 4, objective=objective, tol=0)
    assert result.lower_bound <= 2
    assert not result.is_optimal or result.value == 2


@BOTH
def test_a_model_of_format_1_has_no_energies(name):
    stored = Path(__file__).parents[1] / "stored" / "format_1.pickle.gz"
    model = pickle.loads(pickle.loads(gzip.decompress(stored.read_bytes()))[name]["pickle"])
    assert [model.energy_, model.lower_bound_, model.is_optimal_, model.n_iter_] == [None] * 4
    if name == "DualDecompositionMRF":
        assert (model.handover, model.handovers_) == (True, None)


def test_a_result_that_was_stored_without_hand_overs_loads():
    result = solve_mrf(PairwiseMRF(np.eye(2), [[0, 1]], 1 - np.eye(2)))
    del vars(result)["handovers"]
    assert pickle.loads(pickle.dumps(result)).handovers is None
