"""Imports point down the list of packages, and use only scikit-learn's public modules."""

import ast
import re
from pathlib import Path

import pytest

import sklearn_graphopt

ROOT = Path(sklearn_graphopt.__file__).parent
LAYERS = [
    "segmentation",
    "cluster",
    "submodular",
    "covariance",
    "laplacian",
    "mrf",
    "denoising",
    "graph",
]
SOURCES = sorted(path for pattern in ("*.py", "*.pyx", "*.pxd") for path in ROOT.rglob(pattern))


def level(name):
    """`_utils` serves all packages, and the public modules at the top may use all."""
    if name in LAYERS:
        return LAYERS.index(name)
    return len(LAYERS) if re.match("_[a-z]", name) else -1


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: str(path.relative_to(ROOT)))
def test_imports(path):
    text, own = path.read_text(encoding="utf-8"), path.relative_to(ROOT).parts[0].split(".")[0]
    used = re.findall(r"^\s*(?:from|import) sklearn_graphopt\.(\w+)", text, flags=re.MULTILINE)
    assert [name for name in used if level(name) < level(own)] == []
    for node in ast.walk(ast.parse(text if path.suffix == ".py" else "")):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "sklearn":
            assert "._" not in node.module
            assert not any(alias.name.startswith("_") for alias in node.names)


@pytest.mark.parametrize(
    "path",
    [path for path in SOURCES if "_solvers" in path.parts],
    ids=lambda path: str(path.relative_to(ROOT)),
)
def test_a_solver_knows_nothing_of_scikit_learn_and_neither_validates_nor_warns(path):
    modules = re.findall(
        r"^\s*(?:from|import) ([\w.]+)", path.read_text(encoding="utf-8"), flags=re.MULTILINE
    )
    parts = {part for module in modules for part in module.split(".")}
    assert parts.isdisjoint({"sklearn", "_estimator", "_validation", "_warnings", "warnings"})
