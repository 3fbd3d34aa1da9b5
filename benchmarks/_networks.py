"""Flow networks with whole capacities: files in DIMACS format, and generated families.

The first families follow the descriptions of those in the first DIMACS challenge. Each generator
takes roughly the number of arcs that is wanted.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay

from benchmarks._pictures import blobs, digits
from sklearn_graphopt.graph import grid_graph, knn_graph

LARGEST = 10_000  # Random capacities are between 1 and this.


class Network(NamedTuple):
    capacity: sparse.csr_array
    source: int
    sink: int


def assemble(n: int, source: int, sink: int, *groups: tuple[Any, Any, Any]) -> Network:
    """Each group is (tails, heads, capacities), broadcast together. Parallel arcs are summed."""
    columns = zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)
    tails, heads, sizes = (np.concatenate(c, axis=None).astype(np.int32) for c in columns)
    kept = (tails != heads) & (sizes > 0)
    return Network(
        sparse.csr_array((sizes[kept], (tails[kept], heads[kept])), (n, n)), source, sink
    )


def with_supplies(supply: Any, *groups: tuple[Any, Any, Any]) -> Network:
    """Add a source that feeds the positive supplies, and a sink that drains the negative."""
    n, nodes = len(supply), np.arange(len(supply))
    return assemble(n + 2, n, n + 1, *groups, (n, nodes, supply), (nodes, n + 1, -supply))


def read_dimacs(path: Path) -> Network:
    lines = [line.split() for line in path.read_text().splitlines() if line.strip()]
    n = next(int(words[2]) for words in lines if words[0] == "p")
    terminals = {words[2]: int(words[1]) - 1 for words in lines if words[0] == "n"}
    tails, heads, sizes = np.array([w[1:] for w in lines if w[0] == "a"], dtype=np.int32).T
    return assemble(n, terminals["s"], terminals["t"], (tails - 1, heads - 1, sizes))


def neighbour_graph(data: Path | None, n: int) -> Network:
    """Ten neighbours of each digit. A twentieth of the digits are tied to a terminal."""
    X, y = (array[:n] for array in digits(data))
    graph = (1000 * knn_graph(X, 10)).ceil().tocoo()
    supply = np.where(y < 5, 100_000, -100_000) * (np.arange(n) % 20 == 0)
    return with_supplies(supply, (graph.row, graph.col, graph.data))


def random_levels(n_arcs: int, is_wide: bool) -> Network:
    """Washington's random level graph: each node has three arcs into the next level."""
    rng, other = np.random.default_rng(0), n_arcs // (3 * 64)
    n_levels, width = (64, other) if is_wide else (other, 64)
    tails = np.arange((n_levels - 1) * width).repeat(3)
    heads = (tails // width + 1) * width + rng.integers(width, size=len(tails))
    supply = np.zeros(n_levels * width)
    supply[:width], supply[-width:] = 3 * LARGEST, -3 * LARGEST
    return with_supplies(supply, (tails, heads, rng.integers(LARGEST, size=len(tails)) + 1))


def line(n_arcs: int) -> Network:
    """Washington's moderate line: each node has sqrt(n) / 4 arcs to nodes a little further on."""
    rng, n = np.random.default_rng(0), int((4 * n_arcs) ** (2 / 3))
    degree = n_arcs // n
    tails = np.arange(n).repeat(degree)
    heads = tails + 1 + rng.integers(4 * degree, size=len(tails))
    tails, heads = tails[heads < n], heads[heads < n]
    supply = np.zeros(n)
    supply[:4], supply[-4:] = degree * LARGEST, -degree * LARGEST
    return with_supplies(supply, (tails, heads, rng.integers(LARGEST, size=len(tails)) + 1))


def frames(n_arcs: int, is_wide: bool) -> Network:
    """GENRMF: roomy square grids, each joined to the next by a random matching of narrow arcs."""
    rng, n = np.random.default_rng(0), n_arcs // 5
    side = round(n ** (0.4 if is_wide else 0.25))
    nodes = np.arange(n // side**2 * side**2).reshape(-1, side, side)
    pairs = [(nodes[:, 1:], nodes[:, :-1]), (nodes[:, :, 1:], nodes[:, :, :-1])]
    within = [(*ends, LARGEST * side**2) for pair in pairs for ends in (pair, pair[::-1])]
    flat = nodes.reshape(len(nodes), -1)
    sizes = rng.integers(LARGEST, size=flat[1:].shape) + 1
    between = flat[:-1], rng.permuted(flat[1:], axis=1), sizes
    return assemble(nodes.size, 0, nodes.size - 1, *within, between)


def ak(n_arcs: int) -> Network:
    """Cherkassky and Goldberg's AK: two modules that make common algorithms quadratic."""
    k = n_arcs // 6
    upper, lower = np.arange(k + 1), k + 1 + np.arange(k + 1)
    ladder = 2 * k + 2 + np.arange(2 * k + 2)
    supply = np.zeros(4 * k + 4)
    supply[[upper[0], ladder[0]]], supply[[lower[-1], ladder[-1]]] = 10**6, -(10**6)
    return with_supplies(
        supply,
        (upper[:-1], upper[1:], k + 1 - upper[:-1]),
        (upper, lower[0], 1),
        (upper[-1], lower[-1], 1),
        (lower[:-1], lower[1:], k + 1),
        (ladder[:-1], ladder[1:], k),
        (ladder[:k], ladder[::-1][:k], 1),
    )


def dense_acyclic(n_arcs: int) -> Network:
    """An arc from each node to every later one."""
    n = int((2 * n_arcs) ** 0.5)
    tails, heads = np.triu_indices(n, 1)
    sizes = np.random.default_rng(0).integers(LARGEST, size=len(tails)) + 1
    return assemble(n, 0, n - 1, (tails, heads, sizes))


def matching(n_arcs: int) -> Network:
    """Bipartite matching, with five random choices for each node on the left."""
    n = n_arcs // 7
    choices = n + np.random.default_rng(0).integers(n, size=(n, 5))
    return with_supplies(np.repeat([1, -1], n), (np.arange(n)[:, None], choices, 1))


def open_pit(n_arcs: int) -> Network:
    """A maximum closure: a block of a mine can be dug only after the nine above it."""
    rng, side = np.random.default_rng(0), round((n_arcs / 5) ** (1 / 3))
    nodes = np.arange(side // 2 * side**2).reshape(-1, side, side)
    ore = blobs(nodes.shape, 1.0)[1] * rng.integers(400, size=nodes.shape)
    padded = np.pad(nodes, ((0, 0), (1, 1), (1, 1)), mode="edge")[:-1]
    above = [padded[:, i : i + side, k : k + side] for i in range(3) for k in range(3)]
    return with_supplies(ore.ravel() - 100, *((nodes[1:], block, 10**8) for block in above))


def roads(n_arcs: int) -> Network:
    """A triangulation of random points, crossed from west to east."""
    rng = np.random.default_rng(0)
    points = rng.random((n_arcs // 6, 2))
    corners = Delaunay(points).simplices
    sizes = rng.integers(LARGEST, size=corners.shape) + 1
    supply = 10 * LARGEST * ((points[:, 0] < 0.02) * 1 - (points[:, 0] > 0.98))
    return with_supplies(supply, (corners, np.roll(corners, 1, axis=1), sizes))


def assignment(n_arcs: int) -> Network:
    """Workers with hours to give, each able to do twenty of the jobs, of which some are popular."""
    rng, n = np.random.default_rng(0), n_arcs // 22
    jobs = n + (n * rng.random((n, 20)) ** 2).astype(int)
    supply = np.repeat([1, -1], n) * rng.integers(1, 100, size=2 * n)
    return with_supplies(supply, (np.arange(n)[:, None], jobs, rng.integers(1, 20, jobs.shape)))


def hubs(n_arcs: int) -> Network:
    """A random graph whose degrees follow a power law, with a random supply at each node."""
    rng, n = np.random.default_rng(0), n_arcs // 10
    tails, heads = (n * rng.random((2, 9 * n)) ** 3).astype(int)
    sizes = rng.integers(100, size=len(tails)) + 1
    return with_supplies(rng.integers(-300, 301, size=n), (tails, heads, sizes))


def picture(n_arcs: int, ndim: int) -> Network:
    """The smoothing of a noisy binary picture, as a matrix."""
    side = round((n_arcs / (2 * ndim + 1)) ** (1 / ndim))
    image = blobs((side,) * ndim, 1.0)[0]
    graph = grid_graph(image, beta=0).tocoo()
    return with_supplies(np.round(100 * (2 * image.ravel() - 1)), (graph.row, graph.col, 150))


def small_world(n_arcs: int) -> Network:
    """A ring with a few far links, from one hundredth of it to the opposite hundredth."""
    rng, n = np.random.default_rng(0), n_arcs // 8
    tails = np.arange(n).repeat(4)
    heads = (tails + np.tile([1, 2, 3, 4], n)) % n
    heads = np.where(rng.random(4 * n) < 0.05, rng.integers(n, size=4 * n), heads)
    sizes, supply = rng.integers(1000, size=4 * n) + 1, np.zeros(n)
    supply[: n // 100], supply[n // 2 :][: n // 100] = LARGEST, -LARGEST
    return with_supplies(supply, (tails, heads, sizes), (heads, tails, sizes))


def projects(n_arcs: int) -> Network:
    """A selection of projects, each of which pays, but needs four machines that cost."""
    rng, n = np.random.default_rng(0), n_arcs // 6
    machines = n + (n * rng.random((n, 4)) ** 2).astype(int)
    supply = np.repeat([1, -1], n) * rng.integers(1, 1000, size=2 * n)
    return with_supplies(supply, (np.arange(n)[:, None], machines, 10**8))


def surface(n_arcs: int) -> Network:
    """The cheapest surface through a noisy volume, changing by at most two between columns."""
    rng, side = np.random.default_rng(0), round((n_arcs / 6) ** (1 / 3))
    nodes = np.arange(side**3).reshape(side, side, side)
    z, y, x = np.indices(nodes.shape) / side
    cost = rng.integers(100, size=nodes.shape) - 50 * (abs(z - 0.5 - np.sin(6 * x * y) / 4) < 0.03)
    supply = -np.diff(cost, axis=0, prepend=LARGEST)
    high, low = nodes[2:], nodes[:-2]
    pairs = [(nodes[1:], nodes[:-1]), (high[:, 1:], low[:, :-1]), (high[:, :-1], low[:, 1:])]
    pairs += [(high[:, :, 1:], low[:, :, :-1]), (high[:, :, :-1], low[:, :, 1:])]
    return with_supplies(supply.ravel(), *((*pair, 10**8) for pair in pairs))


def disjoint_paths(n_arcs: int) -> Network:
    """Paths without a common node, between two thousandths of a random graph's nodes."""
    rng, n = np.random.default_rng(0), n_arcs // 5
    entrances, supply = np.arange(n), np.zeros(2 * n)
    supply[: n // 1000], supply[-(n // 1000) :] = 1, -1
    links = n + entrances[:, None], rng.integers(n, size=(n, 4)), 1
    return with_supplies(supply, (entrances, n + entrances, 1), links)


FAMILIES: dict[str, Callable[[int], Network]] = {
    "random levels, long": partial(random_levels, is_wide=False),
    "random levels, wide": partial(random_levels, is_wide=True),
    "line": line,
    "GENRMF, long": partial(frames, is_wide=False),
    "GENRMF, wide": partial(frames, is_wide=True),
    "AK": ak,
    "dense acyclic": dense_acyclic,
    "bipartite matching": matching,
    "picture": partial(picture, ndim=2),
    "volume": partial(picture, ndim=3),
    "open pit": open_pit,
    "assignment": assignment,
    "hubs": hubs,
    "small world": small_world,
    "disjoint paths": disjoint_paths,
    "projects": projects,
}
# No constant of the solvers was tuned on these.
OTHER_FAMILIES: dict[str, Callable[[int], Network]] = {
    "roads": roads,
    "layered surface": surface,
}
