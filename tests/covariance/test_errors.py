"""What has no optimum, or is malformed, gets an error with the cause and the cure."""

import numpy as np
import pandas as pd
import pytest

from gaussian_cases import chain_data, duality_gap
from sklearn_graphopt import (
    GraphicalLasso,
    GraphicalLassoCV,
    GraphicalLassoIC,
    GraphicalLassoProjectedGradient,
    GraphicalLassoStARS,
)
from sklearn_graphopt._utils import _memory
from sklearn_graphopt.covariance import graphical_lasso, graphical_lasso_path


@pytest.fixture
def frame():
    return pd.DataFrame(chain_data(0, 50, 5), columns=list("abcde"))


@pytest.mark.parametrize("value", [0.0, 0.1, 1e9 / 7])
@pytest.mark.parametrize(
    "fit",
    [GraphicalLasso().fit, GraphicalLassoCV().fit, lambda X: graphical_lasso_path(X, [0.1])],
)
def test_a_constant_column_is_named(frame, fit, value):
    with pytest.raises(ValueError, match=r"column 2 \('c'\) is zero.*penalize_diagonal"):
        fit(frame.assign(c=value))


def test_a_penalised_diagonal_cures_a_constant_column(frame):
    model = GraphicalLasso(0.25, penalize_diagonal=True).fit(frame.assign(c=3.0))
    np.testing.assert_allclose(model.precision_[2], [0, 0, 4, 0, 0])


def test_collinear_columns_without_a_penalty_are_named(frame):
    with pytest.raises(ValueError, match=r"columns 0 \('a'\), 1 \('b'\) and 4 \('e'\).*alpha=0"):
        GraphicalLasso(0).fit(frame.assign(e=frame.a - frame.b))


def test_an_unpenalised_duplicate_pair_is_named(frame):
    alpha = np.full((5, 5), 0.1)
    alpha[1, 3] = alpha[3, 1] = 0
    with pytest.raises(ValueError, match=r"columns 1 \('b'\) and 3 \('d'\).*pairs with alpha 0"):
        GraphicalLasso(alpha).fit(frame.assign(d=-2 * frame.b))


def test_a_penalty_lost_in_rounding_is_explained(frame):
    with pytest.raises(ValueError, match="Standardise"):
        GraphicalLasso().fit(1e12 * frame.assign(d=frame.b))


def test_an_unpenalised_cycle_with_no_definite_completion_is_unbounded():
    ring = np.roll(np.eye(4), 1, axis=0)
    ring += ring.T
    alpha = np.where(ring, 0, np.inf)
    frustrated = ring * 1.0
    frustrated[0, 1] = frustrated[1, 0] = -1
    # A completion exists exactly when the correlations are below cos(pi / 4).
    S = np.eye(4) + 0.70 * frustrated
    assert duality_gap(S, alpha, graphical_lasso(S, alpha)[1]) <= 1e-4
    with pytest.raises(ValueError, match="unbounded"):
        graphical_lasso(np.eye(4) + 0.71 * frustrated, alpha)


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_a_missing_value_is_located(frame, value, word):
    frame.iloc[7, 3] = value
    with pytest.raises(ValueError, match=rf"{word} in column 3 \('d'\), first in row 7"):
        GraphicalLasso().fit(frame)


@pytest.mark.parametrize("unit", [1e-150, 1e200])
def test_variances_beyond_float64_are_named(frame, unit):
    with pytest.raises(ValueError, match=r"column 1 \('b'\).*Rescale"):
        GraphicalLasso().fit(frame.assign(b=unit * frame.b))


@pytest.mark.parametrize(
    ("S", "message"),
    [
        (np.ones((3, 2)), "square"),
        ([[1, 0.5], [0.2, 1]], r"symmetric.*\(0, 1\)"),
        ([[1, 0], [0, -1]], "column 1 is negative"),
    ],
)
def test_a_malformed_covariance_is_refused(S, message):
    with pytest.raises(ValueError, match=message):
        graphical_lasso(S, 0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": -1}, "alpha"),
        ({"alpha": np.nan}, "alpha"),
        ({"alpha": "big"}, "alpha"),
        ({"alpha": np.ones(5)}, r"shape \(5, 5\)"),
        ({"alpha": -np.ones((5, 5))}, r"alpha\[0, 0\]"),
        ({"alpha": np.tri(5)}, "symmetric"),
        ({"alpha": np.inf, "penalize_diagonal": True}, "infinite on the diagonal"),
        ({"alpha": pd.DataFrame(np.ones((5, 5)), list("edcba"), list("edcba"))}, "another order"),
        ({"alpha": np.ma.masked_equal(np.eye(5), 0)}, "alpha.*masked"),
        ({"alpha": pd.DataFrame(np.eye(5), dtype="Float64").replace(0, pd.NA)}, "alpha"),
        ({"mode": "newton"}, "mode"),
        ({"covariance": np.eye(5)}, "covariance"),
        ({"tol": 0}, "tol"),
        ({"enet_tol": -1}, "enet_tol"),
        ({"max_iter": 2.5}, "max_iter"),
        ({"warm_start": "yes"}, "warm_start"),
    ],
)
def test_a_bad_parameter_is_named(frame, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        GraphicalLasso(**options).fit(frame)


def test_a_problem_too_large_for_memory_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 8e9)
    with pytest.raises(ValueError, match=r"100,000 variables needs about 400.0 GB.*8.0 GB"):
        GraphicalLasso().fit(np.zeros((2, 100_000)))


def test_test_samples_whose_columns_are_in_another_order_are_refused(frame):
    graphical_lasso_path(frame, [0.1], X_test=frame)
    with pytest.raises(ValueError, match=r"X_test.*another order"):
        graphical_lasso_path(frame, [0.1], X_test=frame.iloc[:, ::-1])


def test_groups_that_are_indexed_in_another_order_are_refused(frame):
    groups = pd.Series([0, 0, 0, 1, 1], frame.columns)
    GraphicalLassoProjectedGradient(groups=groups).fit(frame)
    with pytest.raises(ValueError, match=r"groups.*another order"):
        GraphicalLassoProjectedGradient(groups=groups[::-1]).fit(frame)


@pytest.mark.parametrize("chooser", [GraphicalLassoCV, GraphicalLassoIC, GraphicalLassoStARS])
def test_a_grid_may_not_put_an_infinite_penalty_on_the_diagonal(frame, chooser):
    with pytest.raises(ValueError, match="infinite on the diagonal"):
        chooser(alphas=[np.inf, 0.1], penalize_diagonal=True).fit(frame)


@pytest.mark.parametrize("sparse_output", [False, True])
def test_a_column_whose_variance_underflows_is_not_called_constant(sparse_output):
    tiny = np.random.default_rng(0).normal(size=(9, 3)) * [1, 1e-200, 1]
    with pytest.raises(ValueError, match="column 1 is too large or too small"):
        GraphicalLasso(sparse_output=sparse_output).fit(tiny)
