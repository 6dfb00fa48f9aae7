"""A Matérn field as real data have it: value = mean + m(s) (sd W(s) + noise_sd ε), or an outlier.

W is anisotropic, ε may have heavy tails, and m(s) is the local scale. See `simulators/dirty.py`.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from fieldfit.dataset import Covariate, Dataset
from fieldfit.estimators.censoring.completion import Completed, complete
from fieldfit.estimators.families import gaussian
from fieldfit.estimators.families.family import (
    Draws,
    Estimates,
    Family,
    Learned,
    Panels,
    Parameter,
    Reported,
    Summary,
    Values,
    residual_variogram,
)
from fieldfit.estimators.features.variograms import Binned
from fieldfit.estimators.preparation.design import Design, coefficient_names
from fieldfit.estimators.preparation.prepared import Preparation, Prepared
from fieldfit.estimators.robust_pilot import posterior
from fieldfit.estimators.robust_pilot.checks import quantiles
from fieldfit.estimators.robust_pilot.outliers import spread
from fieldfit.estimators.robust_pilot.pilot import RobustPilot, fit_robust
from fieldfit.estimators.robust_pilot.readings import readings_of
from fieldfit.estimators.robust_pilot.summaries import summarise
from fieldfit.estimators.vecchia.coefficients import coefficient_columns, ranked_draws
from fieldfit.numerics.matern import effective_range
from fieldfit.simulators.dirty import covariate, simulate_dirty
from fieldfit.simulators.priors import Interval

PARAMETERS = {
    "range": Parameter("The scale of the Matérn correlation, averaged over its axes.", "length"),
    "smoothness": gaussian.PARAMETERS["smoothness"],
    "anisotropy": Parameter("The long axis's range over the short axis's."),
    "angle": Parameter("The long axis's direction, clockwise from north.", axis_of="anisotropy"),
    **{name: gaussian.PARAMETERS[name] for name in ("sd", "noise_sd", "noise_ratio")},
}
# One draw in twenty comes from a prior that reaches further by these factors, as real data do.
TAILS = {"range": (2, 2), "noise_sd": (3, 1), "smoothness": (1, 2), "anisotropy": (1, 1.7)}
IN_TAILS = 0.05
ISOTROPIC = 0.55  # the anisotropy's prior reaches down to this, and all below 1 counts as 1
STANDS_OUT = 4.0  # times the errors of its neighbours, for kriging to do without a value
CLIMBED = ("range", "noise_sd", "smoothness")


class Robust(Family):
    """Any mean and scale have flat priors, and the prior of `noise_sd` is of its ratio to `sd`."""

    takes_units = ("free",)
    takes_extras = ("below",)
    flags: ClassVar = {
        "too_few_detected": "Fewer than a tenth of the values lie above their detection limits, or "
        "hardly more than 10, so nothing was estimated.",
        "mostly_below": "More than 65% of the values lie under detection limits, or nearly all in "
        "one replicate, one category or one end of a covariate. So the estimates rest on the "
        "model more than on the data, and the intervals may be too narrow.",
    }
    leeway = 3.0, 2.5
    kriges = sets_aside = True

    @property
    def parameters(self) -> dict[str, Parameter]:
        return PARAMETERS

    def check(self) -> None:
        super().check()
        self.check_prior(set(TAILS), smoothest=3)
        if not all(prior.log and not prior.fixed for prior in self.prior.values()):
            raise ValueError("each prior of a robust model must be log_uniform")
        if self.prior["anisotropy"].low != 1 or self.prior["noise_sd"].low < 0.005:
            raise ValueError(
                "the prior of anisotropy starts at 1, and of noise_sd at 0.005 or more"
            )
        if not self.settings.kriging:
            raise ValueError("a robust model needs summaries.kriging")

    @cached_property
    def _core(self) -> dict[str, Interval]:
        return self.prior | {"anisotropy": Interval(ISOTROPIC, self.prior["anisotropy"].high, True)}

    @cached_property
    def _support(self) -> dict[str, Interval]:
        return {
            name: Interval(self._core[name].low / down, self._core[name].high * up, log=True)
            for name, (down, up) in TAILS.items()
        }

    @cached_property
    def _box(self) -> np.ndarray:
        return np.log([self._support[name].bounds for name in CLIMBED])

    @cached_property
    def _core_box(self) -> np.ndarray:
        return np.log([self._core[name].bounds for name in CLIMBED])

    def target_priors(self) -> Mapping[str, Interval | None]:
        scales = {"sd": None, "noise_sd": None, "noise_ratio": self._support["noise_sd"]}
        return {**self._support, **scales, "angle": Interval(-90.0, 90.0)}

    def draw_parameters(self, coords: np.ndarray, rng: Generator) -> Values:
        priors = {n: (self._support if rng.random() < IN_TAILS else self._core)[n] for n in TAILS}
        drawn = {name: float(prior.quantile(rng.random())) for name, prior in priors.items()}
        drawn["range"] *= self.preparation.length(coords)
        drawn["anisotropy"] = max(drawn["anisotropy"], 1.0)
        return drawn | {"angle": rng.uniform(0, 180), "sd": 1.0}

    def simulate(
        self, coords: np.ndarray, replicates: int, rng: Generator, parameters: Values
    ) -> np.ndarray:
        return simulate_dirty(coords, replicates, rng, **parameters)

    def for_training(self, data: Dataset) -> Dataset:
        """Some sets get a trend or covariates. Their coefficients drop out, so may as well be 0."""
        rng = np.random.default_rng(data.values[0, :2].view(np.uint64))
        trend = rng.choice(["none", "linear", "quadratic"], p=[0.86, 0.1, 0.04])
        count = rng.integers(1, 6) if rng.random() < 0.14 else 0
        covariates = {f"x{k}": Covariate(covariate(data.coords, rng)[None]) for k in range(count)}
        return replace(data, trend=str(trend), covariates=covariates)

    @cached_property
    def preparation(self) -> Preparation:
        return Preparation(centred=True, scaled=True, fits_mean=True)

    def complete(self, data: Dataset) -> Completed:
        return complete(data, self.preparation, self._box)

    def nodes(self, data: Prepared) -> Panels:
        (middle,) = quantiles(seen := data.values[~np.isnan(data.values)], [0.5])
        unit = spread(seen - middle)
        return [(p, np.arcsinh((values - middle) / unit)[..., None]) for p, values in data.panels()]

    @property
    def piloted(self) -> bool:
        return True

    def summarise(self, data: Prepared) -> Summary:
        targets, neighbours = self.targets, self.settings.neighbours
        pilot = fit_robust(readings_of(data), self._box, neighbours)
        found = first = posterior.at_peak(pilot.peak, targets.levels)
        if gridded := not posterior.settled(pilot):
            grid = posterior.grid_pilot(pilot, data, self._core_box, neighbours)
            found = first | posterior.on_grid(pilot, grid, first, targets.levels)
        start, other = (self._positions(quantiles, pilot) for quantiles in (found, first))
        free, ends = targets.free(start), [targets.lower, targets.median, targets.upper]
        gaps = np.maximum(np.diff(free[:, ends]), 1e-3)
        apart = (targets.free(other) - free)[:, targets.median] / gaps.sum(axis=1)
        bounded = targets.bounded[:, 0]
        places, widths = start[bounded][:, ends].ravel(), np.log(gaps).ravel()
        own = [places, widths, np.arcsinh(4 * apart), np.array([gridded])]
        summaries, checks = summarise(pilot)
        return Summary(start, [*own, summaries], [checks], state=pilot)

    def _positions(self, quantiles: posterior.Quantiles, pilot: RobustPilot) -> np.ndarray:
        """In prepared units, and inside the prior's support."""
        targets, sizes = self.targets, self.sizes(1.0, pilot.unit)
        values = np.array([quantiles[name] * sizes[name] for name in targets.names])
        found = targets.position(values)
        inside = np.clip(found, 0.02 * targets.levels, 1 - 0.02 * (1 - targets.levels))
        return np.where(targets.bounded, inside, found) + 2e-4 * (targets.levels - 0.5)

    def truth(self, parameters: Values, data: Prepared, summary: Summary) -> Values:
        """The angle is measured from the pilot's. An isotropic field is given an anisotropy just
        below 1, since quantiles learn badly on a point that has a probability of its own."""
        peak = summary.state.peak
        angle, handedness = _direction(data, summary.state)
        below = min(2 * peak.vector_sds[0], 0.5) * (0.1 + 0.9 * (parameters["angle"] % 1))
        anisotropy = parameters["anisotropy"]
        return parameters | {
            "noise_ratio": parameters["noise_sd"] / parameters["sd"],
            "angle": (handedness * (parameters["angle"] - angle) + 90) % 180 - 90,
            "anisotropy": anisotropy if anisotropy > 1 else float(np.exp(-below)),
        }

    def columns(self, data: Dataset) -> list[str]:
        means = [name + end for name in coefficient_names(data) for end in self.targets.ends]
        return [*self.targets.columns, *means, "n_outliers"]

    def report(
        self, data: Prepared, summary: Summary, positions: np.ndarray
    ) -> tuple[Estimates, list[str]]:
        targets, pilot = self.targets, summary.state
        sizes = self.sizes(data.length, data.spread)
        prepared = self._trimmed(dict(zip(targets.names, targets.value(positions), strict=True)))
        table = {name: row * sizes[name] for name, row in prepared.items()}
        table["anisotropy"] = np.maximum(table["anisotropy"], 1.0)
        angle, handedness = _direction(data, pilot)
        levels = targets.levels if handedness > 0 else 1 - targets.levels
        angles = angle + handedness * np.interp(levels, targets.levels, table["angle"])
        table["angle"] = angles - 180 * np.floor(angles[targets.median] / 180)
        estimates: Estimates = {
            name: float(table[targets.names[row]][column])
            for name, (row, column) in targets.columns.items()
        }
        design = data.design or Design.of(data.observed)
        normals = self._normals(data, design, pilot, prepared)
        estimates |= coefficient_columns(design, targets, *normals)
        estimates["n_outliers"] = int(np.count_nonzero(~pilot.kept))
        edges = set(targets.at_edge(positions)) - {"angle"}
        edges -= {"anisotropy"} if table["anisotropy"][targets.lower] == 1 else set()
        return estimates, ["prior_edge"] if edges else []

    def _normals(
        self, data: Prepared, design: Design, pilot: RobustPilot, found: posterior.Quantiles
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients' mixture, in the values' unit."""
        levels, trend = self.targets.levels, design.terms.sources().count(None)
        means, roots, weights = posterior.coefficient_normals(pilot, found, levels, trend)
        return data.spread * means, data.spread * roots, weights

    def _trimmed(self, found: posterior.Quantiles) -> posterior.Quantiles:
        """The prior's tails are too thin to hold a bound, unless the data put the median near them.

        So a bound passes the core's end only as far as the other one, mirrored in the median, does.
        """
        median, trimmed = self.targets.median, dict(found)
        ends = {name: np.array(prior.bounds) for name, prior in self._core.items()}
        ends["noise_ratio"] = ends["noise_sd"]
        ends["noise_sd"] = np.array([ends["noise_sd"][0] * found["sd"][median], np.inf])
        for name, (low, high) in ends.items():
            row = found[name]
            mirrored = row[median] ** 2 / row[[self.targets.upper, self.targets.lower]]
            trimmed[name] = np.clip(row, min(low, mirrored[0]), max(high, mirrored[1]))
        return trimmed

    def set_aside(self, summary: Summary) -> np.ndarray:
        return np.asarray(~summary.state.kept)

    def comparable(self, parameters: Values, estimates: Estimates) -> Values:
        middle = estimates["angle"] or 0.0
        return parameters | {"angle": middle + (parameters["angle"] - middle + 90) % 180 - 90}

    def sample(self, fit: Reported, learned: Learned, rng: Generator) -> Draws:
        data, targets = fit.data, self.targets
        found = self._trimmed(dict(zip(targets.names, targets.value(fit.positions), strict=True)))
        trimmed = fit._replace(positions=targets.position(np.array(list(found.values()))))
        draws = super().sample(trimmed, learned, rng)
        draws = gaussian.within_ratio(draws, self._support["noise_sd"], fit.estimates)
        draws["anisotropy"] = np.maximum(draws["anisotropy"], 1.0)
        turns = _handedness(data) * (draws["angle"] - found["angle"][targets.median])
        draws["angle"] = (fit.estimates["angle"] + turns) % 180
        if not (data.design and data.observed.has_terms):
            return draws
        normals = self._normals(data, data.design, self.summarise(data).state, found)
        return draws | ranked_draws(data.design, normals, draws["range"], rng)

    def sections(self, data: Dataset, parameters: Values) -> dict[str, tuple[Binned, Values]]:
        root, angle = parameters["anisotropy"] ** 0.5, parameters["angle"]
        axes = {"long": (angle, root), "short": ((angle + 90) % 180, 1 / root)}
        sections, note = {}, ""
        if data.hidden.any():  # limits in place of the values would flatten the variogram
            data, note = self.complete(data).sets[-1], ", with draws under the limits"
        for name, (along, factor) in axes.items():
            own = {"range": parameters["range"] * factor}
            bins = residual_variogram(data, along)
            sections[f"{name} axis, {along:.0f}°"] = replace(bins, method=bins.method + note), own
        return sections

    def curve(self, distance: np.ndarray, parameters: Values) -> np.ndarray:
        return gaussian.semivariance(distance, parameters)

    def reach(self, range: float, smoothness: float) -> float:
        return effective_range(range, smoothness)

    def mean_normals(self, data: Prepared) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        targets, summary = self.targets, self.summarise(data)
        quantiles = dict(zip(targets.names, targets.value(summary.start), strict=True))
        trend = (data.design or Design.of(data.observed)).terms.sources().count(None)
        return posterior.coefficient_normals(summary.state, quantiles, targets.levels, trend)

    def peak(self, data: Prepared) -> tuple[Values, np.ndarray]:
        """A value among rough neighbours, as at a cloud's edge, tells of them, so it is kept."""
        pilot = fit_robust(readings := readings_of(data), self._box, self.settings.neighbours)
        reach, ratio, smoothness = np.exp(pilot.peak.logs)
        sd = np.exp(pilot.peak.centre[5]) * pilot.unit * data.spread
        found = {"range": reach * data.length, "sd": sd, "noise_sd": ratio * sd}
        found |= {"smoothness": smoothness, "anisotropy": np.exp(np.hypot(*pilot.peak.vector))}
        near, squares = readings.neighbours, np.nan_to_num(pilot.errors**2, nan=np.inf)
        known = (pilot.kept & np.isfinite(squares))[near]
        usual = np.where(known, squares[near], 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
        alone = squares > STANDS_OUT**2 * usual
        return found | {"angle": _direction(data, pilot)[0]}, ~pilot.kept & alone

    def representatives(self, data: Prepared, count: int) -> Draws:
        """They share one anisotropy."""
        pilot = fit_robust(readings_of(data), self._box, neighbours := self.settings.neighbours)
        drawn = posterior.grid_pilot(pilot, data, self._core_box, neighbours).representatives(count)
        if posterior.missed_peak(pilot, drawn):
            drawn = posterior.around_peak(pilot.peak, count)
        sizes = self.sizes(data.length, data.spread * pilot.unit)
        return {name: row * sizes[name] for name, row in drawn.items()} | {
            "anisotropy": np.full(count, np.exp(np.hypot(*posterior.shrunk_vector(pilot)))),
            "angle": np.full(count, _direction(data, pilot)[0]),
        }


def _direction(data: Prepared, pilot: RobustPilot) -> tuple[float, float]:
    """The peak's angle from the data's own north, and -1 if the frame is their mirror image."""
    turn = np.arctan2(*pilot.peak.vector[::-1]) / 2
    if data.observed.points.shape[1] == 3:
        return float(np.degrees(turn)), 1.0
    east, north = _plane_axes(data)
    angle = np.degrees(np.arctan2(*(np.cos(turn) * north + np.sin(turn) * east)))
    return float(angle), _handedness(data)


def _handedness(data: Prepared) -> float:
    if data.observed.points.shape[1] == 3:
        return 1.0
    east, north = _plane_axes(data)
    return float(np.sign(east[0] * north[1] - east[1] * north[0]))


def _plane_axes(data: Prepared) -> tuple[np.ndarray, np.ndarray]:
    east, north = data.axes[0, :2], data.axes[1, :2]
    return east, north if north.any() else np.array([-east[1], east[0]])  # sites on a line


FAMILY = Robust
