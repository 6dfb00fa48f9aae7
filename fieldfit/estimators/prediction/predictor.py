"""Predictions from one data set: its slopes, outliers, local parameters, kriging and bounds."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, lru_cache, partial

import numpy as np

from fieldfit.dataset import Dataset
from fieldfit.errors import InputError
from fieldfit.estimators.fitter import Fitter
from fieldfit.estimators.prediction.calibration import (
    RESISTANCE,
    Calibration,
    Guess,
    Setting,
    Trial,
    empirical_settings,
    normal_setting,
)
from fieldfit.estimators.prediction.distribution import COLUMNS, Distribution, Findings, Table
from fieldfit.estimators.prediction.exceedance import Mixture, Underlying
from fieldfit.estimators.prediction.field import (
    TARGETS_AT_ONCE,
    Field,
    Known,
    Places,
    Tally,
    Targets,
    in_batches,
    in_order,
    untold,
)
from fieldfit.estimators.prediction.kriging import Local, krige, weighted
from fieldfit.estimators.prediction.neighbours import Neighbours
from fieldfit.estimators.prediction.outliers import find_outliers
from fieldfit.estimators.prediction.patches import PROBES, Patches, agrees
from fieldfit.estimators.prediction.paths import Path
from fieldfit.estimators.prediction.simulation import Draws, Simulation
from fieldfit.estimators.prediction.terms import Terms
from fieldfit.estimators.prediction.windows import Windows, unpredictable
from fieldfit.estimators.preparation.prepared import NoEstimateError, spread_sample
from fieldfit.estimators.preparation.transforms import TRANSFORMS
from fieldfit.numerics.distances import as_points
from fieldfit.numerics.sphere import to_cartesian

LEFT_OUT = 2_000
MANY = 50_000  # targets, beyond which those that lie close together are kriged together


class Predictor:
    """Kriging from one data set. With a `level`, in the values' original unit, the `columns` end
    with `exceed`."""

    def __init__(self, fitter: Fitter, data: Dataset, level: float | None = None) -> None:
        fitter.family.require_kriging()
        fitter.family.check_mean(data, fitter.recipe.name)
        data = in_order(data.take(np.flatnonzero(~np.isnan(data.values).all(axis=0))))
        self._data, self._dirty = data, fitter.family.sets_aside
        try:
            self._terms = Terms(fitter.family, data)
        except NoEstimateError as reason:
            raise unpredictable(reason) from None
        fitted = [self._columns(r) @ self._terms.slopes for r in range(len(data.values))]
        rest = Dataset(data.coords, data.values - fitted, data.geographic)
        aside = find_outliers(fitter.family, rest)
        self._residuals, outliers = np.where(aside, np.nan, rest.values), int(aside.sum())
        self._points = as_points(data.points)
        self._windows = Windows(fitter, kept := replace(rest, values=self._residuals), self._points)
        self.columns: tuple[str, ...] = COLUMNS if level is None else (*COLUMNS, "exceed")
        self._level = level
        self._underlying = cache(partial(Underlying, fitter, kept, self._points, self._terms))
        self._field = lru_cache(maxsize=1)(self._index)

        trials = self._trials()
        self.calibration = Calibration(trials, settings := self._settings(trials, outliers))
        values = TRANSFORMS[data.transform or "none"].inverse(trials[0].values)
        left_out = self._table(trials[0].guess(settings[0]), settings[0])
        self.findings = Findings(outliers, (values, left_out))

    def predict(
        self, coords: np.ndarray, known: Known, replicate: int = 0, tally: Tally = untold
    ) -> Table:
        """`columns` for one replicate at `coords`, (m, 2). They are NaN at a site that lacks a
        position or a covariate."""
        places = self._places(coords, known, replicate)
        result = np.full((len(self.columns), len(coords)), np.nan)
        together = len(places.known) > MANY and not self._dirty and self._level is None
        for rows, table in (self._by_patches if together else self._one_by_one)(places):
            result[:, rows] = list(table.values())
            tally(len(rows))
        return dict(zip(self.columns, result, strict=True))

    def underlying(self, coords: np.ndarray, known: Known, replicate: int = 0) -> Mixture:
        """The distribution of the mean plus the field, without noise. It is NaN as `predict` is."""
        places = self._places(coords, known, replicate)
        result = np.full((2, self._underlying().draws, len(coords)), np.nan)
        for rows, targets, setting, guess in self._batches(places, places.known):
            result[..., rows] = self._mixture(places.field, targets, setting, guess)[:2]
        return Mixture(result[0], result[1], self._data.transform)

    def draw(
        self, coords: np.ndarray, known: Known, replicate: int, draws: Draws, tally: Tally = untold
    ) -> np.ndarray:
        """Joint draws, (draws, m). They are NaN as `predict` is."""
        field, points, _, placed = places = self._places(coords, known, replicate)
        result = np.full((draws.count, len(coords)), np.nan)
        if not len(placed):
            return result
        path = Path(field.sites.points, points[placed])
        back = TRANSFORMS[self._data.transform or "none"].inverse
        simulation = Simulation(self._underlying(), field, self._terms, path, draws, replicate)
        for rows, targets, setting, guess in self._batches(places, placed[path.order]):
            if draws.noise:
                drawn = simulation.observations(targets, guess, setting.sd(guess))
            else:
                drawn = simulation.underlying(targets, self._factor(setting, guess))
            for own, values in drawn:
                with np.errstate(over="ignore"):
                    result[np.ix_(own, rows)] = back(values)
            tally(len(rows))
        return result

    def _places(self, coords: np.ndarray, known: Known, replicate: int) -> Places:
        points = as_points(to_cartesian(coords) if self._data.geographic else coords)
        columns, field = self._terms.columns(coords, known, replicate), self._field(replicate)
        whole = np.isfinite(points).all(axis=1) & np.isfinite(columns).all(axis=1)
        return Places(field, points, columns, np.flatnonzero(whole & (len(field.seen) > 0)))

    def _batches(
        self, places: Places, rows: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Targets, Setting, Guess]]:
        field, points, columns, _ = places
        for some in in_batches(rows):
            setting = self.calibration.at(gaps := field.sites.gaps(points[some]))
            targets = self._targets(field, points[some], columns[some], gaps)
            yield some, targets, setting, self._guess(field, targets, setting.resistance)

    def _one_by_one(self, places: Places) -> Iterator[tuple[np.ndarray, Table]]:
        for rows, targets, setting, guess in self._batches(places, places.known):
            table = self._table(guess, setting)
            if self._level is not None:
                table["exceed"] = self._mixture(places.field, targets, setting, guess).above(
                    self._level
                )
            yield rows, table

    def _by_patches(self, places: Places) -> Iterator[tuple[np.ndarray, Table]]:
        """Only for clean data, which have one setting, and one that ignores the scatter."""
        (field, points, _, known), (setting,) = places, self.calibration.settings
        for patches in Patches.of(points, known, field.sites).batches(TARGETS_AT_ONCE):
            rows = patches.order
            if len(served := patches.served(field.sites.gaps(points[rows]))):
                guess = self._shared_guess(places, patches, setting).take(served)
                probes = spread_sample(len(served), PROBES)
                ((*_, single),) = self._batches(places, rows[served[probes]])
                if agrees(
                    *(np.array([g.centre, setting.sd(g)]) for g in (guess.take(probes), single))
                ):
                    yield rows[served], self._table(guess, setting)
                    rows = np.delete(rows, served)
            yield from self._one_by_one(places._replace(known=rows))

    def _shared_guess(self, places: Places, patches: Patches, setting: Setting) -> Guess:
        (sites, table, _), rows = places.field, patches.order
        local, _ = self._windows.parameters(patches.centres, np.zeros(len(patches.centres)))
        kriged, variance = patches.krige(sites, table, points := places.points[rows], local)
        rough = ones = np.ones(len(rows))
        if setting.to_roughness:  # it turns on just which sites are nearest, so is not shared
            each = Local(*(np.repeat(one, np.diff(patches.starts), axis=0) for one in local))
            near = sites.closest(points)
            rough = krige(sites.points, table[:, 0], points, near, each, 0 * ones).roughness
        return Guess.of(self._terms, places.columns[rows], kriged, variance, rough, ones)

    def _mixture(self, field: Field, targets: Targets, setting: Setting, guess: Guess) -> Mixture:
        centres, sds = self._underlying().at(field, targets, self._factor(setting, guess))
        return Mixture(centres, sds, self._data.transform)

    def _factor(self, setting: Setting, guess: Guess) -> np.ndarray:
        """For the variance of the field's error. The scale at the data's own spacing is left out,
        since it makes up for what the draws of the parameters already describe."""
        deeper = (setting.scale / self.calibration.settings[0].scale) ** 2
        return np.asarray(deeper * setting.local(guess))

    def _columns(self, replicate: int) -> np.ndarray:
        return self._terms.columns(self._data.coords, self._data.covariates, replicate)

    def _index(self, replicate: int) -> Field:
        seen = ~np.isnan(residuals := self._residuals[replicate])
        table = np.column_stack([residuals, self._columns(replicate)])[seen]
        points = self._points if seen.all() else self._points[seen]
        return Field(Neighbours(points), table, np.flatnonzero(seen))

    def _targets(
        self,
        field: Field,
        points: np.ndarray,
        columns: np.ndarray,
        gaps: np.ndarray,
        without: np.ndarray | None = None,
        holes: np.ndarray | None = None,
    ) -> Targets:
        local, nearness = self._windows.parameters(points, gaps)
        if self._dirty:
            rows = field.sites.around(points, local.maps, without, holes)
        else:
            rows = field.sites.nearest(points, without)
        return Targets(points, columns, gaps, local, nearness, rows)

    def _guess(self, field: Field, targets: Targets, resistance: np.ndarray | float) -> Guess:
        (sites, table, _), (points, columns, _, local, nearness, rows) = field, targets
        each = np.broadcast_to(resistance, len(rows))
        found = krige(sites.points, table[:, 0], points, rows, local, each)
        kriged = weighted(found.weights, rows, table)
        guess = Guess.of(self._terms, columns, kriged, found.variance, found.roughness, nearness)
        return guess._replace(scatter=found.scatter)

    def _table(self, guess: Guess, setting: Setting) -> Table:
        found = Distribution(guess.centre, setting.sd(guess), setting.lower, setting.upper)
        return found.columns(self._data.transform)

    def _trials(self) -> list[Trial]:
        """Values predicted from all the others, and then from outside ever larger holes."""
        counts = np.count_nonzero(~np.isnan(self._residuals), axis=1)
        if counts.max() < 2:
            raise InputError("no replicate has two observations, so nothing can be predicted")
        by_size, wanted = defaultdict(list), LEFT_OUT
        for replicate in np.argsort(-counts, kind="stable"):
            if wanted > 0 and counts[replicate] > 1:
                rows = spread_sample(counts[replicate], wanted)
                for size, trial in enumerate(self._leave_out(self._field(int(replicate)), rows)):
                    by_size[size].append(trial)
                wanted -= len(rows)
        return [Trial.joined(trials) for trials in by_size.values()]

    def _leave_out(self, field: Field, rows: np.ndarray) -> Iterator[Trial]:
        points, columns = field.sites.points[rows], field.table[rows, 1:]
        values = field.table[rows, 0] + columns @ self._terms.slopes
        for holes in [None, *(field.sites.holes(points) if self._dirty else ())]:
            gaps = field.sites.gaps(points, rows) if holes is None else holes
            targets = self._targets(field, points, columns, gaps, rows, holes)
            plain = self._guess(field, targets, 0.0)
            resistant = self._guess(field, targets, RESISTANCE) if self._dirty else plain
            yield Trial(values, gaps, plain, resistant)

    def _settings(self, trials: list[Trial], outliers: int) -> list[Setting]:
        if not self._dirty:
            return [normal_setting(trials[0])]
        count = int(np.count_nonzero(~np.isnan(self._data.values)))
        return empirical_settings(trials, count, outliers)
