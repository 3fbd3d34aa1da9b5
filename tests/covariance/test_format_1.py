"""Models from format 1 gain the newer attributes, with values that are true for their fits."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest

from gaussian_cases import chain_data, factor_data
from sklearn_graphopt import ISEE, GraphicalLassoADMM, NeighborhoodSelection

FILE = Path(__file__).parents[1] / "stored" / "format_1.pickle.gz"
STORED = pickle.loads(gzip.decompress(FILE.read_bytes()))


def from_format_1(model, without=(), **attributes):
    state = model.__getstate__() | {"_graphopt_format": 1} | attributes
    loaded = type(model).__new__(type(model))
    loaded.__setstate__({name: value for name, value in state.items() if name not in without})
    return loaded


@pytest.mark.parametrize("name", [name for name in STORED if name.startswith("GraphicalLasso")])
def test_a_stored_graphical_lasso_may_hand_over_and_has_no_record_of_it(name):
    model = pickle.loads(STORED[name]["pickle"])
    assert model.get_params()["handover"] is True
    assert model.handovers_ is None


def test_an_unfitted_model_stays_unfitted():
    assert not hasattr(from_format_1(GraphicalLassoADMM(), without=["handover"]), "handovers_")
    for model in (NeighborhoodSelection(), ISEE()):
        assert not hasattr(from_format_1(model), "dual_gap_")


@pytest.mark.parametrize("name", ["NeighborhoodSelection", "ISEE"])
def test_the_gap_of_a_stored_regression_is_converted_once(name):
    model = pickle.loads(STORED[name]["pickle"])
    assert 1e-9 < model.dual_gap_ < 1e-4  # about the root of what was stored
    assert pickle.loads(pickle.dumps(model)).dual_gap_ == model.dual_gap_


@pytest.mark.filterwarnings("ignore:.*Set standardize=True")
@pytest.mark.parametrize("X", [chain_data(0, 80, 30), factor_data(0, 12, 30)], ids=["tall", "wide"])
def test_a_standardised_gap_is_scaled_by_at_least_the_largest_variance(X):
    X = X * np.linspace(1e3, 3e3, 30)
    model = from_format_1(NeighborhoodSelection(4e5).fit(X), dual_gap_=0.25)
    assert 1 <= model.dual_gap_ / (0.25 * X.var(axis=0).max()) < 1e5


def test_a_gap_at_a_fixed_noise_level_grows_to_cover_the_scaled_lasso():
    # At zero, a regression on a copy with the penalty 0.1 is about 0.9 above its minimum.
    model = from_format_1(ISEE().fit(chain_data(0, 30, 4)), dual_gap_=0.9**2 / 2)
    assert model.dual_gap_ >= 0.9
