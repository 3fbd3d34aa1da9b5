"""scikit-learn's own graphical lasso tests, run from the installed package on our names."""

import pytest
from sklearn.covariance.tests import test_graphical_lasso as suite

from sklearn_graphopt import covariance

pytestmark = pytest.mark.filterwarnings("ignore:The chosen alpha")
globals().update({name: test for name, test in vars(suite).items() if name.startswith("test_")})
assert {"test_graphical_lasso_cv", "test_graphical_lasso_iris"} <= set(globals())


@pytest.fixture(autouse=True)
def our_names(monkeypatch):
    for name in ("GraphicalLasso", "GraphicalLassoCV", "graphical_lasso"):
        monkeypatch.setattr(suite, name, getattr(covariance, name))


@pytest.fixture(params=[0, 1, 2, 3, 42])
def global_random_seed(request):
    return request.param
