"""The sites to predict at, their covariates, a level and any draws, as a caller gives them."""

import math
import reprlib
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from fieldfit.dataset import Covariate, Dataset, as_coords, as_covariates
from fieldfit.errors import InputError
from fieldfit.estimators.fitter import Fitter
from fieldfit.estimators.prediction.simulation import MOST_DRAWS, Draws
from fieldfit.observations.names import is_usual


def as_level(given: Any, label: str) -> float | None:
    """The level to exceed, if one is `given`. `label` names it in an error."""
    if given is None:
        return None
    number = given[()] if isinstance(given, np.ndarray) else given
    if isinstance(number, bool) or not isinstance(number, Real) or not math.isfinite(number):
        shown = reprlib.repr(given)
        raise InputError(f"{label} must be one finite number, in the values' unit, not {shown}")
    return float(number)


def as_draws(count: Any, seed: Any, noise: bool, prefix: str = "") -> Draws | None:
    """The simulations to make, if any. `prefix` comes before an argument's name in an error."""
    whole = isinstance(count, Integral) and not isinstance(count, bool)
    if count is not None and not (whole and 0 <= count <= MOST_DRAWS):
        shown = reprlib.repr(count)
        raise InputError(f"{prefix}draws must be a whole number up to {MOST_DRAWS:,}, not {shown}")
    if not (count or noise):
        asked = "--no-noise" if prefix else "noise=False"
        raise InputError(f"{asked} is for simulations, so it needs {prefix}draws")
    try:
        own = int(np.random.default_rng(seed).integers(2**63))
    except (TypeError, ValueError):
        raise InputError(f"{prefix}seed must be a whole number from 0 up, not {seed!r}") from None
    return Draws(int(count), own, bool(noise)) if count else None


def site_coords(at: Any, coords: Any, covariates: list[str]) -> Any:
    """Of a wide table, the two columns named as those of `coords`, or as usual, with x first, or
    that are left by the `covariates`. Anything else stays as it is."""
    if len(names := list(getattr(at, "columns", ()))) <= 2:
        return at
    choices = [
        [name for name in getattr(coords, "columns", ()) if name in names],
        [name for role in ("lon", "lat") for name in names if is_usual(role, str(name))],
        [name for role in ("x", "y") for name in names if is_usual(role, str(name))],
        [name for name in names if str(name) not in covariates],
    ]
    return next((at[pair] for pair in choices if len(pair) == 2), at)


def site_covariates(
    data: Dataset, sites: Any, at: Any, given: Any
) -> tuple[np.ndarray, dict[str, Covariate]]:
    """The `sites` as an array, and the data's covariates there: those `given`, or else `at`'s."""
    try:
        coords = as_coords(sites, data.geographic)
        if not data.covariates and given is not None:
            raise InputError("at_covariates needs covariates, for the data")
        placed = np.isfinite(coords).all(axis=1)
        needed = np.broadcast_to(placed, (len(data.values), len(coords)))
        table = getattr(at, "columns", None) is not None and given is None
        return coords, _matched(at if table else given, list(data.covariates), needed)
    except InputError as error:
        raise InputError(f"the sites to predict at: {error}") from None


def site_sizes(fitter: Fitter, sites: int, **given: Any) -> np.ndarray | None:
    """The exposure or trials of a new count at each site, if either is `given`."""
    try:
        blank = Dataset.of(np.zeros((sites, 2)), np.zeros(sites), **given)
        if blank.extras:
            fitter.family.check_extras(blank, fitter.recipe.name)
    except InputError as error:
        raise InputError(f"the sites to predict at: {error}") from None
    return next((rows[0] for rows in blank.extras.values()), None)


def _matched(given: Any, names: list[str], needed: np.ndarray) -> dict[str, Covariate]:
    """A table's columns are matched by name, and an array's by place."""
    if given is None or isinstance(given, Mapping) or hasattr(given, "columns"):
        labels = () if given is None else getattr(given, "columns", given)
        found = as_covariates({k: given[k] for k in labels if str(k) in names}, needed)
    elif set(found := as_covariates(given, needed)) != set(names):
        if len(found) != len(names):
            listed = ", ".join(map(repr, names))
            raise InputError(f"at_covariates has {len(found)} columns, but the data have {listed}")
        found = dict(zip(names, found.values(), strict=True))
    if absent := [name for name in names if name not in found]:
        raise InputError(
            f"covariate '{absent[0]}' is missing; give it in at_covariates, or as a column of at"
        )
    return found
