"""The base class of the set functions: evaluation, arithmetic and pickling."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_real
from sklearn_graphopt.submodular._functions._checks import check_subset, check_vector
from sklearn_graphopt.submodular._problem._greedy import gains_along, lovasz_extension
from sklearn_graphopt.submodular._problem._terms import BlackBox, Terms, add_terms


class SubmodularFunction:
    """A function F of the subsets of {0, ..., n - 1} with diminishing returns.

    Build one from its subclasses, then add, and multiply by non-negative numbers. Call it on a
    boolean mask or on a collection of elements. It is inf on a set that breaks an infinite
    constraint. Zero times a function is zero everywhere, so it has no constraints.

    Attributes
    ----------
    n : int
        The number of elements.

    Examples
    --------
    >>> from sklearn_graphopt.submodular import HypergraphCut, Modular
    >>> F = 2 * HypergraphCut([[0, 1, 2]], n=3) + Modular([-3, 0, 1])
    >>> F([0, 1]), F([True, True, True])
    (-1.0, -2.0)
    >>> F.greedy_vertex([0.9, 0.5, 0.1]).tolist()
    [-1.0, 0.0, -1.0]
    """

    _terms: Terms
    __array_ufunc__ = None  # This makes a NumPy number on the left defer to `__rmul__`.

    @property
    def n(self) -> int:
        return self._terms.n

    def __call__(self, subset: Any) -> float:
        return self._terms.value(check_subset(subset, self.n))

    def greedy_vertex(self, x: Any) -> Floats:
        """Return a vertex y of the base polytope that maximises y @ x.

        Parameters
        ----------
        x : array-like of shape (n,)
            The direction.

        Returns
        -------
        y : ndarray of shape (n,)
            What each element adds to F, when they join in order of decreasing x, then of index.
            That is inf for one that breaks more infinite constraints than it mends, and -inf for
            one that mends more.
        """
        order = np.argsort(-check_vector(x, "x", self.n), kind="stable")
        return gains_along(self._terms, order)

    def lovasz_extension(self, x: Any) -> float:
        """Return the convex extension of F - F(empty set) to real vectors.

        Parameters
        ----------
        x : array-like of shape (n,)
            The point.

        Returns
        -------
        value : float
            The greatest y @ x over the base polytope. For a cut, this is the total variation. It is
            inf if a level set of x cuts an infinite edge.
        """
        return lovasz_extension(self._terms, check_vector(x, "x", self.n))

    def __add__(self, other: Any) -> "SubmodularFunction":
        if isinstance(other, SubmodularFunction):
            return Sum([self, other])
        if isinstance(other, Real):
            constant = check_real(other, "A constant", -np.inf, closed="neither")
            return Sum([self, _from_terms(Terms(np.zeros(self.n), constant))])
        return NotImplemented

    __radd__ = __add__

    def __sub__(self, other: Any) -> "SubmodularFunction":
        if not isinstance(other, Real | SubmodularFunction):
            return NotImplemented
        return self + (-other)

    def __mul__(self, factor: Any) -> "SubmodularFunction":
        if not isinstance(factor, Real):
            return NotImplemented
        number = check_real(factor, "A factor", -np.inf, closed="neither")
        if number < 0 and not self._terms.is_modular():
            raise ValueError("Only a modular function stays submodular when it is negated.")
        return _from_terms(self._terms.times(number))

    __rmul__ = __mul__

    def __neg__(self) -> "SubmodularFunction":
        return self * -1

    def __getstate__(self) -> dict[str, Any]:
        """Store the terms as a dict and each black box as a tuple, to name no private class.

        A user's subclass that was never initialised has no terms.
        """
        state = dict(vars(self))
        if "_terms" in state:
            boxes = [tuple(box) for box in self._terms.boxes]
            state["_terms"] = vars(self._terms) | {"boxes": boxes}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_terms" in state:
            fields = dict(state["_terms"])
            fields["boxes"] = tuple(BlackBox(*box) for box in fields["boxes"])
            self._terms = Terms(**fields)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self.n} elements>"


class Sum(SubmodularFunction):
    """The sum of functions on the same elements; for many, this is quicker than repeating `+`.

    Parameters
    ----------
    functions : iterable of SubmodularFunction
        At least one.
    """

    def __init__(self, functions: Iterable[SubmodularFunction]) -> None:
        summands = [terms_of(function) for function in functions]
        sizes = sorted({terms.n for terms in summands})
        if len(sizes) != 1:
            raise ValueError(f"A sum needs functions on one number of elements; got {sizes}.")
        self._terms = add_terms(summands)


def terms_of(function: Any) -> Terms:
    """The terms of an argument that must be a submodular function."""
    if not isinstance(function, SubmodularFunction) or not hasattr(function, "_terms"):
        raise TypeError(
            f"Expected a submodular function such as GraphCut; got {type(function).__name__}. "
            "Wrap a callable as SetFunction(evaluate, n)."
        )
    return function._terms


def _from_terms(terms: Terms) -> SubmodularFunction:
    function = SubmodularFunction()
    function._terms = terms
    return function
