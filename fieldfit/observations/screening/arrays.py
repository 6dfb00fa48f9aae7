"""Screening for Python, where a note is a warning."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from fieldfit import errors
from fieldfit.dataset import Dataset
from fieldfit.observations.names import is_usual
from fieldfit.observations.screening import angles, gaps, repeats
from fieldfit.observations.screening.rules import Finding, Screen, doubt_counts
from fieldfit.observations.traits import Traits

_REMEDIES = {
    "far_apart": "estimate each group on its own",
    "layers": "give each field as a replicate, or estimate each on its own",
    "radians": "convert them with numpy.degrees if they are",
    "degrees": "pass geographic=True if they are",
    "counts": "for counts load model poisson, and for successes in trials binomial",
    "equal_counts": "all are kept, so check that no rows were copied",
}


def roles_of(coords: Any) -> tuple[str, ...]:
    """What a table's two column names say that it holds, such as ("lat", "lon"), or else ()."""
    names = list(map(str, getattr(coords, "columns", ())))
    for pair in (("lon", "lat"), ("x", "y")) if len(names) == 2 else ():
        for roles in (pair, pair[::-1]):
            if all(map(is_usual, roles, names)):
                return roles
    return ()


def in_order(coords: Any) -> Any:
    """A table with longitude or x first, if its names tell. Anything else stays as it is."""
    is_reversed = roles_of(coords)[:1] in (("lat",), ("y",))
    return coords[list(coords.columns)[::-1]] if is_reversed else coords


def screened(data: Dataset, given: Any, traits: Traits) -> tuple[Dataset, list[Finding]]:
    """The data with NaN for strays and copies, and what was found. `given` were its coords."""
    findings, absent = _doubts(data, roles_of(given)), np.isnan(data.values)
    findings += doubt_counts(data.values, traits) if data.below is None else []
    coords = data.coords[~absent.all(axis=0)] if np.count_nonzero(absent) else data.coords
    if len(coords) < repeats.LEAST_SITES or not _has_signs(coords, data.geographic):
        return data, findings
    replicate, site = np.nonzero(~absent)
    several = len(data.values) > 1
    fields = [np.broadcast_to(c.values, absent.shape)[~absent] for c in data.covariates.values()]
    fields += [replicate] if several else []
    found = Screen(data.coords[site], data.values[~absent], data.geographic, fields)
    found.counted, found.below = traits.counted, None if data.below is None else data.below[~absent]
    found.run(maxima=traits.raw_maxima and several)
    if not found.kept.all():
        values = data.values.copy()
        values[~absent] = np.where(found.kept, found.values, np.nan)
        covariates = {name: c.among(~np.isnan(values)) for name, c in data.covariates.items()}
        data = replace(data, values=values, covariates=covariates)
    return data, findings + found.findings


def warn(findings: Iterable[Finding], prefix: str = "") -> None:
    """Warn of each finding, with its remedy."""
    for kind, text, dropped in findings:
        message = (
            f"Left out {dropped:,}: {text}; screen=False keeps them"
            if dropped
            else f"{text}; {_REMEDIES[kind]}, or pass screen=False to go on in silence"
        )
        errors.warn(prefix + message)


def _has_signs(coords: np.ndarray, geographic: bool) -> bool:
    *of_gaps, may_repeat = gaps.signs(coords, geographic)
    return any(of_gaps) or (
        may_repeat and repeats.count_repeats(repeats.site_keys(coords, geographic)) > 0
    )


def _doubts(data: Dataset, roles: tuple[str, ...]) -> list[Finding]:
    if data.geographic and angles.look_like_radians(data.coords):
        return [Finding("radians", "Degrees are expected, but these could be radians")]
    if not data.geographic and roles and ("lon" in roles or angles.look_like_degrees(data.coords)):
        return [Finding("degrees", "The coordinates are taken as a plane, but look like degrees")]
    return []
