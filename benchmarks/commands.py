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

from benchmarks.fits import gaussian_cases
from benchmarks.results import Result, take_turns

CORES = len(os.sched_getaffinity(0))
FIELDFIT = [sys.executable, "-m", "fieldfit"]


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
                process.wait(2)
    if process.wait():
        raise RuntimeError(log.read_text())
    return time.perf_counter() - started, peak / 1e9


def start_up() -> Iterator[Result]:
    def running(*command: str) -> Callable[[], object]:
        return lambda: subprocess.run(command, check=True, capture_output=True)

    with scratch() as folder:
        ((coords, values, _),), path = gaussian_cases(250, 1), str(folder / "small.csv")
        np.savetxt(path, np.c_[coords, values], delimiter=",", header="x,y,value", comments="")
        torch, estimate, usage = take_turns(
            running(sys.executable, "-c", "import torch"),
            running(*FIELDFIT, "estimate", path),
            running(*FIELDFIT, "--help"),
        )
    for name, ours, most in (("estimate", estimate, 1.5), ("--help", usage, 0.3)):
        detail = f"{ours:.2f} s against {torch:.2f} s"
        yield Result(
            f"fieldfit {name}, times as long as importing torch", ours / torch, detail, at_most=most
        )
