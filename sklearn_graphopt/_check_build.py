"""On import, explain what to do if the kernels have not been compiled."""

from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

_PACKAGE = Path(__file__).parent

for _source in _PACKAGE.rglob("*.pyx"):
    if not any(_source.with_suffix(suffix).exists() for suffix in EXTENSION_SUFFIXES):
        raise ImportError(
            f"sklearn_graphopt is being imported from the source tree {_PACKAGE}, where "
            f"{_source.name} has not been compiled for this Python. To build it, run\n\n"
            "    python -m pip install -e .\n\n"
            f"in {_PACKAGE.parent}, with a virtual environment active and a C compiler installed. "
            "If the package is already installed, start Python from another directory."
        )
