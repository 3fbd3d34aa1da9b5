"""What every benchmark shares: options, timing, peers and tables."""

import argparse
import importlib
import platform
import runpy
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

Section = Callable[[Path | None], None]

ACCURACY = 1e-4  # How close to the optimal objective a peer must come: our default `tol`.
# A peer's tolerances, loosest first. Half a decade is about one iteration of a fast solver.
TOLERANCES = tuple(10 ** (-half_decades / 2) for half_decades in range(25))
# The step to the first that is enough is then halved this often, in the peer's favour.
_BISECTIONS = 2


def main(description: str | None, sections: Mapping[str, Section]) -> None:
    """Run the sections that the command line names, on one thread."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, help="folder of real data; generated data without it")
    parser.add_argument("--only", nargs="+", choices=list(sections), default=list(sections))
    parser.add_argument("--skip", nargs="+", default=[], metavar="PEER", help="peers to leave out")
    parser.add_argument(
        "--peer",
        action="append",
        default=[],
        metavar="FILE.py:FUNCTION",
        help="a solver of your own to time too, called as this benchmark's description says",
    )
    options = parser.parse_args()
    if options.data is not None and not options.data.is_dir():
        parser.error(f"--data: {options.data} is not a folder")
    _SKIPPED.update(options.skip)
    for address in options.peer:
        file, _, name = address.rpartition(":")
        if not Path(file).is_file():
            parser.error(f"--peer: {address} is not FILE.py:FUNCTION, with a file that exists")
        function = runpy.run_path(file).get(name)
        if not callable(function):
            parser.error(f"--peer: {file} has no function {name}")
        _SUPPLIED[name] = function
    print(f"{_processor()}, Python {platform.python_version()}, one thread unless stated")
    with threadpool_limits(1):
        for name in options.only:
            print(f"\n## {name}\n", flush=True)
            sections[name](options.data)


_SKIPPED: set[str] = set()
_SUPPLIED: dict[str, Callable[..., Any]] = {}


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.split(":")[1].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())


def _available(name: str, found: bool) -> bool:
    if name in _SKIPPED or not found:
        print(f"Skipping {name}: {'as asked' if name in _SKIPPED else 'not installed'}.\n")
        return False
    return True


def python_peer(module: str) -> ModuleType | None:
    """The module, or None after saying that it is skipped."""
    try:
        peer = importlib.import_module(module)
    except ImportError:
        peer = None
    return peer if _available(module.split(".")[0], peer is not None) else None


def has_r_peer(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    found = shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode
    return _available(package, bool(found))


def supplied_peers() -> dict[str, Callable[..., Any]]:
    """The functions given with `--peer`, by name. Each benchmark says how it calls them."""
    return dict(_SUPPLIED)


def timed(work: Callable[[], Any], budget: float = 2.0) -> tuple[float, Any]:
    """The least time of the runs that fit in `budget` seconds, at least one; and the result."""
    times: list[float] = []
    while sum(times) < budget and len(times) < 200:
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def timed_in_turns(*works: Callable[[], Any], rounds: int = 3, budget: float = 0.5) -> list[Any]:
    """`timed` for each, taking turns so that a slow spell of the machine hits all alike."""
    runs = [[timed(work, budget) for work in works] for _ in range(rounds)]
    return [min(turns, key=lambda run: run[0]) for turns in zip(*runs, strict=True)]


def timed_with_limit(work: Callable[[], Any], limit: float) -> tuple[float, Any]:
    """`timed`, or (limit, TimeoutError) if a run takes longer and the system has SIGALRM."""
    if not hasattr(signal, "SIGALRM"):
        return timed(work)

    def expire(*_: Any) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, expire)
    signal.setitimer(signal.ITIMER_REAL, limit)
    try:
        return timed(work)
    except TimeoutError:
        return limit, TimeoutError
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


class PeerRun(NamedTuple):
    """A peer's time at `tolerance`, where its objective is `excess` above the optimum."""

    seconds: float
    tolerance: float
    excess: float


def timed_at_equal_accuracy(
    solve: Callable[[float], Any],
    excess_of: Callable[[Any], float],
    tolerances: Iterable[float] = TOLERANCES,
) -> PeerRun:
    """Time `solve(tolerance)` at the loosest tolerance that comes within ACCURACY of the optimum.

    `excess_of(answer)` is the answer's objective less the optimum, and is not timed. If no
    tolerance is enough, this is the run at the last one, whose excess shows it.
    """
    too_loose = None
    for tolerance in tolerances:
        excess = excess_of(solve(tolerance))
        if excess <= ACCURACY:
            break
        too_loose = tolerance
    if excess <= ACCURACY and too_loose is not None:
        for _ in range(_BISECTIONS):
            between = (tolerance * too_loose) ** 0.5
            its_excess = excess_of(solve(between))
            if its_excess <= ACCURACY:
                tolerance, excess = between, its_excess
            else:
                too_loose = between
    seconds, _ = timed(partial(solve, tolerance))
    return PeerRun(seconds, tolerance, float(excess))


def traced_peak(work: Callable[[], Any]) -> int:
    """The peak of the bytes that `work` allocates through Python and NumPy."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def resident_peak(setup: str, statement: str) -> int:
    """The bytes by which `statement` raises the resident memory of a new process. Linux only."""
    script = f"""
{setup}
def read(key):
    return next(int(line.split()[1]) for line in open("/proc/self/status") if key in line)
import ctypes
ctypes.CDLL(None).malloc_trim(0)
open("/proc/self/clear_refs", "w").write("5")
before = read("VmRSS")
{statement}
print(1024 * (read("VmHWM") - before))
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    return int(output.split()[-1])


def geometric_mean(values: Iterable[float]) -> float:
    logs = np.log([value for value in values if np.isfinite(value)])
    return float(np.exp(logs.mean())) if logs.size else np.nan


def print_table(rows: Sequence[Mapping[str, Any]]) -> None:
    """Print Markdown, with three significant digits."""

    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        return "-" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

    columns = list(dict.fromkeys(key for row in rows for key in row))
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    for row in rows:
        print("| " + " | ".join(cell(row.get(key, "")) for key in columns) + " |")
    print(flush=True)
