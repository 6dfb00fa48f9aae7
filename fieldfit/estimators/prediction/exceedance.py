"""The probability that the underlying value, which has no noise, lies above a level.

Two shortcuts that suit a new observation fail here, where no noise hides them. The split between
noise and field is uncertain, so the probability is averaged over draws of the parameters. And a
few noisy neighbours give a poor mean, so that comes from the whole window, by simple kriging.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fieldfit.dataset import Dataset
from fieldfit.estimators.fitter import Fitter
from fieldfit.estimators.prediction.field import Field, Targets
from fieldfit.estimators.prediction.kriging import Local, krige, krige_simply, weighted
from fieldfit.estimators.prediction.terms import Terms
from fieldfit.estimators.prediction.windows import Scale, Windows, as_logs
from fieldfit.estimators.preparation.transforms import TRANSFORMS

DRAWS = 12
HALVINGS = 6  # of a window, into the groups whose averages give its mean
SMOOTHNESS_STEP = 0.05  # in its logarithm, since each value needs a table of correlations


class Mixture(NamedTuple):
    """Equally likely normals, (draws, m), of values that took the `transform`."""

    centres: np.ndarray
    sds: np.ndarray
    transform: str | None

    def above(self, level: float | np.ndarray) -> np.ndarray:
        """The probabilities, (m,), for one level or one for each site, in the original unit."""
        with np.errstate(all="ignore"):
            scores = (self.centres - transformed_level(level, self.transform)) / self.sds
        return np.asarray(ndtr(scores).mean(axis=0))


def transformed_level(level: float | np.ndarray, transform: str | None) -> np.ndarray:
    """On the model's scale, where a level below the transform's domain is -inf."""
    with np.errstate(all="ignore"):
        mapped = TRANSFORMS[transform or "none"].forward(np.array(level))
    return np.where(np.isnan(mapped), -np.inf, mapped)


class Underlying(Windows):
    """Windows that each hold several draws of the parameters. `data` are what the `terms` leave."""

    def __init__(self, fitter: Fitter, data: Dataset, points: np.ndarray, terms: Terms) -> None:
        super().__init__(fitter, data, points)
        self._terms, self.draws = terms, len(self._fallback) // 6

    def at(self, field: Field, targets: Targets, factor: np.ndarray) -> np.ndarray:
        """Centres and sds, (2, draws, m). `factor` multiplies the variance of the field's error."""
        each = self.sets(field, targets)
        return np.stack([self._given(one, field, targets, factor) for one in each], axis=1)

    def sets(self, field: Field, targets: Targets) -> np.ndarray:
        """(draws, m, numbers): the six logs of the parameters, the variance of the window's mean,
        and that mean of each column of the field's table."""
        describe, width = partial(self._with_means, field), 7 + field.table.shape[1]
        found = self._blended(targets.points, targets.gaps, describe, self.draws * width)[0]
        return found.reshape(-1, self.draws, width).swapaxes(0, 1)

    def _given(
        self, draw: np.ndarray, field: Field, targets: Targets, factor: np.ndarray
    ) -> np.ndarray:
        """The centres and sds under one `draw` for each target, laid out as in `sets`."""
        local, rows, terms = self.local(draw[:, :6], targets.points), targets.rows, self._terms
        weights, variance = krige_simply(field.sites.points, targets.points, rows, local)
        rest = 1 - weights.sum(axis=1)
        kriged = weighted(weights, rows, field.table) + rest[:, None] * draw[:, 7:]
        centre = targets.columns @ terms.slopes + kriged[:, 0]
        apart = targets.columns - kriged[:, 1:]
        variance = factor * variance + rest**2 * draw[:, 6]
        variance += np.vecdot(apart @ terms.covariance, apart)
        return np.array([centre, np.sqrt(variance + 1e-300)])

    def _logs(self, rows: np.ndarray) -> np.ndarray:
        """One draw after another. A model with no pilot has only its estimates."""
        if not (family := self._fitter.family).piloted:
            return super()._logs(rows)
        return as_logs(family.representatives(family.prepare(self._data.take(rows)), DRAWS)).ravel()

    def local(self, logs: np.ndarray, points: np.ndarray) -> Local:
        """The model that has about these `logs` at the `points`."""
        logs = logs.copy()
        logs[:, 3] = SMOOTHNESS_STEP * np.round(logs[:, 3] / SMOOTHNESS_STEP)
        return Local.of(logs, points, self._data.geographic)

    def _with_means(self, field: Field, scale: Scale, windows: np.ndarray) -> np.ndarray:
        """For each window and draw: its six logs, and then what `_means` gives."""
        places, found = np.full(len(self._points), -1), []
        places[field.seen] = np.arange(len(field.seen))
        for logs, rows in zip(self._estimated(scale, windows), scale.members(windows), strict=True):
            rows, logs = places[rows][places[rows] >= 0], logs.reshape(-1, 6)
            rows = rows if len(rows) else places[field.seen]
            found.append(
                np.hstack([logs, self._means(field.sites.points[rows], field.table[rows], logs)])
            )
        return np.reshape(found, (len(windows), -1))

    def _means(self, points: np.ndarray, table: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """For each draw, the variance of the generalised least-squares mean, and that mean of each
        column. It is what ordinary kriging predicts beyond the reach of all sites."""
        order, starts = _groups(points)
        sizes, draws = np.diff(starts, append=len(order))[:, None], len(logs)
        centres, means = (np.add.reduceat(part[order], starts) / sizes for part in (points, table))
        local = self.local(logs, np.tile(points[0], (draws, 1)))
        local = local._replace(noise_sd=local.noise_sd * np.sqrt(np.mean(1 / sizes) + 1e-6))
        far = points[0] + 1e3 * (np.exp(logs[:, 0].max()) + np.ptp(points, axis=0).max())
        rows = np.tile(np.arange(len(starts)), (draws, 1))
        found = krige(
            centres, means[:, 0].copy(), np.tile(far, (draws, 1)), rows, local, np.zeros(draws)
        )
        variance = np.maximum(found.variance - local.sd**2 - local.noise_sd**2, 0)
        return np.column_stack([variance, found.weights @ means])


def _groups(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order of the points, and where in it start compact groups of nearly equal size."""
    order, count = np.arange(len(points)), len(points)
    starts = np.zeros(1, int)
    for halving in range(1, HALVINGS + 1):
        placed, group = (
            points[order],
            np.repeat(np.arange(len(starts)), np.diff(starts, append=count)),
        )
        widths = np.maximum.reduceat(placed, starts) - np.minimum.reduceat(placed, starts)
        order = order[np.lexsort((placed[np.arange(count), widths.argmax(axis=1)[group]], group))]
        starts = np.unique(np.arange(2**halving) * count // 2**halving)
    return order, starts
