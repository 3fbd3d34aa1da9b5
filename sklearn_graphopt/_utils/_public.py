"""Make pickles name public paths, so that the private files stay free to move.

Pickle names a function or a class by its `__module__`. A function's can simply be changed. A class
must keep its own, because that is how `inspect` and editors find its source. So an instance of a
public class pickles as a call such as `sklearn_graphopt.covariance._restore("GraphicalLasso")`,
followed by its state. Stored models depend on that name, so `_restore` can never be renamed.
"""

import copyreg
import sys
from collections.abc import Callable
from typing import Any

_RESTORERS: dict[type, Callable[..., Any]] = {}


def publish(package: str) -> None:
    """Record everything in the package's `__all__` under the package's own name."""
    module = sys.modules[package]

    def _restore(class_name: str, *args: Any) -> Any:
        """A blank instance of a public class, for pickle to fill."""
        cls = getattr(module, class_name)
        return cls.__new__(cls, *args)

    _restore.__module__, _restore.__qualname__ = package, "_restore"
    vars(module)["_restore"] = _restore
    for name in module.__all__:
        member = getattr(module, name)
        if isinstance(member, type):
            _RESTORERS[member] = _restore
            copyreg.pickle(member, _reduce_to_public_path)  # for that class, not its subclasses
        else:
            member.__module__ = package


def _reduce_to_public_path(instance: Any) -> tuple:
    cls = type(instance)
    constructor, args, *state = instance.__reduce_ex__(2)
    if constructor is not cls:  # it is `copyreg.__newobj__`, which takes the class first
        args = args[1:]
    return _RESTORERS[cls], (cls.__name__, *args), *state
