"""What holds for the package as a whole."""

import inspect
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import sklearn_graphopt

PACKAGES = [
    path.parent.name for path in Path(sklearn_graphopt.__file__).parent.glob("[a-z]*/__init__.py")
]


@pytest.mark.slow
def test_an_unbuilt_tree_says_how_to_build_it(tmp_path):
    source = Path(sklearn_graphopt.__file__).parent
    shutil.copytree(source, tmp_path / source.name, ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    command = [sys.executable, "-c", "import sklearn_graphopt"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "pip install -e ." in result.stderr


@pytest.mark.slow
def test_the_demonstration_prints_a_certified_graph():
    command = [sys.executable, "-m", "sklearn_graphopt"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "duality gap" in output
    assert "mean radius -- mean perimeter" in " ".join(output.split())


LAZY = """
import sys
import sklearn_graphopt as go

for name in ("plot", "metrics", "datasets", "model_selection"):
    assert name in dir(go) and f"sklearn_graphopt.{name}" not in sys.modules
    assert getattr(go, name) is sys.modules[f"sklearn_graphopt.{name}"]
assert "matplotlib" not in sys.modules
assert not hasattr(go, "plots")
"""


@pytest.mark.slow
def test_the_helper_modules_are_imported_when_first_used():
    done = subprocess.run([sys.executable, "-c", LAZY], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("package", sorted(PACKAGES))
def test_inspect_finds_the_source_of_everything_public(package):
    module = import_module(f"sklearn_graphopt.{package}")
    for name in module.__all__:
        member = getattr(module, name)
        keyword = "class" if inspect.isclass(member) else "def"
        assert f"{keyword} {name}" in inspect.getsource(member)
