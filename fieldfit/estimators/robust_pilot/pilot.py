"""The steps of the pilot, in order."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fieldfit.estimators.robust_pilot.checks import quantiles
from fieldfit.estimators.robust_pilot.kriging import Blocks, Covariances, order
from fieldfit.estimators.robust_pilot.likelihood import Likelihood, Peak, climb, to_logs
from fieldfit.estimators.robust_pilot.local_scale import LocalScale, local_scale, nested_cells
from fieldfit.estimators.robust_pilot.outliers import Screen, judge, leave_out, screen, spread
from fieldfit.estimators.robust_pilot.readings import Readings
from fieldfit.estimators.robust_pilot.regression import reweigh

ROUGH_NEIGHBOURS, ROUGH_BLOCKS, ROUGH_STEPS, ROUGH_BEND = 12, 160, 6, 2.5
STEPS, BEND = 8, 4.0
RANGES_IN_A_GAP = 4
STARTS = np.array([[r, w, 0.2, 0, 0] for r in (-1.5, -0.4, 0.5, 1.5) for w in (-0.3, 1.2)])


@dataclass(frozen=True)
class RobustPilot:
    """`errors` are each row's, when kriged from its `kept` neighbours, on the local scale.

    The values in `likelihood.data` are the given ones, less a first mean that has the
    coefficients `offset`, and divided by `unit`.
    """

    likelihood: Likelihood
    peak: Peak
    kept: np.ndarray
    errors: np.ndarray
    scale: LocalScale
    cells: list[np.ndarray]
    screened: Screen
    offset: np.ndarray
    unit: float

    @cached_property
    def residuals(self) -> np.ndarray:
        """Each row's value less the fitted mean."""
        return _less_mean(self.likelihood.data, self.peak)

    @cached_property
    def shortest(self) -> float:
        """The least range at which enough sites correlate."""
        points, near = self.likelihood.data.points, self.likelihood.data.neighbours
        gaps = points.take(near[:, 0], axis=0) - points
        return float(quantiles(np.sqrt(np.vecdot(gaps, gaps)), [0.25])[0]) / RANGES_IN_A_GAP


def fit_robust(data: Readings, box: np.ndarray, neighbours: int) -> RobustPilot:
    """`box` has the limits of log range, log noise_sd/sd and log smoothness, (3, 2)."""
    offset, values = _first_mean(data)
    unit, cells = spread(values), nested_cells(data.points)
    data = replace(data, columns=np.column_stack([data.columns[:, :-1], values / unit]))
    screened = screen(data, values / unit)
    kept = _usable(data, screened.kept)
    peak = _rough_fit(data, kept, box)
    found, every = np.empty((2, len(data))), np.arange(len(data))
    for again in (False, True):
        before, under = kept, Covariances.around(peak.logs, peak.vector)
        leave_out(data, values := _less_mean(data, peak), kept, every, under, found)
        if not again:
            scale = _first_scale(found[0], kept, peak, cells)
        kept, errors = judge(data, values, kept, screened.patches, under, scale, found)
        kept = _usable(data, kept)
        if again and np.count_nonzero(kept != before) <= len(data) // 400:
            kept = before
            break
        likelihood, peak, local = _full_fit(data, kept, peak, cells, neighbours)
        scale = np.exp(peak.centre[5]) * np.sqrt(local.variance)
    return RobustPilot(likelihood, peak, kept, errors, local, cells, screened, offset, unit)


def _first_mean(data: Readings) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients by Huber's regression, with a level for each replicate, and the residuals."""
    residuals, found, limit = np.zeros(len(data)), np.empty(data.columns.shape[1] - 1), 1.0
    for _ in range(5):
        reweigh(data.columns, data.starts, limit, residuals, found)
        limit = 1.5 * spread(residuals)
    return found, residuals


def _usable(data: Readings, kept: np.ndarray) -> np.ndarray:
    """A replicate is never set aside for the most part."""
    share = np.add.reduceat(kept, data.starts[:-1], dtype=int) / np.diff(data.starts)
    return np.asarray(kept | (share < 0.5)[data.replicate])


def _rough_fit(data: Readings, kept: np.ndarray, box: np.ndarray) -> Peak:
    """From the best of `STARTS`, on a sample of blocks with few neighbours."""
    blocks = order(data, kept, np.zeros(2), 0.05, ROUGH_NEIGHBOURS)
    chosen = np.arange(len(blocks.size)) % -(-len(blocks.size) // ROUGH_BLOCKS) == 0
    chosen |= blocks.given < ROUGH_NEIGHBOURS
    likelihood = Likelihood(data, Blocks(*(part[chosen] for part in blocks)), ROUGH_BEND)
    fit = likelihood.regress(Covariances.at(to_logs(box, STARTS[:, :3]), np.zeros(2)))
    return climb(likelihood, box, STARTS[np.argmax(likelihood.heights(fit))], ROUGH_STEPS)


def _first_scale(
    errors: np.ndarray, kept: np.ndarray, peak: Peak, cells: list[np.ndarray]
) -> np.ndarray:
    known, sd = kept & ~np.isnan(errors), 1.03 * np.exp(peak.centre[5])
    squares = np.fmin((errors / sd) ** 2, 16) * known
    coarse = local_scale(cells[: max(len(cells) - 1, 1)], squares, known | ~known.any())
    return np.asarray(sd * np.sqrt(coarse.variance))


def _full_fit(
    data: Readings, kept: np.ndarray, peak: Peak, cells: list[np.ndarray], neighbours: int
) -> tuple[Likelihood, Peak, LocalScale]:
    likelihood = Likelihood(data, order(data, kept, peak.vector, peak.reach, neighbours), BEND)
    peak = climb(likelihood, peak.box, peak.centre, 2)
    squares, rows = np.zeros(len(data)), likelihood.rows
    squares[rows] = np.minimum(peak.slope.standard**2, 36)
    scale = local_scale(cells, squares, kept)
    # The weights leave the mean square as it is, since that is what sd describes.
    weights = 1 / scale.variance[rows]
    likelihood.weights = weights * (squares.sum() + 1e-9) / (squares[rows] @ weights + 1e-9)
    return likelihood, climb(likelihood, peak.box, peak.centre, STEPS), scale


def _less_mean(data: Readings, peak: Peak) -> np.ndarray:
    fit = peak.slope.fit
    slopes = np.append(-fit.coefficients[0, 1:], 1)
    return np.asarray(data.columns[:, 1:] @ slopes - fit.means[0, data.replicate])
