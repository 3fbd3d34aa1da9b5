"""The kernels and solvers for implicit grids, against lists of edges and enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.ndimage import gaussian_filter
from scipy.sparse.csgraph import connected_components, dijkstra, maximum_flow
from scipy.stats import multivariate_normal

from sklearn_graphopt.graph import grid_graph
from sklearn_graphopt.graph._builders._grid import grid_steps
from sklearn_graphopt.segmentation._image_energy._colours._mixture import fit_mixture
from sklearn_graphopt.segmentation._image_energy._colours._mixture_kernel import split_colours
from sklearn_graphopt.segmentation._image_energy._costs_kernel import combine_cues
from sklearn_graphopt.segmentation._image_energy._distances import (
    FLAT_LENGTH,
    Geodesics,
    log_distances,
)
from sklearn_graphopt.segmentation._image_energy._geodesic_kernel import UNREACHED
from sklearn_graphopt.segmentation._image_energy._picture import Picture
from sklearn_graphopt.segmentation._solvers._connected import merge_regions
from sklearn_graphopt.segmentation._solvers._image_cut._expansion import solve_by_expansions
from sklearn_graphopt.segmentation._solvers._image_cut._min_cut import (
    flow_network,
    solve_by_min_cut,
)
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Problem
from sklearn_graphopt.segmentation._solvers._image_cut._regions_kernel import number_regions

# Sides of 1 and 2 make different steps lead to the same place in row-major order.
SMALL_GRIDS = [((8,), None), ((2, 4), 4), ((4, 2), 8), ((8, 1), 8), ((2, 2, 2), 26), ((2, 1, 4), 6)]
GRIDS = [((40,), None), ((9, 11), 4), ((12, 2), 8), ((4, 5, 6), 26)]


def random_picture(rng, shape, neighbors, masked_share=0.0):
    inside = rng.random(shape) >= masked_share
    return Picture(
        colours=rng.random((inside.size, 2)) * inside.reshape(-1, 1),
        inside=inside,
        steps=np.array(grid_steps(len(shape), neighbors), dtype=np.intp),
        spacing=1 + np.arange(len(shape)) / 2,
    )


def as_matrix(values, offsets):
    pixels, steps = np.nonzero(values)
    entries = values[pixels, steps].astype(float), (pixels, pixels + offsets[steps])
    return sparse.csr_matrix(entries, shape=(len(values), len(values)))


def random_problem(rng, picture, n_classes):
    costs = rng.random((n_classes, picture.inside.size)).astype(np.float32)
    costs[rng.integers(n_classes), rng.integers(costs.shape[1], size=2)] = np.inf
    return Problem(
        candidates=np.broadcast_to(np.arange(n_classes, dtype=np.intc)[:, None], costs.shape),
        costs=costs,
        weights=picture.edge_weights(0.7, 1.0, np.float32),
        offsets=picture.offsets,
        alpha=0.5,
    )


def energies(problem, labellings):
    graph = as_matrix(problem.weights, problem.offsets).tocoo()
    data = problem.costs[labellings, np.arange(graph.shape[0])].sum(axis=1, dtype=float)
    is_cut = labellings[:, graph.row] != labellings[:, graph.col]
    return data + problem.alpha * is_cut @ graph.data


def all_labellings(n_classes, n_pixels=8):
    return np.array(list(itertools.product(range(n_classes), repeat=n_pixels)))


@pytest.mark.parametrize(("shape", "neighbors"), GRIDS)
def test_the_global_weights_are_those_of_grid_graph(shape, neighbors):
    picture = random_picture(np.random.default_rng(0), shape, neighbors)
    weights = picture.edge_weights(picture.overall_bandwidth(), 2.0, np.float64)
    image = picture.colours.reshape(*shape, 2)
    options = {"channel_axis": -1, "grid_neighbors": neighbors, "spacing": picture.spacing}
    expected = sparse.triu(grid_graph(image, beta=2.0, **options))
    assert_allclose(as_matrix(weights, picture.offsets).toarray(), expected.toarray())


@pytest.mark.parametrize(("shape", "neighbors"), SMALL_GRIDS)
def test_a_cut_from_the_flow_of_other_costs_has_the_least_energy(shape, neighbors):
    rng = np.random.default_rng(0)
    picture = random_picture(rng, shape, neighbors, 0.1)
    network = flow_network(random_problem(rng, picture, 2))
    for _ in range(10):
        problem = random_problem(rng, picture, 2)
        result = solve_by_min_cut(problem, start=network)
        assert result.energy == pytest.approx(energies(problem, all_labellings(2)).min())
        assert result.energy == pytest.approx(energies(problem, result.labels[None])[0])


@pytest.mark.parametrize(("shape", "neighbors"), SMALL_GRIDS)
def test_no_expansion_improves_on_the_result_and_its_bound_holds(shape, neighbors):
    rng, labellings = np.random.default_rng(0), all_labellings(3)
    for _ in range(5):
        problem = random_problem(rng, random_picture(rng, shape, neighbors, 0.2), 3)
        result = solve_by_expansions(problem, max_iter=100)
        assert result.energy == pytest.approx(energies(problem, result.labels[None])[0])
        assert result.energy - result.gap <= energies(problem, labellings).min() + 1e-6
        for label in range(3):
            moves = np.where(all_labellings(2), label, result.labels)
            assert energies(problem, moves).min() == pytest.approx(result.energy)


@pytest.mark.parametrize(("shape", "neighbors"), GRIDS)
def test_distances_are_dijkstras_as_seeds_come_and_go(shape, neighbors):
    rng = np.random.default_rng(0)
    picture = random_picture(rng, shape, neighbors, 0.2)
    geodesics = Geodesics(picture, 0.1)
    graph = as_matrix(geodesics._lengths, picture.offsets)
    pixels = rng.permutation(np.flatnonzero(picture.inside))
    for first, second in ([0], [1]), ([0, 2], [1]), ([2], [1, 0]), ([1], [2]):
        seeds = [pixels[first], pixels[second]]
        expected = [dijkstra(graph, False, own, min_only=True) for own in seeds]
        assert_array_equal(geodesics.to_each_class(seeds), np.minimum(expected, UNREACHED))

    classes, distances = geodesics.to_nearest_classes(list(pixels[:9, None]), background=0)
    expected = np.minimum(dijkstra(graph, False, pixels[:9]), UNREACHED)
    assert_array_equal(distances[:4], np.sort(expected, axis=0)[:4])
    is_used = classes >= 0
    assert_array_equal(distances[is_used], np.take_along_axis(expected, classes, 0)[is_used])
    assert_array_equal((classes == 0).sum(axis=0), expected[0] < UNREACHED)


@pytest.mark.parametrize(("shape", "neighbors"), GRIDS)
@pytest.mark.parametrize("shares", [(0.4, 0.3, 0.3), (0.8, 0.1, 0.1)])
def test_regions_are_the_components_of_the_uncut_edges(shape, neighbors, shares):
    rng = np.random.default_rng(0)
    picture = random_picture(rng, shape, neighbors, 0.2)
    weights = picture.edge_weights(1.0, 1.0, np.float32)
    labels = rng.choice(3, len(weights), p=shares).astype(np.intc)
    graph = as_matrix(weights, picture.offsets).toarray() * (labels[:, None] == labels)
    count, expected = connected_components(graph > 0, directed=False)
    regions, found_count = number_regions(labels, weights, picture.offsets)
    assert found_count == count == len(set(zip(regions, expected, strict=True)))


def test_a_mixture_of_distant_clouds_has_their_gaussians():
    rng = np.random.default_rng(0)
    clouds = [rng.normal(size=(n, 3)) @ rng.normal(size=(3, 3)) + 99 * n for n in (14, 16)]
    mixture = fit_mixture(np.concatenate(clouds), 2.0, 0.25)
    for cloud in clouds:
        gaussian = multivariate_normal(cloud.mean(axis=0), np.cov(cloud.T, bias=True) + np.eye(3))
        # The mixture's density is for colours in its unit, and lacks the factor of 2 pi.
        expected = gaussian.logpdf(cloud) + np.log(len(cloud) / 30 * 2**3 * (2 * np.pi) ** 1.5)
        assert_allclose(mixture.log_density(cloud), expected, atol=1e-3)
        squares = ((cloud - cloud.mean(axis=0)) ** 2).sum(axis=1)
        assert_allclose(mixture.squared_distances(cloud, 3.0), squares / 9, atol=1e-3)


def test_a_region_joins_the_strongest_neighbour_that_it_may_and_passes_that_on():
    # Node 1 lies between the seeds 0 and 2, and node 3 hangs on it.
    labels, regions = np.array([0, 2, 1, 0]), np.arange(4, dtype=np.intc)
    ends, weights = np.array([[0, 1], [1, 2], [1, 3]]), np.array([1.0, 2, 9])
    arguments = labels, regions, np.array([True, False, True, False]), ends, weights
    assert merge_regions(*arguments).tolist() == [0, 1, 1, 1]
    is_allowed = np.ones((4, 3), dtype=bool)
    is_allowed[1, 1] = False
    assert merge_regions(*arguments, is_allowed).tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize("n_channels", [1, 3, 5])
def test_colours_are_split_across_their_principal_axis_if_they_vary_enough(n_channels):
    rng = np.random.default_rng(0)
    colours = rng.normal(size=(300, n_channels)) @ rng.normal(size=(n_channels, n_channels))
    centred = colours - colours.mean(axis=0)
    _, singular_values, axes = np.linalg.svd(centred, full_matrices=False)
    variance, is_beyond = singular_values[0] ** 2 / 300, centred @ axes[0] > 0
    components = split_colours(colours, np.array([0.999 * variance]))
    assert_array_equal(components == components[0], is_beyond == is_beyond[0])
    assert not split_colours(colours, np.array([1.001 * variance])).any()


@pytest.mark.parametrize("has_colour", [False, True])
def test_costs_are_the_weighted_cues_where_a_class_is_allowed(has_colour):
    rng = np.random.default_rng(0)
    distances = rng.integers(1, 1000, size=(3, 700)).astype(np.uint32)
    distances[1, ::7], distances[2, ::5], distances[:, 3] = 0, UNREACHED, UNREACHED
    evidence = rng.random(distances.shape, dtype=np.float32)
    expected = 2 * np.log(np.maximum(distances, FLAT_LENGTH)) - 3 * has_colour * evidence
    expected[distances == UNREACHED] = expected[0, ::7] = expected[2, ::7] = np.inf
    expected[0, 3] = 0
    costs = log_distances(distances)
    combine_cues(costs, 2, evidence if has_colour else None, 3, distances)
    assert_allclose(costs, expected - expected.min(axis=0), atol=1e-4)


@pytest.mark.parametrize(("shape", "neighbors"), [((300,), None), ((30, 40), 4), ((9, 9, 9), 26)])
def test_a_flow_that_starts_at_the_rims_of_wide_regions_has_scipys_value(shape, neighbors):
    rng = np.random.default_rng(0)
    picture = random_picture(rng, shape, neighbors, 0.05)
    weights = np.ceil(8 * picture.edge_weights(0.7, 1.0, np.float32))
    edges = as_matrix(weights, picture.offsets).toarray()
    first = replace(random_problem(rng, picture, 2), weights=weights, alpha=1.0)
    network, n = flow_network(first), len(weights)
    for _ in range(5):
        gains = np.rint(60 * gaussian_filter(rng.normal(size=shape), 2)).ravel()
        costs = np.maximum([gains, -gains], 0).astype(np.float32)
        capacities = np.pad(edges + edges.T, (0, 2))
        capacities[n, :n], capacities[:n, n + 1] = costs
        expected = maximum_flow(sparse.csr_matrix(capacities.astype(np.intc)), n, n + 1).flow_value
        assert solve_by_min_cut(replace(first, costs=costs), start=network).energy == expected
