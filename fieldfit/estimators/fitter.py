"""From a data set to a fit: prepare, summarise, run the network, report and flag."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Self, TypeVar

import numpy as np

from fieldfit.dataset import Dataset, all_finite
from fieldfit.errors import InputError
from fieldfit.estimators.censoring.pooling import Pool, common_flags, common_outliers
from fieldfit.estimators.families import family_of
from fieldfit.estimators.families.family import Estimates, Reported
from fieldfit.estimators.features.novelty import novelty
from fieldfit.estimators.fit import Fit
from fieldfit.estimators.networks.density import Density, inputs_of
from fieldfit.estimators.networks.inputs import describe
from fieldfit.estimators.networks.network import Network
from fieldfit.estimators.preparation.prepared import NoEstimateError, Prepared
from fieldfit.numerics.helpers import helped
from fieldfit.recipes.schema import MAX_SITES, Recipe

SITES_LEEWAY = 1.5  # a cluster process gives n sites only on average
MOST_DRAWS = 10_000_000

Result = TypeVar("Result")


class NoDrawsError(InputError):
    """An older estimator cannot give joint draws."""


class Fitter:
    """The part of an `Estimator` that prediction and the bootstrap build on."""

    def __init__(self, network: Network) -> None:
        self._network, self.recipe, self.family = network, network.recipe, network.family
        self.parameters, self._corrects = network.targets.parameters, True

    @property
    def network(self) -> Network:
        """Not for use outside fieldfit."""
        return self._network

    def pilot_alone(self) -> Self:
        """The same without the network's correction, to measure what that adds."""
        alone = copy(self)
        alone._corrects = False
        return alone

    def estimate_checked(self, data: Dataset) -> Fit:
        """As `estimate`, for a `Dataset`. Not for use outside fieldfit."""
        with helped(self.recipe.name):
            return self._fit(data)

    def bare_estimates(self, data: Dataset) -> Estimates:
        """The network's quantiles without the work of flags, or else a `NoEstimateError`."""
        if (fit := self._fit(data, bare=True)).flags:
            raise NoEstimateError(fit.flags[0])
        return dict(fit.estimates)

    def beside_pilot(self, data: Dataset) -> tuple[Fit, Estimates]:
        """The fit, and the estimates of `pilot_alone` if there are any, from one pilot."""
        alone: Estimates = {}
        return self._fit(data, alone), alone

    def _fit(self, data: Dataset, alone: Estimates | None = None, bare: bool = False) -> Fit:
        family, n = self.family, int(data.values.size - np.count_nonzero(np.isnan(data.values)))
        if data.geographic and not family.rescales:
            raise InputError(
                f"model '{self.recipe.name}' takes plane coordinates as given, "
                "not longitude and latitude"
            )
        family.check_mean(data, self.recipe.name)
        family.check_extras(data, self.recipe.name)
        made = partial(Fit, n, transform=data.transform)
        try:
            if data.below is not None and data.hidden.any():
                return self._pooled(data, n, alone)
            prepared = family.prepare(data if data.index is None else replace(data, index=None))
            summary = family.summarise(prepared)
        except NoEstimateError as reason:
            return made(n, dict.fromkeys(family.columns(data)), reason.args)
        example, used = describe(self.recipe, family, prepared, summary), prepared.count
        (positions,), seen = self._network.read(example) if self._corrects else (example.start, [])
        if not all_finite(positions):
            return made(used, dict.fromkeys(family.columns(data)), ("unlike_training",))
        if bare:
            return made(used, family.quantiles(prepared, positions), ())
        if alone is not None and family.piloted:
            alone |= family.report(prepared, summary, example.start[0])[0]
        estimates, own = family.report(prepared, summary, positions)
        raised = {
            "thinned" if len(prepared.points) == MAX_SITES else "short_records": used < n,
            **dict.fromkeys(own, True),
            "unlike_training": "unlike_training" in own
            or not novelty(self._network.constants, example.checks)[0] <= 1,
            "outside_training": not self._trained_on(*prepared.values.shape),
        }
        flags = tuple(name for name in raised if raised[name])
        reported = Reported(prepared, positions, estimates, family.keep(summary))
        sampler = partial(_sample, self.recipe, reported, self._network.density, seen)
        aside = family.set_aside(summary)
        outliers = None if aside is None else _places(data, prepared, aside)
        return made(used, estimates, flags, sampler, outliers=outliers)

    def _pooled(self, data: Dataset, n: int, alone: Estimates | None) -> Fit:
        """For data with detection limits, from the fits of several completed copies."""
        completed, pool = self.family.complete(data), Pool(self.family.targets, self.family.angles)
        pilots = [None if alone is None else Estimates() for _ in completed.sets]
        fits = list(map(self._fit, completed.sets, pilots))
        if empty := [fit for fit in fits if fit.empty]:
            return replace(empty[0], n=n)
        if alone is not None:
            alone |= pool.estimates([pilot for pilot in pilots if pilot])
        outliers, count = common_outliers(fits, completed)
        estimates = pool.estimates([fit.estimates for fit in fits]) | {"n_outliers": count}
        flags = ("thinned",) * (fits[0].n < n) + (*completed.flags, *common_flags(fits))
        sampler = partial(_sample_pooled, pool, fits, estimates)
        return Fit(n, fits[0].n_used, estimates, flags, sampler, data.transform, outliers)

    def _trained_on(self, replicates: int, sites: int) -> bool:
        model, (least, most) = self.recipe.model, self.recipe.sites.counts
        single = replicates == 1 and model.single_share > 0
        usual = model.replicates[0] <= replicates <= model.replicates[1]
        return least / SITES_LEEWAY <= sites <= most * SITES_LEEWAY and (single or usual)


def on_threads(
    fit: Callable[[Any], Result], items: Iterable[Any], threads: int | None = None
) -> list[Result]:
    """A `fit` of each item, in order, by default on every core."""
    from threadpoolctl import threadpool_limits

    if threads is not None and threads < 1:
        raise InputError(f"threads must be at least 1, not {threads}")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if (threads := threads or cores or 1) == 1:
        return list(map(fit, items))
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        return list(pool.map(fit, items))


def _places(data: Dataset, prepared: Prepared, chosen: np.ndarray) -> Any:
    """An index into the caller's values, for the `chosen` among the prepared ones."""
    sites = np.asarray(prepared.observed.index)
    replicate, site = (places[chosen] for places in np.nonzero(~np.isnan(data.values[:, sites])))
    site = sites[site] if data.index is None else data.index[sites[site]]
    order = np.lexsort((site, replicate))
    return site[order] if len(data.values) == 1 else (replicate[order], site[order])


def _generator(n: Any, seed: Any) -> np.random.Generator:
    """For `n` draws, if a caller may ask for that."""
    if not (isinstance(n, Integral) and 0 <= int(n) <= MOST_DRAWS):
        raise InputError(f"n must be a whole number up to {MOST_DRAWS:,}, not {n!r}")
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}") from None


def _sample_pooled(pool: Pool, fits: list[Fit], estimates: Estimates, n: Any, seed: Any) -> Any:
    rng = _generator(n, seed)
    return pool.sample(fits, estimates, int(n), rng)


def _sample(
    recipe: Recipe,
    fit: Reported,
    density: Density | None,
    seen: list[np.ndarray],
    n: Any,
    seed: Any,
) -> Any:
    import pandas as pd

    rng, family = _generator(n, seed), family_of(recipe)
    if density and seen:
        inputs = inputs_of(family.targets, fit.positions[None], seen)
        learned = partial(density.draw, family.targets, inputs, int(n), rng)
        return pd.DataFrame(family.sample(fit, learned, rng))
    if (draws := family.sample_pilot(fit, int(n), rng)) is None:
        raise NoDrawsError(
            f"model '{recipe.name}' gives no joint draws: it has no density head, and is not a "
            "Gaussian model with kriging summaries and a fixed smoothness. Give it one with "
            "`fieldfit train MODEL --add-density 10000 --out DIR`"
        )
    return pd.DataFrame(draws)
