"""A model with its transform and mean, and what it predicts for sites that it has not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple, cast

import numpy as np

from fieldfit.dataset import TRENDS, Covariate, Dataset
from fieldfit.errors import InputError
from fieldfit.estimators.fitter import Fitter
from fieldfit.estimators.prediction.calibration import Z
from fieldfit.estimators.prediction.count_bounds import count_quantiles
from fieldfit.estimators.prediction.predictors import Predicts, predictor_for
from fieldfit.estimators.prediction.rates import RatePredictor
from fieldfit.estimators.preparation.design import check_design, identified
from fieldfit.estimators.preparation.transforms import TRANSFORMS, transformed
from fieldfit.estimators.validation.scores import SCORES


class Candidate(NamedTuple):
    """`model` is the name of the `fitter`."""

    model: str
    fitter: Fitter
    transform: str
    trend: str
    covariates: tuple[str, ...]

    def check(self, data: Dataset) -> None:
        """Refuse what no fold could fit."""
        if self.trend not in TRENDS:
            raise InputError(f"trend must be one of {', '.join(TRENDS)}, not {self.trend!r}")
        family, data = self.fitter.family, self._own(data)
        family.check_extras(data, self.model)
        family.check_mean(transformed(data, self.transform, family.counted), self.model)
        check_design(data)

    def quantiles(self, data: Dataset, held: np.ndarray, asked: np.ndarray) -> np.ndarray:
        """Fit to the sites that are not `held`, and predict the values that are `asked`.

        The result is (values, SCORES), in the unit of `observed`. It is NaN for a category or a
        replicate that the other sites lack.
        """
        own, known = self._own(data), ~np.isnan(data.values) & ~held
        own = replace(own, covariates={k: c.among(known) for k, c in own.covariates.items()})
        rest = identified(own.take(np.flatnonzero(~held)))
        rest = transformed(rest, self.transform, self.fitter.family.counted)
        predictor = predictor_for(self.fitter, replace(rest, transform=None), None)
        sizes, found = sizes_of(data), []
        for replicate in np.flatnonzero(asked.any(axis=1)):
            at = own.take(sites := np.flatnonzero(asked[replicate]))
            place = at.coords, at.covariates, int(replicate)
            if self.fitter.family.counted:
                bounded = "trials" in self.fitter.family.takes_extras
                found.append(_of_counts(predictor, place, sizes[replicate, sites], bounded))
            else:
                found.append(_of_values(predictor, place, rest.transform))
        return np.vstack(found)

    def _own(self, data: Dataset) -> Dataset:
        """A model of measurements sees counts as a rate or a prevalence."""
        covariates = {name: data.covariates[name] for name in self.covariates}
        data = replace(data, covariates=covariates, trend=self.trend)
        if self.fitter.family.counted:
            return data
        return replace(data, values=observed(data), exposure=None, trials=None)


def candidates_of(
    models: Mapping[str, Fitter],
    transforms: Sequence[str],
    trends: Sequence[str],
    sets: Sequence[tuple[str, ...]],
) -> list[Candidate]:
    """Every combination, but where models of counts are beside others, they take no transform."""
    mixed = not all(fitter.family.counted for fitter in models.values())
    found = (
        Candidate(name, one, "none" if mixed and one.family.counted else transform, trend, columns)
        for name, one in models.items()
        for transform, trend, columns in product(transforms, trends, sets)
    )
    return list(dict.fromkeys(found))


def sizes_of(data: Dataset) -> np.ndarray:
    """Each value's exposure or trials, or 1."""
    sizes = data.extras.get("exposure", data.extras.get("trials", 1.0))
    return np.broadcast_to(sizes, data.values.shape)


def observed(data: Dataset) -> np.ndarray:
    """What is predicted: the values, for each unit of any exposure or trials."""
    return np.asarray(data.values / sizes_of(data))


_Place = tuple[np.ndarray, Mapping[str, Covariate], int]


def _of_values(predictor: Predicts, place: _Place, transform: str | None) -> np.ndarray:
    """On the model's scale, each half is that of a normal which reaches the stated bound."""
    table = predictor.predict(*place)
    centre, lower, upper = (table[name][:, None] for name in ("median", "lower", "upper"))
    sd = np.where(SCORES < 0, centre - lower, upper - centre) / Z
    with np.errstate(over="ignore"):
        return TRANSFORMS[transform or "none"].inverse(centre + sd * SCORES)


def _of_counts(predictor: Predicts, place: _Place, sizes: np.ndarray, bounded: bool) -> np.ndarray:
    means, variances = cast(RatePredictor, predictor).linear(*place)
    known, found = ~np.isnan(means), np.full((len(means), len(SCORES)), np.nan)
    given = means[known], variances[known], sizes[known], bounded
    found[known] = np.sort(np.transpose([count_quantiles(*given, z) for z in SCORES]), axis=1)
    return found / sizes[:, None]
