"""On a cluster of two worker processes, results are the serial ones, even if a worker dies."""

import os

import joblib
import pytest
from numpy.testing import assert_allclose
from sklearn import clone

from gaussian_cases import chain_data, clustered_data
from sklearn_graphopt import (
    ISEE,
    GraphicalLasso,
    GraphicalLassoCV,
    GraphicalLassoStARS,
    NeighborhoodSelection,
)

distributed = pytest.importorskip("distributed")

TALL, WIDE = chain_data(0, 4000, 20), clustered_data(0, 100, 2400)
CONNECTED = chain_data(0, 200, 3100, 0.7)
JOBS = {
    "folds": (GraphicalLassoCV(n_refinements=2), TALL),
    "subsamples": (GraphicalLassoStARS(n_subsamples=6, random_state=0), TALL),
    "components": (GraphicalLasso(0.5, sparse_output=True), WIDE),
    "tiles": (GraphicalLasso(0.4, sparse_output=True), CONNECTED),
    "regressions": (NeighborhoodSelection(), WIDE[:, :1200]),
    "innovations": (ISEE(n_permutations=1, random_state=0), WIDE[:, :600]),
}
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The chosen alpha")]


class Ledger(distributed.SchedulerPlugin):
    """Counts the tasks that finish, by kind."""

    def __init__(self):
        self.finished = []

    def transition(self, key, start, finish, *args, **kwargs):
        if finish == "memory":
            self.finished.append(key)


def assert_serial_result(model, X):
    serial = clone(model).fit(X)
    with joblib.parallel_config(backend="dask"):
        spread = clone(model).fit(X)
    assert_allclose(spread.adjacency_.toarray(), serial.adjacency_.toarray(), atol=1e-10)


@pytest.mark.parametrize("job", JOBS)
def test_tasks_run_on_the_cluster_which_is_sent_the_data_once(client, job):
    ledger = Ledger()
    client.cluster.scheduler.add_plugin(ledger, name=job)
    assert_serial_result(*JOBS[job])
    client.cluster.scheduler.remove_plugin(job)
    batches = [key for key in ledger.finished if "batch_of" in key or "_call" in key]
    assert len(batches) >= 2
    assert [key[:12] for key in ledger.finished if key not in batches] == ["_shared_data"]


def test_the_folds_of_a_wide_table_run_on_the_cluster(client):
    assert_serial_result(GraphicalLassoCV(alphas=[0.6, 0.5], cv=2, sparse_output=True), CONNECTED)


@pytest.mark.parametrize("job", ["subsamples", "components", "tiles"])
def test_the_loss_of_a_worker_part_way_changes_nothing(client, job, tmp_path):
    token = tmp_path / "alive"
    token.touch()

    class Saboteur(distributed.WorkerPlugin):
        """Ends the worker that holds the only copy of the data, as it starts a task on it."""

        def setup(self, worker):
            self.worker = worker

        def transition(self, key, start, finish, **kwargs):
            if start == "executing" and "_shared_data" in key:
                self.holds_data = True
            elif finish == "executing" and hasattr(self, "holds_data") and token.exists():
                token.unlink()
                os._exit(1)

    client.wait_for_workers(2)
    client.register_plugin(Saboteur(), name="saboteur")
    assert_serial_result(*JOBS[job])
    assert not token.exists()
    client.unregister_worker_plugin("saboteur")
