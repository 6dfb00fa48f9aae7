"""The posterior of a Gaussian model at one smoothness, from kriging residuals at a few anchors.

The anchors span a box in (log range, log noise_sd/sd), and give the posterior on a grid. The box
then closes in on the posterior and the step is repeated, with more of the data each time.
"""

import math
from dataclasses import dataclass

import numpy as np

from fieldfit.estimators.kernels import quadrature
from fieldfit.estimators.kernels.quadrature import COLUMNS, ROWS, SD, Box
from fieldfit.estimators.vecchia import Residuals, Vecchia
from fieldfit.recipes.schema import Model

# Anchors along and across a box: at first; for all the data, if the box is still more than WIDE of
# the prior's; and where the polynomials stay poor though the box closes in no further.
FEW, MORE, MOST = (5, 6), (6, 8), (8, 12)
WIDE = 0.3
SAMPLES = (6, 40, 256)  # blocks in the early passes
FULL_PASSES = 6  # at most
TOLERANCE = 2.0  # for the polynomials' last terms, in log likelihood; their error is far less
# Priors that reach beyond these ratios are cut there.
LEAST_RATIO, GREATEST_RATIO = 0.004, 100.0


@dataclass(frozen=True)
class Surface:
    """The `cells` of the `grid`, whose log densities are less their `peak`.

    `residuals` are those of the last pass, and `best` is its likeliest anchor.
    """

    grid: Box
    cells: np.ndarray
    prior: np.ndarray
    freedom: float
    peak: float
    residuals: Residuals
    best: int
    determinant: float

    def draw(self, chance: np.ndarray) -> np.ndarray:
        """The logarithms of range, sd, noise_sd and their ratio: see `quadrature.draw`."""
        logs = np.empty((4, chance.shape[1]), np.float32)
        quadrature.draw(self.grid, self.cells, self.prior, self.freedom, chance, logs)
        return logs

    def log_evidence(self) -> float:
        """The likelihood integrated over the prior, up to a factor that smoothness leaves alone."""
        return self.peak + math.log(np.exp(self.cells[0]).sum() * _area(self.grid))


def pass_strides(blocks: int) -> list[int]:
    """For each pass, one block in how many it takes."""
    return [round(blocks / size) for size in SAMPLES if blocks >= 2 * size] + [1] * FULL_PASSES


def fit_surface(model: Model, data: Vecchia, smoothness: float, strides: list[int]) -> Surface:
    """Close in on the posterior. An unknown sd has a flat prior on its logarithm here."""
    least = LEAST_RATIO
    while (surface := _search(model, data, smoothness, strides, least)) is None:
        least = max(least, model.bounds("noise_sd")[0] * model.standardised) * 2
    return surface


def _search(
    model: Model, data: Vecchia, smoothness: float, strides: list[int], least: float
) -> Surface | None:
    """None if float32 cannot factorise with noise ratios down to `least`, as in a dense clump."""
    (prior, closer), unknown_mean = _prior(model, least), model.units != "given"
    cells, shape, whole = np.empty((2, ROWS, COLUMNS)), FEW, _area(closer)
    for every in strides:
        box = closer
        if every == 1 and shape == FEW and _area(box) > WIDE * whole:
            shape = MORE
        nodes = quadrature.chebyshev(shape[0]), quadrature.chebyshev(shape[1])
        anchors, powers = np.empty((2, shape[0] * shape[1])), np.empty((2, *shape))
        quadrature.place_anchors(box, *nodes, least / 2, anchors)
        residuals = data.residuals(anchors[0], anchors[1], smoothness, every)
        terms = residuals.likelihood_terms(unknown_mean)
        # Noise alone would give Q = Σz² / ratio², and a sound factor gives little more.
        if least < 1 and not (terms[1] * anchors[1] ** 2).max() <= 50 * data.squares:
            return None
        freedom = float(residuals.count - unknown_mean)
        error = quadrature.interpolate(terms, *nodes, freedom, powers)
        quadrature.evaluate(powers, box, box, prior, freedom, cells)
        closer, holds = quadrature.close_in(box, cells[0], error, prior)
        if every == 1 and holds:
            stuck = _area(closer) > _area(box) / 2
            if error < TOLERANCE or (stuck and shape == MOST):
                break
            shape = MOST if stuck else shape
    grid = closer if holds and _area(closer) < _area(box) else box
    peak, sd = quadrature.evaluate(powers, box, grid, prior, freedom, cells), prior[SD]
    best = int(np.argmin(terms[0] + (terms[1] / sd**2 if sd else freedom * np.log(terms[1]))))
    return Surface(grid, cells, prior, freedom, peak, residuals, best, terms[0, best])


def _area(box: Box) -> float:
    return max(box[1], 1e-9) * box[3]


def _prior(model: Model, least: float) -> tuple[np.ndarray, Box]:
    """The model's prior in the quadrature's terms, and the box of its support."""
    least_sd, greatest_sd = (1.0, 1.0) if model.standardised else model.bounds("sd")
    sd = least_sd if least_sd == greatest_sd and not model.standardised else 0.0
    (near, far), (low, high) = map(math.log, model.bounds("range")), model.bounds("noise_sd")
    ratios = low / greatest_sd, high / max(least_sd, 1e-9)
    low, high = (math.log(min(max(ratio, least), GREATEST_RATIO)) for ratio in ratios)
    high = max(high, low + 1e-4)
    # A prior that is uniform in a parameter rises as e^x in its logarithm x.
    tilts = [
        getattr(model.prior[name], "uniform", None) is not None for name in ("range", "noise_sd")
    ]
    box = (near + far) / 2, (far - near) / 2, (low + high) / 2, (high - low) / 2, 0.0
    return np.array([near, far, low, high, *tilts, sd]), box
