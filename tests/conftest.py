import sys

import pytest
from threadpoolctl import threadpool_limits

# Apple's Accelerate sets the floating-point flags in products that are in fact right, and NumPy
# reports them as a division by zero, an overflow or an invalid value.
FALSE_ALARM = "ignore:.* encountered in (matmul|dot):RuntimeWarning"


def pytest_collection_modifyitems(items):
    if sys.platform == "darwin":
        for item in items:
            item.add_marker(pytest.mark.filterwarnings(FALSE_ALARM))


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """The problems are small, and the tests run side by side."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """A Dask cluster of two worker processes on this machine."""
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
        "local_directory": str(tmp_path_factory.mktemp("dask")),
        "silence_logs": 50,
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def pytest_addoption(parser):
    parser.addoption(
        "--draws", type=int, default=1, help="run the tests of proofs on this many times the cases"
    )


@pytest.fixture
def draws(request):
    """The factor by which a property test multiplies its number of seeded cases."""
    return request.config.getoption("--draws")
