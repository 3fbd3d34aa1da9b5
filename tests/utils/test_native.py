"""The kernels run on any processor of their platform, and with either width of BLAS integer."""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from sklearn_graphopt._utils._linalg import _inverse_kernel
from sklearn_graphopt._utils._native._processor_kernel import has_avx2

SWITCH = "SKLEARN_GRAPHOPT_DISABLE_AVX2"


def run(script, **environment):
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.skipif(sys.platform != "linux", reason="compares with what Linux reports")
def test_the_processor_is_asked_truly():
    needed = {"avx2", "fma", "bmi1", "bmi2", "popcnt"}
    flags = set(Path("/proc/cpuinfo").read_text().split())
    assert has_avx2() == (platform.machine() == "x86_64" and needed <= flags)


def test_the_avx2_build_is_used_where_it_can_run():
    expected = has_avx2() and os.environ.get(SWITCH) != "1"
    assert ("_avx2" in Path(_inverse_kernel.__file__).name) == expected


EACH_FAMILY = """
import json, sys
import numpy as np
import sklearn_graphopt as go

X = np.random.default_rng(0).normal(size=(80, 20)).cumsum(axis=1)
answers = [
    go.GraphicalLasso(0.5, tol=1e-10).fit(X).precision_,
    go.GraphicalLassoPrimal(0.5, tol=1e-10).fit(X).precision_,
    go.NeighborhoodSelection().fit(X).adjacency_.toarray(),
    go.LaplacianNewton(tol=1e-10).fit(X).laplacian_,
    go.RandomWalkerSegmenter().fit(X, np.r_[0, 1, np.full(78, -1)]).predict_proba(X),
    go.TotalVariationDenoiser().fit_transform(X),
    go.DualDecompositionMRF().fit_predict(X),
    go.MinNormPoint().fit_transform(X),
]
files = [module.__file__ for name, module in sys.modules.items() if name.endswith("_kernel")]
n_avx2 = sum("_avx2" in file for file in files)
print(json.dumps([n_avx2, np.concatenate([np.ravel(a) for a in answers]).tolist()]))
"""


@pytest.mark.slow
@pytest.mark.skipif(not has_avx2(), reason="only one build can run here")
def test_the_baseline_build_gives_the_same_answers():
    n_avx2, vectorised = run(EACH_FAMILY, **{SWITCH: "0"})
    n_avx2_if_disabled, baseline = run(EACH_FAMILY, **{SWITCH: "1"})
    assert n_avx2 > n_avx2_if_disabled == 0
    assert_allclose(baseline, vectorised, atol=1e-4)


# Stands in for a SciPy with 64-bit BLAS: each routine reads its integers as int64, records them,
# and calls the real routine.
WIDE_BLAS = """
import ctypes, json
import numpy as np
import sklearn.covariance, sklearn.model_selection, sklearn.neighbors, scipy.stats
from scipy import LowLevelCallable
from scipy.linalg import cython_blas, cython_lapack

api = ctypes.pythonapi
api.PyCapsule_GetPointer.argtypes = ctypes.py_object, ctypes.c_char_p
api.PyCapsule_GetPointer.restype = ctypes.c_void_p
api.PyCapsule_New.argtypes = ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p
api.PyCapsule_New.restype = ctypes.py_object
alive, widened, seen = [], {}, {}

def widen(module, name):
    real = LowLevelCallable.from_cython(module, name)
    is_integer = [kind == "int *" for kind in real.signature[6:-1].split(", ")]
    prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(is_integer))
    narrow = prototype(api.PyCapsule_GetPointer(real.function, real.signature.encode()))

    def wide(*pointers):
        given = {k: ctypes.c_int64.from_address(p) for k, p in enumerate(pointers) if is_integer[k]}
        seen.setdefault(name, []).extend(value.value for value in given.values())
        copies = {k: ctypes.c_int(value.value) for k, value in given.items()}
        narrow(*(ctypes.addressof(copies[k]) if k in copies else p for k, p in enumerate(pointers)))
        for k in given:
            given[k].value = copies[k].value

    alive.extend([prototype(wide), real.signature.replace("int *", "int64_t *").encode()])
    capsule = api.PyCapsule_New(ctypes.cast(alive[-2], ctypes.c_void_p), alive[-1], None)
    widened[name] = LowLevelCallable(capsule)

widen(cython_blas, "dgemm"), widen(cython_blas, "dsyrk"), widen(cython_blas, "dtrsm")
widen(cython_lapack, "dpotrf"), widen(cython_lapack, "dpotri")
LowLevelCallable.from_cython = lambda module, name: widened[name]

import sklearn_graphopt as go

X = np.random.default_rng(0).normal(size=(400, 90))
inverse = go.GraphicalLasso(1e-9, tol=1e-8).fit(X[:, :10]).covariance_
tree = np.eye(90, k=1) + np.eye(90, k=-1)
weights = go.LaplacianNewton(0, connectivity=tree).fit(X).adjacency_.diagonal(1)
errors = [inverse - np.cov(X[:, :10].T, bias=True), weights - 1 / np.diff(X).var(axis=0)]
go.LaplacianNewton().fit(X)

from sklearn_graphopt._utils._linalg._inverse_kernel import log_det_and_inverse

large, places = np.eye(450) + 1, np.arange(450**2 + 1, dtype=np.intp)
_, inverse = log_det_and_inverse(places[::450].copy(), places[:-1] % 450, large.ravel(), True)
errors.append(inverse @ large - np.eye(450))
print(json.dumps([max(np.abs(error).max() for error in errors), seen]))
"""


@pytest.mark.slow
def test_a_blas_with_64_bit_integers_is_called_with_them():
    error, integers = run(WIDE_BLAS)
    assert error < 1e-5
    assert set(integers) == {"dgemm", "dsyrk", "dtrsm", "dpotrf", "dpotri"}
    assert all(0 <= value <= 450 for values in integers.values() for value in values)
