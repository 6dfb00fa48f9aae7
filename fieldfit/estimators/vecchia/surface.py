"""The posterior of a Gaussian model at one smoothness, from kriging residuals at a few anchors.

The anchors span a box in (log range, log noise_sd/sd), and give the posterior on a grid. The box
then closes in on the posterior and the step is repeated, with more of the data each time.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fieldfit.estimators.vecchia import quadrature
from fieldfit.estimators.vecchia.prior import GaussianPrior
from fieldfit.estimators.vecchia.quadrature import COLUMNS, ROWS, SD, Box
from fieldfit.estimators.vecchia.residuals import Residuals, Vecchia
from fieldfit.estimators.vecchia.tables import RANGES

# Anchors lie at eight ranges, and at this many noise ratios for each: at first; for all the data,
# if the box is still more than WIDE of the prior's; and while the polynomials stay poor though the
# box closes in no further.
FEW, MORE, MOST = 4, 6, 12
WIDE = 0.3
SAMPLES = {10: 20, 48: 120, 224: 1_000}  # blocks in an early pass, and from how many it pays
FULL_PASSES = 6  # at most
# The polynomials' last terms, in log likelihood, may reach this. Their error is a SHARE of that.
TOLERANCE, SHARE = 2.5, 0.3
# Priors that reach beyond these ratios are cut there.
LEAST_RATIO, GREATEST_RATIO = 0.004, 100.0


@dataclass(frozen=True)
class Surface:
    """The `cells` of the `grid`, whose log densities are less their `peak`.

    `residuals` are those of the last pass, whose anchors span `box`. `best` is the likeliest,
    which lies `at` a range, a ratio and a smoothness.
    """

    grid: Box
    cells: np.ndarray
    prior: np.ndarray
    freedom: float
    peak: float
    residuals: Residuals
    best: int
    determinant: float
    box: Box
    at: tuple[float, float, float]

    def draw(self, chance: np.ndarray) -> np.ndarray:
        """The logarithms of range, sd, noise_sd and their ratio: see `quadrature.draw`."""
        logs = np.empty((4, chance.shape[1]), np.float32)
        quadrature.draw(self.grid, self.cells, self.prior, self.freedom, chance, logs)
        return logs

    def normals(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`MeanSums.normals` at these draws of `draw`, and with their sd, by interpolation."""
        assert self.residuals.mean
        (means, roots), (v, dv, w, dw, shear) = self.residuals.mean.normals(), self.box
        x = (logs[0] - v) / (dv or np.inf)
        along, across = (
            np.vander(np.clip(z, -1, 1), count) @ quadrature.chebyshev(count)[quadrature.POWERS]
            for z, count in ((x, RANGES), ((logs[3] - w - shear * x) / dw, len(means) // RANGES))
        )
        weights = (across[:, :, None] * along[:, None]).reshape(len(x), len(means))
        sds = np.linalg.norm(roots, axis=2, keepdims=True)
        scales = np.exp(np.tensordot(weights, np.log(sds), 1) + logs[1, :, None, None])
        return weights @ means, scales * np.tensordot(weights, roots / sds, 1)

    def log_evidence(self) -> float:
        """The likelihood integrated over the prior, up to a factor that smoothness leaves alone."""
        return self.peak + math.log(np.exp(self.cells[0]).sum() * _area(self.grid))


def pass_strides(blocks: int) -> list[int]:
    """For each pass, one block in how many it takes."""
    return [round(blocks / size) for size in SAMPLES if blocks >= SAMPLES[size]] + [1] * FULL_PASSES


def fit_surface(
    model: GaussianPrior, data: Vecchia, smoothness: float, strides: list[int]
) -> Surface:
    """Close in on the posterior. An unknown sd has a flat prior on its logarithm here."""
    least = LEAST_RATIO
    while (surface := _search(model, data, smoothness, strides, least)) is None:
        least = max(least, model.noise_sd.low * (model.sd is None)) * 2
    return surface


def _search(
    model: GaussianPrior, data: Vecchia, smoothness: float, strides: list[int], least: float
) -> Surface | None:
    """None if float32 cannot factorise with noise ratios down to `least`, as in a dense clump."""
    (prior, closer), unknown_mean = _prior(model, least), model.mean != "zero"
    cells, count, whole = np.empty((2, ROWS, COLUMNS)), FEW, _area(closer)
    ranges = np.empty(RANGES)
    for every in strides:
        box = closer
        if every == 1 and count == FEW and _area(box) > WIDE * whole:
            count = MORE
        nodes = quadrature.chebyshev(RANGES), quadrature.chebyshev(count)
        ratios, powers = np.empty(RANGES * count), np.empty((2, RANGES, count))
        quadrature.place_anchors(box, *nodes, least / 2, ranges, ratios)
        residuals = data.residuals(ranges, ratios, smoothness, every)
        terms = residuals.likelihood_terms(unknown_mean)
        if least < 1 and not quadrature.sound(terms, ratios, data.squares):
            return None
        freedom = float(residuals.freedom(unknown_mean))
        last_terms = quadrature.interpolate(terms, *nodes, freedom, powers)
        quadrature.evaluate(powers, box, box, prior, freedom, cells)
        closer, holds = quadrature.close_in(box, cells[0], SHARE * last_terms, prior)
        if every == 1 and holds:
            stuck = _area(closer) > _area(box) / 2
            close = stuck or _area(box) < whole  # the prior's own box suits only a wide posterior
            if (close and last_terms < TOLERANCE) or (stuck and count == MOST):
                break
            if stuck:
                count = MORE if count == FEW else MOST
    grid = closer if holds and _area(closer) < _area(box) else box
    peak = quadrature.evaluate(powers, box, grid, prior, freedom, cells)
    best = quadrature.likeliest(terms, freedom, prior[SD])
    determinant = terms[0, best]
    if mean := residuals.mean:  # the network knows that of data with one constant mean
        levels, count = mean.levels[-1, best], mean.replicates
        determinant += levels / count + math.log(count) - levels - mean.eliminate()[0][best]
    at = ranges[best % RANGES], ratios[best], smoothness
    return Surface(grid, cells, prior, freedom, peak, residuals, best, determinant, box, at)


def _area(box: Box) -> float:
    return max(box[1], 1e-9) * box[3]


@lru_cache(maxsize=16)
def _prior(model: GaussianPrior, least: float) -> tuple[np.ndarray, Box]:
    """The model's prior in the quadrature's terms, and the box of its support."""
    least_sd, greatest_sd = model.sd.bounds if model.sd else (1.0, 1.0)
    sd = least_sd if model.sd and model.sd.fixed else 0.0
    (near, far), (low, high) = map(math.log, model.range.bounds), model.noise_sd.bounds
    ratios = low / greatest_sd, high / max(least_sd, 1e-9)
    low, high = (math.log(min(max(ratio, least), GREATEST_RATIO)) for ratio in ratios)
    high = max(high, low + 1e-4)
    tilts = model.range.tilted, model.noise_sd.tilted
    box = (near + far) / 2, (far - near) / 2, (low + high) / 2, (high - low) / 2, 0.0
    return np.array([near, far, low, high, *tilts, sd]), box
