"""`fieldfit map`, as a whole command, on simulated observations over the oceans."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import shapely

import fieldfit
from benchmarks.cases import Case, error
from benchmarks.commands import CORES, scratch, watch
from benchmarks.effort import BRIEF, remembered, share_of
from benchmarks.peers import CLOSED_FORM, EACH_AXIS, VECCHIA, fastest_gpboost
from benchmarks.results import Result
from fieldfit.estimators.training.simulations import compile_kernels
from fieldfit.numerics.sphere import to_cartesian
from fieldfit.platform.maps.surveys import ReadOptions, read_survey
from fieldfit.reports.maps.outlines import land_rings
from fieldfit.simulators.gaussian import simulate_gaussian

TRUTH = {"range": 200.0, "sd": 1.0, "noise_sd": 0.3}
MILLION = 1_000_000


@cache
def oceans(n: int) -> pd.DataFrame:
    """Sites thin out towards the poles and under smooth clouds, as a satellite's do."""
    rng, lonlat = np.random.default_rng(0), np.empty((0, 2))
    waves, phases = rng.normal(0, 4 / 6371, (3, 12)), rng.uniform(0, 2 * np.pi, 12)
    while len(lonlat) < n:
        lon, sine = rng.uniform([[-180], [-1]], [[180], [1]], (2, MILLION))
        drawn = np.column_stack([lon, np.degrees(np.arcsin(sine))])
        clear = np.cos(to_cartesian(drawn) @ waves + phases).sum(axis=1) / np.sqrt(6)
        chance = np.exp(0.6 * (clear - 2)) * (1 - sine**2)
        at_sea = _sea()[(2 * (drawn[:, 1] + 90)).astype(int), (2 * (lon + 180)).astype(int)]
        lonlat = np.vstack([lonlat, drawn[at_sea & (rng.random(MILLION) < chance)]])[:n]
    (values,) = simulate_gaussian(to_cartesian(lonlat), 1, rng, smoothness=1, **TRUTH)
    return pd.DataFrame({"lon": lonlat[:, 0], "lat": lonlat[:, 1], "sst": values})


@cache
def _sea() -> np.ndarray:
    """Whether each half-degree square, (latitudes, longitudes), is sea."""
    lon, lat = np.meshgrid(np.arange(-179.75, 180, 0.5), np.arange(-89.75, 90, 0.5))
    inside = [shapely.contains_xy(shapely.Polygon(ring), lon, lat) for ring in land_rings()]
    return np.sum(inside, axis=0) % 2 == 0


def gp() -> Iterator[Result]:
    peers = {"smoothness 1": ({}, 300), "smoothness 1.5": (CLOSED_FORM, None)}
    return _beside("gp", peers, share_of(12), raced=1)


def robust() -> Iterator[Result]:
    peers = {"two ranges, smoothness estimated": (EACH_AXIS, 300)}
    return _beside("robust", peers, share_of(4), raced=0 if BRIEF else 1)


def _beside(
    name: str, peers: dict[str, tuple[dict[str, Any], int | None]], count: int, raced: int
) -> Iterator[Result]:
    """GPBoost fits `count` clusters. Its time is scaled by the number of observations in all of
    them, and shared perfectly among the cores."""
    cases, our_error = _sample(name, count)
    ours, gigabytes, cells = _map(name, MILLION)
    sizes = cells.dropna(subset="range")["n"]
    for peer_name, (options, target) in peers.items():
        what = f"map of a million by {name}, times faster than GPBoost ({peer_name})"
        peer = remembered(what, partial(fastest_gpboost, cases, VECCHIA | options, raced))
        theirs = peer.seconds * sizes.sum() / sum(len(case.values) for case in cases) / CORES
        detail = (
            f"{ours:.1f} s, error {our_error:.3f}; GPBoost ({peer.setting}) {theirs:,.0f} s, error "
            f"{error(peer.fits, cases):.3f}; from {count} of {len(sizes):,} clusters, of median n "
            f"{sizes.median():,.0f}{peer.beside_default(theirs / ours)}"
        )
        yield Result(what, theirs / ours, detail, at_least=target)
    yield Result("its peak memory in GB", gigabytes, "of all processes, by PSS", at_most=2)


def _sample(name: str, count: int) -> tuple[list[Case], float]:
    """Clusters at even quantiles of size, each on its own plane, and our error on them."""
    with scratch() as folder:
        oceans(MILLION).to_parquet(path := folder / "oceans.parquet")
        clusters = read_survey([str(path)], ReadOptions(), 5, "latitude").clusters
    cells = clusters.table.query("n >= 30").sort_values("n")["cell"]
    sample = [clusters.data(cells.iloc[int((i + 0.5) / count * len(cells))]) for i in range(count)]
    cases = [Case(_flat(data.points), data.values[0], TRUTH) for data in sample]
    fits = fieldfit.load(name).estimate_many(sample)
    return cases, error([fit.estimates for fit in fits], cases)


def _flat(points: np.ndarray) -> np.ndarray:
    centred = points - points.mean(axis=0)
    return centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T


def _map(name: str, n: int) -> tuple[float, float, pd.DataFrame]:
    compile_kernels(fieldfit.load(name).recipe)
    with scratch() as folder:
        oceans(n).to_parquet(folder / "oceans.parquet")
        taken = watch(["map", "oceans.parquet", "--model", name, "--out", "out"], folder)
        return *taken, pd.read_parquet(folder / "out" / "cells.parquet")


def growth() -> Iterator[Result]:
    (small, *_), (large, gigabytes, _) = _map("gp", MILLION), _map("gp", 10 * MILLION)
    detail = f"{large:.0f} s, in {gigabytes:.1f} GB, against {small:.0f} s"
    yield Result("time to map ten million observations over one", large / small, detail, at_most=12)
