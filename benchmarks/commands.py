"""Whole commands, as a user runs them."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.cases import cases_for
from benchmarks.effort import share_of
from benchmarks.results import Result, seconds, take_turns

CORES = len(os.sched_getaffinity(0))
FIELDFIT = [sys.executable, "-m", "fieldfit"]
IMPORT_TORCH = [sys.executable, "-c", "import torch"]


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    """A folder that is removed afterwards."""
    with tempfile.TemporaryDirectory(prefix="fieldfit-bench-") as folder:
        yield Path(folder)


def watch(arguments: list[str], folder: Path) -> tuple[float, float]:
    """Run fieldfit in `folder`. Returns its seconds, and the peak GB of all its processes."""
    started, peak, log = time.perf_counter(), 0, folder / "log.txt"
    with log.open("w") as output:
        process = psutil.Popen([*FIELDFIT, *arguments], cwd=folder, stdout=output, stderr=output)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_full_info().pss for member in family))
                process.wait(1)
    if process.wait():
        raise RuntimeError(log.read_text())
    return time.perf_counter() - started, peak / 1e9


def first_fit() -> Iterator[Result]:
    """The whole command, each time with an empty cache of kernels."""
    with scratch() as folder:
        (torch,), path = take_turns(_running(*IMPORT_TORCH), rounds=3), _small_file(folder)
        caches = (str(folder / f"cache-{turn}") for turn in range(share_of(3)))
        runs = [_running(*FIELDFIT, "estimate", path, FIELDFIT_CACHE=cache) for cache in caches]
        ours = float(np.median([seconds(run) for run in runs]))
    what = "the first fit on a machine, times as long as importing torch"
    yield Result(what, ours / torch, f"{ours:.1f} s against {torch:.2f} s", at_most=6)


def start_up() -> Iterator[Result]:
    with scratch() as folder:
        torch, estimate, usage = take_turns(
            _running(*IMPORT_TORCH),
            _running(*FIELDFIT, "estimate", _small_file(folder)),
            _running(*FIELDFIT, "--help"),
        )
    for name, ours, most in (("estimate", estimate, 1.5), ("--help", usage, 0.3)):
        detail = f"{ours:.2f} s against {torch:.2f} s"
        yield Result(
            f"fieldfit {name}, times as long as importing torch", ours / torch, detail, at_most=most
        )


def _running(*command: str, **variables: str) -> Callable[[], object]:
    env = os.environ | variables
    return lambda: subprocess.run(command, check=True, capture_output=True, env=env)


def _small_file(folder: Path) -> str:
    (case,), path = cases_for("gp", 250, 1), str(folder / "small.csv")
    rows = np.column_stack([case.coords, case.values])
    np.savetxt(path, rows, delimiter=",", header="x,y,value", comments="")
    return path
