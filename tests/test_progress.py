"""Progress is shown, heard and interrupted in one way by every estimator."""

import re
import signal
import threading
from importlib import import_module
from importlib.util import find_spec

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

import sklearn_graphopt as go
from gaussian_cases import covariance_of, factor_data, log_det, objective, standardised
from sklearn_graphopt._utils._progress import Abandoned, report
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel import solve_exactly
from sklearn_graphopt.graph._solvers._flow._flow_kernel import FlowEngine

CALLBACKS = find_spec("sklearn.callback") and import_module("sklearn.callback")
X = standardised(factor_data(0, 30, 8))
Y = np.r_[X[:8, 0] > 0, np.full(22, -1)]
pytestmark = pytest.mark.filterwarnings("ignore:The chosen alpha")
each_estimator = pytest.mark.parametrize("name", go.__all__)
needs_callbacks = pytest.mark.skipif(not CALLBACKS, reason="needs 1.9")
needs_timers = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs SIGALRM")


def make(name, **options):
    model = getattr(go, name)(**options)
    return model.set_params(random_state=0) if "random_state" in model.get_params() else model


def work(model):
    """Fit, and return the result."""
    if name_of(model).endswith("MRF"):
        return model.fit(X).energy_
    model.fit(X, Y if is_classifier(model) else None)
    if hasattr(model, "adjacency_"):
        return model.adjacency_.toarray()
    return model.transduction_ if is_classifier(model) else model.labels_


def name_of(model):
    return type(model).__name__


class Recorder(getattr(CALLBACKS, "FitCallback", object)):
    """A callback that asks to stop, or raises, at the end of its `at`-th step."""

    def __init__(self, at=None, error=None):
        self.events, self.at, self.error = [], at, error

    def setup(self, estimator, context):
        self.events.append("setup")

    def teardown(self, estimator, context):
        self.events.append("teardown")

    def on_fit_task_begin(self, estimator, context):
        self.events.append(f"begin {context.task_name}")

    def on_fit_task_end(self, estimator, context, *, fitted_estimator=None):
        self.events.append(f"end {context.task_name}")
        self.fitted = fitted_estimator
        due = sum(event.startswith("end") for event in self.events) == self.at
        if due and self.error:
            raise self.error
        return due


@each_estimator
def test_verbose_prints_steps_and_changes_nothing(name, capsys):
    expected = work(make(name))
    assert capsys.readouterr() == ("", "")
    assert_array_equal(work(make(name, verbose=True)), expected)
    *steps, last = capsys.readouterr().out.splitlines()
    assert steps
    assert all(re.match(r"\[\w+\] [A-Z]\w+ +\d+", line) for line in steps)
    assert re.fullmatch(r"\[\w+\] Done in \S+ s", last)
    with pytest.raises(ValueError, match="verbose"):
        work(make(name, verbose=-1))


def test_each_level_of_verbose_adds_the_steps_within(capsys):
    seen = []
    for verbose in (1, 2, 3):
        go.GraphicalLassoCV(cv=2, n_refinements=2, verbose=verbose, n_jobs=2).fit(X)
        lines = capsys.readouterr().out.splitlines()
        seen.append({line.split()[1] for line in lines if "chosen" not in line})
    assert seen[0] == {"Fold", "Refinement", "Done"}
    assert seen[1] == seen[0] | {"Penalty"}
    assert seen[2] == seen[1] | {"Iteration"}


@pytest.mark.parametrize("name", ["GraphicalLasso", "GraphicalLassoADMM"])
def test_the_printed_cost_is_the_objective_in_the_units_of_the_data(name, capsys):
    model = make(name, alpha=3.0, verbose=1).fit(10 * X)
    cost = float(re.findall(r"cost (\S+),", capsys.readouterr().out)[-1])
    assert cost == pytest.approx(objective(covariance_of(10 * X), 3.0, model.precision_), abs=1e-3)


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
@pytest.mark.slow
def test_tasks_in_other_processes_are_reported(backend, capsys):
    with joblib.parallel_config(backend=backend):
        found = go.TotalVariationDenoiser(n_jobs=2, verbose=1).fit_transform(X[:3])
    assert re.findall(r"Row +(\d) of 3", capsys.readouterr().out) == ["1", "2", "3"]
    assert_array_equal(found, go.TotalVariationDenoiser().fit_transform(X[:3]))


@needs_callbacks
@each_estimator
def test_callbacks_hear_the_fit_and_its_steps(name):
    heard = Recorder()
    model = make(name).set_callbacks(heard)
    assert_array_equal(work(model), work(make(name)))
    assert heard.events[:2] == ["setup", "begin fit"]
    assert heard.events[-2:] == ["end fit", "teardown"]
    begun, ended = ([e.split()[1] for e in heard.events if e.startswith(w)] for w in "be")
    assert sorted(begun) == sorted(ended)
    assert len(ended) > 1
    assert heard.fitted.n_features_in_ == 8


@needs_callbacks
@each_estimator
def test_an_interrupted_estimator_can_be_fitted_again(name):
    heard = Recorder(at=1, error=KeyboardInterrupt)
    model = make(name).set_callbacks(heard)
    with pytest.raises(KeyboardInterrupt):
        work(model)
    assert heard.events[-1] == "teardown"
    assert_array_equal(work(model.set_callbacks()), work(make(name)))


@needs_callbacks
@pytest.mark.parametrize(
    "name",
    [n for n in go.__all__ if re.match("GraphicalLasso(?!CV|IC|St)|Laplacian(?!GL)|Gene|Smoo", n)],
)
def test_a_callback_stops_the_iterations_with_a_valid_result(name):
    model = make(name, tol=1e-10).set_callbacks(Recorder(at=1))
    with pytest.warns(ConvergenceWarning, match="A callback stopped it"):
        model.fit(X)
    assert model.n_iter_ == 1
    assert model.dual_gap_ > 1e-10
    if hasattr(model, "laplacian_") and name != "GeneralizedLaplacian":
        assert_allclose(model.laplacian_.sum(axis=0), 0, atol=1e-12)
    else:
        assert np.isfinite(log_det(model.precision_))


@needs_callbacks
def test_a_stopped_search_still_certifies_its_choice():
    with pytest.warns(ConvergenceWarning, match="stopped the search"):
        model = go.GraphicalLassoIC().set_callbacks(Recorder(at=3)).fit(X)
    assert len(model.alphas_) == 3
    assert model.dual_gap_ <= 1e-4


@needs_callbacks
def test_callbacks_pass_through_a_grid_search():
    class Marker:
        """Before version 1.10, the attribute alone marks a callback as propagated."""

    class Propagated(getattr(CALLBACKS, "AutoPropagatedCallbackMixin", Marker), Recorder):
        max_propagation_depth = None

    heard = Propagated()
    GridSearchCV(go.GraphicalLasso(), {"alpha": [0.1, 0.2]}, cv=2).set_callbacks(heard).fit(X)
    assert heard.events.count("setup") == 1
    assert heard.events.count("end iteration") >= 5


@pytest.mark.skipif(bool(CALLBACKS), reason="for older versions")
def test_without_callbacks_the_error_names_the_version():
    with pytest.raises(ImportError, match=r"1\.9"):
        go.GraphicalLasso().set_callbacks(Recorder())


def test_worker_threads_give_up_once_nobody_waits():
    began, ended = threading.Event(), threading.Event()

    def task(_, fails):
        if fails:
            began.wait(60)
            raise ValueError
        began.set()
        try:
            for _ in range(6000):
                ended.wait(0.01)
                report("iteration")
        except Abandoned:
            ended.set()

    with pytest.raises(ValueError):
        Workers(None, 2).map(task, [(True,), (False,)], "task")
    assert ended.wait(60)


def interrupt(call):
    """Raise as Ctrl-C does, after 20 ms of processor time."""
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
            call()
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


@needs_timers
def test_a_signal_ends_a_large_lasso_part_way():
    gram, beta = np.eye(1500), np.zeros(1500)
    interrupt(lambda: solve_exactly(gram, np.ones(1500), np.full(1500, 0.5), beta))
    assert np.count_nonzero(beta) < 1500  # at the optimum, every entry is 0.5


@needs_timers
def test_a_signal_ends_a_flow_part_way():
    engine = FlowEngine(1200**2, np.array([1200, -1200, 1, -1], dtype=np.intc))
    down, up, right, left = np.moveaxis(engine.residual.reshape(1200, 1200, 4), -1, 0)
    down[:-1] = up[1:] = right[:, :-1] = left[:, 1:] = 1
    engine.excess[:1200], engine.excess[-1200:] = 1, -1
    interrupt(engine.solve)
    assert engine.excess.any()  # the maximum flow runs straight down, and leaves none


def test_a_warning_points_at_the_line_of_the_user():
    graph = csr_array(np.triu(np.ones((8, 8)), 1))
    with pytest.warns(UserWarning, match="not symmetric") as caught:
        clone(go.TotalVariationDenoiser(connectivity=graph)).fit_transform(X)
    assert [warning.filename for warning in caught] == [__file__]
