"""Models of maxima, beside pairwise likelihoods."""

import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

import fieldfit
from benchmarks.cases import Case, cases_for
from benchmarks.effort import BRIEF, remembered
from benchmarks.fits import fitting
from benchmarks.results import Result, seconds, take_turns
from fieldfit.dataset import Dataset
from fieldfit.estimators.baselines.pairwise import TUNED_CUTOFF
from fieldfit.estimators.families import family_of
from fieldfit.estimators.training.simulations import Stream, simulate
from fieldfit.recipes import vary
from fieldfit.simulators.extremal_t import extremal_coefficient

HERE = Path(__file__).parent
SWISS = HERE.resolve().parents[1] / "shared" / "data" / "swiss_rainfall_maxima.csv"
NAMES = ("range", "smoothness", "df", "nugget")
METHODS = ("Nelder", "BFGS", "nlminb")  # the first is the default
PATIENCE = 150.0 if BRIEF else 900.0  # seconds
GET_R = "`micromamba create -n r -c conda-forge r-spatialextremes`, and put its bin/ on PATH"


def swiss() -> Iterator[Result | str]:
    """Both fit the extremal-t model with a Matérn correlation and a nugget, on margins by ranks.
    Our time includes the margins, and R's does not."""
    if not SWISS.exists():
        yield f"  skipped: there is no {SWISS}"
        return
    if not shutil.which("Rscript") or _r("-e", "library(SpatialExtremes)").wait():
        yield f"  skipped: no Rscript with SpatialExtremes; {GET_R}"
        return
    rows = pd.read_csv(SWISS)
    coords = rows.groupby("station")[["x_km", "y_km"]].first().to_numpy()
    rain = rows.pivot(index="year", columns="station", values="rain_mm").to_numpy()
    (ours,) = take_turns(fit := fitting("extremal-t", [Case(coords, rain, {})]), rounds=21)
    runs = remembered("fitmaxstab", _race)
    theirs, found = runs[best := min(runs, key=lambda name: runs[name][0])]
    own = [fit()[0][name] for name in NAMES]
    detail = f"{1e3 * ours:.1f} ms, {_listed(own)}; R ({best}) {theirs:.1f} s, "
    if found:
        curves = [extremal_coefficient(pdist(coords), *each) for each in (own, found)]
        detail += f"{_listed(found)}; θ differs by at most {np.ptp(curves, axis=0).max():.3f}"
    else:
        detail += "stopped unfinished, so the ratio is a lower bound"
    default, finished = runs[METHODS[0]]
    detail += f"; {'' if finished else 'over '}{default / ours:,.0f} times its default"
    what = "extremal-t on the Swiss maxima, times faster than fitmaxstab"
    yield Result(what, theirs / ours, detail, at_least=200)


def _listed(parameters: list[float]) -> str:
    return ", ".join(f"{name} {value:.3g}" for name, value in zip(NAMES, parameters, strict=True))


def _r(*arguments: str) -> subprocess.Popen[str]:
    pipe = subprocess.PIPE
    return subprocess.Popen(["Rscript", *arguments], stdout=pipe, stderr=pipe, text=True)


def _race() -> dict[str, tuple[float, list[float]]]:
    """Each optimiser is stopped once an earlier one has beaten it."""
    runs, patience = {}, PATIENCE
    for method in METHODS[: 1 if BRIEF else None]:
        runs[method] = _fitmaxstab(method, patience)
        patience = min(patience, runs[method][0])
    return runs


def _fitmaxstab(method: str, patience: float) -> tuple[float, list[float]]:
    """The seconds, and the parameters unless it was stopped."""
    with _r(str(HERE / "fitmaxstab.R"), str(SWISS), method) as process:
        assert process.stderr
        process.stderr.readline()  # it has loaded the data
        try:
            said, complaint = process.communicate(timeout=patience)
        except subprocess.TimeoutExpired:
            process.kill()
            return patience, []
    if process.returncode:
        raise RuntimeError(complaint)
    taken, *found = map(float, said.splitlines()[-1].split())
    return taken, found


def schlather() -> Iterator[Result]:
    changes = {"sites.layouts": {"uniform": 1}, "sites.n": (250, 250)}
    recipe, count = vary(fieldfit.load("schlather-study").recipe, changes), 20
    cases = [Case(s.coords, s.values, {}) for s in simulate(recipe, Stream.TEST, range(count))]
    ours, gp = take_turns(
        fitting("schlather-study", cases), fitting("gp", cases_for("gp", 250, count))
    )
    detail = f"{1e3 * ours / count:.2f} ms against {1e3 * gp / count:.2f} ms"
    yield Result("schlather-study, 20 replicates, times as long as gp", ours / gp, detail)
    family, sets = family_of(recipe), [Dataset.of(case.coords, case.values) for case in cases]
    family.fit_baseline(pairwise := family.baselines()[f"pairwise-{TUNED_CUTOFF}"], sets[0])
    theirs = seconds(lambda: [family.fit_baseline(pairwise, data) for data in sets])
    detail = f"pairwise MAP with the cut-off {TUNED_CUTOFF}: {1e3 * theirs / count:.0f} ms"
    yield Result("schlather-study, times faster than pairwise MAP", theirs / ours, detail)
