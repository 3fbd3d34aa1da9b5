"""What holds for the package as a whole."""

import shutil
import subprocess
import sys
from pathlib import Path

import sklearn_graphopt


def test_an_unbuilt_tree_says_how_to_build_it(tmp_path):
    source = Path(sklearn_graphopt.__file__).parent
    shutil.copytree(source, tmp_path / source.name, ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    command = [sys.executable, "-c", "import sklearn_graphopt"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "pip install -e ." in result.stderr


def test_the_demonstration_prints_a_certified_graph():
    command = [sys.executable, "-m", "sklearn_graphopt"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "duality gap" in output
    assert "mean radius -- mean perimeter" in " ".join(output.split())
