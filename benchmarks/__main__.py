"""Run the named benchmarks, or all of them, and print each ratio beside its target."""

import os
import sys

import torch
from threadpoolctl import threadpool_limits

from benchmarks import commands, fits, kernels, maps, prediction, training

BENCHMARKS = {
    "step": training.steps,
    "oriented": training.oriented,
    "fit": fits.beside_gpboost,
    "robust": fits.robust,
    "schlather": fits.schlather,
    "growth": fits.growth,
    "kernels": kernels.shares_of_peak,
    "start": commands.start_up,
    "map": maps.papers_workload,
    "predict": prediction.beside_gpboost,
    "raster": prediction.raster,
    "ray": training.through_ray,
    "memory": training.memory,
    "map-growth": maps.growth,
}


def main(names: list[str]) -> None:
    """A missed target is printed as such, and is not an error."""
    if unknown := [name for name in names if name not in BENCHMARKS]:
        sys.exit(f"no benchmark '{unknown[0]}'; there are: {', '.join(BENCHMARKS)}")
    print(f"{commands.CORES} cores, load {os.getloadavg()[0]:.1f}. Libraries get one thread each.")
    torch.set_num_threads(1)
    for name in names or BENCHMARKS:
        print(f"\n{name}", flush=True)
        with threadpool_limits(1):
            for result in BENCHMARKS[name]():
                print(result, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
