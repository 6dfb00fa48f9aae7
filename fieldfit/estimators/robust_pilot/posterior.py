"""The robust pilot's quantiles.

The normal approximation at the peak serves where the data settle every parameter. Elsewhere the
posterior bends and may have two modes, so the Gaussian pilot's grid is run on the kept values, in
the stretched coordinates.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from fieldfit.estimators.preparation.prepared import Prepared
from fieldfit.estimators.robust_pilot.kriging import Covariances, order, rounded, stretching
from fieldfit.estimators.robust_pilot.likelihood import Likelihood, Peak, to_logs
from fieldfit.estimators.robust_pilot.pilot import RobustPilot
from fieldfit.estimators.vecchia.pilot import Pilot, fit_pilot
from fieldfit.estimators.vecchia.prior import GaussianPrior
from fieldfit.simulators.priors import Interval

GRIDDED = ("range", "noise_ratio", "smoothness", "sd", "noise_sd")
SETTLED = (0.3, 0.3, 0.15)  # standard deviations of the first three's logarithms
MANY_VALUES = 4_000
NODES = 5  # of smoothness. The grid is for wide posteriors, where seven give no better intervals
SCORES = np.linspace(-2.3, 2.3, 8)  # of the range, at which the mean's coefficients are fitted
# In the logarithm of their sd, for what the range does not decide: for a constant mean, and for one
# with terms. They are set by coverage on the training simulator.
SD_ERRORS = 0.1, 0.27
TREND_WIDENING = 1.2  # a trend also rests on ranges longer than the region, which no data settle
TERM_NEIGHBOURS = 56  # among noisy sites, fewer make a trend's interval too narrow
WIDEST_TURN = 85.0  # degrees
FAR_BELOW = 15.0  # in log likelihood

Quantiles = dict[str, np.ndarray]


def at_peak(peak: Peak, levels: np.ndarray) -> Quantiles:
    """`angle` is in degrees from the peak's own. `anisotropy` falls below 1 where the field may
    be isotropic."""
    z, sds = ndtri(levels), np.sqrt(peak.covariance.diagonal())
    logs = to_logs(peak.box, peak.centre[:3] + z[:, None] * sds[:3]).T
    noise = np.array([0, peak.chain[1, 1], 0, 0, 0, 1])
    noise_sd = peak.centre[5] + peak.logs[1] + z * np.sqrt(noise @ peak.covariance @ noise)
    found = dict(zip(GRIDDED, np.exp([*logs, peak.centre[5] + z * sds[5], noise_sd]), strict=True))
    length, (along, across) = np.hypot(*peak.vector), peak.vector_sds
    turn = min(np.degrees(across / (2 * length + 1e-9)), WIDEST_TURN)
    angle = WIDEST_TURN * np.tanh(z * turn / WIDEST_TURN)
    return found | {"anisotropy": np.exp(length + z * along), "angle": angle}


def settled(pilot: RobustPilot) -> bool:
    """Whether the normal approximation will do. With many values the smoothness alone decides."""
    sds = np.sqrt(pilot.peak.covariance.diagonal()[:3]) * pilot.peak.chain.diagonal()[:3]
    narrow = sds < SETTLED
    return bool(narrow[2] if len(pilot.kept) > MANY_VALUES else narrow.all())


def on_grid(pilot: RobustPilot, grid: Pilot, first: Quantiles, levels: np.ndarray) -> Quantiles:
    """From `grid_pilot`, and the `first` quantiles, from `at_peak`.

    Where sites are too far apart to correlate, the likelihood is level and then turns sharply,
    which the grid's polynomials cannot follow. So the grid stops short of such ranges. If the peak
    reaches them, or the grid is far narrower than the peak, the intervals span both.
    """
    found, other = grid.quantiles(GRIDDED, levels), np.array([first[name] for name in GRIDDED])
    narrow = np.ptp(np.log(found[:3]), axis=1) < 0.45 * np.ptp(np.log(other[:3]), axis=1)
    if narrow.any() or other[0, 0] < pilot.shortest:
        found = np.where(levels < 0.5, np.minimum(found, other), found)
        found = np.where(levels > 0.5, np.maximum(found, other), found)
    return dict(zip(GRIDDED, found, strict=True))


def grid_pilot(pilot: RobustPilot, data: Prepared, core: np.ndarray, neighbours: int) -> Pilot:
    """The Gaussian pilot of the kept values, in the stretched coordinates. `core`, (3, 2), is where
    nearly all of the prior lies, as `Peak.box` is all of it."""
    values = np.full(data.values.shape, np.nan)
    values[~np.isnan(data.values)] = np.where(pilot.kept, pilot.residuals, np.nan)
    points, count = _stretched(pilot, data), int(pilot.kept.sum())
    clean = replace(data, points=points, values=values, count=count)
    return fit_pilot(_grid_prior(pilot.peak, core, pilot.shortest), clean, neighbours, NODES)


def missed_peak(pilot: RobustPilot, drawn: Quantiles) -> bool:
    """Whether the grid's draws are far less likely than the peak. Its polynomials can pass over a
    narrow one, as when a ridge is sampled along transects."""
    logs = np.log([drawn[name] for name in GRIDDED[:3]]).T
    logs = np.vstack([pilot.peak.logs, logs[:: -(-len(logs) // 7)]])
    fit = pilot.likelihood.regress(Covariances.at(logs, pilot.peak.vector))
    peak, *others = pilot.likelihood.heights(fit)
    return bool(peak - np.median(others) > FAR_BELOW)


def around_peak(peak: Peak, count: int) -> Quantiles:
    """Fixed draws from the normal approximation, in rising order of noise_sd / sd."""
    half = np.random.default_rng(0).standard_normal((-(-count // 2), len(peak.centre)))
    points = peak.centre + np.vstack([half, -half])[:count] @ np.linalg.cholesky(peak.covariance).T
    points = points[np.argsort(points[:, 1])]
    logs, sd = to_logs(peak.box, points[:, :3]).T, points[:, 5]
    return dict(zip(GRIDDED, np.exp([*logs, sd, sd + logs[1]]), strict=True))


def _grid_prior(peak: Peak, core: np.ndarray, shortest: float) -> GaussianPrior:
    """The `core`, or the whole prior on a side where the peak lies near the core's end."""
    reach = 0.7 * np.sqrt(peak.covariance.diagonal()[:3])
    low, high = (to_logs(peak.box, peak.centre[:3] + side * reach) for side in (-1, 1))
    beyond = np.column_stack([high < core[:, 0] + 0.4, low > core[:, 1] - 0.15])
    ends = np.exp(np.where(beyond, peak.box, core))
    ends[0, 0] = np.clip(shortest, ends[0, 0], max(ends[0, 0], ends[0, 1] / 2))
    length, ratio, smoothness = (Interval(a, b, log=True) for a, b in ends.tolist())
    return GaussianPrior(length, smoothness, ratio)


def shrunk_vector(pilot: RobustPilot) -> np.ndarray:
    """The anisotropy's, less as much as noise could have given, and as north turns on a globe."""
    peak, compass = pilot.peak, pilot.likelihood.data.compass
    surprise = peak.vector @ np.linalg.solve(peak.covariance[3:5, 3:5], peak.vector)
    central = compass[len(compass) // 2]
    flat = max(float((compass[:, 0] @ central[0]).mean()), 0) ** 4
    return np.asarray(peak.vector * flat * max(0, 1 - 3 / (surprise + 1e-9)))


def _stretched(pilot: RobustPilot, data: Prepared) -> np.ndarray:
    compass = pilot.likelihood.data.compass
    central = compass[len(compass) // 2]
    return np.asarray(
        data.points @ (central.T @ stretching(rounded(shrunk_vector(pilot))) @ central)
    )


def coefficient_normals(
    pilot: RobustPilot, final: Quantiles, levels: np.ndarray, trend: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean's coefficients as the means, roots and weights of a mixture of normals.

    Its components run along the posterior's ridge, over the `final` quantiles of the range, since
    a long range is what makes a mean uncertain. Each is split three ways for the error of its sd.
    The first `trend` terms are the trend's.
    """
    peak, likelihood, z = pilot.peak, pilot.likelihood, ndtri(levels)
    ranges, *others = np.log([final[name] for name in GRIDDED[:3]])
    along = np.interp(SCORES, z, ranges)
    middle = np.array([np.interp(0, z, row) for row in others])
    rates = peak.chain.diagonal()[:3]
    ridge = (peak.covariance[0, :3] * rates)[1:] / (peak.covariance[0, 0] * rates[0])
    rest = middle + (along - np.interp(0, z, ranges))[:, None] * ridge
    rest = np.clip(rest, np.min(others, axis=1), np.max(others, axis=1))
    if terms := likelihood.data.columns.shape[1] > 2:
        weights = np.ones(len(pilot.kept))
        weights[likelihood.rows] = likelihood.weights
        blocks = order(likelihood.data, pilot.kept, peak.vector, peak.reach, TERM_NEIGHBOURS)
        likelihood = Likelihood(likelihood.data, blocks, likelihood.bend)
        likelihood.weights = weights[likelihood.rows]
    fit = likelihood.regress(Covariances.at(np.column_stack([along, rest]), peak.vector))
    squares = fit.residuals**2 @ likelihood.weights / likelihood.freedom
    error = np.sqrt(3 * (0.5 / likelihood.freedom + SD_ERRORS[terms] ** 2)) * np.array([-1, 0, 1])
    sds = np.outer(np.sqrt(squares), np.exp(error)).reshape(-1, 1, 1)
    roots = np.repeat(np.linalg.cholesky(fit.covariance), 3, axis=0) * sds * pilot.unit
    roots[:, : trend and 1 + trend] *= TREND_WIDENING
    means = np.repeat(pilot.offset + pilot.unit * fit.coefficients, 3, axis=0)
    weights = np.outer(np.exp(-(SCORES**2) / 2), [1, 4, 1]).ravel()
    return means, roots, weights / weights.sum()
