"""Run the named benchmarks, or all of them, and print each ratio beside its target."""

import argparse
import compileall
import os
import subprocess
import sys
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import torch
from threadpoolctl import threadpool_limits

import fieldfit
from benchmarks import commands, fits, kernels, maps, maxima, prediction, training
from benchmarks.effort import PEERS, SHARE
from fieldfit.numerics.lanes import WIDTH

AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
BENCHMARKS: dict[str, Callable[[], Iterable[object]]] = {
    **{name: partial(fits.beside_gpboost, name) for name in fits.ROWS},
    "swiss": maxima.swiss,
    "map": maps.gp,
    "map-robust": maps.robust,
    "predict": prediction.beside_gpboost,
    "first": commands.first_fit,
    "growth": fits.growth,
    "step": training.steps,
    "oriented": training.oriented,
    "ray": training.through_ray,
    "start": commands.start_up,
    "threads": fits.threads,
    "schlather": maxima.schlather,
    "kernels": kernels.shares_of_peak,
    "raster": prediction.raster,
    "memory": training.memory,
    "map-growth": maps.growth,
}


def main() -> None:
    """A missed target is printed as such, and is not an error."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", help=", ".join(BENCHMARKS))
    parser.add_argument("--avx2", action="store_true", help="rerun under AVX2 on any CPU")
    asked = parser.parse_args()
    if unknown := [name for name in asked.rows if name not in BENCHMARKS]:
        parser.error(f"no benchmark '{unknown[0]}'; there are: {', '.join(BENCHMARKS)}")
    compileall.compile_dir(Path(fieldfit.__file__).parent, quiet=2)  # as installing would
    with commands.scratch() as folder:
        os.environ.setdefault(PEERS, str(folder))
        run(asked.rows or list(BENCHMARKS))
        if asked.avx2 or WIDTH > 8:
            print("\nAgain, with our kernels limited to AVX2. Peers keep their times.", flush=True)
            again = [sys.executable, "-m", "benchmarks", *asked.rows]
            subprocess.run(again, env=os.environ | AVX2, check=True)
        elif not AVX2.items() <= os.environ.items():
            print("\nNo kernel used AVX-512, so the ratios limited to AVX2 are the same as these.")


def run(names: list[str]) -> None:
    print(
        f"{commands.CORES} cores, load {os.getloadavg()[0]:.1f}, kernels of {WIDTH} lanes, "
        f"{SHARE:.0%} of the data sets. Libraries get one thread each."
    )
    torch.set_num_threads(1)
    for name in names:
        print(f"\n{name}", flush=True)
        with threadpool_limits(1):
            for result in BENCHMARKS[name]():
                print(result, flush=True)


if __name__ == "__main__":
    main()
