"""Load the build of each kernel that suits the processor, or explain that none was built.

On x86-64, `setup.py` compiles each kernel that has `dispatched` functions twice: for the baseline,
and for AVX2 with fused multiply-add. The second file has `_avx2` after its name. Choosing between
two files needs no help from the compiler, so it works alike with GCC, clang and MSVC.
"""

import os
import sys
from collections.abc import Sequence
from importlib.abc import MetaPathFinder
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]


def prepare_kernels() -> None:
    """Call this before any kernel is imported."""
    _check_that_kernels_are_built()
    from sklearn_graphopt._utils._native._processor_kernel import has_avx2

    if has_avx2() and os.environ.get("SKLEARN_GRAPHOPT_DISABLE_AVX2", "0") in ("", "0"):
        sys.meta_path.insert(0, _Avx2Finder())


class _Avx2Finder(MetaPathFinder):
    """Imports a kernel of this package from its AVX2 build, if it has one."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        package, *parts = fullname.split(".")
        if package != _PACKAGE.name or not fullname.endswith("_kernel"):
            return None
        file = _compiled_file(_PACKAGE.joinpath(*parts[:-1], f"{parts[-1]}_avx2"))
        return None if file is None else spec_from_file_location(fullname, file)


def _compiled_file(stem: Path) -> Path | None:
    candidates = (stem.with_suffix(suffix) for suffix in EXTENSION_SUFFIXES)
    return next((file for file in candidates if file.exists()), None)


def _check_that_kernels_are_built() -> None:
    for source in _PACKAGE.rglob("*.pyx"):
        if _compiled_file(source) is None:
            raise ImportError(
                f"sklearn_graphopt is being imported from the source tree {_PACKAGE}, where "
                f"{source.name} has not been compiled for this Python. To build it, run\n\n"
                "    python -m pip install -e .\n\n"
                f"in {_PACKAGE.parent}, with a virtual environment active and a C compiler "
                "installed. If the package is already installed, start Python from another "
                "directory."
            )
