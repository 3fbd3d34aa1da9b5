"""Small random functions, with their values written out independently."""

from fractions import Fraction
from itertools import product
from math import inf

import numpy as np

from sklearn_graphopt.submodular import (
    ConcaveCardinality,
    GraphCut,
    HypergraphCut,
    Modular,
    SetFunction,
)

KINDS = ("cut", "directed", "grid", "hyper", "concave", "groups", "callable", "pieces", "mixed")


def all_sets(n):
    return np.array(list(product([False, True], repeat=n)))


def random_function(kind, seed, n=8, whole=False, decades=0):
    """The function and its value on each of all_sets(n). Whole numbers make ties."""
    rng, sets = np.random.default_rng(seed), all_sets(n)

    def draw(*shape):
        numbers = rng.integers(0, 3, shape) if whole else rng.random(shape)
        return numbers * 10.0 ** rng.integers(-decades, 1, shape)

    costs = (draw(n) - draw(n)) * rng.choice([1, 3]) - (kind in ("groups", "pieces", "mixed")) / 2
    function, values = Modular(costs), sets @ costs
    groups = [rng.permutation(n)[: rng.integers(1, n + 1)] for _ in range(4)]
    counts = np.array([sets[:, group].sum(axis=1) for group in groups]).T
    if kind in ("cut", "directed", "grid", "mixed"):
        graph = draw(n, n) * (rng.random((n, n)) < 0.4)
        if kind == "grid":
            graph = draw(n, n) * (np.eye(n, k=1) + np.eye(n, k=3))
        graph = graph if kind == "directed" else graph + graph.T
        function += GraphCut(graph, directed=kind == "directed")
        values += np.einsum("si,ij,sj->s", 1.0 * sets, graph, 1.0 * ~sets)
    if kind in ("hyper", "mixed"):
        weights = draw(4)
        function += HypergraphCut(groups, n, weights)
        values += ((counts > 0) & (counts < [len(group) for group in groups])) @ weights
    if kind == "concave":
        function += ConcaveCardinality(lambda k: min(2 * k, 5) - k, n)
        values += np.minimum(2 * sets.sum(axis=1), 5) - sets.sum(axis=1)
    if kind in ("groups", "mixed"):
        weights = draw(4)
        function += ConcaveCardinality(np.sqrt, n, groups, weights)
        values += np.sqrt(counts) @ weights
    if kind == "callable":
        cover = draw(6, n)

        def facility(mask):
            return 0.5 + cover[:, mask].max(axis=1, initial=0).sum() + costs[mask].sum()

        function, values = SetFunction(facility, n), np.array([facility(s) for s in sets])
    if kind == "pieces":
        for group in groups:
            sizes = draw(len(group))
            function += 2 * SetFunction(lambda s, w=sizes: np.log1p(w[s].sum()), n, group)
            values += 2 * np.log1p(sets[:, group] @ sizes)
    return function, values


class ExactCase:
    """A random function with hard terms, and its terms on every set as fractions.

    The sets are numbered by their bits. `paid[k]` lists what set k pays, and is None if the set
    breaks an infinite constraint.
    """

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.n = n = int(rng.integers(2, 7))
        self.sets = (np.arange(2**n)[:, None] >> np.arange(n)) % 2 == 1
        self.paid = [[] for _ in self.sets]
        self.is_spread = seed % 3 == 0
        self.is_whole = rng.random() < 0.4
        self.scales = 10.0 ** rng.choice([9, 12, 15, 17, 30, 100, 300], 3)
        self.hard_share = rng.choice([0.15, 0.4])
        self.has_only_cuts = True
        self.hides_a_penalty = False
        others = [self.modular, self.arcs, self.edges, self.hyperedges, self.concave, self.box]
        chosen = rng.random(6) < [0.5, 0.6, 0.5, 0.3, 0.3, 0.2]
        parts = [build() for build, is_in in zip(others, chosen, strict=True) if is_in]
        self.parts = [self.modular(hard=self.is_spread), *parts]
        self.values = [inf if paid is None else sum(paid, Fraction(0)) for paid in self.paid]
        self.feasible = [k for k, paid in enumerate(self.paid) if paid is not None]
        # For each set, the total size of the terms that it pays.
        self.sizes = {k: sum(map(abs, self.paid[k]), Fraction(0)) for k in self.feasible}
        terms = {abs(float(term)) for k in self.feasible for term in self.paid[k]}
        self.smallest_term = Fraction(min(terms - {0}, default=1))

    def draw(self, *shape, hard=True, infinite=0.25):
        """Ordinary numbers, zeros and ties, over thirty decades or among huge ones."""
        rng = self.rng
        numbers = rng.integers(0, 4, shape) * 1.0 if self.is_whole else rng.random(shape)
        if not hard:
            return numbers
        is_hard = rng.random(shape) < self.hard_share
        if self.is_spread:
            numbers = numbers * 10.0 ** rng.integers(-15, 16, shape)
        else:
            huge = rng.choice(self.scales, shape) * rng.integers(1, 3, shape)
            numbers = np.where(is_hard, huge, numbers)
        return np.where(is_hard & (rng.random(shape) < infinite), inf, numbers)

    def pay(self, amount, where):
        for k in np.flatnonzero(where):
            if amount == inf:
                self.paid[k] = None
            elif self.paid[k] is not None:
                self.paid[k].append(Fraction(amount))

    def modular(self, hard=True):
        costs = self.draw(self.n, hard=hard, infinite=0.15) * self.rng.choice([-1, 1], self.n)
        for cost, holds in zip(costs, self.sets.T, strict=True):
            self.pay(*((inf, ~holds) if cost == -inf else (cost, holds)))
        return Modular(costs)

    def arcs(self, directed=True):
        graph = self.draw(self.n, self.n)
        graph[(self.rng.random(graph.shape) < 0.6) | np.eye(self.n, dtype=bool)] = 0
        if not directed:
            graph = np.triu(graph) + np.triu(graph).T
        for i, j in zip(*graph.nonzero(), strict=True):
            self.pay(graph[i, j], self.sets[:, i] & ~self.sets[:, j])
        return GraphCut(graph, directed=directed)

    def edges(self):
        return self.arcs(directed=False)

    def group(self):
        members = self.rng.permutation(self.n)[: self.rng.integers(2, self.n + 1)]
        return members, self.sets[:, members].sum(axis=1)

    def hyperedges(self):
        groups, weights = [self.group() for _ in range(2)], self.draw(2)
        for (members, counts), weight in zip(groups, weights, strict=True):
            self.pay(weight, (counts > 0) & (counts < len(members)))
        return HypergraphCut([members for members, _ in groups], self.n, weights)

    def concave(self):
        """Whole steps and a power of two as the weight, so that the products are exact."""
        self.has_only_cuts = False
        members, counts = self.group()
        table = np.append(0, np.sort(self.rng.integers(-3, 5, len(members)))[::-1].cumsum())
        weight = 2.0 ** np.frexp(self.draw(1, infinite=0)[0])[1]
        for count, value in enumerate(table):
            self.pay(weight * value, counts == count)
        return ConcaveCardinality(table, self.n, [members], weight)

    def box(self):
        """A facility location, which now and then hides a huge penalty."""
        self.has_only_cuts = False
        cover = self.rng.integers(0, 64, (3, self.n)) / 32
        penalty = 2.0 ** self.rng.choice([30, 60]) * (self.rng.random() < 0.2)
        self.hides_a_penalty = penalty > 0

        def evaluate(mask):
            return cover[:, mask].max(axis=1, initial=0).sum() + penalty * (mask[0] > mask[1])

        for k, mask in enumerate(self.sets):
            self.pay(evaluate(mask), np.arange(len(self.sets)) == k)
        return SetFunction(evaluate, self.n)

    def number(self, mask):
        return int(mask @ 2 ** np.arange(self.n))

    def min_norm_point(self):
        """Layer by layer, the largest set that adds the least value per element."""
        inside = min(self.feasible, key=int.bit_count)
        point = [-inf if inside >> i & 1 else inf for i in range(self.n)]
        while larger := [k for k in self.feasible if k & inside == inside and k != inside]:
            level, _, best = min(
                ((self.values[k] - self.values[inside]) / (k ^ inside).bit_count(), -k, k)
                for k in larger
            )
            point = [level if (best ^ inside) >> i & 1 else y for i, y in enumerate(point)]
            inside = best
        return point
