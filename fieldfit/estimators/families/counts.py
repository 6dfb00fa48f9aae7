"""What models of counts share: η = mean + sd W(s) + noise_sd ε, for an exponential field W.

This is the model of Diggle, Tawn and Moyeed (1998).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from fieldfit.dataset import Dataset
from fieldfit.errors import InputError
from fieldfit.estimators.families import gaussian
from fieldfit.estimators.families.family import (
    Draws,
    Estimates,
    Family,
    Learned,
    Parameter,
    Reported,
    Summary,
    Values,
    residual_variogram,
)
from fieldfit.estimators.features.variograms import Binned
from fieldfit.estimators.latent.links import Link, counts_of
from fieldfit.estimators.latent.pilot import CountPilot
from fieldfit.estimators.preparation.design import Design, coefficient_names
from fieldfit.estimators.preparation.prepared import NoEstimateError, Preparation, Prepared
from fieldfit.estimators.vecchia.coefficients import (
    coefficient_columns,
    mixture_quantiles,
    ranked_draws,
)
from fieldfit.numerics.matern import effective_range
from fieldfit.simulators import surveys
from fieldfit.simulators.gaussian import simulate_gaussian

SMOOTHNESS = 0.5
LIMITS = {"range": (1e-4, 10), "sd": (0.01, 5), "noise_sd": (0.005, 5)}  # of a prior
LEAST_EVENTS = 3  # values above zero, and values under their trials
LEAST_SIMULATED = 5


@dataclass(frozen=True)
class State:
    """The `pilot`, the mean's `design` on the scale of η, and the `centre` in the offsets."""

    pilot: CountPilot
    design: Design
    centre: float

    @cached_property
    def normals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of (average level, *slopes), as `coefficient_columns` takes them."""
        means, roots, weights = self.pilot.normals()
        levels = means.shape[1] - (slopes := len(self.design.columns))
        if levels > 1:
            average = np.eye(means.shape[1])[levels - 1 :]
            average[0, :levels] = 1 / levels
            means, roots = means @ average.T, np.linalg.qr((average @ roots).mT).R.mT
        return means + self.centre * (np.arange(slopes + 1) == 0), roots, weights


class Counted(Family):
    """A family gives its `link`, and says how large a `survey` is."""

    takes_units = ("free",)
    counted, predicts_by = True, "rates"
    link: ClassVar[Link]
    flags: ClassVar[dict[str, str]] = {
        "too_few_events": f"Fewer than {LEAST_EVENTS} counts are above zero, or under their "
        "trials. Such data say nothing of a spatial pattern, so nothing was estimated."
    }

    @property
    def parameters(self) -> dict[str, Parameter]:
        scale = "log odds" if self.link.bounded else "log rate"
        return {
            "range": Parameter("The correlation falls to 0.05 at three ranges.", "length"),
            "sd": Parameter(f"The standard deviation of the field in the {scale}."),
            "noise_sd": Parameter(f"That of the {scale}'s own part at each site."),
        }

    def check(self) -> None:
        super().check()
        if set(self.prior) != set(LIMITS) or not all(prior.log for prior in self.prior.values()):
            raise ValueError(
                "the prior of a model of counts has a log_uniform range, sd and noise_sd"
            )
        for name, (low, high) in LIMITS.items():
            if self.prior[name].low < low or self.prior[name].high > high:
                raise ValueError(f"the prior of {name} must lie between {low:g} and {high:g}")
        if not self.settings.kriging:
            raise ValueError("a model of counts needs summaries.kriging")

    def simulate(
        self, coords: np.ndarray, replicates: int, rng: Generator, parameters: Values
    ) -> np.ndarray:
        """η about zero."""
        return simulate_gaussian(coords, replicates, rng, smoothness=SMOOTHNESS, **parameters)

    def survey(self, shape: tuple[int, ...], rng: Generator) -> tuple[np.ndarray, float]:
        """Random exposures or trials, and a level of η."""
        raise NotImplementedError

    def observe(self, data: Dataset, rng: Generator) -> Dataset:
        """A level is drawn again until there is something to fit, which is all but a flat prior."""
        gaps = np.isnan(super().observe(data, rng).values)
        covariates, effect = surveys.covariates(data.coords, rng)
        while True:
            sizes, level = self.survey(gaps.shape, rng)
            counts = self.link.draw(level + effect + data.values, sizes, rng)
            extra: dict[str, Any] = {self.link.size: sizes}
            seen = replace(data, values=np.where(gaps, np.nan, counts), covariates=covariates)
            if self._events(seen := replace(seen, **extra)) >= LEAST_SIMULATED:
                return seen

    def _events(self, data: Dataset) -> int:
        room = data.values < self.link.sizes(data) if self.link.bounded else data.values > 0
        return int(min(np.count_nonzero(data.values > 0), np.count_nonzero(room)))

    @cached_property
    def preparation(self) -> Preparation:
        return Preparation(fits_mean=True)

    def check_mean(self, data: Dataset, name: str) -> None:
        if data.transform:
            raise InputError(f"model '{name}' takes the counts as they are, and no transform")

    def prepare(self, data: Dataset) -> Prepared:
        """Its `values` are η as each count shows it, and the counts themselves are `observed`."""
        data = data.without_blanks()
        if len(data.coords) >= self.least_sites and self._events(data) < LEAST_EVENTS:
            raise NoEstimateError("too_few_events")
        prepared = self.preparation(replace(self._on_link_scale(data), index=None))
        return replace(prepared, observed=data.take(np.asarray(prepared.observed.index)))

    def _on_link_scale(self, data: Dataset) -> Dataset:
        return replace(data, values=self.link.empirical(data.values, self.link.sizes(data)))

    @property
    def piloted(self) -> bool:
        return True

    def state(self, data: Prepared) -> State:
        """The pilot, and what is needed to read its coefficients."""
        counts, design, centre = counts_of(data.observed, data.points, self.link, data.design)
        box = np.log([self.prior[name].bounds for name in LIMITS])
        return State(CountPilot.of(counts, box), design, centre)

    def summarise(self, data: Prepared) -> Summary:
        pilot, levels = (state := self.state(data)).pilot, self.targets.levels
        start = np.clip(pilot.positions(levels), 0.01 * levels, 1 - 0.01 * (1 - levels))
        start += 1e-4 * (levels - 0.5)
        ends = start[:, [self.targets.lower, self.targets.median, self.targets.upper]]
        return Summary(start, [pilot.summaries(ends)], [pilot.checks], state=state)

    def columns(self, data: Dataset) -> list[str]:
        names = [*coefficient_names(data), self.link.quantity]
        means = [name + end for name in names for end in self.targets.ends]
        return [*self.targets.columns, *means]

    def report(
        self, data: Prepared, summary: Summary, positions: np.ndarray
    ) -> tuple[Estimates, list[str]]:
        """No noise beyond the counts' own is an ordinary finding, so that edge raises no flag."""
        estimates, _ = super().report(data, summary, positions)
        design, (means, roots, weights) = self.keep(summary)
        estimates |= coefficient_columns(design, self.targets, means, roots, weights)
        sds = np.linalg.norm(roots[:, :1], axis=2)
        levels = mixture_quantiles(means[:, :1], sds, weights, self.targets.levels)[:, 0]
        for end, column in self.targets.ends.items():
            estimates[self.link.quantity + end] = float(self.link.inverse(levels[column]))
        edges = set(self.targets.at_edge(positions))
        edges -= {"noise_sd"} if positions[-1, self.targets.median] < 0.5 else set()
        return estimates, ["prior_edge"] if edges else []

    def keep(self, summary: Summary) -> Any:
        return summary.state.design, summary.state.normals

    def observer(self, data: Prepared) -> Callable[[np.ndarray, Generator], np.ndarray]:
        state, sizes = self.state(data), self.link.sizes(data.observed)
        levels, slopes = np.split(state.pilot.weights @ state.pilot.found.means, [len(sizes)])
        mean = state.centre + levels[:, None] + np.tensordot(slopes, state.design.columns, 1)
        return lambda fields, rng: self.link.draw(mean + fields, sizes, rng)

    def sample(self, fit: Reported, learned: Learned, rng: Generator) -> Draws:
        draws, (design, normals) = super().sample(fit, learned, rng), fit.kept
        return draws | ranked_draws(design, normals, draws["sd"], rng)

    def empirical(self, data: Dataset) -> Binned:
        bins = residual_variogram(self._on_link_scale(data))
        return replace(bins, method=f"{bins.method}, with the counts' own noise")

    def curve(self, distance: np.ndarray, parameters: Values) -> np.ndarray:
        return gaussian.semivariance(distance, parameters | {"smoothness": SMOOTHNESS})

    def reach(self, range: float, smoothness: float) -> float:
        return effective_range(range, SMOOTHNESS)
