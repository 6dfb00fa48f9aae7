"""The models for raw block maxima: coverage, the fitted curve, and the flag for a wrong model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

import fieldfit
from benchmarks.accuracy.study import Study
from benchmarks.results import Result
from fieldfit.estimators.training.simulations import Simulation, Stream, score, simulate
from fieldfit.recipes import load_recipe, vary

BANDS, CLOSE, FAR = 8, 0.06, 0.15
STATIONS, YEARS = (19, 49, 149, 1_000), (9, 19, 49, 100)
SHORT = {"sites.n": (20, 30), "model.replicates": (10, 10)}
INDEPENDENT = {
    "model.prior.nugget": {"log_uniform": (0.999, 1)},
    "model.prior.df": {"log_uniform": (30, 40)},
}


def extremes(study: Study) -> Iterator[Result | str]:
    """Coverage of extremal-t, and its curve at the reported estimates, beside its pilot's."""
    model, rows = study.model_of("extremal-t"), []
    for one in _sets("extremal-t", study.sets):
        row = score(model, one)
        distance, truth = madogram(one)[0], one.parameters
        for label, prefix in (("network", ""), ("pilot alone", "pilot.")):
            off = _curve(model, distance, row, prefix) - _curve(model, distance, truth)
            row[label] = np.abs(off).max() <= CLOSE
        for p in model.parameters:
            row[f"{p} covered"] = row[f"{p}_lower"] <= truth[p] <= row[f"{p}_upper"]
            row[f"{p} below"] = truth[p] < row[p]
        rows.append(row)
    table = study.keep("extremes", pd.DataFrame(rows))
    shown = [*(f"{p} covered" for p in model.parameters), "network", "pilot alone"]
    yield f"Percentages. The last two are of curves within {CLOSE} of the true one in all bands."
    for by in (pd.cut(table["n"], STATIONS), pd.cut(table["replicates"], YEARS)):
        groups = table.groupby(by, observed=True)
        yield (100 * groups[shown].mean()).round(1).assign(sets=groups.size()).to_string()
    for p in model.parameters:
        detail = (
            f"target 92 to 97; the estimate is above {table[f'{p} below'].mean():.1%} of truths"
        )
        yield Result(f"coverage of {p}, %", 100 * table[f"{p} covered"].mean(), detail)
    for label in shown[-2:]:
        yield Result(
            f"curves within {CLOSE}, {label}, %", 100 * table[label].mean(), f"{len(table)} sets"
        )


def misfit(study: Study) -> Iterator[Result]:
    """How often maxima raise `unlike_training`: a model's own, and others' that it misses."""
    models = {name: fieldfit.load(name) for name in ("schlather", "brown-resnick")}
    few = {"sites.n": (20, 150)}
    others = {name: list(_sets(name, study.count(4), few)) for name in ("extremal-t", *models)}
    others["independent"] = list(_sets("extremal-t", study.count(8), few | INDEPENDENT))
    for name, model in (models | {"extremal-t": study.model_of("extremal-t")}).items():
        for label, changes in (("", {}), (", 20-30 stations, 10 years", SHORT)):
            raised = [_flagged(model, one)[0] for one in _sets(name, study.sets, changes)]
            yield Result(
                f"{name}, its own{label}, %",
                100 * np.mean(raised),
                f"{len(raised)} sets",
                at_most=5,
            )
        for source in sorted(set(others) - {name}):
            found = [(*_flagged(model, one), len(one.values)) for one in others[source]]
            if missed := [(raised, years) for raised, miss, years in found if miss >= FAR]:
                long = [raised for raised, years in missed if years >= 30]
                detail = f"{len(missed)} sets; {sum(long)} of the {len(long)} with 30 years or more"
                share = 100 * np.mean([raised for raised, _ in missed])
                yield Result(f"{name}, on {source} missed by {FAR}, %", share, detail)


def madogram(data: Any) -> tuple[np.ndarray, np.ndarray]:
    """Distances and extremal coefficients in bands of equally many pairs, with no shared code."""
    ranks = pd.DataFrame(data.values).rank()
    uniform, distances = ((ranks - 0.5) / ranks.count()).to_numpy(), pdist(data.coords)
    first, second = np.triu_indices(len(data.coords), 1)
    order = np.argsort(distances)
    bands = np.array_split(order[distances[order] > 0], BANDS)
    size = np.array([np.nanmean(abs(uniform[:, first[b]] - uniform[:, second[b]])) for b in bands])
    return np.array([distances[b].mean() for b in bands]), (1 + size) / (1 - size)


def _sets(name: str, count: int, changes: dict[str, Any] | None = None) -> Iterator[Simulation]:
    recipe = vary(load_recipe(name), {"seed": 23, **(changes or {})})
    return simulate(recipe, Stream.TEST, range(count))


def _curve(model: Any, distance: np.ndarray, row: dict[str, Any], prefix: str = "") -> np.ndarray:
    return np.asarray(model.family.curve(distance, {p: row[prefix + p] for p in model.parameters}))


def _flagged(model: Any, one: Simulation) -> tuple[bool, float]:
    """And the curve's greatest miss."""
    fit, (distance, theta) = model.estimate_checked(one.data), madogram(one)
    miss = np.abs(_curve(model, distance, fit.estimates) - theta).max()
    return "unlike_training" in fit.flags, float(miss)
