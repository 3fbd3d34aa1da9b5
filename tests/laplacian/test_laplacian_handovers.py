"""Newton's method takes over only if it may, and the model says so."""

import pickle

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning

from laplacian_cases import (
    awkward_on_purpose,
    random_laplacian,
    relative_distance,
    signals,
    stored_model,
)
from sklearn_graphopt import LaplacianADMM, LaplacianGLENE, LaplacianMM
from sklearn_graphopt._utils import _estimator
from sklearn_graphopt.laplacian._solvers._newton._newton import Newton

each_model = pytest.mark.parametrize("Model", [LaplacianADMM, LaplacianMM, LaplacianGLENE])
X = signals(0, random_laplacian(0, 10, 20), 6)  # So few samples make GLENE's constraint bind.


@pytest.fixture
def without_newton(monkeypatch):
    monkeypatch.setattr(Newton, "minimise", lambda *_, **__: pytest.fail("Newton's method ran"))


@each_model
def test_a_handover_is_recorded_with_its_iterations(Model):
    model = Model(newton_after=1).fit(X)
    assert model.handovers_ == {"newton": model.n_iter_ - 1}
    assert model.n_newton_iter_ == model.n_iter_ - 1 > 0
    assert model.set_params(newton_after=1000).fit(X).handovers_ == {}


@each_model
def test_the_component_that_took_the_most_iterations_counts(Model):
    parts = np.arange(10) < 2
    whole = Model(connectivity=np.equal.outer(parts, parts), newton_after=0, tol=1e-8).fit(X)
    assert whole.handovers_ == {"newton": whole.n_iter_}


@each_model
@pytest.mark.usefixtures("without_newton")
@awkward_on_purpose
def test_without_handover_the_named_method_converges_alone_or_warns(Model):
    model = Model(newton_after=1, handover=False).fit(X)
    assert model.dual_gap_ <= 1e-4
    assert (model.handovers_, model.n_newton_iter_) == ({}, 0)
    with pytest.warns(ConvergenceWarning, match="Increase max_iter"):
        model.set_params(max_iter=3).fit(load_breast_cancer().data)
    assert (model.n_iter_, model.handovers_) == (3, {})


@pytest.mark.parametrize("epsilon", [None, np.inf])
def test_glene_finds_the_same_graph_from_either_start(epsilon, request):
    usual = LaplacianGLENE(epsilon=epsilon, tol=1e-7).fit(X)
    assert usual.handovers_ == ({} if epsilon is None else {"newton": usual.n_iter_})
    request.getfixturevalue("without_newton")
    alone = LaplacianGLENE(epsilon=epsilon, tol=1e-7, handover=False).fit(X)
    assert alone.handovers_ == {}
    assert alone.epsilon_ == pytest.approx(usual.epsilon_, rel=1e-5)
    assert relative_distance(alone.laplacian_, usual.laplacian_) < 1e-4


@each_model
def test_handover_must_be_a_flag(Model):
    with pytest.raises((TypeError, ValueError), match="handover"):
        Model(handover="no").fit(X)


@each_model
def test_a_stored_model_gains_its_handovers(Model):
    model = stored_model(Model.__name__)
    assert (model.handover, model.handovers_, model.n_newton_iter_) == (True, {}, 0)


@each_model
def test_format_1_tells_of_a_handover_unless_it_is_unfitted(Model, monkeypatch):
    unfitted, fitted = Model(), Model(newton_after=1).fit(X)
    del unfitted.handover, fitted.handover, fitted.handovers_
    with monkeypatch.context() as earlier:
        earlier.setattr(_estimator, "FORMAT", 1)
        data = pickle.dumps([unfitted, fitted])
    unfitted, fitted = pickle.loads(data)
    assert vars(unfitted) == vars(Model())
    assert fitted.handovers_ == {"newton": fitted.n_iter_ - 1}
