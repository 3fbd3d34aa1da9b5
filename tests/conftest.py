import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """The problems are small, and the tests run side by side."""
    with threadpool_limits(1):
        yield
