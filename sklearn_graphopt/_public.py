"""Give public names the module paths that their pickles record."""

import sys


def publish(package: str) -> None:
    """Make all in the package's `__all__` its own, so that the private files stay free to move."""
    module = sys.modules[package]
    for name in module.__all__:
        getattr(module, name).__module__ = package
