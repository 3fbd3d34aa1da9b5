"""Every estimator works where NumPy's default integer has 32 bits, as NumPy 1.26's has on Windows.

The package's own modules are given a stand-in for NumPy that makes int32 wherever the real one
would choose the default integer.
"""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import is_classifier

import sklearn_graphopt as go

pytestmark = pytest.mark.filterwarnings("ignore:The chosen alpha")
X = np.random.default_rng(0).normal(size=(60, 8)).cumsum(axis=1)
Y = np.r_[X[:10, 5] > 0, np.full(50, -1)]
# These choose their type whatever their arguments are.
CREATORS = ("arange", "zeros", "ones", "empty", "indices")
# These keep the type of an array that they are given, and otherwise choose.
CONVERTERS = ("array", "asarray", "full", "repeat", "tile", "append", "concatenate", "cumsum")


def narrowed(result):
    return result.astype(np.int32) if result.dtype == np.int64 else result


def is_wide(value):
    if isinstance(value, list | tuple):
        return any(map(is_wide, value))
    return value is np.intp or value is np.int64 or str(getattr(value, "dtype", "")) == "int64"


def with_narrow_default(name):
    def function(*args, **kwargs):
        result = getattr(np, name)(*args, **kwargs)
        given = [*args, *kwargs.values()]
        if name in CREATORS:
            given = [value for value in given if isinstance(value, type)]
        return result if is_wide(given) else narrowed(result)

    return function


class NarrowRandomState(np.random.RandomState):
    def permutation(self, x):
        return super().permutation(x) if is_wide(x) else narrowed(super().permutation(x))


class NarrowGenerator(np.random.Generator):
    def permutation(self, x):
        return super().permutation(x) if is_wide(x) else narrowed(super().permutation(x))


def narrow_generator(seed=None):
    is_generator = isinstance(seed, np.random.Generator)
    return seed if is_generator else NarrowGenerator(np.random.PCG64(seed))


def narrow_random_state(seed):
    return seed if isinstance(seed, np.random.RandomState) else NarrowRandomState(seed)


def answer(name):
    model = getattr(go, name)()
    if "random_state" in model.get_params():
        model.set_params(random_state=0)
    model.fit(X, Y if is_classifier(model) else None)
    methods = [method for method in ("transform", "predict") if hasattr(model, method)]
    if methods:
        return getattr(model, methods[0])(X)
    return model.labels_ if hasattr(model, "labels_") else model.adjacency_.toarray()


@pytest.mark.parametrize("name", go.__all__)
def test_the_width_of_the_default_integer_changes_nothing(name, monkeypatch):
    expected = answer(name)
    overrides = {function: with_narrow_default(function) for function in CREATORS + CONVERTERS}
    overrides["random"] = SimpleNamespace(**vars(np.random) | {"default_rng": narrow_generator})
    narrow_numpy = SimpleNamespace(**vars(np) | overrides)
    assert narrow_numpy.arange(3).dtype == np.int32
    for module_name, module in list(sys.modules.items()):
        if module_name.startswith("sklearn_graphopt."):
            if hasattr(module, "np"):
                monkeypatch.setattr(module, "np", narrow_numpy)
            if hasattr(module, "check_random_state"):
                monkeypatch.setattr(module, "check_random_state", narrow_random_state)
    assert_allclose(answer(name), expected, rtol=1e-12)
