"""What is kriged from, and where to."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from fieldfit.dataset import Covariate, Dataset
from fieldfit.estimators.prediction.kriging import Local
from fieldfit.estimators.prediction.neighbours import Neighbours

TARGETS_AT_ONCE = 16_384
SIZE = "exposure or trials"

Known = Mapping[str, Covariate]  # at some sites: their covariates, and for counts any SIZE
Tally = Callable[[float], object]  # is told how many more sites are done


def untold(sites: float) -> None:
    """A `Tally` for work that shows no progress."""


def in_batches(rows: np.ndarray) -> list[np.ndarray]:
    """As many of the `rows` as are worked on at once."""
    return [rows[k : k + TARGETS_AT_ONCE] for k in range(0, len(rows), TARGETS_AT_ONCE)]


def in_order(data: Dataset) -> Dataset:
    """Sorted, so that the order of rows breaks no tie."""
    known = [*data.extras.values(), *(c.values for c in data.covariates.values()), data.values]
    return data.take(np.lexsort((*(np.nansum(rows, axis=0) for rows in known), *data.coords.T)))


class Field(NamedTuple):
    """One replicate's sites. Its `table` has the values less the terms, and then the terms'
    columns. `seen` has its sites' places among those of all replicates."""

    sites: Neighbours
    table: np.ndarray
    seen: np.ndarray


class Places(NamedTuple):
    """Sites to predict at from a `field`, with the terms' `columns`. Those that are `known` lack
    neither a position nor a covariate."""

    field: Field
    points: np.ndarray
    columns: np.ndarray
    known: np.ndarray


class Targets(NamedTuple):
    """With the terms' `columns`, the `gaps` to the data, the `local` model, the weight that the
    narrowest windows have in it, and the `rows` to krige from."""

    points: np.ndarray
    columns: np.ndarray
    gaps: np.ndarray
    local: Local
    nearness: np.ndarray
    rows: np.ndarray
