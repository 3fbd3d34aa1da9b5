"""Compare builds of this package: two compilers, or with and without AVX2.

Each argument is a name, "=", and a command that starts the Python in which that build is installed.
Times are given as multiples of the first build's.
"""

import argparse
import shlex
import subprocess
from pathlib import Path

from benchmarks._harness import geometric_mean, print_table

_CASES = Path(__file__).with_name("_build_cases.py")


def start(command: str) -> subprocess.Popen:
    arguments = [*shlex.split(command), str(_CASES)]
    return subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def time_case(process: subprocess.Popen, case: str) -> float:
    print(case, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("builds", nargs="+", metavar="NAME=COMMAND")
    parser.add_argument("--rounds", type=int, default=15, help="turns that each build takes")
    options = parser.parse_args()
    commands = dict(build.split("=", 1) for build in options.builds)
    processes = {name: start(command) for name, command in commands.items()}
    for process in processes.values():
        cases = process.stdout.readline().strip().split("\t")
    first, *others = processes
    rows = []
    for case in cases:
        least = dict.fromkeys(processes, float("inf"))
        for _ in range(options.rounds):  # in turns, so that a slow spell hits all builds alike
            for name, process in processes.items():
                least[name] = min(least[name], time_case(process, case))
        ratios = {name: least[name] / least[first] for name in others}
        rows.append({"Case": case, f"{first}, ms": 1000 * least[first]} | ratios)
    means = {name: geometric_mean(row[name] for row in rows) for name in others}
    print_table([*rows, {"Case": "Geometric mean"} | means])
    for process in processes.values():
        process.communicate()


if __name__ == "__main__":
    main()
