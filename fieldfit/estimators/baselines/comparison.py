"""Which baselines stand beside an estimator in an assessment, and on which data sets."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from fieldfit.estimators.baselines.exact import exact_posterior
from fieldfit.estimators.baselines.maximum import gaussian_map
from fieldfit.estimators.baselines.pairwise import PAPER_CUTOFF, TUNED_CUTOFF, pairwise_map
from fieldfit.estimators.baselines.support import Estimates
from fieldfit.recipes.schema import Model

MOST_SITES = 1_000

Baselines = dict[str, Callable[[Model, np.ndarray, np.ndarray], Estimates]]
_PAIRWISE: Baselines = {
    f"pairwise-{cutoff}": partial(pairwise_map, cutoff=cutoff)
    for cutoff in (TUNED_CUTOFF, PAPER_CUTOFF)
}
BASELINES: dict[str, Baselines] = {
    "gaussian": {"exact": exact_posterior, "map": gaussian_map},
    "schlather": _PAIRWISE,
    "brown-resnick": _PAIRWISE,
    "custom": {},
}


def affordable(model: Model, row: Mapping[str, Any]) -> bool:
    """Whether a scored set costs the baselines no more than one field of `MOST_SITES` sites.

    Only the design decides, never the values, so the sets chosen still follow the prior.
    """
    gaps = row["n_used"] < row["n"] * row["replicates"]
    factorisations = row["replicates"] if gaps and not model.max_stable else 1
    return bool(factorisations * row["n"] ** 3 <= MOST_SITES**3)


def fit_baselines(model: Model, coords: np.ndarray, values: np.ndarray) -> dict[str, Estimates]:
    """Each baseline's estimates, under its name."""
    return {name: fit(model, coords, values) for name, fit in BASELINES[model.family].items()}
