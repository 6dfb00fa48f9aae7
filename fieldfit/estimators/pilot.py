"""A first posterior for Gaussian data, from kriging residuals at a few anchor parameters.

The anchors span a box in (log range, log noise_sd/sd), and give the posterior on a grid. The box
then closes in on the posterior and the step is repeated, with more of the data each time. The
network starts from this pilot's quantiles and learns what the approximations got wrong.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fieldfit.estimators.kernels import quadrature
from fieldfit.estimators.kernels.quadrature import COLUMNS, DRAWS, ROWS, SD, Box
from fieldfit.estimators.preparation import Prepared
from fieldfit.estimators.vecchia import Vecchia
from fieldfit.recipes.schema import Model

NAMES = ("range", "sd", "noise_sd", "noise_ratio")
# Anchors along and across a box: at first; for all the data, if the box is still more than WIDE of
# the prior's; and where the polynomials stay poor though the box closes in no further.
FEW, MORE, MOST = (5, 6), (6, 8), (8, 12)
WIDE = 0.3
SAMPLES = (6, 40, 256)  # blocks in the early passes
FEW_SITES = 400  # up to which two thirds of the neighbours do nearly as well
FULL_PASSES = 6  # at most
TOLERANCE = 2.0  # for the polynomials' last terms, in log likelihood; their error is far less
# Priors that reach beyond these ratios are cut there.
LEAST_RATIO, GREATEST_RATIO = 0.004, 100.0


@dataclass(frozen=True)
class Pilot:
    """`logs` are evenly spread draws of the logarithm of each of `NAMES`, (names, draws).

    `fit` and `checks` describe the residuals at the likeliest anchor.
    """

    logs: np.ndarray
    fit: np.ndarray
    checks: np.ndarray

    def quantiles(self, names: tuple[str, ...], levels: np.ndarray) -> np.ndarray:
        """(names, levels)."""
        ordered = np.sort(self.logs)[:, (levels * DRAWS).astype(int)]
        return np.exp(ordered[[NAMES.index(name) for name in names]], dtype=np.float64)


def fit_pilot(model: Model, data: Prepared, neighbours: int) -> Pilot:
    """The approximate posterior. An unknown sd has a flat prior on its logarithm here."""
    if len(data.points) <= FEW_SITES:
        neighbours -= neighbours // 3
    return _posterior(model, Vecchia(data, neighbours, model.smoothness))


def _posterior(model: Model, data: Vecchia) -> Pilot:
    (prior, closer), unknown_mean = _prior(model), model.units != "given"
    cells, shape, whole = np.empty((2, ROWS, COLUMNS)), FEW, _area(closer)
    for every in _strides(data.blocks):
        box = closer
        if every == 1 and shape == FEW and _area(box) > WIDE * whole:
            shape = MORE
        nodes = quadrature.chebyshev(shape[0]), quadrature.chebyshev(shape[1])
        anchors, powers = np.empty((2, shape[0] * shape[1])), np.empty((2, *shape))
        quadrature.place_anchors(box, *nodes, anchors)
        residuals = data.residuals(anchors[0], anchors[1], every)
        terms = residuals.likelihood_terms(unknown_mean)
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
    quadrature.evaluate(powers, box, grid, prior, freedom, cells)
    logs = np.empty((len(NAMES), DRAWS), np.float32)
    quadrature.draw(grid, cells, prior, freedom, logs)
    sd = prior[SD]
    best = int(np.argmin(terms[0] + (terms[1] / sd**2 if sd else freedom * np.log(terms[1]))))
    return Pilot(logs, terms[0, best, None] / data.count, data.checks(residuals, best, sd))


def _strides(blocks: int) -> Iterator[int]:
    """For each pass, one block in how many it takes."""
    yield from (round(blocks / sample) for sample in SAMPLES if blocks >= 2 * sample)
    yield from [1] * FULL_PASSES


def _area(box: Box) -> float:
    return max(box[1], 1e-9) * box[3]


def _prior(model: Model) -> tuple[np.ndarray, Box]:
    """The model's prior in the quadrature's terms, and the box of its support."""
    least_sd, greatest_sd = (1.0, 1.0) if model.standardised else model.bounds("sd")
    sd = least_sd if least_sd == greatest_sd and not model.standardised else 0.0
    (near, far), (low, high) = map(math.log, model.bounds("range")), model.bounds("noise_sd")
    ratios = low / greatest_sd, high / max(least_sd, 1e-9)
    low, high = (math.log(min(max(ratio, LEAST_RATIO), GREATEST_RATIO)) for ratio in ratios)
    high = max(high, low + 1e-4)
    # A prior that is uniform in a parameter rises as e^x in its logarithm x.
    tilts = [getattr(model.prior[name], "uniform", None) is not None for name in NAMES[::2]]
    box = (near + far) / 2, (far - near) / 2, (low + high) / 2, (high - low) / 2, 0.0
    return np.array([near, far, low, high, *tilts, sd]), box
