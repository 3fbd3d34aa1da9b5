"""Every algorithm that takes over is reported, and none runs with handover=False."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.linalg import block_diag
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import sklearn_graphopt as go
from gaussian_cases import (
    assert_valid,
    awkward_data,
    chain_data,
    covariance_of,
    factor_data,
    standardised,
)
from sklearn_graphopt.covariance import graphical_lasso, graphical_lasso_path

pytestmark = pytest.mark.filterwarnings("ignore:The chosen alpha")
SINGULAR = 1e4 * factor_data(0, 4, 8)
DENSE = standardised(factor_data(0, 120, 110, 5, 2.0))
CYCLE = standardised(chain_data(0, 300, 100, 0.999))
RING = np.where(np.roll(np.eye(100), 1, axis=0) + np.roll(np.eye(100), -1, axis=0), 0, np.inf)
ASCENT, GRADIENT = "block_coordinate_ascent", "projected_gradient"
NEWTON, REFINEMENT = "newton", "iterative_refinement"

# For each model and its data, the solvers that must take over.
CASES = {
    "newton": (go.GraphicalLassoBCD(RING), CYCLE, {NEWTON}),
    "refinement": (go.GraphicalLassoBCD(), SINGULAR, {REFINEMENT}),
    "inverse": (go.GraphicalLasso(0, tol=1e-9), factor_data(0, 50, 6, 2, 1e-4), {REFINEMENT}),
    "dense": (go.GraphicalLasso(0.002), DENSE, {GRADIENT}),
    "float32": (
        go.GraphicalLasso(0.005),
        standardised(factor_data(0, 300, 130, 5, 2.0)),
        {GRADIENT},
    ),
    "and back": (go.GraphicalLasso(1e-6), factor_data(0, 130, 100, 5, 0.01), {GRADIENT, ASCENT}),
    "sparse output": (go.GraphicalLasso(0.002, sparse_output=True), DENSE, {GRADIENT}),
    "primal": (go.GraphicalLassoPrimal(max_iter=400), SINGULAR, {ASCENT, REFINEMENT}),
    "admm": (go.GraphicalLassoADMM(max_iter=400), SINGULAR, {ASCENT, REFINEMENT}),
    "gradient": (go.GraphicalLassoProjectedGradient(), SINGULAR, {ASCENT, REFINEMENT}),
    "interior": (go.GraphicalLassoInteriorPoint(), SINGULAR, {ASCENT, REFINEMENT}),
    "groups": (
        go.GraphicalLassoProjectedGradient(0.1, groups=np.arange(8) // 2),
        SINGULAR / 10,
        {"interior_point"},
    ),
    "bound": (go.GraphicalLassoInteriorPoint(l1_bound=300), SINGULAR, {"search_over_alpha"}),
    "quadratic": (
        go.GraphicalLassoQuadratic(awkward_data(18)[1], max_iter=400),
        awkward_data(18)[0][:, :25],
        {"active_set"},
    ),
    "folds": (go.GraphicalLassoCV(alphas=[0.3, 0.002], cv=2), DENSE, {GRADIENT}),
    "path": (go.GraphicalLassoIC(alphas=[0.6, 0.002]), DENSE, {GRADIENT}),
    "subsamples": (
        go.GraphicalLassoStARS(alphas=[0.9, 0.002], n_subsamples=2, random_state=0),
        DENSE,
        {GRADIENT},
    ),
}
# Functions that only a solver which has taken over calls, apart from the model's own method.
OTHER_SOLVERS = (
    "_auto.solve_by_projected_gradient",
    "_auto.approach_optimum",
    "_bcd._newton.newton_step",
    "_bcd._ascent.refine",
    "_unpenalised.refine",
    "_supervisor.solve_by_bcd",
    "_projected_gradient._groups.group_iterates",
    "_interior_point._bound.solve_by_bcd",
    "_quadratic._admm.solve_by_active_set",
)


@pytest.fixture
def no_other_solver(monkeypatch):
    def refuse(*args, **options):
        raise AssertionError("Another solver ran.")

    for name in OTHER_SOLVERS:
        monkeypatch.setattr(f"sklearn_graphopt.covariance._solvers.{name}", refuse)


@pytest.mark.parametrize(("model", "X", "solvers"), CASES.values(), ids=CASES)
def test_each_solver_that_takes_over_is_named(model, X, solvers):
    model = clone(model).fit(X)
    assert solvers <= set(model.handovers_)
    assert min(model.handovers_.values()) > 0
    assert len(model.costs_) == model.n_iter_


@pytest.mark.usefixtures("no_other_solver")
@pytest.mark.parametrize(("model", "X", "solvers"), CASES.values(), ids=CASES)
def test_without_hand_overs_a_method_runs_alone_and_warns_if_it_falls_short(model, X, solvers):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        model = clone(model).set_params(handover=False).fit(X)
    assert model.handovers_ == {}
    assert getattr(model, "n_finishing_iter_", 0) == 0
    assert bool(caught) == (model.dual_gap_ > model.tol)


@pytest.mark.parametrize("case", ["primal", "admm", "quadratic"])
def test_a_slow_method_that_is_left_alone_uses_all_its_iterations(case):
    model, X, _ = CASES[case]
    with pytest.warns(ConvergenceWarning, match="after 400 iterations.*Increase max_iter"):
        assert_valid(clone(model).set_params(handover=False).fit(X))


def test_a_method_that_rounding_stops_advises_a_hand_over():
    with pytest.warns(ConvergenceWarning, match="Rounding.*handover=True"):
        go.GraphicalLassoBCD(handover=False).fit(SINGULAR)


def test_the_finishing_iterations_are_those_of_all_that_took_over():
    model = go.GraphicalLassoADMM().fit(SINGULAR)
    assert model.n_finishing_iter_ == sum(model.handovers_.values()) == model.n_iter_ - 300


def test_the_hand_overs_of_every_block_are_reported():
    S = block_diag(covariance_of(CYCLE), covariance_of(DENSE))
    alpha = block_diag(RING, np.full((110, 110), 0.002))
    model = go.GraphicalLasso(alpha, covariance="precomputed", n_jobs=2).fit(S)
    first, second = go.GraphicalLasso(RING).fit(CYCLE), go.GraphicalLasso(0.002).fit(DENSE)
    assert set(model.handovers_) == {*first.handovers_, *second.handovers_} == {NEWTON, GRADIENT}


@pytest.mark.parametrize("case", ["folds", "path", "subsamples"])
def test_a_selector_reports_hand_overs_that_its_final_fit_did_not_need(case):
    model = clone(CASES[case][0]).fit(DENSE)
    assert GRADIENT in model.handovers_
    assert go.GraphicalLasso(model.alpha_).fit(DENSE).handovers_ == {}


def solve_one(**options):
    return graphical_lasso(covariance_of(DENSE), 0.002, **options)[1]


def solve_path(**options):
    return graphical_lasso_path(DENSE, [0.002], **options)[1][0]


@pytest.mark.parametrize("solve", [solve_one, solve_path])
def test_the_functions_print_their_hand_overs_and_can_do_without(solve, capsys):
    solve(verbose=True)
    assert "projected gradient" in capsys.readouterr().out
    P = solve(verbose=True, handover=False)
    assert "projected gradient" not in capsys.readouterr().out
    assert_array_equal(P != 0, go.GraphicalLassoBCD(0.002).fit(DENSE).precision_ != 0)


@pytest.mark.parametrize(
    "solve",
    [solve_one, solve_path, lambda **options: go.GraphicalLassoCV(**options).fit(DENSE)],
)
def test_handover_must_be_a_flag(solve):
    with pytest.raises(TypeError, match="handover"):
        solve(handover="no")
