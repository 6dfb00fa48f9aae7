"""The result of `fieldfit estimate`: a fit for the whole of the data, or for each group."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from fieldfit.dataset import Dataset
from fieldfit.errors import InputError
from fieldfit.estimators.estimator import Estimator
from fieldfit.estimators.families.family import Family
from fieldfit.estimators.fit import Fit
from fieldfit.estimators.preparation.design import check_design
from fieldfit.observations.records import Observations
from fieldfit.progress import progress_if

Row = dict[str, Any]
Refine = Literal["none", "flagged", "all"]

GROUPS_AT_ONCE = 256


class Model(NamedTuple):
    """As much of an `Estimator` as reports need."""

    family: Family
    parameters: tuple[str, ...]
    source: str | None


@dataclass(frozen=True)
class Estimates:
    """`rows` has the columns of a fit, for each data set of `observations` in turn.

    `outliers` has each fit's, under its group's name, if the model sets any aside.
    """

    observations: Observations
    estimator: Estimator | Model
    rows: list[Row]
    outliers: dict[str, Any] = field(default_factory=dict)

    @property
    def by(self) -> str | None:
        """The column that names each row's group."""
        return self.observations.group_name

    @property
    def coefficients(self) -> list[str]:
        """The names of the mean's, if the rows have them."""
        row, own = self.rows[0], self.estimator.parameters
        return [n for n in row if n.startswith("beta_") and f"{n}_lower" in row and n not in own]

    def set_aside(self, group: str, data: Dataset) -> np.ndarray:
        """Whether each of a group's values, (replicates, sites), is an outlier."""
        aside = np.zeros(data.values.shape, bool)
        if (places := self.outliers.get(group)) is not None:
            (aside if isinstance(places, tuple) else aside[0])[places] = True
        return aside

    def unit(self, scale: str | None) -> str | None:
        """The unit of a `length`, a `value` or an `angle`, if the file states it."""
        data = self.observations
        length = "km" if data.geographic else data.coord_unit
        return {"length": length, "value": data.modelled[1], "angle": "degrees"}.get(scale or "")

    def values(self, row: Row, suffix: str = "") -> dict[str, float] | None:
        """The parameters in the columns P + `suffix`, with those that the model fixes."""
        found = {name: row.get(name + suffix) for name in self.estimator.parameters}
        known = {name: value for name, value in found.items() if value is not None}
        if len(known) < len(found):
            return None
        family = self.estimator.family
        # Unless units are taken as given, a fixed length is a share of an unknown diameter.
        fixed = family.fixed(np.nan if family.rescales else 1.0)
        return {name: value for name, value in fixed.items() if not np.isnan(value)} | known


def estimate_groups(
    observations: Observations, estimator: Estimator, refine: Refine = "none"
) -> Estimates:
    """Fit each data set. One that allows no estimate gets its flag, and the rest go on."""
    if refine != "none" and not estimator.family.refines:
        raise InputError(
            f"model '{estimator.recipe.name}' has no likelihood to maximise: only the fit of a "
            "Gaussian model can be refined, such as gp or matern"
        )
    estimator.family.check_mean(observations.data(slice(0)), estimator.recipe.name)
    count = 1 if observations.group is None else len(observations.group.names)
    rows: list[Row] = []
    outliers = {}
    slow = count > (GROUPS_AT_ONCE if refine == "none" else 1)
    with progress_if(slow, "Estimating", count, "groups") as advance:
        for name, data, fit in _fits(observations, estimator):
            if observations.group is None and None in fit.estimates.values():
                check_design(data)
            row, outliers[name] = fit.to_dict(), fit.outliers
            flags = row.pop("flags")
            if refine != "none":
                row |= refined(estimator, data, fit, refine == "all" or bool(flags))
            rows.append(_named(row | {"flags": list(flags)}, observations.group_name, name))
            advance(len(rows))
    return Estimates(observations, estimator, rows, outliers)


def _fits(observations: Observations, estimator: Estimator) -> Iterator[tuple[str, Dataset, Fit]]:
    groups = observations.groups()
    while batch := dict(itertools.islice(groups, GROUPS_AT_ONCE)):
        yield from zip(batch, batch.values(), estimator.estimate_many(batch.values()), strict=True)


def refined(estimator: Estimator, data: Dataset, fit: Fit, wanted: bool = True) -> Row:
    """The columns of a likelihood fit to the values that `fit` used, which are None without one."""
    if wanted and not fit.empty:
        return estimator.family.refine(estimator.family.prepare(data), fit.estimates)
    return dict.fromkeys([*(f"{name}_refined" for name in estimator.parameters), "log_likelihood"])


def _named(row: Row, by: str | None, name: str) -> Row:
    if by in row:
        raise InputError(f"the result has a column '{by}' of its own; rename the one given to --by")
    return row if by is None else {by: name} | row
