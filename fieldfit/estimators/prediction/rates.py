"""Predictions from counts, as a rate or a prevalence."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import cast

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from fieldfit.dataset import Dataset
from fieldfit.errors import InputError
from fieldfit.estimators.families.counts import Counted
from fieldfit.estimators.fitter import Fitter
from fieldfit.estimators.latent.field import DRAWS, NEIGHBOURS, HiddenField
from fieldfit.estimators.latent.links import counts_of
from fieldfit.estimators.latent.propagation import POINTS
from fieldfit.estimators.prediction.calibration import Z
from fieldfit.estimators.prediction.count_bounds import count_quantiles
from fieldfit.estimators.prediction.distribution import COLUMNS, NODES, WEIGHTS, Findings, Table
from fieldfit.estimators.prediction.field import SIZE, Known, Tally, in_batches, in_order, untold
from fieldfit.estimators.prediction.hidden_draws import draw_hidden
from fieldfit.estimators.prediction.paths import Path
from fieldfit.estimators.prediction.simulation import Draws
from fieldfit.estimators.prediction.windows import unpredictable
from fieldfit.estimators.preparation.design import check_design
from fieldfit.estimators.preparation.prepared import NoEstimateError
from fieldfit.estimators.vecchia.coefficients import mixture_quantiles
from fieldfit.numerics.distances import as_points
from fieldfit.numerics.sphere import to_cartesian

MOST_VALUES = 400_000  # each takes about 5 kB
LEVELS = np.array([0.5, 0.025, 0.975])


class RatePredictor:
    """From all the counts, under the pilot's posterior of one set of parameters for the region."""

    def __init__(self, fitter: Fitter, data: Dataset, level: float | None) -> None:
        family = cast(Counted, fitter.family)
        family.check_mean(data, fitter.recipe.name)
        family.check_extras(data, fitter.recipe.name)
        self._link, self._geographic, self._level = family.link, data.geographic, level
        if level is not None and not 0 <= level <= (1 if self._link.bounded else np.inf):
            meaning = "prevalence, from 0 to 1" if self._link.bounded else "rate, from 0 up"
            raise InputError(f"the level to exceed is a {meaning}, not {level:g}")
        if (count := np.count_nonzero(seen := ~np.isnan(data.values))) > MOST_VALUES:
            raise InputError(f"{count:,} counts are too many to predict from; use {MOST_VALUES:,}")
        try:
            prepared = family.prepare(data)
            check_design(data)
            parameters = family.state(prepared).pilot.typical()
        except NoEstimateError as reason:
            raise unpredictable(reason) from None
        self._noise, self._unit = np.mean(parameters[:, 2] ** 2), prepared.length
        self._places = np.where(seen.any(axis=1), seen.any(axis=1).cumsum() - 1, -1)
        data = in_order(data.without_blanks())
        self._replicates, sites = np.nonzero(seen := ~np.isnan(data.values))
        self._usual = float(np.quantile(self._link.sizes(data)[seen], 0.5, method="lower"))
        self.findings = Findings(usual_size=self._usual)
        points = as_points(data.points) / self._unit
        counts, self._design, self._centre = counts_of(data, points, self._link)
        self._points = points[sites[counts.graph.order]]
        self._posterior = partial(HiddenField, counts, self._points, parameters)
        self._field = self._posterior()
        self._index = lru_cache(maxsize=1)(self._nodes)
        own = ("underlying_lower", "underlying_upper") + ("exceed",) * (level is not None)
        self.columns: tuple[str, ...] = (*COLUMNS, *own)

    def predict(
        self, coords: np.ndarray, known: Known, replicate: int, tally: Tally = untold
    ) -> Table:
        """A new count has the SIZE that is `known`, or else the usual one."""
        result, sizes = (
            np.full((len(self.columns), len(coords)), np.nan),
            self._sizes(coords, known),
        )
        for rows, means, variances in self._batches(coords, known, replicate):
            result[:, rows] = self._table(means, variances, sizes[rows])
            tally(len(rows))
        return dict(zip(self.columns, result, strict=True))

    def linear(self, coords: np.ndarray, known: Known, replicate: int) -> np.ndarray:
        """The mean and variance, (2, m), of a new η. They are NaN as `predict` is."""
        result = np.full((2, len(coords)), np.nan)
        for rows, means, variances in self._batches(coords, known, replicate):
            result[:, rows] = self._new(means, variances)
        return result

    def draw(
        self, coords: np.ndarray, known: Known, replicate: int, draws: Draws, tally: Tally = untold
    ) -> np.ndarray:
        """Joint draws, (draws, m), of new counts over their sizes, or of the underlying rate."""
        result = np.full((draws.count, len(coords)), np.nan)
        points, design, rows = self._sites(coords, known, replicate)
        if not len(rows):
            return result
        path, (nodes, tree) = Path(self._points, points[rows]), self._index(self._places[replicate])
        rows, shared, rng = rows[path.order], draws.generator(), draws.generator(replicate)
        near = nodes[tree.query(points[rows], range(1, min(NEIGHBOURS, len(nodes)) + 1))[1]]
        sizes = self._sizes(coords, known)[rows]
        for lot in np.split(result, range(POINTS * DRAWS, draws.count, POINTS * DRAWS)):
            field = self._posterior(int(shared.integers(2**63)))
            given = path, near, design(rows), replace(draws, count=len(lot))
            eta, link = self._centre + draw_hidden(field, *given, shared, rng), self._link
            with np.errstate(over="ignore"):
                lot[:, rows] = (
                    link.draw(eta, sizes, rng) / sizes if draws.noise else link.inverse(eta)
                )
            tally(len(rows) * len(lot) / draws.count)
        return result

    def _sizes(self, coords: np.ndarray, known: Known) -> np.ndarray:
        sizes = known[SIZE].values[0] if SIZE in known else np.full(len(coords), np.nan)
        return np.where(np.isnan(sizes), self._usual, sizes)

    def _sites(
        self, coords: np.ndarray, known: Known, replicate: int
    ) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray], np.ndarray]:
        """Their points, what gives some rows of their design, and the rows that lack nothing."""
        place = self._places[replicate]
        points = as_points(to_cartesian(coords) if self._geographic else coords) / self._unit
        own = {k: c.take(np.arange(len(coords)), np.array([replicate])) for k, c in known.items()}
        columns = self._design.at(coords, own, place).T
        levels = np.arange(self._places.max() + 1) == place

        def design(rows: np.ndarray) -> np.ndarray:
            return np.hstack([np.tile(levels, (len(rows), 1)), columns[rows]])

        whole = np.isfinite(np.hstack([points, columns])).all(axis=1)
        return points, design, np.flatnonzero(whole & (place >= 0))

    def _batches(
        self, coords: np.ndarray, known: Known, replicate: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Some rows of `coords`, and the underlying η's means and variances, (parameters, rows)."""
        points, design, placed = self._sites(coords, known, replicate)
        for rows in in_batches(placed):
            index = self._index(self._places[replicate])
            mean, variance = self._field.moments(points[rows], design(rows), *index)
            yield rows, self._centre + mean, variance

    def _new(self, means: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0) + self._noise

    def _nodes(self, place: int) -> tuple[np.ndarray, KDTree]:
        """One replicate's. The graph keeps each replicate's nodes together, in their turn."""
        nodes = np.flatnonzero(self._replicates == place)
        return nodes, KDTree(self._points[nodes])

    def _table(
        self, means: np.ndarray, variances: np.ndarray, sizes: np.ndarray
    ) -> list[np.ndarray]:
        """The underlying value is a mixture over the parameters, and a new η is taken as normal."""
        link, sds, (centre, noisy) = self._link, np.sqrt(variances), self._new(means, variances)
        underlying = mixture_quantiles(means, sds, np.full(len(means), 1 / len(means)), LEVELS)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            rates = link.inverse(centre[:, None] + np.sqrt(noisy)[:, None] * NODES)
            mean = rates @ (weights := WEIGHTS / WEIGHTS.sum())
            sampling = (rates * (1 - rates)) @ weights if link.bounded else mean
            spread = np.sqrt((rates - mean[:, None]) ** 2 @ weights + sampling / sizes)
            new = [count_quantiles(centre, noisy, sizes, link.bounded, z) / sizes for z in (-Z, Z)]
            median, *bounds = link.inverse(underlying)
            levels = [] if self._level is None else [link.forward(np.float64(self._level))]
        above = [ndtr((means - level) / sds).mean(axis=0) for level in levels]
        return [mean, spread, median, *new, *bounds, *above]
