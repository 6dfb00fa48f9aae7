"""Prediction at very many sites: beside GPBoost, and as a whole command that fills a raster."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy.fft import irfft2, rfft2
from scipy.ndimage import gaussian_filter

import fieldfit
from benchmarks.commands import scratch
from benchmarks.effort import remembered
from benchmarks.results import Result
from fieldfit.simulators.gaussian import simulate_gaussian

OBSERVED, SITES = 100_000, 1_000_000
SCORED, TIMED = 20_000, 120_000  # of the sites
TRUTH = {"range": 0.02, "smoothness": 1.5, "sd": 1.0, "noise_sd": 0.3}
NEIGHBOURS = (5, 10, 15, 20, 30, 40)
LEEWAY = 1.005  # most of the error is noise that nothing predicts, so equal must be close
SIDE, HIDDEN = 2_000, 0.3
WATCHED = (
    "import atexit, fieldfit.cli;"
    "atexit.register(lambda: print(open('/proc/self/status').read())); fieldfit.cli.main()"
)


@contextmanager
def _one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def _error(found: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean((found[: len(truth)] - truth) ** 2)))


def beside_gpboost() -> Iterator[Result]:
    """Means and variances. Our time includes estimating the parameters. GPBoost is given the true
    ones, at a smoothness that it has in closed form, and only its prediction is timed."""
    rng, model = np.random.default_rng(0), fieldfit.load("gp")
    points = rng.random((OBSERVED + SITES, 2))
    (field,) = simulate_gaussian(points[: OBSERVED + SCORED], 1, rng, **TRUTH)
    (coords, at), (values, truth) = np.split(points, [OBSERVED]), np.split(field, [OBSERVED])
    model.predict(coords[:500], values[:500], at[:TIMED])  # so that the kernels are loaded
    with _one_core():
        started = time.process_time()
        error = _error(model.predict(coords, values, at).mean, truth)
        ours = time.process_time() - started
        theirs, their_error, neighbours = remembered(
            "prediction", lambda: _gpboost(coords, values, at, truth, LEEWAY * error)
        )
    yield Result(
        "predicting a million sites from 100,000, times faster than GPBoost",
        theirs / ours,
        f"{ours:.1f} s with the fits, error {error:.4f}; GPBoost with {neighbours} neighbours "
        f"{theirs:.0f} s, error {their_error:.4f}, scaled up from {SCORED:,} and {TIMED:,} sites",
        at_least=5,
    )


def _gpboost(
    coords: np.ndarray, values: np.ndarray, at: np.ndarray, truth: np.ndarray, wanted: float
) -> tuple[float, float, int]:
    """The seconds for all sites, and the error, of the fewest neighbours that reach `wanted`."""
    from gpboost import GPModel

    smoothness = TRUTH["smoothness"]
    shape = {"cov_function": "matern", "cov_fct_shape": smoothness, "gp_approx": "vecchia"}
    model = GPModel(gp_coords=coords, num_neighbors=5, num_parallel_threads=1, **shape)
    known = [TRUTH["noise_sd"] ** 2, TRUTH["sd"] ** 2, TRUTH["range"] * np.sqrt(2 * smoothness)]

    def timed(sites: int) -> tuple[float, float]:
        started = time.process_time()
        found = model.predict(
            y=values, gp_coords_pred=at[:sites], cov_pars=np.array(known), predict_var=True
        )
        return time.process_time() - started, _error(found["mu"], truth)

    for neighbours in NEIGHBOURS:
        model.set_prediction_data("order_obs_first_cond_obs_only", neighbours)
        few, error = timed(SCORED)
        if error <= wanted:
            break
    return few + (timed(TIMED)[0] - few) * (SITES - SCORED) / (TIMED - SCORED), error, neighbours


def raster() -> Iterator[Result]:
    """The whole command, on a field with noise under clouds of many sizes."""
    import rasterio

    rng = np.random.default_rng(0)
    waves = np.add.outer(np.fft.fftfreq(SIDE) ** 2, np.fft.rfftfreq(SIDE) ** 2)
    field = irfft2(rfft2(rng.standard_normal((SIDE, SIDE))) / (1 + (2 * np.pi * 30) ** 2 * waves))
    values = field / field.std() + rng.normal(0, 0.1, field.shape)
    clouds = sum(size * gaussian_filter(rng.standard_normal(field.shape), size) for size in (4, 25))
    hidden = clouds < np.quantile(clouds, HIDDEN)
    placing = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 470_000, 0, -30, 5e6)}
    stored = {"dtype": "float32", "nodata": np.nan}
    with scratch() as folder:
        with rasterio.open(
            folder / "gaps.tif", "w", "GTiff", SIDE, SIDE, 1, **placing, **stored
        ) as file:
            file.write(np.where(hidden, np.nan, values), 1)
        seconds, gigabytes = _run("predict gaps.tif --at gaps.tif --out filled.tif", folder)
        with rasterio.open(folder / "filled.tif") as file:
            mean, sd = file.read([1, 2])[:, hidden]
    covered = np.mean(np.abs(values[hidden] - mean) < 1.96 * sd)
    yield Result(
        "filling a 2,000 x 2,000 raster with 30% gaps, peak memory in GB",
        gigabytes,
        f"by resident size; {seconds:.0f} s of CPU; in the gaps, error "
        f"{_error(mean, values[hidden]):.3f} for an sd of 1, and 95% bounds cover {covered:.1%}",
        at_most=2,
    )


def _run(command: str, folder: Path) -> tuple[float, float]:
    """The CPU seconds and the peak GB. A child's rusage would start from its parent's peak."""
    before = os.times()
    done = subprocess.run(
        [sys.executable, "-c", WATCHED, *command.split()],
        cwd=folder,
        capture_output=True,
        check=True,
    )
    kilobytes = int(done.stdout.split(b"VmHWM:")[1].split()[0])
    return sum(os.times()[2:4]) - sum(before[2:4]), kilobytes * 1024 / 1e9
