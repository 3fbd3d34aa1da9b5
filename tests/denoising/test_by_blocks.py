import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt._utils import _memory
from sklearn_graphopt.denoising import denoise_tv, denoise_tv_by_blocks

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")


def noisy_ball(shape):
    radii = sum(np.square(axis - axis.mean()) for axis in np.indices(shape))
    return (radii < np.median(radii)) + 0.2 * np.random.default_rng(0).standard_normal(shape)


def objective(x, y, alpha, isotropic=False, spacing=None, grid_neighbors=None):
    spacing = spacing or [1] * x.ndim
    drops = [np.diff(x, axis=k, append=x.take([-1], k)) / spacing[k] for k in range(x.ndim)]
    variation = np.linalg.norm(drops, axis=0).sum() if isotropic else np.abs(drops).sum()
    if grid_neighbors == 8:
        diagonals = [x[1:, 1:] - x[:-1, :-1], x[1:, :-1] - x[:-1, 1:]]
        variation += np.abs(diagonals).sum() / np.hypot(*spacing)
    return 0.5 * np.square(x - y).sum() + alpha * variation


@pytest.fixture
def in_this_process():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize(
    ("shape", "chunks", "options"),
    [
        ((70,), 1, {}),
        ((33, 30), ((5, 16, 12), (17, 13)), {"spacing": [1, 2]}),
        ((30, 30), 16, {"isotropic": True}),
        ((30, 30), 16, {"grid_neighbors": 8}),
        ((20, 6, 20), 16, {}),
        ((9, 9), -1, {}),
    ],
)
def test_the_gap_holds_for_the_whole_array(shape, chunks, options):
    y = noisy_ball(shape)
    image = da.from_array(y, chunks)
    denoised, gap = denoise_tv_by_blocks(image, 0.15, return_gap=True, **options)
    assert denoised.chunks == image.chunks
    least = objective(denoise_tv(y, 0.15, tol=1e-9, **options), y, 0.15, **options)
    reached = objective(denoised.compute(), y, 0.15, **options)
    assert reached - least <= gap <= 1e-4 * reached


@pytest.mark.usefixtures("in_this_process")
def test_one_round_warns_and_counts_its_seams_in_the_gap():
    y = noisy_ball((32, 32))
    with pytest.warns(ConvergenceWarning, match="Increase max_iter"):
        denoised, gap = denoise_tv_by_blocks(da.from_array(y, 16), 0.3, max_iter=1, return_gap=True)
    least = objective(denoise_tv(y, 0.3), y, 0.3)
    assert 1e-3 * least < objective(denoised.compute(), y, 0.3) - least <= gap


@pytest.mark.usefixtures("in_this_process")
def test_a_code_for_no_data_hides_no_seams():
    y = noisy_ball((32, 32))
    y[:5, :5] = -3.4e38
    denoised = denoise_tv_by_blocks(da.from_array(y, 16), 0.2).compute()
    assert_allclose(denoised, denoise_tv(y, 0.2), atol=0.02)


@pytest.mark.usefixtures("in_this_process")
def test_integer_channels_are_denoised_separately():
    y = np.random.default_rng(0).integers(256, size=(24, 3, 10), dtype=np.uint8)
    denoised, gap = denoise_tv_by_blocks(da.from_array(y, 2), 30, channel_axis=1, return_gap=True)
    assert np.square(denoised.compute() - denoise_tv(y, 30, channel_axis=1)).sum() <= 2 * gap


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize(("y", "alpha"), [(np.full(40, 0.1), 1), (noisy_ball((40,)), 0)])
def test_nothing_to_do(y, alpha):
    assert_array_equal(denoise_tv_by_blocks(da.from_array(y, 16), alpha).compute(), y)


@pytest.mark.usefixtures("in_this_process")
def test_bad_input_is_named(monkeypatch):
    y = np.zeros((20, 20))
    with pytest.raises(TypeError, match="must be a Dask array"):
        denoise_tv_by_blocks(y)
    with pytest.raises(ValueError, match="no diagonal"):
        denoise_tv_by_blocks(da.from_array(y), isotropic=True, grid_neighbors=8)
    with pytest.raises(ValueError, match="no pixels"):
        denoise_tv_by_blocks(da.zeros(3), channel_axis=0)
    with pytest.raises(ValueError, match="Rescale"):
        denoise_tv_by_blocks(da.from_array(y), 1e-300)
    y[17, 3] = np.nan
    for image in (y, np.ma.masked_invalid(y)):
        with pytest.raises(ValueError, match=r"at \(17, 3\)"):
            denoise_tv_by_blocks(da.from_array(image, 16))
    monkeypatch.setattr(_memory, "memory_limit", lambda: 1e9)
    with pytest.raises(ValueError, match=r"distributed\.Client"):
        denoise_tv_by_blocks(da.zeros((1000, 1000, 1000), chunks=250))


@pytest.mark.slow
def test_a_cluster_agrees_with_memory(client):
    y = noisy_ball((32, 32, 8))
    denoised, gap = denoise_tv_by_blocks(da.from_array(y, 16), 0.1, return_gap=True)
    assert any(client.has_what().values())
    exact = denoise_tv(y, 0.1)
    assert np.square(denoised.compute() - exact).sum() <= 2 * gap
    assert_allclose(denoised.compute(), exact, atol=0.01)
