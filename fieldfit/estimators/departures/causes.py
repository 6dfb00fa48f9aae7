"""From the tests to the flags. A flag needs an effect that matters, as well as significance."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fieldfit.estimators.departures.innovations import COLUMNS, innovations
from fieldfit.estimators.departures.statistics import piled_up, statistics
from fieldfit.estimators.departures.trend import LEAST_RATIO, trend_evidence
from fieldfit.estimators.preparation.prepared import Prepared
from fieldfit.estimators.vecchia.pilot import FEW_SITES, Pilot
from fieldfit.estimators.vecchia.tables import fine_table
from fieldfit.numerics.sphere import compass

Z = 3.5  # standard errors
TREND_EVIDENCE = 5.0
STRETCH, STRETCH_TEST = 0.35, 12.5  # about 1.5 to 1, and a chance of 1 in 500
RAREST = 7.0  # minus the logarithm of a chance of about 1 in 1,000
CURVED = 0.1  # sites this deep, in diameters, cover too much of the globe to share a direction
PREDECESSORS = 12, 16  # up to FEW_SITES, and beyond
FLAT = np.eye(3)[None]


class Symptoms(NamedTuple):
    """A name that ends in `_z` is the effect before it, in standard errors."""

    kurtosis: float  # the logarithm of a third of it
    kurtosis_z: float
    rarity: float  # of the largest residual: minus the logarithm of its chance
    extreme: float  # how many sds from the mean the values with large residuals lie
    alone: float  # near 1 if those are spikes, and less if later neighbours agree with them
    uneven: float  # the variance from place to place of the residuals' log scale
    uneven_z: float
    slope: float  # of that log scale, for each sd of the predicted value
    slope_z: float
    by_level: float  # the part of `uneven` that the slope explains
    skewness: float
    skewness_z: float
    stretch: float  # towards log(anisotropy)
    stretch_test: float  # chi-squared, with 2 degrees of freedom


def causes(
    data: Prepared, pilot: Pilot, fitted: Mapping[str, float], ranges: tuple[float, float]
) -> list[str]:
    """The flags, from the `fitted` parameters and the prior's `ranges`, in prepared units."""
    observed, sites = data.observed, [points for points, _ in data.panels()]
    ratio = max(fitted["noise_sd"] / fitted["sd"], LEAST_RATIO)
    at = fitted["range"], ratio, float(pilot.surface.at[2])
    found = _symptoms(data, pilot, sites, at, fitted["sd"])
    shape = "detection_limit" if piled_up(observed.values) else _shape(found, observed.transform)
    sloped = (
        observed.trend == "none"
        and trend_evidence(pilot.kriging, sites, at, ranges) > TREND_EVIDENCE
    )
    stretched = found.stretch > STRETCH and found.stretch_test > STRETCH_TEST
    return ["trend"] * sloped + ["anisotropy"] * stretched + ([shape] if shape else [])


def _shape(found: Symptoms, transform: str | None) -> str | None:
    """One cause at most, since each of these brings some of the others' symptoms."""
    if side := _skewed(found):
        tried = transform == "log" or (transform == "sqrt" and side < 0)
        return "uneven_variance" if tried else "skew"
    # An uneven scale alone makes `kurtosis` up to about 4 times `uneven`.
    if found.uneven_z > Z and found.uneven > 0.03 and found.kurtosis < 5.5 * found.uneven:
        return "uneven_variance"
    if (found.kurtosis_z > Z and found.kurtosis > 0.1) or found.rarity > RAREST:
        steps = found.uneven_z > 2 and found.alone < 0.97 and found.extreme < 2.2
        return "covariate" if steps else "outliers"
    return "covariate" if found.kurtosis_z < -Z and found.kurtosis < -0.1 else None


def _skewed(found: Symptoms) -> float:
    """Positive for a long upper tail, negative for a lower one, and otherwise 0."""
    if found.kurtosis > 1.5 + 5 * found.by_level:  # outliers on one side
        return 0.0
    if abs(found.slope_z) > Z and abs(found.slope) > 0.15 and found.by_level > 0.7 * found.uneven:
        return found.slope
    return found.skewness if abs(found.skewness_z) > Z and abs(found.skewness) > 0.3 else 0.0


def _symptoms(
    data: Prepared, pilot: Pilot, sites: list[np.ndarray], at: tuple[float, float, float], sd: float
) -> Symptoms:
    (range, ratio, smoothness), near = at, PREDECESSORS[len(data.points) > FEW_SITES]
    table, start = np.zeros((data.count, COLUMNS), np.float32), 0
    for points, (members, given, size, _, rows, terms) in zip(
        sites, pilot.kriging.panels, strict=True
    ):
        values = rows[: len(terms)] / np.float32(sd)
        part = table[start : (start := start + values.size)].reshape(*values.shape, COLUMNS)
        bearings, fine = _bearings(data, points, members) / range, fine_table(smoothness)
        innovations(points, bearings, members, given, size, values, fine, ratio**2, near, part)
    # A spread that follows the level follows that of the mean's terms too.
    whole = replace(data, values=data.observed.values / data.spread) if data.design else data
    values = np.concatenate([values for _, values in whole.panels()], axis=None)
    return Symptoms(*statistics(table, values, sd))


def _bearings(data: Prepared, points: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The frame's own axes, or over much of the globe each block's north, east and up."""
    if not data.observed.geographic or np.ptp(data.points[:, 2]) < CURVED:
        return FLAT
    origin = data.observed.take(np.arange(1)).points[0] / data.length - data.points[0] @ data.axes
    return np.ascontiguousarray(compass(points[members[:, 0]] @ data.axes + origin) @ data.axes.T)
