"""A first posterior for Gaussian data, from kriging residuals at a few anchor parameters.

Thirty anchors span a box in (log range, log noise_sd/sd). The two terms of the Vecchia likelihood
are smooth there, so polynomials through the anchors give them on a fine grid. The box then closes
in on the posterior, shearing along its ridge, and the step is repeated. The network starts from
this pilot's quantiles and learns what the approximations got wrong.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from fieldfit.estimators.vecchia import Residuals, Vecchia
from fieldfit.recipes.schema import Model

ANCHORS, CELLS, DRAWS = (5, 6), (40, 48), 2048
MAX_PASSES = 6
# Float32 cannot factorise with less noise than this; priors that reach lower are cut here.
LEAST_RATIO, GREATEST_RATIO = 0.004, 100.0


def _nodes(count: int) -> np.ndarray:
    return -np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _centres(count: int) -> np.ndarray:
    return (2 * np.arange(count) + 1) / count - 1


_ANCHOR_X, _ANCHOR_Y = (axis.ravel() for axis in np.meshgrid(*map(_nodes, ANCHORS), indexing="ij"))
_CELL_X, _CELL_Y = (axis.ravel() for axis in np.meshgrid(*map(_centres, CELLS), indexing="ij"))
_ALONG, _ACROSS = (
    np.vander(_centres(cells), anchors) @ np.linalg.inv(np.vander(_nodes(anchors)))
    for anchors, cells in zip(ANCHORS, CELLS, strict=True)
)
# Evenly spread points stand in for random ones, so that the pilot has no Monte Carlo noise.
_LEVELS = (np.arange(DRAWS) + 0.5) / DRAWS
_SPREAD = (0.5 + np.arange(DRAWS) * np.array([[0.7548776662], [0.5698402910], [0.4142135624]])) % 1
_NORMAL = ndtri(_SPREAD[2])


@dataclass(frozen=True)
class Box:
    """x and y in [-1, 1] stand for log range = v + dv x and log ratio = w + shear x + dw y."""

    v: float
    dv: float
    w: float
    dw: float
    shear: float = 0.0

    def at(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Log range and log ratio."""
        return self.v + self.dv * x, self.w + self.shear * x + self.dw * y


@dataclass(frozen=True)
class Pilot:
    """Evenly spread draws of each parameter, and the residuals at the likeliest anchor."""

    draws: dict[str, np.ndarray]
    fit: np.ndarray
    checks: np.ndarray

    def quantiles(self, names: tuple[str, ...], levels: np.ndarray) -> np.ndarray:
        """(names, levels)."""
        return np.sort([self.draws[name] for name in names])[:, (levels * DRAWS).astype(int)]


def fit_pilot(model: Model, data: Vecchia) -> Pilot:
    """The approximate posterior. An unknown sd has a flat prior on its logarithm here."""
    prior = _Prior(model)
    box, slack = prior.box, 0.01
    for done in range(1, MAX_PASSES + 1):
        v, w = box.at(_ANCHOR_X, _ANCHOR_Y)
        residuals = data.residuals(np.exp(v), np.exp(np.maximum(w, np.log(LEAST_RATIO / 2))))
        determinant, squares = residuals.likelihood_terms(prior.unknown_mean)
        anchored = np.stack([determinant, np.log(squares)])
        terms = (_ALONG @ anchored.reshape(2, *ANCHORS) @ _ACROSS.T).reshape(2, -1)
        density = prior.log_likelihood(terms, data.count) + prior.log_density(box)
        density -= density.max()
        # The slack allows for the polynomials' error, which grows with the number of values.
        closer = prior.close_in(box, density > -7 - slack * data.count)
        if done == MAX_PASSES or (done > 1 and _settled(box, closer, slack * data.count)):
            break
        box, slack = closer, slack / 20
    best = int(np.argmax(prior.log_likelihood(anchored, data.count)))
    likeliest = Residuals(residuals.sums[:, :, best], residuals.counts, residuals.depth)
    draws = prior.draw(box, np.exp(density), terms[1], data.count)
    return Pilot(draws, np.array([determinant[best] / data.count]), likeliest.checks(prior.sd))


def _settled(box: Box, closer: Box, slack: float) -> bool:
    """Whether the posterior lies inside `box` and fills enough of it."""
    v, w = closer.at(np.array([-1, 1]), np.zeros(2))
    x = (v - box.v) / max(box.dv, 1e-12)
    y = (w - box.w - box.shear * x) / box.dw
    inside = np.abs(x).max() < 1.2 and abs(y.mean()) + closer.dw / box.dw < 1.25
    return bool(inside and slack < 1 and closer.dw > 0.25 * box.dw)


class _Prior:
    """The model's prior, in the pilot's coordinates."""

    def __init__(self, model: Model) -> None:
        self.unknown_mean = model.units != "given"
        least_sd, greatest_sd = (1.0, 1.0) if model.standardised else model.bounds("sd")
        self.sd = least_sd if least_sd == greatest_sd and not model.standardised else None
        low, high = model.bounds("noise_sd")
        ratios = np.clip([low / greatest_sd, high / max(least_sd, 1e-9)], LEAST_RATIO, GREATEST_RATIO)
        self.v, self.w = np.log(model.bounds("range")), np.log(ratios) + [0, 1e-6]
        # A prior that is uniform in a parameter rises as e^x in its logarithm x.
        self.tilt = [
            float(getattr(model.prior[name], "uniform", None) is not None)
            for name in ("range", "noise_sd")
        ]
        self.box = Box(self.v.mean(), np.ptp(self.v) / 2, self.w.mean(), np.ptp(self.w) / 2)

    def log_likelihood(self, terms: np.ndarray, count: int) -> np.ndarray:
        if self.sd is None:
            return -(terms[0] + (count - self.unknown_mean) * terms[1]) / 2
        return -(terms[0] + np.exp(terms[1]) / self.sd**2) / 2

    def log_density(self, box: Box) -> np.ndarray:
        """At each cell, times the share of the cell that lies within the support."""
        v, w = box.at(_CELL_X, _CELL_Y)
        half = box.dw / CELLS[1]
        share = (np.minimum(w + half, self.w[1]) - np.maximum(w - half, self.w[0])) / (2 * half)
        inside = np.where(share > 0, np.log(np.maximum(share, 1e-9)), -1e300)
        return self.tilt[0] * v + self.tilt[1] * w + inside

    def close_in(self, box: Box, likely: np.ndarray) -> Box:
        """The box around the `likely` cells. It grows past any side of `box` that they touch."""
        x, y = _CELL_X[likely], _CELL_Y[likely]
        centred = x - x.mean()
        slope = float(centred @ y / (centred @ centred + 0.01 * len(x)))
        left, right = _span(x, x, CELLS[0])
        if box.dv:
            left, right = np.clip([left, right], *(self.v - box.v) / box.dv)
        low, high = _span(y - slope * x, y, CELLS[1])
        middle, half = (left + right) / 2, (right - left) / 2
        v, w = box.at(middle, (low + high) / 2 + slope * middle)
        shear, dw = (box.shear + box.dw * slope) * half, box.dw * (high - low) / 2
        low, high = max(w - dw, self.w[0] - abs(shear)), min(w + dw, self.w[1] + abs(shear))
        if low - abs(shear) < self.w[0] - 0.5:  # anchors stay close to the prior's support
            low, high, shear = max(low - abs(shear), self.w[0]), min(high + abs(shear), self.w[1]), 0
        return Box(float(v), box.dv * half, (low + high) / 2, (high - low) / 2, shear)

    def draw(
        self, box: Box, weights: np.ndarray, log_squares: np.ndarray, count: int
    ) -> dict[str, np.ndarray]:
        cumulative = np.cumsum(weights)
        cells = np.searchsorted(cumulative, _LEVELS * cumulative[-1])
        dx, dy = (2 * _SPREAD[:2] - 1) / np.array(CELLS)[:, None]
        v, w = box.at(_CELL_X[cells] + dx, _CELL_Y[cells] + dy)
        ratio, sd = np.exp(np.clip(w, *self.w)), np.full(DRAWS, self.sd or 0.0)
        if self.sd is None:
            along, across = np.gradient(log_squares.reshape(CELLS), *2 / np.array(CELLS))
            log_q = log_squares[cells] + along.ravel()[cells] * dx + across.ravel()[cells] * dy
            freedom = count - self.unknown_mean  # Q / sd² is χ², here after Wilson and Hilferty
            root = 1 - 2 / (9 * freedom) + _NORMAL * np.sqrt(2 / (9 * freedom))
            sd = np.sqrt(np.exp(log_q) / (freedom * root * root * root))
        return {"range": np.exp(v), "sd": sd, "noise_sd": ratio * sd, "noise_ratio": ratio}


def _span(position: np.ndarray, in_box: np.ndarray, cells: int) -> tuple[float, float]:
    """The ends of `position`, with a margin, which is wide where `in_box` reaches the side."""
    margin, side = 2 / cells, 1 - 2 / cells
    return (
        float(position.min()) - (0.5 if in_box.min() < -side else margin),
        float(position.max()) + (0.5 if in_box.max() > side else margin),
    )
